from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.statespace.mlemodel import MLEModel

from rssm_model.kalman import fit_kalman, kalman_smooth
from rssm_model.kalman.likelihood import Fits, Series, evaluate
from schemas.companions import KalmanSettings
from schemas.refusal import Refusal


class LocalLevel(MLEModel):
    """statsmodels' filter, on the start and the roots of Q and R."""

    def __init__(self, ratios, volume):
        super().__init__(ratios, k_states=1)
        self["design"] = self["transition"] = self["selection"] = np.ones((1, 1))
        self.volume = volume

    def update(self, params, **options):
        start, change, noise = super().update(params, **options)
        self["state_cov"] = np.array([[change**2]])
        self["obs_cov"] = (noise**2 / self.volume)[None, None]
        self.ssm.initialize_known(np.array([start]), np.array([[change**2]]))


def walk(seed, count=40):
    rng = np.random.default_rng(seed)
    volume = rng.uniform(0.3, 3, count)
    return 0.8 + rng.normal(0, 0.03, count).cumsum() + rng.normal(0, 0.04 / np.sqrt(volume)), volume


def test_the_corrected_worked_example():
    result = kalman_smooth([0.8, 0.9], start=0.7, change_variance=0.5, noise_variance=1.5)
    assert result.gain == pytest.approx([0.25, 0.368421], abs=1e-6)
    assert result.filtered == pytest.approx([0.725, 0.789474], abs=1e-6)
    assert result.variance == pytest.approx([0.375, 0.552632], abs=1e-6)
    assert result.smoothed == pytest.approx([0.752632, 0.789474], abs=1e-6)


def test_the_gaussian_case_is_statsmodels_with_uneven_volumes_and_gaps():
    ratios, volume = walk(0)
    ratios[[5, 6, 39]] = np.nan
    peer = LocalLevel(ratios, volume).smooth([0.75, 0.02, 0.05])
    ours = kalman_smooth(ratios, volume, start=0.75, change_variance=0.02**2, noise_variance=0.05**2)
    assert ours.filtered == pytest.approx(peer.filtered_state[0])
    assert ours.variance == pytest.approx(peer.filtered_state_cov[0, 0])
    assert ours.smoothed == pytest.approx(peer.smoothed_state[0])
    assert ours.log_likelihood == pytest.approx(peer.llf)


@pytest.mark.parametrize("seed", range(3))
def test_the_gaussian_maximum_is_statsmodels(seed):
    ratios, volume = walk(seed)
    model = LocalLevel(ratios, volume)
    best = model.fit([0.8, 0.03, 0.04], method="nm", xtol=1e-8, ftol=1e-12, maxiter=2000, disp=False)
    fit = fit_kalman(ratios, volume, KalmanSettings(power=0, multiplicative=False, runs=0))
    found = fit.parameters.set_index("parameter")["value"]
    assert [found["start"], found["change_variance"] ** 0.5, found["noise_variance"] ** 0.5] == pytest.approx(
        np.abs(best.params), rel=1e-3
    )
    assert fit.expected[0] == pytest.approx(best.smoothed_state[0], abs=1e-4)


@pytest.mark.parametrize("gamma_factor", [0.5, 4000.0])  # large and small gamma shapes
def test_the_blend_multiplicative_changes_and_skipped_points(gamma_factor):
    ratios, volume = walk(1, 12)
    skip = np.arange(12) % 3 == 1
    level, variance, expected, filtered = 0.7, 0.0, 0.0, []
    for ratio, size, skipped in zip(ratios, volume, skip, strict=True):
        variance += 0.001 * level ** (2 - 1.6)
        total = variance + 0.002 / size
        shape = 1 / (gamma_factor * total)
        expected += 0.8 * stats.gamma.logpdf(ratio, shape, scale=level / shape)
        expected += 0.2 * stats.norm.logpdf(ratio, level, np.sqrt(total))
        gain = 0 if skipped else variance / total
        level, variance = level + gain * (ratio - level), (1 - gain) * variance
        filtered.append(level)

    shape = {"power": 1.6, "multiplicative": True, "gamma_factor": gamma_factor, "skip": skip}
    result = kalman_smooth(ratios, volume, start=0.7, change_variance=0.001, noise_variance=0.002, **shape)
    assert result.filtered == pytest.approx(filtered)
    assert result.log_likelihood == pytest.approx(expected)
    assert not result.gain[skip].any()


def test_the_score_is_the_slope_of_the_likelihood():
    rng = np.random.default_rng(0)
    volume = rng.uniform(0.1, 2, (2, 15)) * (rng.random((2, 15)) > 0.2)
    series = Series(rng.gamma(4, 0.25, (2, 15)), volume, rng.normal(size=(2, 15, 2)), 0.8, 0.4)
    updates, scored = rng.random((2, 1, 2, 15)) > 0.3
    point = np.array([0.1, -0.2, 0.3, 0.1, -0.2, -1.5, -1.0, 1.1])
    fits = Fits(updates, scored, np.array([3.0]), np.array([2.0]), point[None, :2], point[None, 2:])

    def likelihood(at):
        return evaluate(series, replace(fits, log_start=at[None, :2], shared=at[None, 2:]))[0][0]

    slopes = [(likelihood(point + step) - likelihood(point - step)) / 2e-6 for step in 1e-6 * np.eye(8)]
    score = evaluate(series, fits)[1][0]
    assert [*score[:, 0], *score[:, 1:].sum(axis=0)] == pytest.approx(slopes, rel=1e-5)


@pytest.mark.parametrize(
    ("ratios", "volume", "cause"),
    [
        ([0.5, -0.1], 1, "not negative"),
        ([0.5, 0.6], [1, 2, 3], "do not match"),
        ([0.5, 0.6], 0, "any volume"),
    ],
)
def test_bad_points_are_refused(ratios, volume, cause):
    with pytest.raises(Refusal, match=cause):
        fit_kalman(ratios, volume)
