"""Each segment's factors, credibility-weighted toward those of the level above it."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.development.links import Links, average_factors, divide, without_extremes
from rssm_model.triangles import Experience
from schemas.development import DevelopmentSettings


@dataclass(frozen=True)
class Weighted:
    """(S + 1, A - 1) for each segment, then the line. `own` is NaN where the data give no factor."""

    own: Floats
    parent: Floats
    credibility: Floats

    @property
    def factors(self) -> Floats:
        return self.credibility * np.nan_to_num(self.own) + (1 - self.credibility) * self.parent


def weigh_factors(experience: Experience, links: Links, settings: DevelopmentSettings) -> Weighted:
    count = len(experience.segments)
    line = average_factors(without_extremes(links.summed(np.zeros(count, int)), settings), settings)
    links = without_extremes(links, settings)
    own = average_factors(links, settings)
    parent = np.repeat(np.nan_to_num(line, nan=1.0), count, axis=0)
    credibility = (~np.isnan(own) & (count == 1 or settings.pattern != "line")).astype(float)
    if count > 1 and settings.pattern == "credibility":
        volume = np.maximum(links.before.sum(axis=1), 0)
        typical = np.median(volume, axis=0)
        credibility *= divide(volume, volume + typical)
    return Weighted(
        np.vstack([own, line]),
        np.vstack([parent, np.ones_like(line)]),
        np.vstack([credibility, ~np.isnan(line)]),
    )
