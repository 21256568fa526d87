"""All that a study found for one line."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.cash_flows import CashFlows
from rssm_model.development.developed import Developed
from rssm_model.line_study import notes_of
from rssm_model.method import Estimate
from rssm_model.notes import Note
from rssm_model.parts.parts import Part
from rssm_model.selection.result import Selection
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles.experience import Experience, latest_values
from rssm_model.uncertainty.ranges import Ranges
from schemas.base import Basis
from schemas.liability import CEDED
from schemas.line import LineSettings


@dataclass(frozen=True)
class LineResult:
    """A line's gross result. The report, the workbook, the tables and the notebook all read it."""

    settings: LineSettings
    experience: Experience
    developed: dict[Basis, Developed]
    fits: dict[Basis, LineFit]
    estimates: tuple[Estimate, ...]
    method_notes: tuple[Note, ...]
    selection: Selection
    ranges: Ranges | None
    cash_flows: CashFlows | None
    # Each measure's own result, as its models saw it: recoveries positive, and no large losses.
    measures: dict[str, "LineResult"] = field(default_factory=dict)
    signs: dict[str, float] = field(default_factory=dict)  # of each measure in gross: -1 for recoveries
    # Where there are parts: the result of all the measures together, without the losses set apart.
    attritional: "LineResult | None" = None
    parts: tuple[Part, ...] = ()  # what gross is the sum of; empty without measures or large losses
    claims: pd.DataFrame | None = None  # the movements of the claims that treaties or large losses need
    ceded: "LineResult | None" = None  # of the ceded amounts in the extract; its premium is the gross
    ceded_premium: Floats | None = None  # (S, O)

    @property
    def line(self) -> str:
        return self.experience.line

    @property
    def lead_basis(self) -> Basis:
        """The basis to show where there is room for one: reported is the more developed."""
        return self.experience.bases[-1]

    @property
    def notes(self) -> list[Note]:
        notes = [*notes_of(self.developed, self.fits, self.estimates, self.method_notes, self.selection)]
        notes += [note for part in (self.ranges, self.cash_flows) if part for note in part.notes]
        notes += [
            replace(note, message=f"{name}: {note.message}")
            for name, measure in (self.measures | ({CEDED: self.ceded} if self.ceded else {})).items()
            for note in measure.notes
        ]
        return list(dict.fromkeys(notes))

    @property
    def attritional_ultimate(self) -> Floats:
        """(S, O) the ultimate without the large and catastrophe losses that were set apart."""
        apart = (part.ultimate for part in self.parts if part.kind in ("large", "catastrophe"))
        return self.selection.ultimate - sum(apart)

    @property
    def judgement(self) -> float:
        """What the choice of method and the overrides add to the model's ultimate."""
        return float((self.selection.ultimate - self.selection.model_ultimate).sum())

    def latest(self, basis: Basis) -> Floats:
        """(S, O) booked to date; NaN throughout if the extract has no such basis."""
        booked = self.experience.booked
        return (
            latest_values(booked[basis])
            if basis in booked
            else np.full(self.experience.premium.shape, np.nan)
        )
