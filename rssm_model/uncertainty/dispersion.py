"""How noisy each segment's payments are: the variance of a year's error on an origin, over its volume.

The work is done on logarithms. A segment's own figure is credibility-weighted toward what is usual in the
line for a segment of its size.
"""

from collections.abc import Sequence

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.uncertainty.hindcast import Miss

# The variance of a log dispersion that rests on a single error.
SAMPLING_VARIANCE = 4.0
# What is assumed of the variance between segments and of the slope on log size, with the weight of so
# many segments.
PRIOR_BETWEEN, PRIOR_SLOPE, PRIOR_SEGMENTS = 0.3, 0.5, 3.0


def usual_dispersion(misses: Sequence[Miss], size: Floats) -> tuple[Floats, float]:
    """(S,) the line's dispersion at each segment's size, and the variance of the segments' logs about it."""
    own, count = _own_dispersion(misses)
    seen = count > 0
    weight, logs = count[seen] / count[seen].mean(), np.log(own[seen])
    log_size = np.log(np.maximum(divide(size, size.max()), 1e-9))
    log_size -= np.average(log_size[seen], weights=weight)
    centre, x = np.average(logs, weights=weight), log_size[seen]
    slope = ((weight * x) @ (logs - centre) + PRIOR_SEGMENTS * PRIOR_SLOPE) / (weight @ x**2 + PRIOR_SEGMENTS)
    usual = centre + slope * log_size

    freedom = len(logs) - 1
    by_chance = freedom * SAMPLING_VARIANCE / count[seen].mean()
    excess = max(weight @ (logs - usual[seen]) ** 2 - by_chance, 0.0)
    return np.exp(usual), (excess + PRIOR_SEGMENTS * PRIOR_BETWEEN) / (freedom + PRIOR_SEGMENTS)


def credible_dispersion(misses: Sequence[Miss], usual: Floats, between: float) -> tuple[Floats, Floats]:
    """(S,) each segment's dispersion, and the credibility of its own errors in it."""
    if not misses:
        return usual, np.zeros(len(usual))
    own, count = _own_dispersion(misses)
    credibility = count / (count + SAMPLING_VARIANCE / between)
    return own**credibility * usual ** (1 - credibility), credibility


def _own_dispersion(misses: Sequence[Miss]) -> tuple[Floats, Floats]:
    """(S,) the dispersion, and the effective number of errors behind it: 0 if every error was 0.

    It comes from absolute errors, which one large claim sways less than it would their squares.
    """
    root = np.sqrt(np.hstack([miss.outlook.volume for miss in misses]))
    error = np.abs(np.hstack([miss.error for miss in misses])) * (root > 0)
    own = np.pi / 2 * divide(error.sum(axis=1), root.sum(axis=1)) ** 2
    return own, divide(root.sum(axis=1) ** 2, (root**2).sum(axis=1)) * (own > 0)
