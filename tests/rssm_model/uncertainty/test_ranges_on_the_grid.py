"""Ranges on books of every shape, and however a line is cut."""

from dataclasses import replace

import numpy as np
import pytest

from rssm_model.backtest import error_by_method, score_forecast, score_line
from rssm_model.grid.periods import Calendar
from rssm_model.line_study import NO_METHODS, LineStudy, run_steps
from rssm_model.triangles import experience_from_arrays
from rssm_model.uncertainty import estimate_ranges, mack
from rssm_model.uncertainty.hindcast import cape_cod_fit
from schemas.line import LineSettings
from tests.support.known_lines import gamma_line
from tests.support.quiet_books import FIRST, QuietBook, december, paid_share, unpaid_of
from tests.support.triangle_cases import published

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SEASONAL = np.repeat([0.4, 1.6, 1.6, 0.4], 3)


def settings_of(**tables):
    ranges = {"draws": 2_000, "bootstrap_draws": 400} | tables.pop("ranges", {})
    return LineSettings(ranges=ranges, rssm={"momentum": 0, "confirm": False}, **tables)


def studied(experience, settings, fit=None):
    steps = run_steps(experience, settings, done={"methods": NO_METHODS}, fit=fit)
    return LineStudy(experience, steps["development"], steps["fit"], (), steps["reserves"], ())


def ranged(experience, **tables):
    settings = settings_of(**tables)
    study = studied(experience, settings, cape_cod_fit)
    return study, estimate_ranges(experience, study.developed, study.fits, study.selection, settings)


def of_line(ranges, column):
    rows = ranges.summary.query("segment_index == -1 and basis == 'paid'")
    return rows.set_index("method")[column]


def test_identical_parts_have_the_range_of_the_whole():
    whole = gamma_line(0, segments=1, dispersion=8.0)[0]
    expected = of_line(ranged(whole)[1], "standard_error")["selected"]
    for count in (2, 8):
        premium, paid = (
            np.repeat(each / count, count, axis=0) for each in (whole.premium, whole.booked["paid"])
        )
        ranges = ranged(experience_from_arrays(premium, paid=paid))[1]
        assert of_line(ranges, "standard_error")["selected"] == pytest.approx(expected, rel=0.05)
        parts = ranges.summary.query("segment_index >= 0 and method == 'selected'")
        assert parts["standard_error"].sum() >= 0.95 * expected


def test_a_line_of_unlike_segments_has_the_range_of_their_sum():
    cut = gamma_line(1, dispersion=8.0, calendar_shock=0.03)[0]
    summed = experience_from_arrays(cut.premium.sum(axis=0), paid=cut.booked["paid"].sum(axis=0))
    apart, together = (of_line(ranged(each)[1], "standard_error")["selected"] for each in (cut, summed))
    assert apart == pytest.approx(together, rel=0.1)


@pytest.mark.parametrize(
    ("calendar", "valuation", "more"),
    [
        (Calendar("year", development_grain="quarter"), december(2022) - 6, {}),
        (Calendar("year"), december(2022) - 3, {}),
        (Calendar("half-year", development_grain="month"), december(2019) - 2, {}),
        (Calendar("year"), december(2024), {"history_from": FIRST + 24}),
        (Calendar("year"), december(2024), {"prior_origin": FIRST}),
    ],
)
def test_every_method_centres_on_the_truth_of_a_book_without_noise(calendar, valuation, more):
    book = QuietBook(segments={("A",): 1.0, ("B",): 3.0}, shares={"paid": paid_share})
    _, ranges = ranged(book.at(valuation, calendar, **more))
    assert len(of_line(ranges, "mean")) == 3
    np.testing.assert_allclose(of_line(ranges, "mean"), book.unpaid(valuation), rtol=0.005)
    past = ranges.tables["range_hindcasts"]
    assert len(past)
    np.testing.assert_allclose(past["expected_since"], past["actual_since"], rtol=0.01)


def test_a_line_of_recoveries_mirrors_the_same_line_of_losses():
    losses = gamma_line(2, segments=1)[0]
    recoveries = replace(losses, booked={"paid": -losses.booked["paid"]})
    positive, negative = (ranged(each)[1] for each in (losses, recoveries))
    methods = ["mack", "odp_bootstrap"]
    np.testing.assert_allclose(
        of_line(negative, "mean")[methods], -of_line(positive, "mean")[methods], rtol=0.02
    )
    assert of_line(negative, "mean")["selected"] < 0 < of_line(negative, "standard_error").min()


@pytest.mark.parametrize("kind", ["no claims", "no premium", "nothing paid", "one origin", "nothing"])
def test_a_degenerate_line_has_finite_ranges_and_scores(kind):
    size = 1 if kind == "one origin" else 6
    premium = np.full((2, size + 2), 100.0) * (kind not in ("no premium", "nothing"))
    reported = np.tile(np.linspace(30, 60, size + 2), (2, size + 2, 1)) * (
        kind not in ("no claims", "nothing")
    )
    later = experience_from_arrays(premium, paid=reported * 0.5 * (kind != "nothing paid"), reported=reported)
    study, ranges = ranged(later.earlier(24))
    assert np.isfinite(ranges.summary.select_dtypes("number")).all(axis=None)
    assert ranges.draws.mean() == pytest.approx(unpaid_of(study))
    assert np.isfinite(score_line(study, later, settings_of())["predicted"]).all()
    forecast = score_forecast(studied(later.earlier(24), settings_of()), later, settings_of())
    assert forecast.empty == (kind in ("no premium", "nothing"))


@pytest.mark.filterwarnings("ignore")  # inside the peer
@pytest.mark.parametrize("tail", [1.05, 1.2])
def test_mack_with_a_tail_agrees_with_the_peer(tail):
    import chainladder

    sample = chainladder.Development(sigma_interpolation="mack").fit_transform(chainladder.load_sample("raa"))
    peer = chainladder.MackChainladder().fit(chainladder.TailConstant(tail).fit_transform(sample))
    ours = mack(published("raa")[None], tail=tail)
    np.testing.assert_allclose(ours.ultimate[0], peer.ultimate_.values.ravel())
    assert ours.total_standard_error[0] == pytest.approx(peer.total_mack_std_err_.values.item(), rel=1e-6)


def test_mack_and_the_bootstrap_carry_the_tail_and_the_bootstrap_the_selected_factors():
    line = gamma_line(3, segments=1)[0]
    typed = {"tail": 1.1, "factors": [{"basis": "paid", "age": 12, "factor": 2.5}]}
    (_, plain), (study, judged) = ranged(line), ranged(line, development=typed)
    paid = study.developed["paid"].latest.sum()
    assert of_line(judged, "mean")["mack"] + paid == pytest.approx(
        1.1 * (of_line(plain, "mean")["mack"] + paid)
    )
    assert of_line(judged, "standard_error")["mack"] > 1.1 * of_line(plain, "standard_error")["mack"]
    selected = study.developed["paid"].chain_ladder.sum() - paid
    assert of_line(judged, "mean")["odp_bootstrap"] == pytest.approx(selected, rel=0.01)
    as_before = ranged(line, development=typed, ranges={"bootstrap_factors": "volume"})[1]
    assert of_line(as_before, "mean")["odp_bootstrap"] == pytest.approx(
        of_line(plain, "mean")["mack"], rel=0.02
    )


def test_an_excluded_link_ratio_does_not_widen_the_bootstrap():
    line = gamma_line(4, segments=1)[0]
    paid = line.booked["paid"].copy()
    paid[0, 3, 2:] *= 2
    spoiled = replace(line, booked={"paid": paid})
    excluded = {"exclude": [{"origin": line.origin_labels[3], "age": 24}]}
    clean, kept, left_out = (
        of_line(ranged(each, development=table)[1], "standard_error")["odp_bootstrap"]
        for each, table in ((line, {}), (spoiled, {}), (spoiled, excluded))
    )
    assert left_out < 1.3 * clean < 0.7 * kept


@pytest.mark.parametrize("calendar", [Calendar("year"), Calendar("year", development_grain="quarter")])
def test_a_backtest_of_a_seasonal_book_without_noise_finds_no_error(calendar):
    book = QuietBook(
        cost=lambda month: 100 * SEASONAL[month % 12], premium=lambda month: 160 * SEASONAL[month % 12]
    )
    then, settings = december(2021) - 9, settings_of()
    study, later = studied(book.at(then, calendar), settings), book.at(then + 24, calendar)
    errors = error_by_method(score_line(study, later, settings), by=())
    assert len(errors) == 3
    assert errors["unpaid_error"].max() < 0.005
    forecast = score_forecast(study, later, settings)
    np.testing.assert_allclose(forecast[["forecast", "recent", "actual"]], 100 / 160, rtol=0.005)


def test_the_forecast_is_scored_at_the_rates_of_its_own_date():
    change = {"rate_changes": [{"date": "2022-01-01", "change": 0.25}], "policy_months": 0}
    book = QuietBook(premium=lambda month: np.where(month > december(2021), 200.0, 160.0))
    settings = settings_of(adjustments=change)
    scores = score_forecast(studied(book.at(december(2021)), settings), book.at(december(2023)), settings)
    np.testing.assert_allclose(scores[["premium", "forecast", "actual"]], [[1920, 0.625, 0.625]], rtol=1e-3)
