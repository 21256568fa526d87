"""The reserve for claims handling expense that is allocated to no claim.

    reserve = ratio × (IBNR + (1 − opening_share) × case reserves)

Paid-to-paid takes the ratio of the expense paid to the losses paid in the same periods. Kittel's
refinement takes it to the mean of the losses paid and the losses reported.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis
from schemas.refusal import Refusal
from schemas.study import Study


def unallocated_expense(study: Study, results: Mapping[str, LineResult]) -> tuple[pd.DataFrame, list[Note]]:
    """A row for each line that has `[unallocated]`, with both methods' reserves and the selected one.

    A line may give its own expense paid; the others share the book's.
    """
    own_expense = [line for line, tables in study.lines.items() if "paid" in tables.get("unallocated", {})]
    asked = {line: result for line, result in results.items() if result.settings.unallocated.model_fields_set}
    shared = [result for line, result in asked.items() if line not in own_expense]
    rows, notes = [], []
    for line, result in asked.items():
        settings = result.settings.unallocated
        if "paid" not in result.experience.bases:
            raise Refusal(f"Line {line!r}: [unallocated] needs paid losses, and the extract has none.")
        ratios = dict.fromkeys(("paid_to_paid", "kittel"), np.nan)
        if settings.paid:
            ratios = _ratios([result] if line in own_expense else shared, settings.paid)
        ratio = ratios[settings.method] if settings.ratio is None else settings.ratio
        if np.isnan(ratio):
            raise Refusal(
                f"Line {line!r}: [unallocated] has no {settings.method} ratio. It needs a period in `paid` "
                "that ended by the valuation, with losses paid in it (and, for Kittel, reported). Add one, "
                "or give `ratio`."
            )
        unpaid = float((result.selection.ultimate - result.latest("paid")).sum())
        case = float((result.latest(result.lead_basis) - result.latest("paid")).sum())
        if result.lead_basis == "paid":
            message = "Without case reserves, unallocated expense is reserved in full on all of the unpaid."
            notes.append(Note("unallocated_without_case", message, "info", line))
        base = unpaid - settings.opening_share * case
        rows.append(
            {"line": line, "case": case, "ibnr": unpaid - case}
            | {f"{method}_ratio": each for method, each in ratios.items()}
            | {f"{method}_reserve": each * base for method, each in ratios.items()}
            | {
                "method": settings.method if settings.ratio is None else "typed",
                "ratio": ratio,
                "reserve": ratio * base,
            }
        )
    return pd.DataFrame(rows), notes


def _ratios(results: Sequence[LineResult], expense: Mapping[str, float]) -> dict[str, float]:
    """Over all the periods that ended by the valuation."""
    first = results[0].experience
    spans = {period: first.calendar.span(period) for period in expense}
    periods = [period for period, (_, last) in spans.items() if last <= first.valuation]
    months = [month for period in periods for month in range(spans[period][0], spans[period][1] + 1)]
    if len(set(months)) < len(months):
        raise Refusal("The periods of `paid` under [unallocated] overlap. Give each month's expense once.")

    def moved(basis: Basis) -> float:
        return sum(
            _moved(each.experience, basis, period, *spans[period]) for each in results for period in periods
        )

    spent, paid = sum(expense[period] for period in periods), moved("paid")
    losses = {"paid_to_paid": paid, "kittel": (paid + moved("reported")) / 2}
    return {method: spent / amount if amount > 0 else np.nan for method, amount in losses.items()}


def _moved(experience: Experience, basis: Basis, period: str, first: int, last: int) -> float:
    """The change in a line's amounts over some calendar months."""
    source = experience.finer or experience
    if basis not in source.bases:
        return np.nan
    grid, triangles = source.grid, source.booked[basis]

    def at(month: int) -> np.ndarray:
        cells, begun = grid.evaluations == month, source.origins <= month
        known = cells & ~np.isnan(triangles)
        if begun.any() and not known.any():
            raise Refusal(
                f"Line {source.line!r}: [unallocated] paid names {period}, but the extract has no evaluation "
                "at its start or end. Give periods that lie between evaluations, or give `ratio`."
            )
        return np.where(known.any(axis=-1) | ~begun, np.where(known, triangles, 0.0).sum(axis=-1), np.nan)

    return float(np.nansum(at(last) - at(first - 1)))
