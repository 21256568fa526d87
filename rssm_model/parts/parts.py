"""What a line's gross liability is made of."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.emergence import Pattern
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from schemas.base import Basis

WHOLE = ""  # in place of a measure's name: all the measures together

# "excess" is what lies above a claim cap, and "override" what a typed gross ultimate adds.
Kind = Literal["attritional", "excess", "large", "catastrophe", "override"]


@dataclass(frozen=True)
class LineData:
    """A line's amounts, ready for its steps."""

    experience: Experience  # gross, as booked
    # By measure, the triangles that the models see, where they are not `experience` itself:
    # without large and catastrophe losses, and with recoveries turned positive.
    modelled: dict[str, Experience] = field(default_factory=dict)
    negative: tuple[str, ...] = ()  # the measures that were turned positive
    ratio_to: dict[str, str] = field(default_factory=dict)
    claims: pd.DataFrame | None = None  # single claims' movements, as `claims.placed` gives them
    ceded_premium: Floats | None = None  # (S, O) where the extract has it
    notes: tuple[Note, ...] = ()
    has_parts: bool = False  # the study has measures, or sets large or catastrophe losses apart

    @property
    def measures(self) -> list[str]:
        """The whole line, and each measure for which it has amounts."""
        return list(dict.fromkeys([WHOLE, *self.modelled]))

    def of(self, measure: str) -> Experience:
        return self.modelled.get(measure, self.experience)

    def sign(self, measure: str) -> float:
        return -1.0 if measure in self.negative else 1.0


@dataclass(frozen=True)
class Part:
    """One kind of loss in one measure, with its own sign. A line's parts add up to its gross amounts."""

    measure: str
    kind: Kind
    latest: dict[Basis, Floats]  # (S, O) for each basis of the gross line
    ultimate: Floats  # (S, O)
    expected: Floats  # (S, O) the a priori ultimate; 0 for a kind that has none
    to_come: dict[Basis, Floats]  # (S, O, A) what emerges from the valuation to each later age
    load: Floats  # (S,) what it adds to the forecast, as a share of the segment's attritional losses
    pattern: Pattern | None = None  # of a thin part; an attritional one has its measure's
    season: Floats | float = 1.0  # (S, O) as in `Emergence`; `expected` includes it
    large_claim: str | bool = False  # of an override: as in the overrides file
    fixed: Floats | float = 0.0  # (S, O) the part of `ultimate` that follows no weight, such as a floor's
    basis: Basis | None = None  # on which a thin part is valued, if not on the line's lead basis

    @property
    def key(self) -> tuple[str, str]:
        return self.measure, self.kind
