from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from rssm_model.classical.basic import cape_cod, chain_ladder
from rssm_model.kalman import fit_kalman, kalman_bf, kalman_frequency_severity, kalman_smooth
from rssm_model.method import CannotFit
from schemas.companions import KalmanSettings
from schemas.refusal import Refusal
from tests.support.companion_cases import gamma_book, given, note


def noisy(truth, noise=0.1, seed=0):
    return np.random.default_rng(seed).gamma(noise**-2, truth * noise**2)


def walks(count, length=40, step=0.04, seed=1):
    return 0.7 * np.exp(np.random.default_rng(seed).normal(0, step, (count, length)).cumsum(axis=1))


def value(fit, name):
    return fit.parameters.query("parameter == @name")["value"].to_numpy()


def error(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


def test_a_general_optimizer_finds_no_higher_blended_likelihood():
    ratios, volume = noisy(walks(1)[0]), np.linspace(2000, 500, 40)
    names = ("start", "change_variance", "noise_variance", "gamma_factor")

    def loss(logs):
        parameters = dict(zip(names, np.exp(logs), strict=True))
        return -kalman_smooth(ratios, volume, power=1.67, multiplicative=True, **parameters).log_likelihood

    fit = fit_kalman(ratios, volume, KalmanSettings(runs=0))
    peer = minimize(loss, np.log([0.7, 0.001, 5, 2]), method="Nelder-Mead", options={"fatol": 1e-8})
    assert loss(np.log([value(fit, name)[0] for name in names])) == pytest.approx(peer.fun, abs=1e-5)


def test_no_change_is_cape_cod_and_unlimited_change_is_the_chain_ladder():
    experience = gamma_book(walks(3, 10, 0.1), np.linspace(5000, 15000, 10))
    adjustments = {"loss_trend": 0.04}
    flat = given(experience, kalman={"variance_ratio": 0, "credibility": "none"}, adjustments=adjustments)
    free = given(experience, kalman={"variance_ratio": 1e8, "runs": 0}, adjustments=adjustments)
    assert kalman_bf(flat).apriori == pytest.approx(cape_cod(flat).apriori, rel=1e-3)
    assert kalman_bf(free).ultimate == pytest.approx(chain_ladder(free).ultimate, rel=1e-5)


def test_series_that_share_variances_recover_them():
    truth = walks(60)
    fit = fit_kalman(noisy(truth), 1, KalmanSettings(power=2, runs=0, credibility="none"))
    # At power 2 only the products with the gamma factor are identified; they are squared coefficients.
    factor = value(fit, "gamma_factor")
    assert value(fit, "change_variance") * factor == pytest.approx(0.04**2, rel=0.25)
    assert value(fit, "noise_variance") * factor == pytest.approx(0.1**2, rel=0.1)
    assert error(fit.expected, truth) < 0.5 * error(noisy(truth), truth)


def test_series_that_do_not_share_are_fitted_as_if_alone():
    ratios = noisy(walks(3))
    together = fit_kalman(ratios, 1, KalmanSettings(share_variances=False))
    assert together.expected[1] == pytest.approx(fit_kalman(ratios[1]).expected[0])


def test_bagging_averages_fifty_seeded_runs_in_any_thread():
    ratios = noisy(walks(2))
    with ThreadPoolExecutor(2) as pool:
        fit, again = pool.map(fit_kalman, [ratios, ratios])
    assert fit.runs.shape == (50, 2, 40)
    assert len(np.unique(fit.runs[:, 0, -1])) > 25  # those that find no walk all give Cape Cod
    assert fit.expected == pytest.approx(fit.runs.mean(axis=0))
    assert (fit.expected == again.expected).all()
    assert (fit.expected != fit_kalman(ratios, 1, KalmanSettings(seed=1)).expected).all()


def test_each_run_follows_two_thirds_of_the_points():
    ratios = noisy(walks(1, 30))
    runs = fit_kalman(ratios, 1, KalmanSettings(variance_ratio=1e9)).runs
    assert (np.isclose(runs, ratios, atol=1e-7).sum(axis=-1) == 20).all()


def test_credibility_without_change_is_buhlmann_straub():
    rng = np.random.default_rng(2)
    volume = np.outer([1, 2, 4, 8, 16, 1], np.ones(8))
    ratios = rng.normal(0.7, 0.06, (6, 1)) + rng.normal(0, 0.15 / np.sqrt(volume))
    fit = fit_kalman(ratios, volume, KalmanSettings(power=0, variance_ratio=0, runs=0))

    size, means = volume.sum(axis=1), ratios.mean(axis=1)
    within = (volume * (ratios - means[:, None]) ** 2).sum() / (6 * 7)
    spread = size @ (means - size @ means / size.sum()) ** 2
    between = (spread - 5 * within) / (size.sum() - size @ size / size.sum())
    credibility = size / (size + value(fit, "noise_variance") / between)
    complement = credibility @ means / credibility.sum()
    assert value(fit, "between_variance") == pytest.approx(between)
    assert fit.expected[:, -1] == pytest.approx(complement + credibility * (means - complement), abs=1e-5)


def test_the_credibility_penalty_is_on_the_ending_ratios():
    truth = 0.7 + np.outer([-0.3, -0.1, 0.1, 0.3], np.linspace(1, 0, 30))
    settings = KalmanSettings(runs=0, variance_ratio=0.05)
    free = fit_kalman(noisy(truth), 1, settings.model_copy(update={"credibility": "none"}))
    assert fit_kalman(noisy(truth), 1, settings).expected == pytest.approx(free.expected, abs=0.002)
    mirrored = noisy(truth)[:, ::-1]
    assert value(fit_kalman(mirrored, 1, settings), "complement") == pytest.approx(
        fit_kalman(mirrored, 1, settings).expected[:, -1].mean(), abs=1e-4
    )


def test_cross_validated_credibility_pools_series_that_are_alike():
    ratios = noisy(np.full((12, 8), 0.7), noise=0.3)
    pooled = fit_kalman(ratios, 1, KalmanSettings(credibility="cross_validated", runs=0))
    apart = fit_kalman(ratios, 1, KalmanSettings(credibility="none", runs=0))
    assert pooled.cv["selected"].sum() == 1
    assert error(pooled.expected, 0.7) < 0.6 * error(apart.expected, 0.7)


def test_the_ridge_keeps_a_real_variable_and_shrinks_idle_ones():
    rng, settings = np.random.default_rng(3), KalmanSettings(runs=0)
    cycle = 50 + 10 * rng.normal(size=40)
    fit = fit_kalman(noisy(walks(4, step=0.02) * np.exp(0.02 * (cycle - 50))), 1, settings, {"cycle": cycle})
    assert value(fit, "coefficient: cycle") == pytest.approx(0.02, abs=0.002)

    idle = {f"idle {number}": rng.normal(size=40) for number in range(8)}
    ratios = noisy(np.full(40, 0.7))
    loose = fit_kalman(ratios, 1, KalmanSettings(runs=0, ridge_variance=100), idle)
    assert error(fit_kalman(ratios, 1, settings, idle).expected, 0.7) < 0.7 * error(loose.expected, 0.7)


def test_trend_seasons_and_a_typed_variable_from_the_settings():
    index = np.random.default_rng(4).normal(size=6)
    truth = 0.6 * np.tile([1.2, 1, 1, 0.9], 6) * np.exp(0.05 * np.arange(24) / 4 + 0.1 * index.repeat(4))
    experience = gamma_book([truth] * 3, grain="quarter")
    typed = {"market": {2000 + year: number for year, number in enumerate(index)}}
    estimate = kalman_bf(given(experience, kalman={"trend": True, "seasonality": True, "variables": typed}))
    found = estimate.tables["kalman_parameters"].set_index("parameter")["value"]
    assert estimate.apriori[0] == pytest.approx(truth, rel=0.03)
    assert found["coefficient: trend a year"] == pytest.approx(0.05, abs=0.01)
    assert found["coefficient: market"] == pytest.approx(0.1, abs=0.01)
    assert estimate.tables["kalman_cv"]["selected"].sum() == 1

    with pytest.raises(Refusal, match="'market' has no value for 2001Q1"):
        kalman_bf(given(experience, kalman={"variables": {"market": {2000: 1}}}))


def test_the_runs_that_are_drawn_average_to_the_lines_apriori():
    estimate = kalman_bf(given(gamma_book(walks(3, 12, 0.1))))
    mean = estimate.tables["kalman_runs"].groupby("origin_index")["loss_ratio"].mean()
    assert mean.to_numpy() == pytest.approx(estimate.apriori.mean(axis=0))


def test_frequency_apart_from_a_noisy_severity_finds_its_changes():
    rng, frequency = np.random.default_rng(5), walks(6, 24, 0.08)
    claims = rng.poisson(3000 * frequency)
    losses = claims * noisy(np.full(claims.shape, 10.0), noise=0.25)
    experience = gamma_book(frequency, 30_000.0)
    shares = np.where(np.isnan(experience.booked["paid"]), np.nan, 1 - 0.3 ** np.arange(1, 25))
    counted = replace(
        experience, booked={"paid": losses[..., None] * shares}, counts=claims[..., None] * shares
    )
    apart, whole = kalman_frequency_severity(given(counted)), kalman_bf(given(counted))
    assert error(apart.apriori, frequency) < 0.6 * error(whole.apriori, frequency)
    assert set(apart.tables["kalman_parameters"]["quantity"]) == {"frequency", "severity"}

    with pytest.raises(CannotFit, match="no claim counts"):
        kalman_frequency_severity(given(experience))


def test_a_short_line_is_cape_cod_and_says_so():
    short = given(gamma_book([0.5, 0.7, 0.9]))
    estimate = kalman_bf(short)
    assert estimate.ultimate == pytest.approx(cape_cod(short).ultimate, rel=1e-4)
    assert "too few origins" in note(estimate, "kalman_too_short").message


@pytest.mark.parametrize("ratios", [[0.0] * 8, [0.7] * 8, [0.7]])
def test_a_constant_series_is_its_own_answer(ratios):
    assert fit_kalman(ratios).expected[0] == pytest.approx(ratios, abs=1e-6)


def test_a_tiny_series_without_losses_gets_the_books_ratio_and_moves_no_other():
    ratios, volume = noisy(walks(4, 10)), np.full((4, 10), 1e6)
    alone = fit_kalman(ratios, volume).expected
    beside = fit_kalman(np.vstack([np.zeros(10), ratios]), np.vstack([np.full(10, 10.0), volume])).expected
    assert beside[1:] == pytest.approx(alone)
    assert beside[0] == pytest.approx(alone.mean(axis=0), rel=0.002)


def test_a_tiny_series_with_one_small_claim_moves_no_other():
    ratios, volume = noisy(walks(2, 10)), np.full((2, 10), 1e6)
    tiny = np.r_[0.3, np.zeros(9)]
    beside = fit_kalman(np.vstack([tiny, ratios]), np.vstack([np.full(10, 100.0), volume])).expected
    assert beside[1:] == pytest.approx(fit_kalman(ratios, volume).expected)
    assert beside[0] == pytest.approx(beside[1:].mean(axis=0), rel=0.03)


def test_a_large_series_without_losses_is_believed():
    assert fit_kalman(np.vstack([np.zeros(10), noisy(walks(4, 10))])).expected[0].max() < 0.01


def test_a_period_without_losses_on_next_to_no_volume_changes_nothing():
    ratios, volume = noisy(walks(1, 20)), np.ones((1, 20))
    ratios[0, 3::4], volume[0, 3::4] = 0, 1e-6
    settings = KalmanSettings(runs=0)
    missing = fit_kalman(np.where(ratios > 0, ratios, np.nan), 1, settings).expected
    assert fit_kalman(ratios, volume, settings).expected == pytest.approx(missing, rel=1e-3)


def test_periods_without_losses_count_in_the_level():
    ratios = np.tile([0.0, 1.2, 0.9, 0.0, 0.7], 4)
    assert fit_kalman(ratios, 1, KalmanSettings(variance_ratio=0)).expected == pytest.approx(0.56, rel=0.01)


def test_the_order_of_the_series_makes_no_difference():
    ratios, settings = noisy(walks(4, 12)), KalmanSettings(credibility="cross_validated", runs=10)
    forwards, backwards = (fit_kalman(ratios[::way], 1, settings).expected[::way] for way in (1, -1))
    assert forwards == pytest.approx(backwards, rel=1e-9)
