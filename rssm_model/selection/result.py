"""The result that goes on the balance sheet, and how it was reached."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.notes import Note
from rssm_model.selection.excess import Excess
from schemas.base import Basis


@dataclass(frozen=True)
class Selection:
    """Ultimates on booked amounts. Every (S, O) array is finite, and 0 where no origin is present.

    Whatever method is selected, the RSSM's own answer is kept. It moves by `loading` with each unit that is
    booked, and by `apriori_share` with each unit of expected losses.
    """

    method: str
    ultimate: Floats  # (S, O) after the choice of method and the overrides
    apriori: Floats  # (S, O) the one that was used: a typed one, the selected method's, or the RSSM's
    model_ultimate: Floats  # (S, O)
    model_apriori: Floats  # (S, O + H) the bases together, at each period's own level, with the forecast
    loading: dict[Basis, Floats]  # (S, O)
    apriori_share: Floats  # (S, O)
    excess: Floats  # (S, O) what a claim cap or a floor adds beyond those two, for callers of `study_line`
    # (S, O, A) expected cumulative amounts: known cells as booked, later ones in step with `ultimate`,
    # for the exposure earned so far. What is left at the last age falls in the tail.
    projection: dict[Basis, Floats]
    # "steps": a row for each segment and origin with each basis's BF and weight;
    # "overrides": a row for each override with the model's figure, the new one and the effect.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    # (S, O) for underwriting origins: losses on the premium not yet earned, which are not in `ultimate`
    unexpired: Floats | None = None
    cdf: dict[Basis, Floats] = field(default_factory=dict)  # (S, O) with the case tail
    tail: dict[Basis, Floats] = field(default_factory=dict)  # (S, 1) the further tail in `projection`
    tail_run_off: dict[Basis, Floats | None] = field(default_factory=dict)  # as in `Developed`
    selected_loading: dict[Basis, Floats] = field(default_factory=dict)  # as `loading`, for `ultimate`
    selected_apriori_share: Floats | float = 0.0
    cap: Excess | None = None  # how losses above a claim cap were added
    selected_fixed: Floats | float = 0.0  # as in `MethodResult`

    @property
    def above_cap(self) -> Floats:
        """(S, O) the losses above a claim cap that `ultimate` holds. A typed ultimate does not move them."""
        return np.zeros(self.ultimate.shape) if self.cap is None else self.cap.within(self.holding_excess)

    @property
    def holding_excess(self) -> Floats:
        """(S, O) the ultimate from which the excess of a cap is taken: the model's, where one is typed."""
        shares = [*self.selected_loading.values(), self.selected_apriori_share]
        return np.where(sum(map(np.abs, shares)) > 0, self.ultimate, self.model_ultimate)

    @property
    def excess_load(self) -> Floats:
        """(S, 1) that of a claim cap, which `apriori` and `model_apriori` include."""
        return np.zeros((len(self.ultimate), 1)) if self.cap is None else self.cap.load
