"""Signs of a misreading that only the rows show. `tasks.validation.meaning` judges the triangles."""

import numpy as np
import pandas as pd

from rssm_model.notes import Note
from tasks.ingest.findings import counted, quoted
from tasks.ingest.layouts.line_work import MEASURE, LineWork
from tasks.ingest.text.vocabulary import senses
from tasks.ingest.values.rows import Rows

_SAMPLE = 2000  # claims
_LEAST_STEPS = 12


def look_for_amounts_to_date(frame: pd.DataFrame, work: LineWork) -> None:
    """Transactions whose header says "to date", or whose payments on a claim never get smaller."""
    header = work.rows.layout.header_for("paid")
    if "to date" in senses(header):
        found = f"the column {quoted(header)} was added up as if each row were a payment"
    elif "_claim" in frame and (steps := _rising_steps(frame)):
        found = f"paid never falls from one row of a claim to the next, in {counted(steps, 'step')}"
    else:
        return
    work.misread.append(Note("amounts_to_date", found, "warning", work.line))


def _rising_steps(frame: pd.DataFrame) -> int:
    """How many steps from one payment to the next there are, if hardly any is down; otherwise 0."""
    claim = frame["_claim"].to_numpy()
    rows = np.flatnonzero(claim < _SAMPLE)
    rows = rows[frame["paid"].to_numpy()[rows] > 0]
    claim, paid, day = (frame[name].to_numpy()[rows] for name in ("_claim", "paid", "transaction_date"))
    if MEASURE in frame:
        claim = claim * len(frame[MEASURE].cat.categories) + frame[MEASURE].array.codes[rows]
    order = np.lexsort((day, claim))
    same = np.diff(claim[order]) == 0
    steps = np.diff(paid[order])[same]
    # Instalments repeat and a settlement follows small costs, but only amounts to date do both so often.
    repeats, rises = np.mean(steps == 0) if same.any() else 0, np.mean(steps > 0) if same.any() else 0
    suspect = len(steps) >= _LEAST_STEPS and repeats + rises >= 0.97 and rises >= 0.25 and repeats >= 0.1
    return len(steps) if suspect else 0


def paid_plus_case(frame: pd.DataFrame, rows: Rows) -> list[Note]:
    """Where a file gives paid, case and reported, the lines in which the first two do not make the third."""
    case = next((name for name in ("case", "case_change") if name in frame), None)
    if case is None or "paid" not in frame or "reported" not in frame:
        return []
    reported = frame["reported"] - (frame["bulk_reserve"].fillna(0.0) if "bulk_reserve" in frame else 0.0)
    gap = reported - frame["paid"] - frame[case]
    notes = []
    for line, own in frame.assign(_gap=gap)[gap.abs() > 1.5].groupby("line", observed=True):
        if own["_gap"].abs().sum() > 0.001 * reported[frame["line"] == line].abs().sum():
            paid, held, whole = (quoted(rows.layout.header_for(name)) for name in ("paid", case, "reported"))
            found = (
                f"{paid} plus {held} is not {whole}, by {own['_gap'].sum():,.0f} in all, in {rows.where(own)}"
            )
            notes.append(Note("paid_plus_case", found, "warning", str(line)))
    return notes
