"""All that a study found for one line."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.cash_flows import CashFlows
from rssm_model.development.developed import Developed
from rssm_model.line_study import notes_of
from rssm_model.method import Estimate
from rssm_model.notes import Note
from rssm_model.parts.parts import WHOLE, Kind, LineData, Part
from rssm_model.selection.result import Selection
from rssm_model.selection.textbook import steps_from_textbook
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles.experience import Experience, latest_values
from rssm_model.uncertainty.ranges import Ranges
from rssm_model.valuation.parts import modelled_parts
from schemas.base import Basis
from schemas.liability import CEDED
from schemas.line import LineSettings
from schemas.overrides import Override


@dataclass(frozen=True)
class LineResult:
    """A line's gross result. The report, the workbook, the tables and the notebook all read it.

    Its `selection` is the sum of its `parts`. Where there are several, its patterns, fits and methods are
    those of all the measures together without the losses set apart, for comparison.
    """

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
    # Where there are several parts: the result of all the measures together, without the losses set apart.
    attritional: "LineResult | None" = None
    several_parts: tuple[Part, ...] = ()  # empty for a plain line; read `parts`
    ceded: "LineResult | None" = None  # of the ceded amounts in the extract; its premium is the gross
    data: LineData | None = None  # None for a measure; read `source`
    overrides: tuple[Override, ...] = ()  # the line's, for reserving
    known_steps: dict[str, Floats] | None = None  # `textbook_steps`, if they have been worked out before

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """What gross is the sum of. A plain line is one part."""
        return self.several_parts or tuple(modelled_parts("", 1.0, self, self.experience.bases))

    @property
    def modelled(self) -> list[tuple[str, float, "LineResult"]]:
        """What has a pattern and an RSSM: each measure with its sign in gross, or else the line."""
        by_measure = [(name, self.signs[name], each) for name, each in self.measures.items()]
        return by_measure or [(WHOLE, 1.0, self.attritional or self)]

    @cached_property
    def textbook_steps(self) -> dict[str, Floats]:
        """(S, O) from the plain chain ladder's ultimate to the selected, for one of `modelled`."""
        results = self.developed, self.fits, self.estimates, self.selection
        return self.known_steps or steps_from_textbook(self.experience, *results, self.settings)

    @property
    def by_measure(self) -> dict[str, "LineResult"]:
        """All that the models saw: the measures together, each by itself, and what is ceded."""
        return {
            WHOLE: self.attritional or self,
            **self.measures,
            **({CEDED: self.ceded} if self.ceded else {}),
        }

    @property
    def source(self) -> LineData:
        """What was valued."""
        return self.data or LineData(self.experience)

    @property
    def claims(self) -> pd.DataFrame | None:
        """The movements of the claims that treaties or large losses need."""
        return self.source.claims

    @property
    def ceded_premium(self) -> Floats | None:
        """(S, O) where the extract has it."""
        return self.source.ceded_premium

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
            for name, measure in list(self.by_measure.items())[1:]
            for note in measure.notes
        ]
        return list(dict.fromkeys(notes))

    @property
    def attritional_ultimate(self) -> Floats:
        """(S, O) the ultimate without large and catastrophe losses, or the excess of a cap."""
        return self.ultimate_of("attritional", "override")

    @property
    def chain_ladder(self) -> Floats:
        """(S, O) attritional losses developed on the lead basis, and the other kinds as they are valued."""
        developed = (
            sign
            * (
                own.developed[own.lead_basis].chain_ladder
                - (own.experience.unseen or {}).get(own.lead_basis, 0)
            )
            for _, sign, own in self.modelled
        )
        return sum(developed, self.ultimate_of("excess", "large", "catastrophe"))

    @property
    def judgement(self) -> float:
        """What the choice of method and the overrides add to the model's ultimate."""
        selected, model = self.selection.ultimate, self.selection.model_ultimate
        return float((selected - model).sum(where=~np.isclose(selected, model, rtol=1e-12, atol=0)))

    def ultimate_of(self, *kinds: Kind) -> Floats:
        """(S, O) of the parts of these kinds."""
        nothing = np.zeros(self.experience.premium.shape)
        return sum((part.ultimate for part in self.parts if part.kind in kinds), nothing)

    def latest_of(self, basis: Basis, *kinds: Kind) -> Floats:
        """(S, O) booked to date in the parts of these kinds; NaN if the extract has no such basis."""
        nothing = 0 * self.latest(basis)
        return sum((part.latest.get(basis, nothing) for part in self.parts if part.kind in kinds), nothing)

    def load_of(self, *kinds: Kind) -> Floats:
        """(S,) what these kinds add to the forecast, as a share of each segment's attritional losses."""
        nothing = np.zeros(len(self.experience.segments))
        return sum((part.load for part in self.parts if part.kind in kinds), nothing)

    def latest(self, basis: Basis) -> Floats:
        """(S, O) booked to date; NaN throughout if the extract has no such basis."""
        booked = self.experience.booked
        return (
            latest_values(booked[basis])
            if basis in booked
            else np.full(self.experience.premium.shape, np.nan)
        )
