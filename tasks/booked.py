"""The carried reserves of `[booked]`, from its file or as they were typed."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from rssm_model.grid.periods import Calendar, month_of
from rssm_model.notes import Note
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.ingest.accepting import settled
from tasks.ingest.findings import Findings, nearest
from tasks.ingest.layouts.line_work import months
from tasks.ingest.values.headers import AMOUNT_PREFIX, Layout
from tasks.ingest.values.rows import read_rows

_AMOUNTS = {AMOUNT_PREFIX + what: what for what in ("unpaid", "ibnr")}
_DATE = "evaluation_date"  # the reader's name for the file's valuation_date


@dataclass(frozen=True)
class _BookedLayout(Layout):
    @property
    def anchor(self) -> str:
        return _DATE

    @property
    def required(self) -> list[str]:
        return ["line", _DATE]

    @property
    def optional(self) -> list[str]:
        return list(_AMOUNTS)

    @property
    def alternatives(self) -> list[tuple[str, ...]]:
        return [tuple(_AMOUNTS)]


def read_booked(study: Study, folder: Path, valuation: date, lines: list[str]) -> pd.DataFrame | None:
    """`line` ("" for the whole book), `what` ("unpaid" or "ibnr") and `amount`, of this valuation.

    Typed amounts are of the study's own `valuation_date`, so that no other quarter is held against them.
    """
    if (booked := study.booked) is None:
        return None
    if booked.path:
        what, amounts = _from_file(study, folder, valuation, Findings())
    else:
        if study.study.valuation_date is None:
            raise Refusal(
                "[booked] amounts are of one date: set valuation_date under [study], or give a path."
            )
        what, typed = ("ibnr", booked.ibnr) if booked.unpaid is None else ("unpaid", booked.unpaid)
        amounts = typed if isinstance(typed, dict) else {"": float(typed or 0)}
        amounts = amounts if valuation == study.study.valuation_date else {}
    if unknown := sorted(amounts.keys() - {"", *lines}):
        raise Refusal(
            [
                f"[booked] names {line!r}, which is no line of the extracts.{nearest(line, lines)}"
                for line in unknown
            ]
        )
    table = pd.DataFrame({"line": list(amounts), "what": what, "amount": list(amounts.values())})
    return table.astype({"line": "str", "what": "str", "amount": float})


def booked_notes(study: Study, folder: Path, valuation: date) -> tuple[Note, ...]:
    """The warnings and notes from reading the file."""
    findings = Findings()
    if study.booked and study.booked.path:
        _from_file(study, folder, valuation, findings)
    return settled(dict.fromkeys(findings.notes), study)


def _from_file(
    study: Study, folder: Path, valuation: date, findings: Findings
) -> tuple[str, dict[str, float]]:
    assert study.booked is not None
    named = study.booked.columns
    columns = {_DATE: named.get("valuation_date", "valuation_date"), "line": named.get("line", "line")}
    columns |= {name: named[what] for name, what in _AMOUNTS.items() if what in named}
    source = study.booked.source.model_copy(update={"columns": columns})
    rows = read_rows(
        _BookedLayout(source, (), table="booked"), folder, Calendar.of(study.study), valuation, findings
    )
    if rows is None or findings.problems:
        raise Refusal(findings.problems)
    frame = rows.frame[months(rows.frame[_DATE]) == month_of(valuation)]
    column = next(name for name in sorted(_AMOUNTS, key=lambda name: name not in columns) if name in frame)
    if frame[column].isna().any():
        raise Refusal(
            f"{rows.where(frame[frame[column].isna()], column)}: a booked reserve is empty. Write 0 for none."
        )
    totals = frame.groupby(frame["line"].astype(str))[column].sum()
    return _AMOUNTS[column], {str(line): float(amount) for line, amount in totals.items()}
