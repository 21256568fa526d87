"""Expected losses for a line that has no premium, from each origin's neighbours.

The chain ladder multiplies whatever a young origin has paid, and a change of speed can make that multiple
large. So each origin's level is weighted with those around it, as far as the noise in its losses warrants,
and Bornhuetter-Ferguson is applied to that. Without noise it is the chain ladder, however the book has grown.
"""

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.change.evidence import probabilities
from rssm_model.change.shapes import level_covariances
from rssm_model.development.developed import Developed
from rssm_model.triangles import Experience

# Link ratios' absolute residuals understate the noise: claims are skewed, and the pattern is unsure too.
_MORE_NOISE = 4.0
_ROUNDS = 4


def toward_neighbours(experience: Experience, developed: Developed, dispersion: float) -> Floats:
    """(S, O) what BF on each origin's smoothed level adds to its chain ladder.

    `dispersion` is the variance of a movement in losses for each unit expected.
    """
    added, sign = np.zeros(developed.cdf.shape), -1 if experience.is_negative else 1
    earned = experience.exposure.earned_now(experience.grid) / developed.on_level
    # An origin of which nothing can have emerged has the others' average already.
    used = experience.present & ~experience.is_prior & (developed.assumed == np.zeros(added.shape))
    for segment in np.flatnonzero((used.sum(axis=1) > 2) & (dispersion > 0)):
        at = segment, used[segment]
        latest, cdf = sign * developed.latest[at], developed.cdf[at]
        if (latest > 0).any():
            years = experience.origins[used[segment]] / 12
            expected = _smoothed(np.maximum(latest, 0), earned[at] / cdf, years, _MORE_NOISE * dispersion)
            added[at] = sign * (expected - latest) * np.maximum(cdf - 1, 0)
    return added


def _smoothed(losses: Floats, size: Floats, years: Floats, dispersion: float) -> Floats:
    """(O,) expected losses to date: an over-dispersed Poisson whose level, for each unit of `size`, walks."""
    size, covariances = size * losses.sum() / size.sum(), level_covariances(years, has_premium=False)
    level = np.log((losses + dispersion) / (size + dispersion))
    for _ in range(_ROUNDS):
        mean = size * np.exp(level)
        seen, spread = level + np.minimum(losses / mean - 1, 3), covariances + np.diag(dispersion / mean)
        weights = np.linalg.solve(spread, seen[:, None])
        chance = probabilities(-(weights[..., 0] @ seen + np.linalg.slogdet(spread)[1]) / 2)
        level = chance @ (covariances @ weights)[..., 0]
    return size * np.exp(level)
