"""The signature that every reserving method shares: `method(MethodInput) -> Estimate`."""

from dataclasses import dataclass, field

import pandas as pd

from rssm_model.arrays import Flags, Floats
from rssm_model.development.developed import Developed
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from schemas.base import Basis
from schemas.line import LineSettings


class CannotFit(Exception):
    """A method does not apply to these triangles. The message says why; the other methods stand."""


@dataclass(frozen=True)
class MethodInput:
    experience: Experience
    developed: Developed  # names the basis
    apriori: Floats  # (S, O) the RSSM's loss ratio at each origin's own rate and cost level
    settings: LineSettings
    selected: Developed | None = None  # the reserve's own pattern; `developed` may be a plainer one


@dataclass(frozen=True)
class Estimate:
    """One method's answer on one basis, for losses as models see them (before any excess load)."""

    method: str
    basis: Basis
    ultimate: Floats  # (S, O) finite everywhere
    apriori: Floats | None = None  # (S, O) at each origin's own level, for a method that has one
    projection: Floats | None = None  # (S, O, A) cumulative; None: follows the development pattern
    # Diagnostics. A row is keyed by `segment_index` and `origin_index` (-1: all), where it has keys.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    iterations: int = 1  # of BF, by which `ultimate` follows from `apriori`: 0 is the a priori alone
    typed: Flags | None = None  # (S, O) where `apriori` is the actuary's own, to be used as it stands
    adjusted: bool = False  # its factors are not the plain averages: smoothed, pooled or following a change
