"""Reading a pattern between its ages.

The delay from an accident to its payment is given a smooth curve,

    share after m months = 1 − (1 + tail × (m / scale)^shape)^(−1 / tail)

which is a Weibull when `tail` is 0 and a loglogistic when it is 1. A share of the claims may settle
quickly instead. Spread over an origin's months of exposure, the curve says how development is
shared between two known ages. The known ages keep their values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import exp

import numpy as np

from rssm_model.arrays import Floats, Ints, divide, divide_signed
from rssm_model.grid.exposure import earned_by

# The fit starts from an exponential delay with a mean of a year, and keeps it where the data are silent.
_START = np.array([np.log(12.0), 0.0, 0.0, 0.5, 0.02, np.log(2.0)])
_BOUNDS = (np.array([-3.0, -1.5, -0.6, -0.5, 0.0, -1.5]), np.array([7.0, 1.5, 3.0, 0.99, 0.99, 2.0]))
_PULL_TO_START = 1e-4
# Observed shares may overshoot the two ages around them by this much of the gap, and still be followed.
_OVERSHOOT = 0.25


@dataclass(frozen=True)
class Delay:
    scale: float  # months
    shape: float
    tail: float
    lag: float  # months that pass, from the start of an accident's month, before the curve starts
    quick_share: float  # of claims that settle quickly, after an exponential delay
    quick_scale: float  # their mean delay in months

    def emerged(self, shares: Floats, ages: Ints) -> Floats:
        """(..., A) the share of an origin with exposure `shares` (..., M) that has emerged at each age."""
        delays = np.maximum(ages - np.arange(shares.shape[-1])[:, None] - self.lag, 0)
        delays[ages <= np.arange(shares.shape[-1])[:, None]] = 0
        tail = self.tail or 1e-15
        curve = -np.expm1(-np.log1p(np.maximum(tail * (delays / self.scale) ** self.shape, 1e-15 - 1)) / tail)
        curve += self.quick_share * (-np.expm1(-delays / self.quick_scale) - curve)
        # A slow trickle keeps the curve rising, so that it can share out development at any age.
        return shares @ (curve + 1e-7 * delays)

    def maturity(self, shares: Floats, ages: Ints) -> Floats:
        """(..., A) the same, as a share of the exposure that has been earned by each age."""
        return divide(self.emerged(shares, ages), earned_by(shares, ages))


def fit_delay(triangles: Floats, ages: Ints, shares: Floats) -> Delay:
    """From the growth between successive known cells of (S, O, A), for origins with exposure (O, M)."""
    segment, origin, age = np.nonzero(~np.isnan(triangles))
    amounts = triangles[segment, origin, age]
    pair = np.flatnonzero((segment[1:] == segment[:-1]) & (origin[1:] == origin[:-1]))
    size = (len(shares), len(ages), len(ages))
    steps, step = np.unique(
        np.ravel_multi_index((origin[pair], age[pair], age[pair + 1]), size), return_inverse=True
    )
    before, after = (np.bincount(step, amounts[at], len(steps)) for at in (pair, pair + 1))
    before, after = before * np.sign(after.sum()), after * np.sign(after.sum())
    kept = (tuple(each[after > 0].tolist()) for each in (steps, before, after))
    return _likeliest(*kept, tuple(ages.tolist()), shares.astype(float).tobytes(), shares.shape)


@lru_cache(maxsize=64)
def _likeliest(
    steps: tuple[int, ...],
    earlier: tuple[float, ...],
    later: tuple[float, ...],
    months: tuple[int, ...],
    exposure: bytes,
    shape: tuple[int, ...],
) -> Delay:
    """Many steps of a valuation read the same pattern, so its curve is remembered."""
    from scipy.optimize import least_squares

    before, after, ages = np.array(earlier), np.array(later), np.array(months)
    shares = np.frombuffer(exposure).reshape(shape)
    row, start, end = np.unravel_index(np.array(steps, dtype=int), (len(shares), len(ages), len(ages)))
    weight = np.sqrt(divide(after, after.sum()))

    def delay(point: Floats) -> Delay:
        scale, shape, tail, lag, quick_share, quick_scale = point.tolist()
        return Delay(exp(scale), exp(shape), tail, lag, quick_share, exp(quick_scale))

    def misses(point: Floats) -> Floats:
        emerged = delay(point).emerged(shares, ages)
        missed = np.clip(before / after, 0, 2) - divide(emerged[row, start], emerged[row, end])
        return np.concatenate([weight * missed, _PULL_TO_START * (point - _START)])

    return delay(least_squares(misses, _START, bounds=_BOUNDS).x)


def between_ages(ages: Ints, values: Floats, guides: Sequence[Floats]) -> Floats:
    """(N, T + 1) `values` (N, A) at every month from 0 to the last age; at month 0 they are nothing.

    Between two ages they move in proportion to the first of `guides` (N or 1, T + 1) that keeps near its
    own values at those two ages, or else in a straight line.
    """
    knots, months = np.append(0, ages), np.arange(ages[-1] + 1)
    later = np.maximum(np.searchsorted(knots, months), 1)
    low, high = knots[later - 1], knots[later]
    along = ((months - low) / (high - low))[None]
    for guide in reversed(guides):
        rise = guide[:, high] - guide[:, low]
        own = divide_signed(guide - guide[:, low], rise, np.nan)
        stray = ~(np.abs(own - 0.5) <= 0.5 + _OVERSHOOT)
        stray = np.logical_or.reduceat(stray, knots[:-1] + 1, axis=1)[:, later - 1]
        along = np.where(stray, along, own)
    values = np.pad(values, ((0, 0), (1, 0)))
    return values[:, later - 1] + along * (values[:, later] - values[:, later - 1])


def at_maturity(wanted: Floats, maturity: Floats, values: Floats) -> Floats:
    """`values` (N, A), known at `maturity` (A,), read at `wanted`: (N, *wanted.shape)."""
    known = np.append(0.0, np.maximum.accumulate(maturity))
    return np.array([np.interp(wanted, known, np.append(0.0, row)) for row in values])


def filled_gaps(triangles: Floats, guide: Floats) -> Floats:
    """Each gap between two known cells of (..., A), filled in proportion to the rise in `guide`."""
    known, columns = ~np.isnan(triangles), np.arange(triangles.shape[-1])
    guide = np.broadcast_to(guide, triangles.shape)
    before = np.maximum.accumulate(np.where(known, columns, 0), axis=-1)
    after = np.minimum.accumulate(np.where(known, columns, columns[-1])[..., ::-1], axis=-1)[..., ::-1]
    low, high, start, end = (
        np.take_along_axis(values, at, axis=-1) for values in (triangles, guide) for at in (before, after)
    )
    return np.where(known, triangles, low + divide(guide - start, end - start) * (high - low))
