from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.stats import spearmanr

from rssm_model.development import develop
from rssm_model.selection.select import select
from rssm_model.simulation import simulate_book
from rssm_model.triangles import experience_from_arrays
from rssm_model.triangles.experience import latest_values
from rssm_model.uncertainty import combine_lines, estimate_ranges, summarize_draws
from rssm_model.uncertainty.error_shape import density, errors
from rssm_model.uncertainty.hindcast import cape_cod_fit
from rssm_model.uncertainty.summary import PERCENTILES
from schemas.line import LineSettings
from schemas.ranges import RangeSettings
from tests.support.known_lines import gamma_line

pytestmark = pytest.mark.filterwarnings("error")
SETTINGS = LineSettings(ranges={"draws": 4_000, "bootstrap_draws": 100})


def ranges_of(experience):
    developed = develop(experience, SETTINGS)
    fits = {basis: cape_cod_fit(experience, pattern) for basis, pattern in developed.items()}
    selection = select(experience, developed, fits, (), SETTINGS)
    return estimate_ranges(experience, developed, fits, selection, SETTINGS), selection


def selected(ranges):
    return ranges.summary.query("method == 'selected'").set_index("segment_index")


def test_the_mean_is_the_selected_unpaid_and_percentiles_rise():
    book = simulate_book(lines=2, subsegments=4, claims=8_000)
    experience = book.experience(book.lines[1], as_of=date(2025, 6, 30), grain="year")
    ranges, selection = ranges_of(experience)
    unpaid = (selection.ultimate - latest_values(experience.booked["paid"])).sum(axis=1)
    np.testing.assert_allclose(selected(ranges)["mean"], [unpaid.sum(), *unpaid], rtol=1e-9)
    assert ranges.draws.mean() == pytest.approx(unpaid.sum(), rel=1e-9)
    assert (np.diff(ranges.summary[list(PERCENTILES)]) > 0).all()
    assert set(ranges.summary["method"]) == {"selected", "mack", "odp_bootstrap"}
    # An unfinished year counts only for the exposure earned, in every method.
    np.testing.assert_allclose(ranges.summary.query("segment_index == -1")["mean"], unpaid.sum(), rtol=0.3)


def test_intervals_cover_a_known_truth_and_lean_wide_where_there_are_no_shocks():
    inside, middle = [], []
    for seed in range(12):
        experience, truth = gamma_line(seed, segments=20, dispersion=8.0)
        rows = selected(ranges_of(experience)[0]).drop(-1)
        inside += list((rows["p05"] <= truth) & (truth <= rows["p95"]))
        middle += list((rows["p25"] <= truth) & (truth <= rows["p75"]))
    assert 0.88 <= np.mean(inside) < 0.99
    assert 0.45 <= np.mean(middle) <= 0.67


def test_noisier_history_gives_a_wider_range():
    calm, noisy = (selected(ranges_of(gamma_line(1, dispersion=each)[0])[0]) for each in (1.0, 25.0))
    assert (noisy["standard_error"] > 1.5 * calm["standard_error"]).all()


def test_shocks_that_segments_have_shared_widen_the_line_beyond_independence():
    def against_independence(shock):
        error = selected(ranges_of(gamma_line(2, calendar_shock=shock)[0])[0])["standard_error"]
        return error[-1] / np.linalg.norm(error.drop(-1))

    assert 1 < against_independence(0.0) < 0.85 * against_independence(0.12)


def test_the_unit_of_money_does_not_matter():
    experience = gamma_line(3)[0]
    scaled = replace(
        experience, premium=1e6 * experience.premium, booked={"paid": 1e6 * experience.booked["paid"]}
    )
    np.testing.assert_allclose(ranges_of(scaled)[0].draws, 1e6 * ranges_of(experience)[0].draws, rtol=1e-5)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_a_short_history_still_has_a_range_and_says_so(size):
    ranges, _ = ranges_of(gamma_line(4, segments=1, size=size)[0])
    assert selected(ranges).index.tolist() == [-1]
    assert np.isfinite(ranges.draws).all()
    assert size == 1 or ranges.draws.std() > 0
    assert {"ranges_untested", "ranges_short_history"} & {note.code for note in ranges.notes}


def test_without_paid_the_range_is_of_ibnr():
    experience = gamma_line(5)[0]
    experience = replace(experience, booked={"reported": experience.booked["paid"]})
    ranges, selection = ranges_of(experience)
    assert ranges.draws.mean() == pytest.approx(
        (selection.ultimate - latest_values(experience.booked["reported"])).sum()
    )
    assert "ranges_of_ibnr" in [note.code for note in ranges.notes]


@pytest.mark.parametrize("seed", range(8))
def test_dirty_triangles_give_finite_ranges(seed):
    rng = np.random.default_rng(seed)
    paid = (rng.normal(20, 40, (6, 7, 7)) * (rng.random((6, 7, 7)) < 0.6)).cumsum(axis=-1)
    paid[rng.random(paid.shape) < 0.15] = np.nan
    paid[0], paid[1, :5], paid[2] = 0.0, np.nan, -np.abs(paid[2])
    premium = rng.normal(200, 200, (6, 7)) * (rng.random((6, 7)) < 0.8)
    ranges, selection = ranges_of(experience := experience_from_arrays(premium, paid=paid, reported=paid + 5))
    assert np.isfinite(ranges.summary.select_dtypes("number")).all(axis=None)
    assert ranges.draws.mean() == pytest.approx(
        (selection.ultimate - latest_values(experience.booked["paid"])).sum()
    )


def test_cutting_a_line_back_gives_the_line_as_it_was_then():
    book = simulate_book(lines=1, subsegments=2, claims=2_000)
    now, then = (
        book.experience(book.lines[0], as_of=date(year, 6, 30), grain="year") for year in (2025, 2022)
    )
    cut = now.earlier(36)
    assert cut.valuation == then.valuation
    np.testing.assert_array_equal(cut.booked["paid"], then.booked["paid"])
    np.testing.assert_allclose(cut.premium, then.premium, rtol=0.05)


def test_drawn_errors_have_the_stated_moments_and_ranks():
    level, doubt = np.random.default_rng(0).standard_normal((2, 200_000))
    volume, variance = np.array(100.0), np.array(400.0)
    drawn = errors(volume, variance, level, doubt)
    assert drawn.mean() == pytest.approx(0, abs=0.2)
    assert drawn.var() == pytest.approx(400, rel=0.03)
    steps = np.linspace(-110, 100, 4201)
    below = density(steps, volume, variance).cumsum() * 0.05
    ranks = np.interp(np.quantile(drawn, [0.05, 0.5, 0.95]), steps, below)
    assert ranks == pytest.approx([0.05, 0.5, 0.95], abs=0.005)


@pytest.mark.parametrize("correlation", [0.0, 0.25, 1.0])
def test_lines_add_up_with_the_stated_correlation(correlation):
    shared = np.random.default_rng(0).standard_normal(20_000)  # as lines on one seed may be
    lines = {"Motor": 100 + 3 * shared, "Liability": 200 + 4 * shared}
    book = combine_lines(lines, RangeSettings(line_correlation=correlation))
    assert book.mean() == pytest.approx(sum(line.mean() for line in lines.values()))
    assert book.std() == pytest.approx(np.sqrt(9 + 16 + 24 * correlation), rel=0.02)
    assert abs(spearmanr(book, shared).statistic) < 0.03


def test_the_book_ignores_names_order_and_unequal_numbers_of_draws():
    rng = np.random.default_rng(0)
    few, many = rng.gamma(4, 10, 1_000), rng.gamma(9, 10, 2_500)
    book = combine_lines({"A": few, "B": many}, RangeSettings())
    np.testing.assert_array_equal(book, combine_lines({"A": many, "Z": few}, RangeSettings()))
    assert book.mean() == pytest.approx(few.mean() + many.mean())
    assert summarize_draws(combine_lines({"A": few}, RangeSettings())) == pytest.approx(summarize_draws(few))
