"""Losses above the claim cap, which the models do not see and the reserves must hold.

Each origin keeps the excess that it has booked, and is loaded for the excess still to come:

    excess = booked excess + load × capped ultimate × share of the excess still to emerge
"""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.development.developed import Developed
from rssm_model.development.links import divide
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_position, latest_values


@dataclass(frozen=True)
class Excess:
    load: float  # ultimate excess losses over ultimate capped losses
    booked: Floats  # (S, O)
    to_come: Floats  # (S, O) the share of the load that has still to emerge

    def on(self, capped_ultimate: Floats) -> Floats:
        return self.booked + self.load * self.to_come * np.maximum(capped_ultimate, 0)


def excess_of(experience: Experience, developed: Developed, load: float | None) -> Excess:
    """The line's own excess at each age, per unit of capped ultimate, gives the pattern and a default load.

    Large claims emerge late, so the share to come is never less than that of capped losses.
    """
    booked, capped = experience.booked[developed.basis], experience.losses[developed.basis]
    steps = np.diff(booked - capped, axis=-1, prepend=0.0)
    exposure = np.maximum(developed.latest * developed.cdf, 0)[..., None] * ~np.isnan(steps)
    by_age = divide(np.nansum(steps, axis=(0, 1)), exposure.sum(axis=(0, 1)))
    emerged = np.cumsum(by_age)
    own_load = max(float(emerged[-1]), 0.0)
    later = divide(emerged[-1] - emerged, np.asarray(own_load))[latest_position(capped)]
    to_come = np.clip(np.maximum(later, 1 - 1 / developed.cdf), 0, 1)
    return Excess(own_load if load is None else load, latest_values(booked) - developed.latest, to_come)
