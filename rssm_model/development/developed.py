"""A line's triangles on one basis, developed to ultimate."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats
from rssm_model.notes import Note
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

    @property
    def cdf_by_age(self) -> Floats:
        """(S, A) from each age to ultimate."""
        return np.cumprod(self.ldf[:, ::-1], axis=1)[:, ::-1]
