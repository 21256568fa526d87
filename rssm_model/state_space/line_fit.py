"""The RSSM's result for one line and basis."""

from dataclasses import dataclass, field

import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.notes import Note
from schemas.base import Basis


@dataclass(frozen=True)
class LineFit:
    """Loss ratios as they entered and left the model, for O origins and H forecast periods."""

    basis: Basis
    observed: Floats  # (S, O) on-level
    weight: Floats  # (S, O)
    fitted: Floats  # (S, O + H) on-level; finite for every segment and period
    apriori: Floats  # (S, O + H) `fitted` at each period's own rate and cost level
    momentum: float | None  # of the point of greatest weight; None when the line was too small to smooth
    penalty: float | None
    cv: pd.DataFrame  # momentum, walk_penalty, penalty, deviance, selected, weight
    # The non-zero terms: depth (0 is the line), node (its path joined by " / "), term,
    # origin_index (-1 if it has none), coefficient, effect (as a change in the loss ratio, 0.05 = 5%)
    changes: pd.DataFrame
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
