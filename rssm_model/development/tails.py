"""Tails from a curve through the selected factors.

With k = 1, 2, ... counting the factors, ln(f - 1) is a straight line in k (exponential) or in ln k
(inverse power). Factors at or below 1 have no logarithm and are left out of the fit.
"""

import numpy as np

from rssm_model.arrays import Flags, Floats
from schemas.development import Curve

_ABOVE_ONE = 1.00001
_FINISHED_YEARS = 3
# Beyond this a curve says more about its own shape than about the losses.
LARGEST_FITTED_TAIL = 3.0


def curve_tail(factors: Floats, fitted_to: Flags, curve: Curve, periods: int, per_year: int) -> float:
    """The product of the next `periods` factors on the curve; NaN if no falling curve fits.

    A pattern whose last three years of factors multiply to 1 or less has finished: its tail is 1.
    """
    if len(factors) and factors[-_FINISHED_YEARS * per_year :].prod() <= 1:
        return 1.0
    steps = np.arange(1.0, len(factors) + periods + 1)
    x = steps if curve == "exponential" else np.log(steps)
    usable = np.flatnonzero(fitted_to & (factors > _ABOVE_ONE))
    if len(usable) < 2:
        return np.nan
    slope, intercept = np.polyfit(x[usable], np.log(factors[usable] - 1), 1)
    if slope >= 0:
        return np.nan
    log_tail = np.log1p(np.exp(intercept + slope * x[len(factors) :])).sum()
    return float(np.exp(log_tail)) if log_tail <= np.log(LARGEST_FITTED_TAIL) else np.nan
