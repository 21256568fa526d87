"""How much more the recent diagonals should count, when settlement or case reserving has changed."""

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.development.links import Links, diagonals_ago, divide, recency_weights
from rssm_model.triangles import Experience
from schemas.development import DevelopmentSettings

DECAYS = (1.0, 0.8, 0.6)
_YEARS_HELD_OUT = (1, 2, 3)
_FEWEST_YEARS_KEPT = 2


def choose_decay(experience: Experience, links: Links, settings: DevelopmentSettings) -> float:
    """The decay whose factors, set one, two and three years ago, best foretold the steps since.

    A milder one is preferred if it comes within a standard error of the best. It is 1, the plain
    average, for a line with one segment and wherever the study file says how to average.
    """
    if settings.decay is not None:
        return settings.decay
    plain = settings.average == "volume" and not (settings.periods or settings.drop_high or settings.drop_low)
    if len(experience.segments) == 1 or settings.pattern != "credibility" or not plain or settings.averages:
        return 1.0
    links = links.only((links.before >= 0) & (links.after >= 0))
    ago, per_year = diagonals_ago(links), experience.grid.steps_per_year
    # Dividing by the root of size keeps the largest segment from deciding alone.
    scale = divide(np.ones(1), np.sqrt(links.after.sum(axis=(1, 2))))[:, None]
    errors = np.zeros((len(DECAYS), *experience.premium.shape))
    for years in _YEARS_HELD_OUT:
        if len(experience.ages) <= (years + _FEWEST_YEARS_KEPT) * per_year:
            break
        earlier = ago >= years * per_year
        since = links.only(~earlier & earlier.any(axis=0))
        for index, decay in enumerate(DECAYS):
            factors = _trial_factors(links, earlier * recency_weights(links, decay), scale)
            errors[index] += np.abs(since.after - factors[:, None] * since.before).sum(axis=-1) * scale
    errors = errors.reshape(len(DECAYS), -1)
    worse = errors - errors[np.argmin(errors.sum(axis=1))]
    as_good = worse.sum(axis=1) <= worse.std(axis=1) * np.sqrt(worse.shape[1])
    return DECAYS[int(np.argmax(as_good))]


def _trial_factors(links: Links, weights: Floats, scale: Floats) -> Floats:
    """(S, A - 1) with a rough credibility, enough to rank decays: a median segment's is two thirds."""
    before, after = (np.einsum("soa,oa->sa", amounts, weights) for amounts in (links.before, links.after))
    line = divide((after * scale).sum(axis=0), (before * scale).sum(axis=0), 1.0)
    ballast = np.median(before[links.after.any(axis=(1, 2))], axis=0) / 2 if links.after.any() else 0.0
    return divide(after + ballast * line, before + ballast, line)
