"""`[adjustments] rate_changes` from a file, a query or a data frame."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar
from rssm_model.portfolio.portfolio import COLUMNS
from schemas.premium import PremiumSource, RateSource
from schemas.refusal import Refusal
from tasks.ingest.doubts import as_typed
from tasks.ingest.findings import Findings, counted, nearest, quoted, some
from tasks.ingest.readers.table import Kind
from tasks.ingest.values.headers import Layout, folded
from tasks.ingest.values.labels import BLANK_SEGMENT
from tasks.ingest.values.rows import Rows, read_rows

_DATE = "effective_date"  # the reader's name for the file's `date`
_CHANGE = re.compile(r"(\()?([-+]?)\s*(\d+[.,]?\d*(?:e-?\d+)?|[.,]\d+)\s*(%)?\s*(\))?(%)?", re.IGNORECASE)
_FOR_ALL = ("", BLANK_SEGMENT, "*", "all")  # unless the extracts have such a label
_EVERY_LINE = "*"
_LARGE = 0.5  # a change beyond this, either way, is more often a factor or a slip than real
_YEARS_AHEAD = 5


@dataclass(frozen=True)
class _RateLayout(Layout):
    keys: tuple[str, ...] = ()  # the levels and attributes that a change may be limited to

    @property
    def anchor(self) -> str:
        return _DATE

    @property
    def required(self) -> list[str]:
        return [_DATE, "change"]

    @property
    def optional(self) -> list[str]:
        return ["line", *self.keys]

    @property
    def alternatives(self) -> list[tuple[str, ...]]:
        return []

    @property
    def unasked(self) -> list[str]:
        return []

    def kind(self, name: str) -> Kind:
        return "date" if name == _DATE else "label"

    def setting(self, text: str) -> str:
        return f"{text} in the table of [adjustments] rate_changes"

    def _missing(self, name: str, theirs: str, header: list[str], file: str, other: str = "") -> str:  # type: ignore[override]
        return super()._missing("date" if name == _DATE else name, theirs, header, file, other)


@dataclass(frozen=True)
class RateFile:
    rows: Rows  # whose frame has the day, `change` as a fraction, and `keys`
    keys: tuple[str, ...]  # the levels and attributes that the file has

    def of_line(
        self, line: str, lines: Collection[str], labels: Mapping[str, Collection[str]], findings: Findings
    ) -> pd.DataFrame:
        """The line's changes, as `Rating.filed`. `labels` has each key's values in the extracts."""
        frame, rows = self.rows.frame, self.rows
        self._refuse_unknown(frame, "line", [*lines, _EVERY_LINE], "line")
        frame = frame[frame["line"].isin([line, _EVERY_LINE])]
        table = pd.DataFrame({"date": frame[_DATE].astype(np.int64), "change": frame["change"]})
        for key in self.keys:
            values, known = frame[key].astype("str"), set(labels.get(key, ()))
            for_all = values.str.casefold().isin(_FOR_ALL) & (~values.isin(known) | (values == BLANK_SEGMENT))
            if not for_all.all():
                self._refuse_unknown(frame[~for_all], key, known, key)
                table[key] = values.mask(for_all, "")
        again = table.duplicated([name for name in table if name != "change"])
        choice = rows.layout.source.duplicates
        if choice == "drop":
            table = table[~table.duplicated()]
            again = table.duplicated([name for name in table if name != "change"])
        if again.any() and choice != "keep":
            fix = rows.layout.setting('duplicates = "keep"')
            raise Refusal(
                f"{rows.where(frame.loc[table.index[again]])}: a second change for the same business on the "
                "same day. If a column says which business each is for, name it as a segment level or in "
                f"[profitability] by. If both changes were made, set {fix}."
            )
        if table.empty:
            findings.warn("no_rate_changes", f"{rows.files[0].table.name} has no rate change for the line.")
        return table.sort_values(list(table), ignore_index=True)

    def _refuse_unknown(self, frame: pd.DataFrame, key: str, known: Collection[str], what: str) -> None:
        if (unknown := ~frame[key].isin(list(known))).any():
            names = sorted(frame.loc[unknown, key].astype("str").unique())
            raise Refusal(
                f"{self.rows.where(frame[unknown], key)}: {some(map(quoted, names))} is no {what} in the "
                f"extracts.{nearest(names[0], known)} Correct it, or leave its rows out with "
                f"{self.rows.layout.setting('`where`')}."
            )


def read_rate_file(
    source: RateSource,
    keys: tuple[str, ...],
    premium_columns: Callable[[], Mapping[str, str]],
    folder: Path,
    calendar: Calendar,
    valuation: date,
    findings: Findings,
) -> RateFile:
    """`keys` are the levels and the attributes. Any other column that the premium has too is also a key.

    `premium_columns` gives the name of each folded header of the premium extract.
    """
    columns = {_DATE if name == "date" else name: header for name, header in source.columns.items()}
    order = source.date_order.get("date") if isinstance(source.date_order, dict) else source.date_order
    as_read = PremiumSource(
        **source.model_dump(exclude_unset=True) | {"columns": {_DATE: "date"} | columns, "date_order": order}
    )
    as_read = as_read if source.frame is None else as_read.holding(source.frame)
    keys = tuple(dict.fromkeys([*keys, *(name for name in columns if name not in (_DATE, "change", "line"))]))

    def read(keys: tuple[str, ...], line: str | None) -> tuple[Rows, Findings]:
        own, layout = (
            Findings(),
            _RateLayout(as_read.model_copy(update={"line": line}), (), table="rate", keys=keys),
        )
        rows = read_rows(layout, folder, calendar, valuation, own)
        if rows is None or own.problems:
            raise Refusal(own.problems)
        return rows, own

    # The first reading shows which columns the file has. Without a line, its changes are for every line.
    file, ignored = read(keys, _EVERY_LINE)[0].files[0], set(map(folded, (*source.ignore, *source.where)))
    unread = [cell.strip() for at, cell in enumerate(file.table.header) if at not in file.positions.values()]
    if unread := [header for header in unread if folded(header) not in {"", *ignored}]:
        theirs = premium_columns()
        named = {theirs[folded(header)]: header for header in unread if folded(header) in theirs}
        named = {
            name: header
            for name, header in named.items()
            if name not in {*COLUMNS, *file.positions} - {"line"}
        }
        keys = tuple(dict.fromkeys([*keys, *(name for name in named if name != "line")]))
        as_read = as_read.model_copy(update={"columns": named | as_read.columns})
    has_lines = "line" in file.positions or as_read.columns.get("line")
    rows, own = read(keys, source.line or (None if has_lines else _EVERY_LINE))
    _mention_groups(rows, ignored, findings)
    # A blank label is no slip here: the change is for all of that column's values.
    findings.notes += [note for note in own.notes if note.code != "blank_segment"]
    _refuse_undated(rows)
    rows = replace(rows, frame=rows.frame.assign(change=_fractions(rows)))
    _mention_unlikely(rows, valuation, findings)
    return RateFile(rows, tuple(key for key in keys if key in rows.frame))


def _mention_groups(rows: Rows, ignored: set[str], findings: Findings) -> None:
    """A column with a few values, each on several rows, may say which business or which changes count."""
    for header, cells in rows.unused_cells(rows.frame).items():
        if (
            folded(str(header)) not in ignored
            and 1 < (values := cells[cells != ""]).nunique() <= len(values) / 2
        ):
            fix = rows.layout.setting(as_typed({"ignore": [*rows.layout.source.ignore, header]}))
            findings.warn(
                "unread_rate_column",
                f"{rows.files[0].table.name}: the column {quoted(header)} holds "
                f"{some(map(quoted, values.unique()))}, and the premium has no such column, so every change "
                f"was applied to all business. Keep some rows with `where` or, if that is right, set {fix}.",
            )


def _refuse_undated(rows: Rows) -> None:
    """A row with a change and no date would pass for a remark."""
    for number, file in enumerate(rows.files):
        cells = file.table.load({file.positions["change"]: "id"})[file.positions["change"]].to_pylist()
        read = set(rows.frame.loc[rows.frame["_file"] == number, "_row"])
        lost = [
            at
            for at, cell in enumerate(cells)
            if at not in read and _CHANGE.fullmatch(str(cell or "").strip())
        ]
        if lost and not rows.layout.source.where:
            raise Refusal(f"{file.table.where(lost, file.positions[_DATE])}: a rate change needs its date.")


def _fractions(rows: Rows) -> np.ndarray:
    frame, problems = rows.frame, dict[str, list[str]]()
    texts, values = frame["change"].cat.categories, []
    for text in texts:
        value, cause = np.nan, "is not a rate change; write a rise of 5% as 0.05 or 5%, and none as 0."
        plain = re.sub(r"^(.*)-$", r"-\1", text.replace("−", "-"))
        if (match := _CHANGE.fullmatch(plain)) and bool(match[1]) == bool(match[5]):
            size, per_cent = match[3].replace(",", "."), bool(match[4] or match[6])
            value = float(f"{float(size) / 100:.12g}" if per_cent else size) * (
                -1 if match[1] or match[2] == "-" else 1
            )
            cause = ""
            if not per_cent and abs(value) >= 1:
                cause = "looks like a percentage or a factor; write a rise of 5% as 0.05 or 5%."
            elif value <= -1:
                cause = "would leave no premium; a cut must be less than 100%."
        values.append(value)
        if cause:
            problems.setdefault(cause, []).append(text)
    if problems:
        raise Refusal(
            f"{rows.where(frame[frame['change'].isin(wrong)], 'change')}: {some(map(quoted, wrong))} {cause}"
            for cause, wrong in problems.items()
        )
    return np.array(values)[frame["change"].array.codes]


def _mention_unlikely(rows: Rows, valuation: date, findings: Findings) -> None:
    frame = rows.frame
    if (large := frame["change"].abs() > _LARGE).any():
        findings.warn(
            "large_rate_change",
            f"{rows.where(frame[large], 'change')}: {counted(large.sum(), 'rate change')} of more than "
            f"{_LARGE:.0%}. A cut of 5% is written -0.05, not 0.95.",
        )
    if (far := frame[_DATE] > valuation.toordinal() + 365.25 * _YEARS_AHEAD).any():
        findings.warn(
            "far_future",
            f"{rows.where(frame[far], _DATE)}: a rate change over {_YEARS_AHEAD} years after the valuation. "
            "Is the year mistyped?",
        )
