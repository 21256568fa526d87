"""Tails from a curve through the selected factors.

With f a factor and k its age counted in steps, each curve is a straight line:

    exponential     ln(f − 1) against k
    inverse_power   ln(f − 1) against ln k
    weibull         ln ln(f / (f − 1)) against ln k

Factors at or below 1 have no logarithm and are left out of the fit.
"""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats
from schemas.development import Curve

_ABOVE_ONE = 1.00001
_FINISHED_YEARS = 3
# Beyond this a curve says more about its own shape than about the losses.
LARGEST_FITTED_TAIL = 3.0
# A factor is left out when it shows under a tenth of the development that the others lead one to expect,
# and is this many times further below their line than the typical factor is from it.
_LEAST_SHARE, _TYPICAL_MISSES = 0.1, 5.0


@dataclass(frozen=True)
class FittedTail:
    factors: Floats  # on the curve, at the steps asked for
    left_out: Flags  # (A - 1,) factors so near 1 that they would have decided the fit


def fit_tail(
    factors: Floats, steps: Floats, fitted_to: Flags, curve: Curve, wanted: Floats
) -> FittedTail | None:
    """The curve through `factors` at `steps`, read at the steps `wanted`; None if no falling curve fits."""
    usable = fitted_to & (factors > _ABOVE_ONE)
    if usable.sum() < 2:
        return None
    x, later = (steps, wanted) if curve == "exponential" else (np.log(steps), np.log(wanted))
    left_out = np.zeros(len(factors), bool)
    left_out[usable] = _far_below(x[usable], np.log(factors[usable] - 1))
    kept = factors[usable & ~left_out]
    y = -np.log(np.log(kept / (kept - 1))) if curve == "weibull" else np.log(kept - 1)
    slope, intercept = np.polyfit(x[usable & ~left_out], y, 1)
    if slope >= 0:
        return None
    on_line = np.exp(intercept + slope * later)
    return FittedTail(-1 / np.expm1(-1 / on_line) if curve == "weibull" else 1 + on_line, left_out)


def has_finished(measured: Floats, steps_per_year: int) -> bool:
    """Whether the last three years of measured factors multiply to 1 or less."""
    return bool(len(measured) and measured[-_FINISHED_YEARS * steps_per_year :].prod() <= 1)


def _far_below(x: Floats, y: Floats) -> Flags:
    """Against the line of median slope between pairs of points, which no one point can tilt."""
    if len(x) < 4:
        return np.zeros(len(x), bool)
    first, second = np.triu_indices(len(x), 1)
    miss = y - np.median((y[second] - y[first]) / (x[second] - x[first])) * x
    miss = miss - np.median(miss)
    return miss < min(np.log(_LEAST_SHARE), -_TYPICAL_MISSES * float(np.median(np.abs(miss))))
