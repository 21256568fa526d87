"""How much more the recent diagonals should count, when settlement or case reserving has changed."""

import numpy as np

from rssm_model.development.credibility import weigh_factors
from rssm_model.development.links import Links, diagonals_ago, divide
from rssm_model.triangles import Experience
from schemas.development import DevelopmentSettings

DECAYS = (1.0, 0.85, 0.7)
_YEARS_HELD_OUT = (1, 2, 3)
_FEWEST_YEARS_KEPT = 2


def choose_decay(experience: Experience, links: Links, settings: DevelopmentSettings) -> float:
    """The decay whose factors, set one, two and three years ago, best foretold the steps since.

    It is 1, the plain average, for a line with one segment and wherever the study file says how to average.
    """
    if settings.decay is not None:
        return settings.decay
    plain = settings.average == "volume" and not (settings.periods or settings.drop_high or settings.drop_low)
    if len(experience.segments) == 1 or settings.pattern != "credibility" or not plain:
        return 1.0
    ago, per_year = diagonals_ago(links), experience.calendar.per_year
    # Dividing by the root of size keeps the largest segment from deciding alone.
    scale = divide(np.ones(1), np.sqrt(np.abs(links.after).sum(axis=(1, 2), keepdims=True)))
    errors = np.zeros(len(DECAYS))
    for years in _YEARS_HELD_OUT:
        if len(experience.origins) <= (years + _FEWEST_YEARS_KEPT) * per_year:
            break
        earlier = links.only(ago >= years * per_year)
        since = links.only((ago < years * per_year) & earlier.used.any(axis=(0, 1)) & (links.before > 0))
        for index, decay in enumerate(DECAYS):
            factors = weigh_factors(experience, earlier, settings, decay).factors[:-1, None]
            errors[index] += (np.abs(since.after - factors * since.before) * scale).sum()
    return DECAYS[int(np.argmin(errors))]
