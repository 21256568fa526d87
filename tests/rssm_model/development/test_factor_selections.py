"""Averages, exclusions, typed factors, benchmarks and tails."""

import chainladder as cl
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError

from rssm_model.grid.periods import Calendar
from schemas.development import DevelopmentSettings
from schemas.refusal import Refusal
from tests.support.triangle_cases import codes, developed_with, friedland, nan, small, two_segments

pytestmark = pytest.mark.filterwarnings("ignore:::chainladder")
VOLUME = [494 / 330, 378 / 326, 1.05]
INDUSTRY, XYZ = "friedland_us_industry_auto", "friedland_xyz_auto_bi"
BOTH_ENDS = {"drop_high": True, "drop_low": True}


def test_the_default_is_volume_weighted_over_all_periods_with_no_tail():
    developed = developed_with(small())
    assert_allclose(developed.ldf[0], [*VOLUME, 1], rtol=1e-14)
    assert_allclose(developed.cdf[0], np.cumprod([1, *VOLUME[::-1]]))
    assert_allclose(developed.used_premium * developed.observed, developed.latest)


@pytest.mark.parametrize(("basis", "column"), [("paid", "Paid Claims"), ("reported", "Reported Claims")])
@pytest.mark.parametrize("name", [INDUSTRY, XYZ])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"periods": 3}, {"n_periods": 3}),
        ({"average": "simple", "periods": 5}, {"average": "simple", "n_periods": 5}),
        (
            {"average": "simple", "periods": 5, **BOTH_ENDS},
            {"average": "simple", "n_periods": 5, **BOTH_ENDS},
        ),
        ({"drop_high": True}, {"drop_high": True}),
        ({"exclude": [{"origin": 2003, "age": 24}]}, {"drop": ("2003", 24)}),
        # The peer names a diagonal by where its ratios start; we do by where they end.
        ({"exclude": [{"diagonal": 2005}]}, {"drop_valuation": "2004"}),
    ],
)
def test_averages_agree_with_chainladder_on_friedland(name, basis, column, ours, theirs):
    expected = cl.Development(**theirs).fit(cl.load_sample(name)[column]).ldf_.values.ravel()
    assert_allclose(developed_with(friedland(name), basis, **ours).ldf[0, :-1], expected, rtol=1e-9)


def test_the_window_comes_before_high_and_low():
    first = np.array([3.0, 1.1, 1.5, 1.3, 1.2])
    paid = np.full((6, 6), 100.0)
    paid[:5, 1:] *= first[:, None]
    developed = developed_with(small(np.ones(6), paid=paid), periods=3, **BOTH_ENDS)
    assert developed.ldf[0, 0] == pytest.approx(1.3)


def test_an_exclusion_keeps_to_its_basis_and_segment():
    experience = two_segments()
    exclude = [{"origin": 2001, "age": 12, "basis": "paid", "segment": ["East"]}]
    for basis, changed in (("paid", 1), ("reported", 0)):
        plain = developed_with(experience, basis, pattern="segment").ldf
        assert (
            developed_with(experience, basis, pattern="segment", exclude=exclude).ldf != plain
        ).sum() == changed
    assert developed_with(experience, pattern="segment", exclude=exclude).ldf[0, 0] == pytest.approx(
        318 / 220
    )


def test_an_exclusion_that_matches_nothing_is_flagged():
    assert "exclusion_unmatched" in codes(developed_with(small(), exclude=[{"origin": 1990}]))


def test_a_pattern_by_line_is_that_of_the_summed_triangle():
    experience = two_segments()
    summed = developed_with(small(paid=experience.booked["paid"].sum(axis=0))).ldf
    assert_allclose(developed_with(experience, pattern="line").ldf, np.repeat(summed, 2, axis=0))


def test_a_typed_factor_for_a_segment_beats_one_for_the_line():
    typed = {"basis": "paid", "age": 24}
    factors = [typed | {"factor": 1.4, "segment": ["West"]}, typed | {"factor": 1.2}]
    developed = developed_with(two_segments(), factors=factors)
    assert_allclose(developed.ldf[:, 1], [1.2, 1.4])
    assert set(developed.tables["factors"].query("age == 24")["source"]) == {"typed"}


def test_factors_typed_past_the_triangle_join_the_tail():
    factors = [{"basis": "paid", "age": age, "factor": 1.1} for age in (48, 60)]
    assert developed_with(small(), factors=factors, tail=1.02).ldf[0, -1] == pytest.approx(1.1 * 1.1 * 1.02)


def test_a_factor_typed_for_an_age_off_the_grid_is_refused():
    with pytest.raises(Refusal, match="ages are 12, 24, 36"):
        developed_with(small(), factors=[{"basis": "paid", "age": 18, "factor": 1.1}])


def test_a_benchmark_gives_its_cdfs_and_is_interpolated_between_them():
    benchmark = {"basis": "paid", "ages": [12, 36, 48, 60], "cdf": [4, 1.25, 1.1, 1]}
    assert_allclose(developed_with(small(), benchmarks=[benchmark]).cdf_by_age[0], [4, 1 / 0.525, 1.25, 1.1])
    half = developed_with(small(), benchmarks=[benchmark | {"weight": 0.5}])
    assert_allclose(half.ldf[0, 2:], [(1.25 / 1.1 + 1.05) / 2, 1.05])


def test_ages_before_a_benchmark_keep_their_own_factors():
    developed = developed_with(small(), benchmarks=[{"basis": "paid", "ages": [36, 48], "cdf": [1.5, 1.2]}])
    assert_allclose(developed.ldf[0], [*VOLUME[:2], 1.25, 1.2])
    with pytest.raises(Refusal, match="starts at age 60"):
        developed_with(small(), benchmarks=[{"basis": "paid", "ages": [60], "cdf": [1.2]}])


@pytest.mark.parametrize("curve", ["exponential", "inverse_power"])
@pytest.mark.parametrize(("name", "start"), [(INDUSTRY, None), (INDUSTRY, 36), (XYZ, None)])
def test_tail_curves_agree_with_chainladder(curve, name, start):
    pattern = cl.Development().fit_transform(cl.load_sample(name)["Paid Claims"])
    expected = cl.TailCurve(curve, fit_period=(start, None)).fit(pattern).tail_.values.item()
    developed = developed_with(friedland(name), tail=curve, tail_fit_from=start)
    assert developed.ldf[0, -1] == pytest.approx(expected, rel=1e-9)


def test_each_basis_can_have_its_own_constant_tail():
    tails = {"tail": 1.01, "paid_tail": 1.08}
    assert developed_with(two_segments(), "paid", **tails).cdf[0, 0] == 1.08
    assert developed_with(two_segments(), "reported", **tails).cdf[0, 0] == 1.01


def following(factors, **names):
    row = 100 * np.cumprod([1, *factors])
    return small(np.ones(len(row)), paid=np.tile(row, (len(row), 1)), **names)


@pytest.mark.parametrize("curve", ["exponential", "inverse_power"])
@pytest.mark.parametrize(
    ("factors", "flagged"),
    [
        ([0.9, 0.95, 1.0], False),
        ([1.5, 1.2, 1.0, 0.99, 1.0], False),
        ([1.01, 1.05, 1.2], True),
        ([1.3, 1.0, 1.0], True),
        ([2.0, 1.99, 1.98], True),
    ],
)
def test_no_tail_is_made_from_factors_that_cannot_bear_one(curve, factors, flagged):
    developed = developed_with(following(factors), tail=curve)
    assert developed.ldf[0, -1] == 1
    assert ("tail_not_fitted" in codes(developed)) == flagged


def test_a_factor_below_one_is_left_out_of_the_curve():
    developed = developed_with(following([1.4, 1.2, 0.99, 1.05]), tail="exponential")
    assert developed.ldf[0, -1] == pytest.approx(np.prod(1 + 0.05 * 0.5 ** np.arange(1, 60)))


def test_a_developing_triangle_with_no_tail_is_flagged():
    assert "no_tail" in codes(developed_with(small()))
    assert "no_tail" not in codes(developed_with(small(), tail=1))
    assert "no_tail" not in codes(developed_with(following([1.5, 1.1, 1.001])))
    assert "no_tail" in codes(developed_with(following([1.5, *[1.003] * 4], calendar=Calendar("quarter"))))


@pytest.mark.parametrize(
    "table",
    [
        {"tail": "loglogistic"},
        {"tail": 0},
        {"tail": nan},
        {"tail": True},
        {"exclude": [{"age": 12}]},
        {"benchmarks": [{"basis": "paid", "ages": [12, 24], "cdf": [2]}]},
        {"benchmarks": [{"basis": "paid", "ages": [24, 12], "cdf": [1, 2]}]},
    ],
)
def test_senseless_settings_are_refused(table):
    with pytest.raises(ValidationError):
        DevelopmentSettings.model_validate(table)
