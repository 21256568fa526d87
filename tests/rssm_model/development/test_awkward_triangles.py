"""Zeros, gaps, negative amounts and unfinished years."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.triangle_cases import (
    PAID,
    PREMIUM,
    REPORTED,
    codes,
    developed_with,
    months_early,
    nan,
    small,
)


def changed(cells, value, triangle=PAID):
    triangle = triangle.copy()
    triangle[cells] = value
    return triangle


def test_nothing_at_one_age_counts_in_the_next_numerator_but_unknown_does_not():
    assert developed_with(small(paid=changed((1, 0), 0))).ldf[0, 0] == pytest.approx(494 / 220)
    assert developed_with(small(paid=changed((1, 0), nan))).ldf[0, 0] == pytest.approx(318 / 220)


def test_a_missing_origin_keeps_the_others_in_their_places():
    developed = developed_with(small(PREMIUM * [1, 0, 1, 1], paid=changed(1, nan)))
    assert_allclose(developed.ldf[0], [318 / 220, 1.2, 1.05, 1])
    assert developed.cdf[0, 2] == pytest.approx(1.26)
    assert developed.used_premium[0, 1] == 0


def test_an_unknown_origin_has_no_weight_but_an_empty_one_has():
    unknown, empty = (developed_with(small(paid=changed(2, value))) for value in (nan, 0))
    assert unknown.used_premium[0, 2] == 0 and "basis_unknown" in codes(unknown)
    assert empty.used_premium[0, 2] == pytest.approx(320 / (378 / 326 * 1.05))


def test_missing_early_diagonals():
    developed = developed_with(small(paid=changed(([0, 0, 1], [0, 1, 0]), nan)))
    assert_allclose(developed.ldf[0], [1.4, 198 / 176, 1.05, 1])


def test_development_across_a_missing_diagonal_is_not_lost():
    row = [100, 150, 180, 189]
    developed = developed_with(small(paid=changed(([0, 1, 2], [2, 1, 0]), nan, np.tile(row, (4, 1)) * 1.0)))
    assert developed.cdf[0, 3] == pytest.approx(1.89, rel=1e-3)
    assert "factor_bridged" in codes(developed)


def test_a_single_origin_gives_its_own_ratios():
    developed = developed_with(small(PREMIUM * [1, 0, 0, 0], paid=changed(slice(1, None), nan)))
    assert_allclose(developed.ldf[0], [1.5, 1.2, 1.05, 1])


@pytest.mark.parametrize("months", [0, 6])
def test_a_single_cell_is_taken_as_final_with_a_warning(months):
    developed = developed_with(months_early(small([100], paid=[[40]]), months))
    assert developed.cdf.item() == 1 and "no_tail" in codes(developed)


def test_each_basis_is_developed_from_its_own_latest_age():
    experience = small(paid=PAID, reported=changed((1, 2), nan, REPORTED))
    paid, reported = (developed_with(experience, basis) for basis in ("paid", "reported"))
    assert (paid.latest[0, 1], reported.latest[0, 1]) == (198, 215)
    assert reported.cdf[0, 1] == pytest.approx(204 / 190)
    assert "stale_origin" in codes(reported) - codes(paid)


def test_an_unfinished_year_is_developed_only_for_the_exposure_earned():
    """Half a year's accidents are 40% paid at 6 months; the whole year's are 90% paid at 18."""
    paid = np.tile([0.4 * 50, 90, 100], (3, 1))
    developed = developed_with(months_early(small([200, 200, 100], paid=paid), 6))
    assert_allclose(developed.ldf[0], [4.5, 100 / 90, 1])
    assert_allclose((developed.latest * developed.cdf)[0], [100, 100, 50])
    assert_allclose(developed.observed, 0.5)
    assert developed.tables["factors"]["age"].tolist() == [6, 18, 30]


def test_a_cdf_below_one_is_kept_and_noted():
    developed = developed_with(small(paid=changed((0, 3), 144)))
    assert developed.cdf[0, 1] == pytest.approx(0.8)
    assert "cdf_below_one" in codes(developed)


@pytest.mark.parametrize(("cell", "value"), [((0, 3), 0), ((0, 3), -5), ((0, 2), 0), ((0, 2), -5)])
def test_a_zero_negative_or_undefined_factor_is_one_for_the_line(cell, value):
    developed = developed_with(small(paid=changed(cell, value)))
    assert developed.ldf[0, 2] == 1 and "factor_undefined" in codes(developed)


@pytest.mark.parametrize("pattern", ["segment", "credibility"])
def test_a_segment_with_no_factor_takes_the_lines(pattern):
    developed = developed_with(small([PREMIUM] * 2, paid=[PAID, changed(0, 0)]), pattern=pattern)
    assert developed.ldf[1, 2] == pytest.approx(1.05)
    assert "factor_borrowed" in codes(developed)


def test_a_negative_loss_ratio_enters_as_zero_and_the_booked_amount_stands():
    developed = developed_with(small(paid=changed((3, 0), -7)))
    assert (developed.observed[0, 3], developed.latest[0, 3]) == (0, -7)
    assert developed.used_premium[0, 3] > 0 and "negative_loss_ratio" in codes(developed)


@pytest.mark.parametrize("premium", [0, -50])
def test_an_origin_without_positive_premium_has_no_weight_but_shapes_the_factors(premium):
    developed = developed_with(small([300, premium, 320, 330]))
    assert developed.used_premium[0, 1] == developed.observed[0, 1] == 0
    assert_allclose(developed.ldf, developed_with(small()).ldf)
    assert "premium_not_positive" in codes(developed)
