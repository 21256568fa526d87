"""The forms that a change over time may take. Dates are in years from the valuation, so below zero."""

from itertools import product

import numpy as np

from rssm_model.arrays import Floats

MOST_KNOTS = 8
# A walk's slope fades to a third in this many years.
_SLOPE_MEMORY = 8.0
# Standard deviations of a year's walk in log speed or log level, and of a lasting slope relative to that.
WALKS, PERSISTENCE = (0.025, 0.08, 0.25), 3.0
# Standard deviations of an origin's log level: its own noise, and a year's steady trend.
_LEVEL_NOISE, _LEVEL_TREND = (0.01, 0.04, 0.12, 0.3), 0.03
_RAMP_YEARS = (0.0, 1.0, 2.0, 3.0, 5.0)


def walk_columns(dates: Floats, knots: int, persistence: float) -> Floats:
    """(..., knots) columns whose sum, with standard normal coefficients, is a random walk over `dates`.

    It runs straight between evenly spaced knots, and moves by about 1 in a year. `persistence` is the
    size of a lasting slope relative to that of the independent steps.
    """
    edges = np.linspace(dates.min(), dates.max(), knots + 1)
    width = max(edges[1] - edges[0], 1e-9)
    ramps = np.clip((dates[..., None] - edges[:-1]) / width, 0, 1)
    lasting = np.exp(-np.abs(np.subtract.outer(edges[1:], edges[1:])) / _SLOPE_MEMORY)
    covariance = (width * np.eye(knots) + (persistence * width) ** 2 * lasting) / (1 + persistence**2)
    return ramps @ np.linalg.cholesky(covariance)


def level_covariances(starts: Floats, has_premium: bool) -> Floats:
    """(V, O, O) of origins' log levels: a free mean and a trend, with each size of walk and of noise.

    Against premium they walk as smoothly as speeds do, or the underwriting cycle would pass for a change.
    """
    centred = starts - starts.mean()
    common = 4 + _LEVEL_TREND**2 * np.outer(centred, centred)
    steps = walk_columns(starts, len(starts) - 1, PERSISTENCE * has_premium)
    walk, sizes = steps @ steps.T, product(_LEVEL_NOISE, WALKS)
    return np.array([common + noise**2 * np.eye(len(starts)) + step**2 * walk for noise, step in sizes])


def change_dates(first: float, step: float, latest: float) -> Floats:
    """(J,) the dates at which a change may have begun, from `latest` back; at most one a quarter."""
    return np.arange(latest, first + 1e-9, -max(step, 0.25))


def ramp_choices(first: float, step: float) -> tuple[Floats, Floats]:
    """(L,) the start and the length of each move from one level to another."""
    starts = change_dates(first, step, -max(step, 0.25))
    lengths = np.unique(np.maximum(_RAMP_YEARS, max(step, 0.25)))
    start, length = (grid.ravel() for grid in np.meshgrid(starts, lengths))
    ended = start + length < 1e-9  # one that is still under way looks like a shorter one
    return start[ended], length[ended]


def roughness(ages: Floats) -> Floats:
    """(A, A) the penalty b'Qb on bends in a curve b over the ages, in years.

    Bends are measured against log(age) + age / 3. A pattern's logarithm is nearly straight on that scale
    at both ends: it rises as a power of age at first, and dies away exponentially.
    """
    scale = np.log(ages) + ages / 3
    slopes = np.diff(np.eye(len(ages)), axis=0) / np.diff(scale)[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt((scale[2:] - scale[:-2]) / 2)[:, None]
    return bends.T @ bends


def nearby_ages(count: int) -> Floats:
    """(A, A) weights that pool each age with its neighbours, over about a tenth of the ages either way."""
    apart = np.subtract.outer(np.arange(count), np.arange(count)) / max(count / 10, 1)
    return np.exp(-(apart**2) / 2)
