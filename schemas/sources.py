"""The `[claims]` and `[premium]` tables."""

import codecs
import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    PrivateAttr,
    StrictBool,
    field_validator,
    model_validator,
)

from schemas.base import Basis, Grain, PeriodText, Settings
from schemas.operations import Zone

DateOrder = Literal["day-first", "month-first", "year-first"]
AgeUnit = Literal["months", "quarters", "half-years", "years"]
HistoryStart = dt.date | Literal["complete"]
# The corners of a block of cells, as a spreadsheet writes them. "A3:K" runs to the last row.
CELL_RANGE = re.compile(r"\$?([A-Z]{1,3})\$?([1-9]\d*)?:\$?([A-Z]{1,3})\$?([1-9]\d*)?", re.IGNORECASE)
_LOSS_AMOUNTS = ("paid", "reported", "case", "case_change", "bulk_reserve", "amount", "losses")
_PREMIUM_AMOUNTS = ("earned_premium", "written_premium", "rerated_premium")
_KEYS_OF_LAYOUTS = {
    "negative_case": ["transactions"],
    "payments_reduce_case": ["transactions"],
    "migration_date": ["transactions"],
    "loss_ratios": ["triangle", "wide", "panel"],
    "evaluation_date": ["snapshots"],
}


def _as_texts(value: object) -> object:
    """One value stands for a list of one, and a code typed as a number for its text."""
    values = value if isinstance(value, list | tuple) else [value]
    return [str(each) if isinstance(each, int | dt.date) else each for each in values]


Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]
SomeTexts = Annotated[Texts, Field(min_length=1)]
# Our name for a column, with its header or the several headers that it is made of.
ColumnMap = dict[str, str | Annotated[tuple[str, ...], Field(min_length=1)]]
# A header, with the values of the rows to keep.
RowFilter = dict[str, SomeTexts]
# Whether payments lower the case reserve: all of them, none, or those of some types or columns.
DrawsDown = StrictBool | SomeTexts
Dates = Annotated[
    tuple[dt.date, ...], BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
]


@dataclass(frozen=True, eq=False)
class _InMemory:
    """Compared by identity, since data frames cannot be compared with `==`."""

    frame: Any


class Source(Settings):
    """Where an extract is, and the settings that resolve what its files leave ambiguous."""

    path: str | tuple[str, ...] | None = None
    query: str | None = None
    url_env: str | None = None
    timezone: Zone | None = None  # in which a query's times fall on a day
    query_seconds: float = Field(1800, gt=0, exclude=True)  # it changes no figure, so no record holds it
    columns: ColumnMap = {}
    where: RowFilter = {}
    void: RowFilter = {}
    negative: RowFilter = {}
    ignore: Texts = ()
    scale: PositiveFloat | dict[str, PositiveFloat] = {}
    line: str | None = Field(None, min_length=1)
    sheet: str | tuple[str, ...] | None = None
    ignore_sheets: Texts = ()
    range: str | None = None
    encoding: str | None = None
    delimiter: str | None = Field(None, pattern=r"^[\t !#-/:-@|~^]$")
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | dict[str, DateOrder] | None = None
    swapped_dates: bool | None = None
    no_date: Texts = ()
    duplicates: Literal["keep", "drop", "refuse"] | None = None
    sum_over: tuple[str, ...] = ()
    subtotals: Texts | None = None
    age_unit: AgeUnit | None = None
    evaluation_period: Grain | None = None
    first_age: Literal[0, 1] | None = None
    first_origin: PeriodText | None = None

    _in_memory: _InMemory | None = PrivateAttr(None)

    @property
    def frame(self) -> Any:
        """The data frame that stands in for the file, or None. Copies of the source keep it."""
        return self._in_memory.frame if self._in_memory else None

    def holding(self, frame: Any) -> Self:
        """This source with a data frame in place of its file; `path` then only names it in messages."""
        source = self.model_copy()
        source._in_memory = _InMemory(frame)
        return source

    def factor_on(self, name: str) -> float:
        """What `scale` multiplies an amount by. One number for all is for money, not counts or exposure."""
        if isinstance(self.scale, dict):
            return self.scale.get(name, 1.0)
        return 1.0 if name.endswith("_count") or name == "exposure" else self.scale

    def rescaled(self, factor: float, names: Iterable[str]) -> dict[str, float]:
        """`scale`, with these amounts multiplied by a further factor."""
        given = self.scale if isinstance(self.scale, dict) else dict.fromkeys(_LOSS_AMOUNTS[:4], self.scale)
        return given | {name: self.factor_on(name) * factor for name in names}

    @field_validator("scale")
    @classmethod
    def _names_amounts(cls, scale: float | dict[str, float]) -> float | dict[str, float]:
        known = (*_LOSS_AMOUNTS, *_PREMIUM_AMOUNTS, "exposure", "unpaid", "ibnr")
        if unknown := [name for name in (scale if isinstance(scale, dict) else ()) if name not in known]:
            raise ValueError(f"{unknown[0]!r} is not our name for an amount; those are {', '.join(known)}")
        return scale

    @field_validator("range")
    @classmethod
    def _names_cells(cls, cells: str | None) -> str | None:
        if cells is not None and not CELL_RANGE.fullmatch(cells):
            raise ValueError(f'{cells!r} is not a range of cells; write one such as "A3:K13"')
        return cells

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except LookupError:
            raise ValueError(f'{name!r} is not an encoding; write one such as "cp1252"') from None
        return codecs.lookup(name).name

    @field_validator("url_env")
    @classmethod
    def _names_a_variable(cls, name: str | None) -> str | None:
        if name is not None and not name.isidentifier():
            raise ValueError("give the name of an environment variable that holds the URL, not the URL")
        return name

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if bool(self.path) == bool(self.query):
            raise ValueError("give either path, or query with url_env")
        if self.timezone and not self.query:
            raise ValueError("timezone is for a query; a time in a file counts on the day that is written")
        if bool(self.query) != bool(self.url_env):
            raise ValueError("query and url_env go together")
        return self


class ClaimsSource(Source):
    layout: Literal["transactions", "snapshots", "triangle", "wide", "panel"]
    cumulative: bool = True
    basis: Basis | None = None
    absent_increments: Literal["zero", "unknown"] | None = None
    types: dict[Literal["paid", "case_change", "reported"], SomeTexts] = {}
    history_from: HistoryStart | dict[str, HistoryStart] | None = None
    prior_origin: PeriodText | dict[str, PeriodText] | None = None
    lone_origins: Literal["prior", "keep"] | None = None
    opening_balances: bool | None = None
    trailing_zeros: Literal["empty", "real"] | None = None
    negative_case: RowFilter = {}
    payments_reduce_case: DrawsDown | dict[str, DrawsDown] | None = None
    migration_date: Dates | None = None
    loss_ratios: bool | Literal["percent"] | None = None
    evaluation_date: dt.date | Literal["file name"] | None = None

    def for_measure(self, columns: ColumnMap, where: RowFilter) -> Self:
        """The source of one measure, whose amounts replace this one's and whose `where` narrows it.

        An amount that the measure does not name is not read, since it would be the whole claim's.
        """
        if not columns.keys() & set(_LOSS_AMOUNTS):
            return self.model_copy(update={"columns": self.columns | columns, "where": self.where | where})
        shared = {name: header for name, header in self.columns.items() if name not in _LOSS_AMOUNTS}
        unread: ColumnMap = dict.fromkeys(_LOSS_AMOUNTS, "")
        return self.model_copy(update={"columns": shared | unread | columns, "where": self.where | where})

    @model_validator(mode="after")
    def _keys_of_the_layout(self) -> Self:
        if self.basis and self.layout != "wide":
            raise ValueError('basis says what a "wide" triangle holds; other layouts name their columns')
        if self.types and self.layout != "transactions":
            raise ValueError('types sorts the rows of layout = "transactions"; a triangle has a basis column')
        for key, layouts in _KEYS_OF_LAYOUTS.items():
            if getattr(self, key) and self.layout not in layouts:
                raise ValueError(f"{key} is for the layout {' or '.join(layouts)}")
        if not self.cumulative and self.layout == "snapshots":
            raise ValueError('snapshots hold amounts to date; for movements use layout = "transactions"')
        if "cumulative" in self.model_fields_set and self.cumulative and self.layout == "transactions":
            raise ValueError('transactions hold movements; for amounts to date use layout = "snapshots"')
        return self
