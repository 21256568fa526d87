"""The Tweedie deviance, by which every model here is scored."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from rssm_model.arrays import Floats


def tweedie_deviance(y: ArrayLike, mu: ArrayLike, power: float) -> Floats:
    """Unit deviances of observations `y` from means `mu`, broadcast together.

    2 × (y^(2−p) / ((1−p)(2−p)) − y × mu^(1−p) / (1−p) + mu^(2−p) / (2−p)), whose limits are the
    normal (p = 0), the Poisson (1) and the gamma (2). Above power 0, `mu` must be positive and `y`
    not negative; from power 2, `y` must be positive too.
    """
    y, mu = np.asarray(y, dtype=float), np.asarray(mu, dtype=float)
    if power == 0:
        return (y - mu) ** 2
    if power == 1:
        half = xlogy(y, y / mu) - y + mu
    elif power == 2:
        half = np.log(mu / y) + y / mu - 1
    else:
        low, high = 1 - power, 2 - power
        half = y**high / (low * high) - y * mu**low / low + mu**high / high
    # Rounding can leave a perfect fit just below zero.
    return np.maximum(2 * half, 0.0)
