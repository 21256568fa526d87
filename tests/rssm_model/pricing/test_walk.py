"""A yearly series' trend and level, against a peer and against simulated truth."""

import numpy as np
from pytest import approx

from rssm_model.pricing import walk
from rssm_model.pricing.walk import fit_level, fit_slope

YEARS, ONES = np.arange(10.0), np.ones(10)


def test_one_ratio_of_walk_to_noise_gives_the_kalman_filters_weights(monkeypatch):
    monkeypatch.setattr(walk, "_chances", lambda courses, *_: np.eye(len(courses.walk))[6])
    ratio, variance, weights = walk.WALK_RATIOS[5], 1.0, np.ones(1)
    for _ in range(9):
        gain = (variance + ratio) / (variance + ratio + 1)
        variance, weights = gain, np.r_[(1 - gain) * weights, gain]
    assert fit_level(YEARS, 1 + np.sin(YEARS) / 10, ONES, ONES).weights == approx(weights)


def test_a_trend_is_unbiased_and_its_standard_error_holds_the_truth():
    rng = np.random.default_rng(0)
    walks = np.exp(rng.normal(0, 0.04, (200, 10)).cumsum(axis=1))
    fits = [
        fit_slope(YEARS, each, ONES, ONES)
        for each in walks * np.exp(0.05 * YEARS) * rng.gamma(600, 1, (200, 10))
    ]
    misses = np.array([fit.value - 0.05 for fit in fits])
    assert abs(misses.mean()) < 0.003
    assert 0.85 < np.mean(np.abs(misses) < [1.645 * fit.error for fit in fits]) < 0.98


def test_two_years_show_no_trend_and_a_year_without_losses_counts():
    assert fit_slope(YEARS[:2], ONES[:2], ONES[:2], ONES[:2]) is None
    assert fit_slope(YEARS, np.r_[ONES[:7], 0, 1, 0], ONES, ONES).value < -0.01
