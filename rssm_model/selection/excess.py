"""From losses as models see them back to booked amounts.

Losses above the claim cap are added, and what was estimated from before the extract's history is taken off.

Each origin keeps the excess that it has booked, and is loaded for the excess still to come:

    excess = booked excess + load × capped ultimate × share of the excess still to emerge
"""

from dataclasses import dataclass, replace

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.bornhuetter_ferguson import bornhuetter_ferguson
from rssm_model.development.developed import Developed
from rssm_model.grid.exposure import earned_by
from rssm_model.method import Estimate
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values


@dataclass(frozen=True)
class Excess:
    load: float  # ultimate excess losses over ultimate capped losses
    booked: Floats  # (S, O)
    to_come: Floats  # (S, O) the share of the load that has still to emerge
    unseen: Floats | float = 0.0  # (S, O) paid before the extract's history begins

    def on(self, capped_ultimate: Floats) -> Floats:
        return self.booked + self.load * self.to_come * np.maximum(capped_ultimate, 0) - self.unseen

    def as_modelled(self, ultimate: Floats) -> Floats:
        """A booked ultimate, without the excess that is already known and with the unseen amount."""
        return ultimate - self.booked + self.unseen

    def booked_bf(
        self, developed: Developed, cdf: Floats, premium: Floats, apriori: Floats, iterations: int
    ) -> Floats:
        """BF on an `apriori` that includes the load. With no iteration it is that, whatever has emerged."""
        capped = bornhuetter_ferguson(
            developed.latest, cdf, premium, apriori / (1 + self.load), iterations, developed.assumed
        )
        return np.where(
            (premium > 0) & (iterations == 0), apriori * premium - self.unseen, capped + self.on(capped)
        )


def no_excess(experience: Experience) -> Excess:
    nothing = np.zeros(experience.premium.shape)
    return Excess(0.0, nothing, nothing, experience.unseen[experience.bases[0]] if experience.unseen else 0.0)


def on_booked(estimate: Estimate, excess: Excess, experience: Experience, developed: Developed) -> Estimate:
    """A method's estimate on booked amounts. A typed loss ratio is for whole claims already."""
    if estimate.apriori is None:
        return replace(estimate, ultimate=estimate.ultimate + excess.on(estimate.ultimate), projection=None)
    typed = False if estimate.typed is None else estimate.typed
    apriori = estimate.apriori * np.where(typed, 1.0, 1 + excess.load)
    ultimate = excess.booked_bf(developed, developed.cdf, experience.priced, apriori, estimate.iterations)
    return replace(estimate, ultimate=ultimate, apriori=apriori, projection=None)


def excess_of(experience: Experience, developed: Developed, load: float | None) -> Excess:
    """The line's own excess at each age, per unit of capped ultimate, gives the pattern and a default load.

    Large claims emerge late, so the share to come is never less than that of capped losses.
    """
    if not experience.capped:
        return no_excess(experience)
    booked, capped = experience.booked[developed.basis], experience.capped[developed.basis]
    steps = np.diff(booked - capped, axis=-1, prepend=0.0)
    whole = np.maximum(developed.chain_ladder, 0) / experience.exposure.earned_now(experience.grid)
    exposure = whole[..., None] * (~np.isnan(steps) & ~experience.is_prior[:, None])
    by_age = divide(np.nansum(steps * (exposure > 0), axis=(0, 1)), exposure.sum(axis=(0, 1)))
    emerged = np.cumsum(by_age) / earned_by(developed.usual_exposure(experience), experience.ages)
    # The excess has a tail as long as that of the capped losses.
    tail = divide((whole * developed.ldf[:, -1:]).sum(), whole.sum(), 1.0) * experience.earned_share[0]
    own_load = max(float(emerged[-1] * max(tail, 1)), 0.0)
    later = divide(own_load - emerged, np.asarray(own_load))[experience.position(developed.basis)]
    to_come = np.clip(np.maximum(later, 1 - 1 / developed.cdf), 0, 1)
    above = latest_values(booked) - latest_values(capped)
    return Excess(own_load if load is None else load, above, to_come, no_excess(experience).unseen)
