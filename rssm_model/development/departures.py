"""How far segments depart from their parent's factors, pooled over neighbouring ages.

A segment that is slow at one age tends to be slow at the next. So its true departure, in units of
the usual movement at each age, is taken as a first-order autoregression along the ages, with
standard deviation `spread`. What is seen is that plus noise. The spread and the correlation are
those under which the departures seen are most likely.
"""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats

SPREADS = np.geomspace(0.02, 2.56, 15)
YEARLY_CORRELATIONS = np.array([0.0, 0.5, 0.75, 0.9, 0.97])


@dataclass(frozen=True)
class Prior:
    spread: float
    correlation: float  # from one age to the next


def likeliest_prior(seen: Floats, precision: Floats, correlations: Floats, freedom: float) -> Prior:
    """`seen` and `precision` are (N, A - 1); a precision of 0 means nothing was seen.

    The likelihood is Student's with `freedom` degrees, so that one wild segment does not set the spread.
    """
    spread, correlation = (grid.reshape(-1, 1) for grid in np.meshgrid(SPREADS, correlations))
    mean, variance = _from_earlier_ages(seen, precision, spread, correlation)
    inflation = 1 + variance * precision
    surprise = (seen - mean) ** 2 * precision / inflation
    cost = np.log(inflation) + (freedom + 1) * np.log1p(surprise / freedom)
    best = int(np.argmin(cost.sum(axis=(1, 2))))
    return Prior(float(spread[best, 0]), float(correlation[best, 0]))


def pooled_departures(seen: Floats, precision: Floats, prior: Prior) -> tuple[Floats, Floats]:
    """The departure that the other ages suggest at each age, and the credibility of the age's own."""
    spread, correlation = np.array([[prior.spread]]), np.array([[prior.correlation]])
    earlier, earlier_variance = (each[0] for each in _from_earlier_ages(seen, precision, spread, correlation))
    later, later_variance = (
        each[0, :, ::-1]
        for each in _from_earlier_ages(seen[:, ::-1], precision[:, ::-1], spread, correlation)
    )
    # Both sweeps start from the prior, which must count only once.
    certainty = 1 / earlier_variance + 1 / later_variance - 1 / prior.spread**2
    suggested = (earlier / earlier_variance + later / later_variance) / certainty
    return suggested, precision / (precision + certainty)


def _from_earlier_ages(
    seen: Floats, precision: Floats, spread: Floats, correlation: Floats
) -> tuple[Floats, Floats]:
    """(G, N, A - 1) a Kalman filter's mean and variance before each age is seen, for G priors at once."""
    shape = (len(spread), *seen.shape)
    mean, variance = np.zeros(shape), np.ones(shape) * spread[..., None] ** 2
    for age in range(seen.shape[1] - 1):
        left = variance[..., age] / (1 + variance[..., age] * precision[:, age])
        updated = mean[..., age] + left * precision[:, age] * (seen[:, age] - mean[..., age])
        mean[..., age + 1] = correlation * updated
        variance[..., age + 1] = correlation**2 * left + (1 - correlation**2) * spread**2
    return mean, variance
