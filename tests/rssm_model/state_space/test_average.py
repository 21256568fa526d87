"""The default a priori: it holds still under noise, and follows a book that has none."""

from dataclasses import replace

import numpy as np
import pytest

from rssm_model.development import develop
from rssm_model.grid.periods import Calendar
from rssm_model.state_space import fit_line
from rssm_model.state_space.noise import damped_weight, dispersion
from rssm_model.triangles import experience_from_arrays
from schemas.contracts import check_output
from schemas.line import LineSettings
from schemas.rssm import RssmSettings

MOMENTA = [0, 0.5, 1]


def fit(ratios, premium=1000.0, first_share=0.5, grain="year", **settings):
    ratios = np.atleast_2d(ratios)
    premium = np.broadcast_to(premium, ratios.shape)
    pattern = np.r_[first_share, np.ones(ratios.shape[1] - 1)]
    paid = (premium * ratios)[..., None] * pattern
    experience = experience_from_arrays(premium, paid=paid, first_origin="2000", calendar=Calendar(grain))
    developed = develop(experience, LineSettings())["paid"]
    # The pattern is given, so that only the a priori is under test.
    cdf = np.broadcast_to(1 / pattern[::-1], ratios.shape)
    developed = replace(developed, cdf=cdf, observed=ratios * (premium > 0), used_premium=premium / cdf)
    return fit_line(experience, developed, RssmSettings(**{"momentum": MOMENTA, "confirm": False} | settings))


def noisy(segments=4, origins=12, seed=0, shape=40):
    rng = np.random.default_rng(seed)
    truth = 0.65 * np.exp(rng.normal(0, 0.15, (segments, 1)) + rng.normal(0, 0.04, origins).cumsum())
    return truth * rng.gamma(shape, 1 / shape, truth.shape)


def codes(result):
    return {note.code for note in result.notes}


def test_neither_the_seed_nor_the_order_of_segments_moves_the_fit():
    ratios, premium, order = noisy(), np.array([[500], [1000], [4000], [900]]), [2, 0, 3, 1]
    result = fit(ratios, premium)
    np.testing.assert_array_equal(fit(ratios, premium, seed=5).fitted, result.fitted)
    np.testing.assert_allclose(fit(ratios[order], premium[order]).fitted, result.fitted[order], rtol=1e-3)
    assert result.cv["weight"].sum() == pytest.approx(1)
    assert result.cv.loc[result.cv["selected"], "weight"].item() == result.cv["weight"].max() < 0.5
    assert set(result.cv["momentum"]) == set(MOMENTA)


def test_a_tiny_claim_free_segment_takes_the_lines_ratio_and_moves_no_other():
    alone = fit(noisy())
    joined = fit(np.vstack([noisy(), np.zeros(12)]), [[1000]] * 4 + [[0.8]])
    np.testing.assert_allclose(joined.fitted[:4], alone.fitted, rtol=0.003)
    np.testing.assert_allclose(joined.fitted[4], alone.fitted.mean(axis=0), rtol=0.1)


def test_damping_keeps_small_segments_in_proportion_and_reins_in_large_ones():
    used = np.array([[1.0], [2.0], [1e4], [1e4], [1e7]])
    weight = damped_weight(used, np.ones_like(used), 0.5)[:, 0]
    assert weight[1] / weight[0] == pytest.approx(2, rel=1e-3)
    assert weight[4] / weight[3] < 700
    assert weight.sum() == pytest.approx(used.sum())


@pytest.mark.parametrize(
    "truth",
    [
        [0.6] * 11,
        [0.6] * 6 + [0.9] * 5,
        [0.9] * 8 + [0.4] * 3,
        [0.6] * 9 + [0.8] * 2,
        0.5 * 1.05 ** np.arange(11),
    ],
)
def test_a_book_without_noise_gives_its_true_loss_ratios_and_forecast(truth):
    truth = np.outer([1.0, 0.7], truth)
    result = fit(truth[:, :10], [[1000], [30]])
    np.testing.assert_allclose(result.fitted[:, :10], truth[:, :10], rtol=0.002)
    # A step in the very last origin could be the start of a trend, or not.
    np.testing.assert_allclose(result.fitted[:, 10], truth[:, 10], rtol=0.06 if truth[0, 9] == 0.8 else 0.005)


def test_the_dispersion_is_that_of_the_noise_whatever_the_trend_or_a_large_claim():
    rng = np.random.default_rng(0)
    mean, weight = np.tile(np.linspace(0.5, 1.0, 40), (100, 1)), rng.uniform(500, 2000, (100, 40))
    shape = weight * mean**0.4 / 8
    ratios = mean * rng.gamma(shape, 1 / shape)
    ratios[:20, 17] = 50
    assert dispersion(ratios, weight, 1.6) == pytest.approx(8, rel=0.1)


@pytest.mark.parametrize(("origin", "claim"), [(11, 3.0), (11, 300.0), (10, 5.0), (0, 20.0)])
@pytest.mark.parametrize("segments", [1, 4])
def test_one_large_claim_is_named_and_does_not_steer(segments, origin, claim):
    ratios = noisy(segments)
    ratios[0, origin] = ratios[0, max(origin - 2, 0) : origin + 3].mean()
    before = fit(ratios)
    ratios[0, origin] += claim
    after = fit(ratios)
    np.testing.assert_allclose(after.fitted, before.fitted, rtol=0.07)
    assert after.tables["outliers"][["segment_index", "origin_index"]].values.tolist() == [[0, origin]]
    (note,) = (note for note in after.notes if note.code == "rssm_outliers")
    assert note.level == "warning"
    assert str(2000 + origin) in note.message
    assert after.observed[0, origin] == ratios[0, origin]
    assert fit(ratios, outlier_limit=0).fitted[0, origin] > 1.3 * before.fitted[0, origin]


def test_one_years_premium_typed_in_the_wrong_unit_does_not_steer():
    ratios, premium = noisy(1), np.full(12, 1000.0)
    before = fit(ratios)
    ratios[0, 9], premium[9] = ratios[0, 9] / 1000, 1e6
    np.testing.assert_allclose(fit(ratios, premium).fitted, before.fitted, rtol=0.12)


def test_losses_on_token_premium_do_not_steer_the_years_that_have_real_premium():
    ratios, premium = noisy(), np.full((4, 12), 1000.0)
    premium[0, :10], ratios[0, :10] = 0.2, [0, 0, 900, 40, 120, 600, 1200, 500, 30, 700]
    assert fit(ratios, premium).fitted[0, -3:].max() < 1.3 * ratios[0, 10:].max()


def test_a_lasting_shift_and_a_season_are_not_outliers():
    shift = noisy(1, shape=400) * np.r_[np.ones(8), np.full(4, 2.5)]
    season = noisy(1, 36, shape=400) * np.tile(np.r_[3.0, np.ones(11)], 3)
    assert "outliers" not in fit(shift).tables
    assert "outliers" not in fit(season, grain="month").tables


def test_a_green_origin_with_a_huge_cdf_is_not_followed():
    ratios = noisy(1, shape=10)
    ratios[0, -1] = 4.0
    result = fit(ratios, first_share=0.01)
    assert result.fitted[0, -2:].max() < 1.15 * ratios[0, -6:-1].mean()


def test_origins_before_the_first_premium_change_nothing():
    ratios = noisy(2)
    longer = fit(np.hstack([np.zeros((2, 30)), ratios]), np.r_[np.zeros(30), np.full(12, 1000.0)])
    np.testing.assert_allclose(longer.fitted[:, 30:], fit(ratios).fitted, rtol=1e-6)
    assert longer.changes.query("term == 'walk'")["origin_index"].min() > 30


def test_the_average_forecasts_a_noisy_walk_better_than_the_best_point():
    errors = {"average": [], "best": []}
    for seed in range(12):
        rng = np.random.default_rng(seed)
        truth = 0.65 * np.exp(rng.normal(0, 0.05, 13).cumsum())
        ratios = truth[:12] * rng.gamma(60, 1 / 60, (3, 12))
        for combine, found in errors.items():
            found.append(np.abs(fit(ratios, combine=combine).fitted[:, 12] / truth[12] - 1).mean())
    assert np.mean(errors["average"]) < np.mean(errors["best"])


@pytest.mark.parametrize("combine", ["average", "best"])
@pytest.mark.parametrize(("ratio", "premium"), [(0.0, 1000.0), (0.6, 0.0)])
def test_a_line_with_nothing_to_fit_keeps_the_contract_on_cv(combine, ratio, premium):
    result = fit(np.full(6, ratio), premium, combine=combine)
    check_output("cv", result.cv.assign(line="Cyber", basis="paid"))
    assert result.penalty is None
    assert not result.apriori.any()


@pytest.mark.parametrize(("grain", "count", "name"), [("half-year", 2, "H2"), ("month", 12, "month 2")])
def test_seasons_are_fitted_and_named_at_every_grain(grain, count, name):
    year = np.where(np.arange(count) == 1, 0.9, 0.6)
    result = fit(np.tile(year, 4), grain=grain, seasonality=True, momentum=0)
    np.testing.assert_allclose(result.fitted[0, -count:], year, rtol=0.02)
    assert f"season {name}" in set(result.changes["term"])
