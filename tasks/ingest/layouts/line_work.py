"""What the readers of every layout share while they work on one line's rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rssm_model.arrays import Flags, Ints
from rssm_model.grid.periods import Calendar, month_of
from rssm_model.notes import Note
from schemas.contracts import LAST_YEAR
from schemas.refusal import Refusal
from schemas.sources import ClaimsSource
from tasks.extracts import Reach
from tasks.ingest.findings import Findings
from tasks.ingest.limits import MAX_CELLS, MAX_SEGMENTS, MAX_YEARS
from tasks.ingest.values import exact
from tasks.ingest.values.labels import looked_up
from tasks.ingest.values.rows import Rows

AFTER = "after the valuation"
AMOUNTS = ("paid", "reported", "earned_premium")
MEASURE = "_measure"  # the column that says which measure a row is of, where the study has measures
_DAYS = np.datetime64("0000-12-31") + np.arange(date(LAST_YEAR + 2, 1, 1).toordinal())
_MONTH_OF_DAY = (_DAYS.astype("datetime64[M]").astype(np.int64) + 12 * 1970).astype(np.int32)


def months(days: ArrayLike) -> np.ndarray:
    """The month of each day, given as an ordinal."""
    days = np.asarray(days)
    return looked_up(_MONTH_OF_DAY, days) if days.ndim == 1 else _MONTH_OF_DAY.take(days)


def as_numbers(column: Any) -> np.ndarray:
    return column.array.codes if isinstance(column.dtype, pd.CategoricalDtype) else np.asarray(column)


def number_groups(*keys: Any) -> tuple[Ints, Ints]:
    """Each row's group among the different combinations of its keys, and one row of each group."""
    combined, size = np.zeros(len(keys[0]), np.int64), 1
    for key in keys if len(combined) else ():
        codes = as_numbers(key)
        low, width = int(codes.min()), int(codes.max()) - int(codes.min()) + 1
        if size * width >= 2**62:
            combined, size = pd.factorize(combined)[0], len(combined)
        combined *= width
        combined += codes
        combined -= low
        size *= width
    groups, found = pd.factorize(combined)
    example = np.empty(len(found), np.int64)
    example[groups] = np.arange(len(groups))
    return groups, example


def amounts_of(frame: pd.DataFrame) -> dict[str, float]:
    """The rows' paid, reported and premium, as far as they have them."""
    totals = {name: exact.total(frame[name].to_numpy()) for name in AMOUNTS if name in frame}
    for name in ("case", "case_change"):
        if name in frame:
            totals["reported"] = exact.total(np.array([totals["paid"], exact.total(frame[name].to_numpy())]))
    if "written_premium" in frame and "earned_premium" not in frame:
        totals["earned_premium"] = exact.total(frame["written_premium"].to_numpy())
    return totals


@dataclass(frozen=True)
class LineTables:
    """What one extract gives one line. The fields are those of `LineExtract`."""

    table: pd.DataFrame | None = None  # cells or premium; None if nothing is left by the valuation
    claim_movements: pd.DataFrame | None = None
    measures: dict[str, pd.DataFrame] = field(default_factory=dict)
    claims: pd.DataFrame | None = None
    earning: pd.DataFrame | None = None
    accident_months: pd.DataFrame | None = None
    cover: pd.DataFrame | None = None  # for `Portfolio.cover`
    listing: pd.DataFrame | None = None  # for `Portfolio.claims`


@dataclass
class LineWork:
    """One line of one extract on its way to the study, with the account of what was set aside."""

    line: str
    rows: Rows
    calendar: Calendar
    valuation: date
    findings: Findings
    account: list[dict[str, Any]] = field(default_factory=list)
    through: date | None = None  # the latest activity or period end, at most the valuation
    rows_used: int = 0
    prior_origin: int | None = None  # the "and prior" row, once it is known
    history_from: int | None = None
    policy_months: int = 12
    priced: bool = False  # the study has premium, so the claims are listed for pricing
    # The months of the line's origins in the other extract, found only if an origin looks mistyped.
    other_origins: Callable[[], Ints] = lambda: np.arange(0)
    newest_claim: date | None = None  # the latest day that is known to be the origin of a claim
    reach: list[Reach] = field(default_factory=list)
    misread: list[Note] = field(default_factory=list)

    @property
    def claims_source(self) -> ClaimsSource:
        source = self.rows.layout.source
        assert isinstance(source, ClaimsSource)
        return source

    def own(self, setting: Any) -> Any:
        """This line's value of a setting that may be given for each line."""
        return setting.get(self.line) if isinstance(setting, dict) else setting

    def parts(self, frame: pd.DataFrame) -> list[pd.Series]:
        """The columns that split a segment's rows into parts that add up."""
        return [frame[name] for name in (*self.rows.layout.parts, MEASURE) if name in frame]

    @property
    def levels(self) -> list[str]:
        return list(self.rows.layout.levels)

    @property
    def month(self) -> int:
        return month_of(self.valuation)

    def reaches(self, day: int) -> None:
        self.through = min(date.fromordinal(int(day)), self.valuation)

    def record(self, item: str, rows: int, amounts: dict[str, float]) -> None:
        self.account.append({"item": item, "rows": rows, **amounts})

    def set_aside(self, frame: pd.DataFrame, flags: Flags | pd.Series, item: str) -> pd.DataFrame:
        """The frame without the flagged rows, which enter the reconciliation as `item`."""
        flags = np.asarray(flags)
        if not flags.any():
            return frame
        self.record(item, int(flags.sum()), amounts_of(frame[flags]))
        return frame[~flags]

    def up_to_valuation(self, frame: pd.DataFrame, column: str) -> pd.DataFrame:
        """Set the later rows aside; any that lie far beyond the others are probably mistyped."""
        days = frame[column].to_numpy()
        late = days > self.valuation.toordinal()
        if late.any():
            seen = np.append(self.month, np.unique(months(days[late])))
            if len(leaps := np.flatnonzero(np.diff(seen) > 24)):
                far = frame[months(days) > seen[leaps[0]]]
                self.findings.warn(
                    "far_future",
                    f"{self.rows.where(far, column)}: dated over two years after any other row, and left out "
                    "as after the valuation. Is the year mistyped?",
                )
        return self.set_aside(frame, late, AFTER)

    def blanks_as_zero(self, frame: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
        blank = {name: np.isnan(frame[name].to_numpy()) for name in columns if name in frame}
        if not any(flags.any() for flags in blank.values()):
            return frame
        if (nothing := np.logical_and.reduce(list(blank.values()))).any():
            self.findings.warn(
                "no_amount", f"{self.rows.where(frame[nothing])}: no amount, so taken as zero."
            )
        for name, flags in blank.items():
            if (beside := flags & ~nothing).any():
                self.findings.inform(
                    "blank_amount", f"{self.rows.where(frame[beside], name)}: empty, so zero."
                )
        return frame.assign(**{name: frame[name].fillna(0.0) for name, flags in blank.items() if flags.any()})

    def refuse_ancient(self, frame: pd.DataFrame, column: str) -> None:
        """`column` holds the day on which each row's origin falls."""
        days = frame[column].to_numpy()
        if self.month - int(months(days.min())) >= 12 * MAX_YEARS:
            ancient = frame[self.month - months(days) >= 12 * MAX_YEARS]
            raise Refusal(
                f"{self.rows.where(ancient, column)}: {date.fromordinal(int(days.min()))} is more "
                "than the limit "
                f"of {MAX_YEARS} years before the valuation. Is the year mistyped?"
            )

    def refuse_oversize(self, segments: int, oldest: int) -> None:
        origins = self.calendar.origins(oldest, self.month)
        ages = (self.month - int(origins[0])) // self.calendar.development_step + 1
        if segments > MAX_SEGMENTS or segments * len(origins) * ages > MAX_CELLS:
            raise Refusal(
                f"Line {self.line!r} has {segments:,} segments and {len(origins)} origin periods. The limits "
                f"are {MAX_SEGMENTS:,} segments and {MAX_CELLS:,} cells (segments × origins × ages). Check "
                "the oldest dates and the segment columns, or use fewer levels or a longer grain."
            )

    def keyed(self, frame: pd.DataFrame, rows: Ints, **columns: ArrayLike) -> pd.DataFrame:
        """A table of the segments of these rows, as text, with the given columns."""
        names = {level: pd.array(frame[level].array.take(rows), dtype="str") for level in self.levels}
        return pd.DataFrame(names | columns)

    def segments(self, frame: pd.DataFrame) -> tuple[Ints, Ints]:
        return number_groups(frame["line"], *(frame[level] for level in self.levels))
