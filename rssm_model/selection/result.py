"""The result that goes on the balance sheet, and how it was reached."""

from dataclasses import dataclass, field

import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.notes import Note
from schemas.base import Basis


@dataclass(frozen=True)
class Selection:
    """Ultimates on booked amounts. Every (S, O) array is finite, and 0 where no origin is present.

    Whatever method is selected, the RSSM's own answer is kept in the linear form

        model_ultimate = Σ over bases of loading × booked latest + apriori_share × model_apriori × premium
                         + excess

    so that a spreadsheet can follow it.
    """

    method: str
    ultimate: Floats  # (S, O) after the choice of method and the overrides
    apriori: Floats  # (S, O) the one that was used: a typed one, the selected method's, or the RSSM's
    model_ultimate: Floats  # (S, O)
    model_apriori: Floats  # (S, O + H) the bases together, at each period's own level, with the forecast
    loading: dict[Basis, Floats]  # (S, O)
    apriori_share: Floats  # (S, O)
    excess: Floats  # (S, O) the net effect of a claim cap and its excess load
    # (S, O, A) expected cumulative amounts: known cells as booked, later ones in step with `ultimate`,
    # for the exposure earned so far. What is left at the last age falls in the tail.
    projection: dict[Basis, Floats]
    # "steps": a row for each segment and origin with each basis's BF and weight;
    # "overrides": a row for each override with the model's figure, the new one and the effect.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    # From `model_apriori` to a loss ratio on booked amounts. `select` puts any excess load in the a priori.
    load: float = 1.0
    # (S, O) for underwriting origins: losses on the premium not yet earned, which are not in `ultimate`
    unexpired: Floats | None = None
    cdf: dict[Basis, Floats] = field(default_factory=dict)  # (S, O) with the case tail
    tail: dict[Basis, Floats] = field(default_factory=dict)  # (S, 1) the further tail in `projection`
    tail_run_off: dict[Basis, Floats | None] = field(default_factory=dict)  # as in `Developed`
    selected_loading: dict[Basis, Floats] = field(default_factory=dict)  # as `loading`, for `ultimate`
    selected_apriori_share: Floats | None = None
    judgement: str = ""  # the `[reserves]` table and the overrides, as JSON, to apply again next quarter
