"""The shape of a segment's error: a shifted lognormal of mean zero, whose variance is itself uncertain."""

import numpy as np

from rssm_model.arrays import Floats

# The standard deviation of the logarithm of the variance; it is what makes the tails heavy.
VARIANCE_SPREAD = 0.8
# Payments can fall short by their whole volume and this many standard errors more, through recoveries.
RECOVERY_ROOM = 0.5
# When past errors are weighed, this share may be freaks, such as a commutation, that say nothing of the rest.
FREAK_SHARE = 0.01

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


def errors(volume: Floats, variance: Floats, level: Floats, variance_level: Floats) -> Floats:
    """Errors from two standard normal draws: `level` ranks the error, and the other its variance."""
    scale, sigma = _lognormal(volume, variance, variance_level)
    return scale * np.expm1(sigma * level - sigma**2 / 2)


def density(error: Floats, volume: Floats, variance: Floats) -> Floats:
    """The density at each error. Variances must be positive."""
    scale, sigma = _lognormal(volume[..., None], variance[..., None], _NODES)
    relative = np.maximum(1 + error[..., None] / scale, 1e-9)
    level = np.log(relative) / sigma + sigma / 2
    weights = _WEIGHTS / _WEIGHTS.sum()
    usual = np.exp(-(level**2) / 2) / (np.sqrt(2 * np.pi) * sigma * scale * relative) @ weights
    freak = np.sqrt(variance) / (np.pi * (variance + error**2))
    return (1 - FREAK_SHARE) * usual + FREAK_SHARE * freak


def _lognormal(volume: Floats, variance: Floats, variance_level: Floats) -> tuple[Floats, Floats]:
    variance = variance * np.exp(VARIANCE_SPREAD * variance_level - VARIANCE_SPREAD**2 / 2)
    scale = volume + RECOVERY_ROOM * np.sqrt(variance)
    return scale, np.sqrt(np.log1p(variance / scale**2))
