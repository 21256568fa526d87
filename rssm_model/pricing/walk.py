"""The course of a yearly series: a level that may wander or step, on a trend, seen through noise.

    value[t] = level[t] × (1 + trend)^t × (1 + noise[t]),   level[t] = level[t − 1] × (1 + change[t])

This is the RSSM's state equation for a single series. Nobody knows how large the changes are beside the
noise, so many ratios are tried and averaged by their likelihood. Each gives the level as a weighted mean of
the years, and so does their average: the weights can be shown, and the mean redone by hand.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from rssm_model.arrays import Floats

FEWEST_YEARS = 3  # that can show a trend and its error
# The variance of a year's change over that of its noise: from next to none, to a level that is all change.
WALK_RATIOS = np.geomspace(0.003, 300, 11)
# A line's level is expected to wander by about this share a year, give or take a factor of two, whatever its
# size. So a quiet series is mostly believed, and a wild one is mostly noise.
USUAL_WALK, WALK_SPREAD = 0.04, np.log(1.75)
# The variance of a single step over that of the noise, and the chances of a fixed level and of such a step.
STEP_RATIOS, FIXED_CHANCE, STEP_CHANCE = (30.0, 1e5), 0.15, 0.1
# With too few years to measure it, a year's noise is taken to be this share of its level.
USUAL_NOISE = 0.15
_ROUNDS, _NO_NOISE, _STEEPEST = 12, 1e-18, 0.4


@dataclass(frozen=True)
class Slope:
    """Of the logarithm, a year."""

    value: float
    error: float


@dataclass(frozen=True)
class Level:
    weights: Floats  # (Y,) adding to 1
    # The variances of the latest level, and of a year's change after it, as shares of its square
    variance: float
    yearly_variance: float


@dataclass(frozen=True)
class _Courses:
    """M ways in which Y years may vary, each up to one unknown scale."""

    inverse: Floats  # (M, Y, Y) of the covariance of the years
    with_latest: Floats  # (M, Y) each year's covariance with the latest level
    walk: Floats  # (M,) the variance of a year's change
    log_prior: Floats  # (M,) the chance of each, over the root of its covariance's determinant


def fit_slope(years: Floats, values: Floats, volume: Floats, seen: Floats) -> Slope | None:
    """The trend of `values` (Y,), at `years` in rising order; None if there are too few to tell.

    `volume` is the business behind each value, and `seen` the share of a whole, mature year that it shows.
    A level that wanders makes a trend less sure, and a single step makes none.
    """
    if (values > 0).sum() < FEWEST_YEARS:
        return None
    courses, times, freedom = _courses(years, volume, seen), years - years.mean(), len(years) - 2
    design = np.column_stack([np.ones(len(times)), times])
    weighted = design.T @ courses.inverse  # (M, 2, Y)
    covariance = np.linalg.inv(weighted @ design)
    positive = values > 0
    slope = float(np.polyfit(times[positive], np.log(values[positive]), 1, w=np.sqrt(volume[positive]))[0])
    for _ in range(_ROUNDS):
        # Misses are shares of the curve, not logarithms, so that a year without losses counts too.
        relative = _relative(np.maximum(values, 0) * np.exp(-slope * times), volume)
        terms = (covariance @ weighted @ relative)[..., None]  # (M, 2, 1)
        squares = _squares(courses, relative - (design @ terms)[..., 0])
        chance = _chances(courses, np.linalg.slogdet(covariance)[1], squares, freedom)
        step = float(chance @ terms[:, 1, 0])
        slope = float(np.clip(slope + step, -_STEEPEST, _STEEPEST))
        if abs(step) < 1e-10:
            break
    # The noise is itself estimated, so it is taken a little larger than it looks.
    within = squares / max(freedom - 1, 0.5) * covariance[:, 1, 1]
    return Slope(slope, float(np.sqrt(_typical(chance, within + (terms[:, 1, 0] - step) ** 2))))


def fit_level(years: Floats, values: Floats, volume: Floats, seen: Floats) -> Level:
    """The latest level of `values` (Y,), from which any trend has been taken out."""
    if len(years) < FEWEST_YEARS or not (values > 0).any():
        return Level(volume / volume.sum(), USUAL_NOISE**2 / seen.sum(), 0.0)
    courses, relative, freedom = _courses(years, volume, seen), _relative(values, volume), len(years) - 1
    precisions = courses.inverse.sum(axis=-1)  # (M, Y)
    precision = precisions.sum(axis=-1)
    of_mean = precisions / precision[:, None]
    own = np.einsum("mij,mj->mi", courses.inverse, courses.with_latest)
    rest = 1 - own.sum(axis=-1)
    weights = own + rest[:, None] * of_mean

    squares = _squares(courses, relative - (of_mean @ relative)[:, None])
    chance = _chances(courses, -np.log(precision), squares, freedom)
    scale, levels = squares / max(freedom - 1, 0.5), weights @ relative
    unsure = courses.with_latest[:, -1] - (own * courses.with_latest).sum(axis=-1) + rest**2 / precision
    level = max(chance @ levels, 0.1)
    variance = _typical(chance, scale * np.maximum(unsure, 0) + (levels - chance @ levels) ** 2)
    averaged = np.maximum(chance @ weights, 0)
    return Level(
        averaged / averaged.sum(), variance / level**2, _typical(chance, scale * courses.walk) / level**2
    )


def _courses(years: Floats, volume: Floats, seen: Floats) -> _Courses:
    since, size = years - years[0], len(years)
    walks = [0.0, *WALK_RATIOS]
    changes = [ratio * np.minimum.outer(since, since) for ratio in walks]
    # `_chances` makes up the rest of a walk's chance, once the size of the noise is known.
    grid = np.log(WALK_RATIOS[1] / WALK_RATIOS[0]) / 2
    chances = [FIXED_CHANCE] + [(1 - FIXED_CHANCE - STEP_CHANCE) * grid] * len(WALK_RATIOS)
    # A step needs two years on each side: one year apart from the rest may be noise.
    for start in (starts := range(2, size - 1)):
        after = np.arange(size) >= start
        changes += [ratio * np.outer(after, after) for ratio in STEP_RATIOS]
        walks += [0.0] * len(STEP_RATIOS)
        chances += [STEP_CHANCE / len(starts) / len(STEP_RATIOS)] * len(STEP_RATIOS)
    # Noise is from single claims, which a larger book evens out, or from the year, which it does not.
    noises = [np.diag(each.max() / np.maximum(each, 1e-6 * each.max())) for each in (volume, seen)]
    covariance = np.array([change + noise for noise in noises for change in changes])
    return _Courses(
        np.linalg.inv(covariance),
        np.tile(np.array(changes)[:, -1], (2, 1)),
        np.tile(walks, 2),
        np.tile(np.log(chances), 2) - np.linalg.slogdet(covariance)[1] / 2,
    )


def _chances(courses: _Courses, log_spread: Floats, squares: Floats, freedom: int) -> Floats:
    """(M,) after the data. `log_spread` is the log determinant of the covariance of the terms fitted."""
    wanders = courses.walk > 0
    size = np.log(np.where(wanders, courses.walk, 1) * squares / freedom) / 2
    scale = np.sqrt(WALK_SPREAD**2 + 1 / (2 * freedom))
    # A logistic density, whose tails leave room for a line that is unlike any other.
    z = np.abs(size - np.log(USUAL_WALK)) * (steepness := np.pi / np.sqrt(3) / scale)
    usual = np.log(steepness) - z - 2 * np.log1p(np.exp(-z))
    return softmax(courses.log_prior + usual * wanders + (log_spread - freedom * np.log(squares)) / 2)


def _typical(chance: Floats, variances: Floats) -> float:
    """The square of the mean standard error. The mean variance is set by a few unlikely, wild courses."""
    return float(chance @ np.sqrt(variances)) ** 2


def _relative(values: Floats, volume: Floats) -> Floats:
    return values / np.average(np.abs(values), weights=volume)


def _squares(courses: _Courses, misses: Floats) -> Floats:
    return np.maximum(np.einsum("mi,mij,mj->m", misses, courses.inverse, misses), _NO_NOISE)
