"""A whole book's study in memory, from its extracts to its tables, with no Prefect and no files."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

import pandas as pd

from reports_templates.content import StudyContent
from rssm_model.book.review import Review, review_book, with_liability
from rssm_model.movement.movement import EarlierBook
from rssm_model.notes import Note
from rssm_model.valuation.line import value_line
from rssm_model.valuation.line_result import LineResult
from schemas.overrides import Override
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.booked import read_booked
from tasks.extracts import Extracts, Validation
from tasks.line_data import check_reinsurance, line_data
from tasks.pricing import in_memory, price_book
from tasks.publish.tables import output_tables


@dataclass(frozen=True)
class BookStudy:
    content: StudyContent  # all that the report and the workbook show

    @property
    def results(self) -> dict[str, LineResult]:
        return self.content.results

    @property
    def review(self) -> Review:
        return self.content.review

    @property
    def notes(self) -> list[Note]:
        return self.content.notes

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The same tables as a run writes, by name."""
        return output_tables(self.content)


def study_book(
    study: Study,
    extracts: Extracts,
    valuation: date,
    overrides: Sequence[Override] = (),
    *,
    validation: Validation | None = None,
    earlier: EarlierBook | None = None,
    folder: Path = Path(),
) -> BookStudy:
    """Value every line and review the book.

    `validation` holds the checks that the caller made, if any; `earlier` is the book to bridge from.
    A file of booked reserves is looked for in `folder`.
    """
    if not extracts.lines:
        raise Refusal(f"The extracts have nothing on or before {valuation}. Check the valuation date.")
    for line in {override.line for override in overrides} - extracts.lines.keys():
        raise Refusal(f"An override names the line {line!r}; the lines are {', '.join(extracts.lines)}.")
    check_reinsurance(study, extracts.lines)
    booked = read_booked(study, folder, valuation, list(extracts.lines))
    results = {
        line: value_line(
            line_data(study, line, extract, valuation),
            study.by_measure(line),
            [override for override in overrides if override.line == line],
        )
        for line, extract in sorted(extracts.lines.items())
    }
    validation = validation or Validation(pd.DataFrame(columns=["check", "line", "outcome", "detail"]))
    review = with_liability(review_book(results, (), earlier, study.ranges), study, results, booked)
    portfolios = {line: extract.portfolio for line, extract in extracts.lines.items()}
    content = StudyContent(
        study=study,
        valuation=valuation,
        version=1,
        results=results,
        unfinished={},
        review=review,
        pricing=price_book(study, results, overrides, portfolios, in_memory(results, portfolios), review),
        reconciliation=extracts.reconciliation,
        checks=validation.checks,
        data_notes=(*extracts.notes, *validation.notes),
        claim_movements={line: extract.claim_movements for line, extract in extracts.lines.items()},
        compared_with=None,
        provenance={},
    )
    return BookStudy(content)
