"""From losses as models see them back to booked amounts.

Losses above the claim cap are added, and what was estimated from before the extract's history is taken off.
The excess is a thin part, valued as large claims are (see `emergence`), with capped losses as its exposure:

    excess = booked excess + load × capped ultimate × share of the excess still to emerge

It is added here, and not with the other parts, because a typed loss ratio is one of whole claims.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.bornhuetter_ferguson import bornhuetter_ferguson
from rssm_model.development.developed import Developed
from rssm_model.emergence import Emergence, Moves, emergence_of
from rssm_model.method import Estimate
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from schemas.base import Basis


@dataclass(frozen=True)
class Excess:
    load: Floats  # (S, 1) ultimate excess losses over ultimate capped losses
    booked: Floats  # (S, O)
    to_come: Floats  # (S, O) the share of the load that has still to emerge
    unseen: Floats | float = 0.0  # (S, O) paid before the extract's history begins
    emergence: Emergence | None = None  # None without a cap
    savings: Floats | float = 0.0  # (S, O) expected on what is booked, where the excess usually falls
    basis: Basis | None = None  # on which it is valued

    def on(self, capped_ultimate: Floats) -> Floats:
        ibnr = self.load * self.to_come * np.maximum(capped_ultimate, 0)
        return self.booked - self.savings + ibnr - self.unseen

    def within(self, ultimate: Floats) -> Floats:
        """(S, O) the losses above the cap that a booked ultimate holds."""
        return self.on(self.below(ultimate)) + self.unseen

    def below(self, ultimate: Floats) -> Floats:
        """(S, O) the capped ultimate, as models see it, that a booked ultimate holds."""
        return self.as_modelled(ultimate) / (1 + self.load * self.to_come)

    def as_modelled(self, ultimate: Floats) -> Floats:
        """A booked ultimate, without the excess that is already known and with the unseen amount."""
        return ultimate - self.booked + self.savings + self.unseen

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


def on_booked(estimate: Estimate, excess: Excess, experience: Experience, developed: Developed) -> Estimate:
    """A method's estimate on booked amounts. A typed loss ratio is for whole claims already."""
    if estimate.apriori is None:
        return replace(estimate, ultimate=estimate.ultimate + excess.on(estimate.ultimate), projection=None)
    typed = False if estimate.typed is None else estimate.typed
    apriori = estimate.apriori * np.where(typed, 1.0, 1 + excess.load)
    ultimate = excess.booked_bf(developed, developed.cdf, experience.priced, apriori, estimate.iterations)
    return replace(estimate, ultimate=ultimate, apriori=apriori, projection=None)


def excess_of(
    experience: Experience, developed: Mapping[Basis, Developed], basis: Basis, load: float | None
) -> Excess:
    """The excess as valued on `basis`, with each segment's own load unless one is given."""
    nothing = np.zeros(experience.premium.shape)
    unseen = experience.unseen[experience.bases[0]] if experience.unseen else 0.0
    if not experience.capped:
        return Excess(nothing[:, :1], nothing, nothing, unseen)
    source, bases = experience.finer or experience, experience.bases[: experience.bases.index(basis) + 1]
    assert source.capped is not None
    above = {each: source.booked[each] - source.capped[each] for each in bases}
    capped = developed[basis].chain_ladder
    emergence = emergence_of(Moves.of_triangles(above, source.ages), experience, capped, developed)
    if load is not None:
        emergence = replace(emergence, level=np.full(len(nothing), load))
    booked, loads = latest_values(above[basis]), emergence.level[:, None]
    to_come = emergence.season * (1 - emergence.emerged)
    savings = np.clip(-to_come * loads * capped, 0, np.maximum(booked, 0))
    return Excess(loads, booked, np.maximum(to_come, 0), unseen, emergence, savings, basis)
