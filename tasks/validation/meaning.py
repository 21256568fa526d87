"""Whether the numbers bear out the way that the claims extract was read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from schemas.base import BASES
from schemas.study import Study
from tasks.extracts import Extracts, LineExtract

_FAR_BELOW = 0.5  # of paid: no recovery takes reported so low
_FALLEN = 0.7  # of their peak: where the older origins' amounts "to date" end below this, they are not
_LEAST_STEPS = 5


@dataclass(frozen=True)
class Misreading:
    check: str  # its key under [checks]
    line: str
    found: str  # what the numbers show
    advice: str

    @property
    def message(self) -> str:
        return f"{self.found[0].upper()}{self.found[1:]}. {self.advice}"


def misreadings(extracts: Extracts, study: Study) -> list[Misreading]:
    """Every sign that the claims extract means something else; none if the numbers support the reading."""
    layout = study.claims.layout
    advice = {
        "amounts_to_date": (
            'If each row is a claim as it stood at a date, set layout = "snapshots" under [claims].'
        ),
        "paid_plus_case": "Name columns that cover the same costs, such as all three with expense.",
    }
    found = [
        Misreading(note.code, note.line or "", note.message, advice[note.code]) for note in extracts.misread
    ]
    for name, line in extracts.lines.items():
        whole = _whole_origins(line)
        as_increments = layout in ("triangle", "wide") and not study.claims.cumulative
        if as_increments:
            found += _to_date_read_as_increments(name, whole)
        elif layout != "transactions":
            found += _increments_read_as_to_date(name, whole, layout)
        if not any(each.line == name for each in found):  # another misreading would explain it
            found += _reported_below_paid(name, whole, study)
    return found


def _whole_origins(line: LineExtract) -> pd.DataFrame:
    """The line's amounts by origin and age, for the origins whose whole history is in the extract."""
    cells = line.cells[line.cells["origin"] >= (line.history_from or 0)]
    cells = cells[cells["origin"] != line.prior_origin]
    return cells.groupby(["origin", "age"])[[basis for basis in BASES if basis in cells]].sum(min_count=1)


def _older_rows(amounts: pd.Series) -> list[Floats]:
    """The older half of the origins, each as its amounts by age, with the sign that most amounts have."""
    amounts = amounts.dropna() * (-1 if amounts.sum() < 0 else 1)
    rows = [row.to_numpy() for _, row in amounts.groupby("origin") if row.any()]
    return [row for row in rows[: (len(rows) + 1) // 2] if len(row) > 2]


def _increments_read_as_to_date(line: str, cells: pd.DataFrame, layout: str) -> list[Misreading]:
    rows = _older_rows(cells.iloc[:, 0]) if cells.shape[1] else []
    steps = np.concatenate([np.diff(row) for row in rows]) if rows else np.zeros(0)
    moved, peak = steps[steps != 0], sum(row.max() for row in rows)
    if len(steps) < _LEAST_STEPS or len(moved) < 3 or peak <= 0:
        return []
    # Reported amounts may really drift down for years, as reserves prove too high; paid amounts hardly.
    limit = _FALLEN if cells.columns[0] == "paid" else _FALLEN / 2
    left, fallen = sum(row[-1] for row in rows) / peak, np.mean([row[-1] < limit * row.max() for row in rows])
    if left >= limit or fallen <= 0.5 or np.mean(moved < 0) < 0.35:
        return []
    setting = 'layout = "transactions"' if layout == "snapshots" else "cumulative = false"
    found = (
        f"{cells.columns[0]} falls in {np.mean(moved < 0):.0%} of the older origins' steps, and ends at "
        f"{left:.0%} of its peak"
    )
    advice = f"If each figure is one period's movement, set {setting} under [claims]."
    return [Misreading("increments", line, found, advice)]


def _to_date_read_as_increments(line: str, cells: pd.DataFrame) -> list[Misreading]:
    rows = [np.diff(row, prepend=0.0) for row in _older_rows(cells.iloc[:, 0])] if cells.shape[1] else []
    steps = np.concatenate([np.diff(row) / np.abs(row).max() for row in rows]) if rows else np.zeros(0)
    # Equal instalments never fall either, so the figures must also have risen.
    if len(steps) < _LEAST_STEPS or np.mean(steps > -0.05) < 0.9 or steps.sum() < 0.05 * len(rows):
        return []
    if sum(row[-1] for row in rows) < 0.85 * sum(row.max() for row in rows):
        return []
    found = (
        f"the increments of {cells.columns[0]} do not die away: even the oldest origins' are at their largest"
    )
    advice = "If each figure is an amount to date, set cumulative = true under [claims]."
    return [Misreading("amounts_to_date", line, found, advice)]


def _reported_below_paid(line: str, cells: pd.DataFrame, study: Study) -> list[Misreading]:
    if cells.shape[1] < 2:
        return []
    latest = cells.dropna().groupby("origin").last()
    latest = latest[latest["paid"] > 0]
    low = latest["reported"] < _FAR_BELOW * latest["paid"]
    if low.sum() < 2 or (low.mean() <= 0.5 and latest["reported"].sum() >= _FAR_BELOW * latest["paid"].sum()):
        return []
    share = latest.loc[low, "reported"].sum() / latest.loc[low, "paid"].sum()
    found = (
        f"reported is {share:.2%} of paid in {low.sum()} of {len(latest)} origins, though it includes paid"
    )
    advice = (
        "Check that its column is not a count of claims, or in other units; if it is case reserves, "
        "name it `case`."
    )
    if study.claims.layout == "transactions":
        advice = (
            "Check the sign of the case reserves' movements, and whether the extract lacks the reserves that "
            "were open when it begins."
        )
    return [Misreading("reported_below_paid", line, found, advice)]
