"""What the report and the workbook are given to show."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import pandas as pd

from rssm_model.book.review import Review
from rssm_model.grid.periods import Calendar
from rssm_model.notes import Note
from rssm_model.pricing.result import Pricing
from rssm_model.valuation.line_result import LineResult
from schemas.study import Study


@dataclass(frozen=True)
class StudyContent:
    study: Study
    valuation: date
    version: int
    results: dict[str, LineResult]
    unfinished: dict[str, str]  # each line without a result, and why
    review: Review
    pricing: Pricing
    reconciliation: pd.DataFrame
    checks: pd.DataFrame
    data_notes: tuple[Note, ...]
    claim_movements: dict[str, pd.DataFrame | None]
    compared_with: dict[str, Any] | None
    provenance: dict[str, Any]
    approval: str | None = None  # how this version stands to an approved one
    # For each measure ("" for the whole loss) and line, the factors selected at the earlier valuation.
    earlier_factors: dict[str, dict[str, pd.DataFrame]] = field(default_factory=dict)

    @property
    def calendar(self) -> Calendar:
        return Calendar.of(self.study.study)

    @property
    def notes(self) -> list[Note]:
        of_lines = [
            replace(note, line=line) for line, result in self.results.items() for note in result.notes
        ]
        return [
            *self.data_notes,
            *of_lines,
            *self.review.notes,
            *self.review.liability.notes,
            *self.pricing.notes,
        ]
