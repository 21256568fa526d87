"""The weight of reported against paid at each age, from which of them has proved nearer.

At every past cell the paid BF and the reported BF differ by a gap: the case reserve, less the case
reserve expected. A year on, the estimate has moved from the paid figure by some share of that gap.
The median share is the weight of reported at that age. Working back from the oldest age, where
reported has all the weight, carries each year's share through to ultimate.
"""

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.development.links import divide

# The weight at the next age counts for this many open origins in each age's own.
_NEXT_AGE_CELLS = 30


def reported_weights(paid_bf: Floats, reported_bf: Floats, expected: Floats, per_year: int) -> Floats:
    """(A,) from each basis's BF as it stood at every cell (S, O, A), and expected losses (S, O)."""
    gap = reported_bf - paid_bf
    # Dividing by the root of size keeps the largest segment from deciding alone.
    influence = np.abs(gap) * divide(np.ones(1), np.sqrt(np.maximum(expected, 0)))[..., None]
    size = gap.shape[-1]
    weights = np.ones(size)
    for age in range(size - 2, -1, -1):
        later = min(age + per_year, size - 1)
        moved = paid_bf[..., later] + weights[later] * gap[..., later] - paid_bf[..., age]
        telling = np.isfinite(moved) & (np.abs(gap[..., age]) > 1e-9 * expected) & (expected > 0)
        weights[age] = weights[age + 1]
        if count := telling.sum():
            shares = moved[telling] / gap[..., age][telling]
            own = np.quantile(shares, 0.5, weights=influence[..., age][telling], method="inverted_cdf")
            credibility = count / (count + _NEXT_AGE_CELLS * per_year)
            weights[age] = np.clip(weights[age] + credibility * (own - weights[age]), 0, 1)
    return weights
