"""The files of `rssm rate-account`, read under the same rules as an extract."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar
from schemas.premium import PremiumSource
from schemas.refusal import Refusal
from tasks.ingest.findings import Findings, nearest, quoted
from tasks.ingest.layouts.line_work import months
from tasks.ingest.values.headers import AMOUNT_PREFIX, Layout
from tasks.ingest.values.rows import read_rows

_LOSSES, _COST, _CDF = (AMOUNT_PREFIX + name for name in ("losses", "exposure_cost", "cdf"))


@dataclass(frozen=True)
class _AccountLayout(Layout):
    @property
    def alternatives(self) -> list[tuple[str, ...]]:
        return []

    @property
    def extract(self) -> str:
        return "accounts"

    @property
    def required(self) -> list[str]:
        return [*self.levels, "origin", _LOSSES, _COST]

    @property
    def optional(self) -> list[str]:
        return [_CDF]

    def setting(self, text: str) -> str:
        name, _, values = text.partition(" = ")
        if name not in ("decimal", "encoding", "date_order"):
            return f"{text} (which only a study file can do; for this command, edit the file)"
        return f"--{name.replace('_', '-')} {values}"

    def _missing(self, name: str, theirs: str, header: Sequence[str], file: str, other: str = "") -> str:
        return f"{file}: there is no column {quoted(theirs)}.{nearest(theirs, header)} Rename its header."


def read_accounts(
    source: PremiumSource, calendar: Calendar, findings: Findings, *, many: bool
) -> pd.DataFrame | None:
    """A frame for `AccountRater`, in which `period` counts periods. None if the file has problems."""
    layout = _AccountLayout(source, ("account",) if many else ())
    rows = read_rows(layout, Path(), calendar, date.today(), findings)
    if rows is None:
        return None
    frame, before = rows.frame, len(findings.problems)
    factors = [cell for cell in rows.files[0].table.header if re.search(r"(?i)ldf|cdf|factor", cell)]
    if factors and _CDF not in frame:
        findings.warn(
            "factors_not_read",
            f"{source.path}: {quoted(factors[0])} was not read. If it is the CDF, head it 'cdf'.",
        )
    first, last = (months(frame[name]) // calendar.step for name in ("origin", "_origin_end"))
    frame = frame.assign(period=first)
    known = frame[_LOSSES].notna()
    rules = [
        ("origin", first != last, "the period is longer than --grain."),
        (
            "origin",
            frame.duplicated([*layout.levels, "period"], keep=False),
            f"a {calendar.grain} is given twice for one account. Keep one row, or set --grain quarter.",
        ),
        (_COST, ~(frame[_COST] > 0), "the exposure cost must be above 0."),
        (_LOSSES, frame[_LOSSES] < 0, "losses cannot be negative."),
    ]
    if _CDF in frame:
        rules.append((_CDF, known & ~(frame[_CDF] > 0), "a row with losses needs a CDF above 0."))
    for column, broken, cause in rules:
        if np.any(broken):
            findings.problems.append(f"{rows.where(frame[broken], column)}: {cause}")
    if len(findings.problems) > before:
        return None
    if not known.any():
        raise Refusal(f"{source.path}: no row has losses. Write 0 where there were none.")
    # Zero and unknown differ, and a spreadsheet often leaves a zero empty.
    gaps = ~known & (frame["period"] < frame["period"][known].max())
    if gaps.any():
        findings.warn(
            "unknown_losses", f"{rows.where(frame[gaps], _LOSSES)}: empty, so unknown rather than 0."
        )
    return frame.rename(columns=lambda name: name.removeprefix(AMOUNT_PREFIX))
