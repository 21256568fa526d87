"""A line's triangles on one basis, developed to ultimate."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats
from rssm_model.grid.exposure import earned_by
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.factors import to_ultimate
from schemas.base import Basis


@dataclass(frozen=True)
class Developed:
    """The selected pattern and what every loss ratio model takes from it. All values are finite."""

    basis: Basis
    ldf: Floats  # (S, A) from each age to the next; the last is the tail
    latest: Floats  # (S, O) latest known losses as models see them (capped, if there is a cap)
    cdf: Floats  # (S, O) > 0; latest × cdf is the chain ladder ultimate of the exposure earned so far
    on_level: Floats  # (S, O) an origin's own loss ratio × this is at today's rate and cost level
    observed: Floats  # (S, O) on-level chain ladder loss ratio, >= 0; 0 where it has no weight
    used_premium: Floats  # (S, O) on-level premium / cdf, >= 0; 0 where the origin cannot inform a model
    annual_trend: float = 0.0  # of losses, to carry a forecast beyond the last origin
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    has_tail: Flags | None = None  # (S,) the study file gives the segment a tail, even one of 1
    typed_tail: Flags | None = None  # (S,) and that tail is a typed number
    exposure: Floats | None = None  # (M,) by month, of the usual origin to which `ldf` belongs
    # (S, O, A) each origin's share emerged, as a multiple of its segment's pattern. None: all alike.
    timing: Floats | None = None
    # (S, O) what an origin without premium has beyond latest × cdf: the ultimate assumed where the pattern
    # has nothing emerged yet, and `steadied`
    assumed: Floats | float = 0.0
    tail_run_off: Floats | None = (
        None  # (S, B) the share of a curve's tail paid in each step after the last age
    )
    used_links: Flags | None = None  # (S, O, A - 1) the link ratios in each segment's own average
    # The same basis on the plain averages, where the methods beside the selected one are to use those
    unadjusted: "Developed | None" = None
    peers: "Developed | None" = None  # the peers' own patterns, if they lend to this one
    peers_weight: float = 0.0  # theirs in the case tail
    change_risk: float = 0.0  # the standard deviation of log unpaid from not knowing what has changed
    own_change_risk: float = 0.0  # the same, were the reserve to rest on this basis alone
    extra_inflation: float = 0.0  # a year, in future payments, beyond what the past's factors carry
    # Findings whose `amount` is their effect on this basis. The selection weighs the bases and tells them.
    effects: tuple[Note, ...] = ()
    steadied: Floats | float = 0.0  # (S, O) what BF on its neighbours' level adds; see `without_premium`
    season: Floats | float = 1.0  # (S, O) an unfinished year's months so far cost this multiple of the usual
    adjusted: bool = False  # the factors are not each segment's plain averages, or follow a change
    changes: tuple[str, ...] = ()  # the kinds of change that were found in the line
    # The link ratio on which most rests, as its origin and the age that it starts from
    heaviest_link: tuple[str, int] | None = None

    @property
    def textbook(self) -> "Developed":
        """What the chain ladder and the other companion methods use."""
        return self.unadjusted or self

    @property
    def departs(self) -> bool:
        """Whether, on a line without premium, BF on this pattern differs from the chain ladder method."""
        return self.unadjusted is not None or bool(np.any(self.steadied))

    def for_method(self, method: str) -> "Developed":
        """The RSSM's BF rests on this pattern. The other methods get the plain one, to be tied out."""
        return self if method == "rssm_bf" else self.textbook

    @property
    def cdf_by_age(self) -> Floats:
        """(S, A) from each age to ultimate."""
        return to_ultimate(self.ldf)

    @property
    def chain_ladder(self) -> Floats:
        """(S, O) the ultimate by development alone."""
        return self.latest * self.cdf + self.assumed - self.steadied

    def share_so_far(self, experience: Experience) -> Floats:
        """(S, O) the share of each whole origin's losses that falls on the exposure earned so far."""
        return np.broadcast_to(experience.earned_share * self.season, self.latest.shape)

    def usual_exposure(self, experience: Experience) -> Floats:
        return experience.exposure.usual if self.exposure is None else self.exposure

    def emerged(self, experience: Experience) -> Floats:
        """(S, O or 1, A) the share that has emerged at each age, of the exposure earned by that age."""
        pattern = 1 / (self.cdf_by_age * earned_by(self.usual_exposure(experience), experience.ages))
        return pattern[:, None] * (1.0 if self.timing is None else self.timing)
