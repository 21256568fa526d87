"""Seasons: how much more or less than usual each month or quarter of the year costs.

Each period's losses are set against the moving average of the year around it, which takes out growth, trend
and immaturity. A season counts only as far as it repeats from year to year by more than noise would.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import fdtri

from rssm_model.arrays import Floats, divide

# Seasons count if noise would give them less often than this, and they move some period by this share.
_BY_CHANCE, _LEAST_EFFECT = 0.01, 0.02
_LOWEST_INDEX = 0.01
# The latest months are too immature for a moving average.
_GREEN_MONTHS = 6


def seasonal_index(losses: Floats, exposure: Floats, per_year: int, first: int = 0) -> Floats | None:
    """(S, per_year) with a mean of 1, from (S, T) consecutive periods; None if there are no seasons.

    The first period is in season `first`.
    """
    if per_year == 1 or losses.shape[1] < 3 * per_year:
        return None
    expected = _on_moving_average(np.maximum(losses, 0), exposure, per_year)
    actual, expected = (_by_year(each * (expected > 0), per_year, first) for each in (losses, expected))
    actual = np.maximum(actual, 0)
    of_line = _repeating(actual.sum(axis=0)[None], expected.sum(axis=0)[None])
    # A segment has the line's seasons and its own departure from them, unless its own alone fit far better.
    choices = np.array([of_line * _repeating(actual, expected * of_line), _repeating(actual, expected)])
    misfit = divide((actual - expected * choices) ** 2, expected).sum(axis=(2, 3))
    own = misfit[1] < misfit[0] / 2
    index = np.maximum(np.where(own[:, None], choices[1, :, 0], choices[0, :, 0]), _LOWEST_INDEX)
    index = index / index.mean(axis=1, keepdims=True)
    material = np.abs(index - 1).max(axis=1, keepdims=True) >= _LEAST_EFFECT
    return np.where(material, index, 1.0) if material.any() else None


def accident_seasons(
    losses: Floats, premium: Floats, earning: Floats | None, first_month: int
) -> Floats | None:
    """(S, 12) by calendar month, from (S, T) losses to date by month of accident, for each unit of premium.

    `premium` (S, T) is each origin's, spread evenly. `earning` is the same by its own months, if known.
    """
    if np.count_nonzero(_by_year(losses, 12, first_month).any(axis=(0, 1))) < 3:
        return None  # dates that only stand for their origin
    # Without premium by month, a book may have grown smoothly or in steps: neither is a season.
    exposures = (
        [earning] if earning is not None else [np.ones(losses.shape), *[premium] * bool(premium.any())]
    )
    found = []
    for exposure in exposures:
        index = seasonal_index(losses[:, :-_GREEN_MONTHS], exposure[:, :-_GREEN_MONTHS], 12, first_month % 12)
        if index is None:
            return None
        found.append(index)
    return min(found, key=np.std)


def _on_moving_average(losses: Floats, exposure: Floats, per_year: int) -> Floats:
    """(S, T) exposure × the loss ratio of the year centred on each period; 0 where that year has a gap."""
    weights, half = np.r_[0.5, np.ones(per_year - 1), 0.5], per_year // 2
    around, exposed = (sliding_window_view(each, per_year + 1, axis=1) for each in (losses, exposure))
    ratio = divide(around @ weights, exposed @ weights) * (exposed > 0).all(axis=-1)
    return exposure * np.pad(ratio, ((0, 0), (half, half)))


def _by_year(values: Floats, per_year: int, first: int) -> Floats:
    """(S, years, per_year) from (S, T)."""
    first %= per_year
    padded = np.pad(values, ((0, 0), (first, -(first + values.shape[1]) % per_year)))
    return padded.reshape(len(values), -1, per_year)


def _repeating(actual: Floats, expected: Floats) -> Floats:
    """(N, 1, K) the seasons of (N, years, K): quarters first, and then the months within them."""
    index = np.ones((len(actual), 1, actual.shape[-1]))
    for months in (3, 1) if actual.shape[-1] == 12 else (1,):
        pair = (
            each.reshape(*each.shape[:-1], -1, months).sum(axis=-1) for each in (actual, expected * index)
        )
        index = index * np.repeat(_credible(*pair), months, axis=-1)[:, None]
    return index


def _credible(actual: Floats, expected: Floats) -> Floats:
    """(N, K) each season's actual over expected (N, years, K), shrunk toward 1 by an F test."""
    seasons, volume = actual.shape[-1], expected.sum(axis=1)
    own = divide(actual.sum(axis=1), volume, 1.0)
    mean = divide(actual.sum(axis=(1, 2)), volume.sum(axis=1), 1.0)[:, None]
    between = (volume * (own - mean) ** 2).sum(axis=1) / (seasons - 1)
    # Each season uses up one observation, and the moving average about one a year.
    seen = (expected > 0).sum(axis=1)
    freedom = np.maximum((seen.sum(axis=1) - seasons) * (1 - 1 / seasons), 1)
    within = divide((actual - expected * own[:, None]) ** 2, expected).sum(axis=(1, 2)) / freedom
    needed = within * fdtri(seasons - 1, freedom, 1 - _BY_CHANCE)
    credibility = np.maximum(1 - divide(needed, between, 1.0) ** 2, 0) * (seen.min(axis=1) >= 2)
    return 1 + credibility[:, None] * (divide(own, mean, 1.0) - 1)
