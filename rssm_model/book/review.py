"""The lines brought together: totals with their ranges, the movement, and what needs attention."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.attention import findings
from rssm_model.book.liability import Liability, whole_liability
from rssm_model.movement.movement import EarlierBook, movement_notes, movements_of, prior_development
from rssm_model.movement.roll_forward import Published
from rssm_model.notes import Note
from rssm_model.uncertainty import combine_lines, summarize_draws
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.totals import reserves, summed
from schemas.ranges import RangeSettings
from schemas.study import Study

_PRIOR_YEARS = ("prior_years_development", "prior_years_to_date")


@dataclass(frozen=True)
class Review:
    lines: pd.DataFrame  # a row for each line with a result: its totals, range and change
    book: pd.DataFrame | None  # one such row; None while any line has no result
    earlier: int | None  # the month of the valuation that this one is compared with
    movements: dict[str, pd.DataFrame]
    whole_movement: bool  # every line of both valuations is in `movements`
    findings: pd.DataFrame
    notes: tuple[Note, ...] = ()  # on the movements
    liability: Liability = field(default_factory=Liability)  # measures, net, margin and the like


def review_book(
    results: Mapping[str, LineResult],
    unfinished: Collection[str],
    earlier: EarlierBook | None,
    settings: RangeSettings,
) -> Review:
    movements = movements_of(results, unfinished, earlier) if earlier and results else {}
    whole_movement = bool(movements and earlier and not unfinished and not earlier.unfinished_lines)
    rows = {line: reserves(result) for line, result in results.items()}
    draws = {line: result.ranges.draws for line, result in results.items() if result.ranges}
    totals = [_totals(rows[line], draws.get(line), movements.get(line)).assign(line=line) for line in results]
    book = None
    if results and not unfinished:
        # Without paid losses a line's range is of its IBNR, which does not add to another's unpaid.
        alike = len({result.experience.bases[0] for result in results.values()}) == 1
        together = combine_lines(draws, settings) if alike and len(draws) == len(results) else None
        moved = pd.concat(movements.values(), ignore_index=True) if whole_movement else None
        book = _totals(pd.concat(rows.values(), ignore_index=True), together, moved)
    found = [
        row for line, result in results.items() for row in findings.findings(result, movements.get(line))
    ]
    ranked = pd.DataFrame(found, columns=findings.COLUMNS).sort_values(
        "amount", key=abs, ascending=False, kind="stable"
    )
    return Review(
        lines=pd.concat(totals, ignore_index=True) if totals else pd.DataFrame({"line": []}),
        book=book,
        earlier=earlier.valuation if earlier and movements else None,
        movements=movements,
        whole_movement=whole_movement,
        findings=ranked.reset_index(drop=True),
        notes=tuple(
            note
            for line in results
            if earlier and line in movements
            for note in movement_notes(movements[line], results[line], earlier)
        ),
    )


def with_liability(
    review: Review,
    study: Study,
    results: Mapping[str, LineResult],
    booked: pd.DataFrame | None = None,
    earlier: Published | None = None,
) -> Review:
    """The review of the gross book, with the rest of the liability that the study asks for."""
    whole_book = review.book is not None
    return replace(review, liability=whole_liability(study, results, whole_book, booked, earlier))


def _totals(rows: pd.DataFrame, draws: Floats | None, moved: pd.DataFrame | None) -> pd.DataFrame:
    spread = dict.fromkeys(summarize_draws(np.zeros(1)), np.nan) if draws is None else summarize_draws(draws)
    table = summed(rows).assign(**spread, **_change(moved))
    # Case reserves are known, so IBNR has the spread of the unpaid amount.
    case = (table["unpaid"] - table["ibnr"]).fillna(0).where(table["ibnr"].notna())
    return table.assign(ibnr_p05=table["p05"] - case, ibnr_p95=table["p95"] - case)


def _change(moved: pd.DataFrame | None) -> dict[str, float]:
    if moved is None:
        return dict.fromkeys(["unpaid_change", "ultimate_change", "prior_development", *_PRIOR_YEARS], np.nan)
    return {
        "unpaid_change": (moved["closing_unpaid"] - moved["opening_unpaid"]).sum(skipna=False),
        "ultimate_change": (moved["closing_ultimate"] - moved["opening_ultimate"]).sum(),
        "prior_development": prior_development(moved).sum(),
        **{name: moved[name].sum(skipna=False) for name in _PRIOR_YEARS},
    }
