"""One file or query as a header and columns, before any cell is interpreted."""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, Protocol

import pyarrow as pa

from schemas.refusal import Refusal
from tasks.ingest.findings import quoted, some

Kind = Literal["label", "id", "date", "origin", "evaluation", "age", "amount"]
Columns = dict[int, pa.ChunkedArray]
Score = Callable[[Sequence[str]], int]


class NoRows(Refusal):
    """A table has its header and nothing else, as a part of an extract rightly may."""


class Wanted(Protocol):
    """What a reader must know of the table that it is to find in a file."""

    @property
    def is_wide(self) -> bool:
        """Whether it is a triangle with a column for each age."""

    @property
    def sheets_of_others(self) -> Collection[str]:
        """The sheets of the same file that other parts of the study read."""

    def score(self, cells: Sequence[str]) -> int:
        """How much a row looks like its header."""

    def fits(self, header: Sequence[str]) -> bool:
        """Whether a table with this header has the dates and amounts."""

    def setting(self, text: str) -> str:
        """A setting, with the place where the user would type it."""


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    first_row: int  # the number that the user sees beside the row under the header
    load: Callable[[Mapping[int, Kind]], Columns]  # the columns at these positions
    point_is_usual: bool  # 1.234 needs no evidence to be read with a decimal point
    sheet: str | None = None
    head: Sequence[Sequence[str]] = ()  # the first rows under the header
    titles: tuple[str, ...] = ()  # the text above it, nearest first, and then its sheet's name
    one_of_several: bool = False  # among sheets or stacked triangles, so that its titles may name its line
    numbers: Sequence[int] | None = None  # the number beside each row, where they are not consecutive

    def where(self, rows: Sequence[int], column: int | None = None) -> str:
        """`rows` count from 0 under the header."""
        heading = "" if column is None else f", column {quoted(self.header[column].strip())}"
        seen = (int(row) + self.first_row if self.numbers is None else self.numbers[row] for row in rows)
        numbers = some(seen, len(rows))
        return f"{self.name}{heading}, row{'s' if len(rows) > 1 else ''} {numbers}"


def find_header(rows: Sequence[Sequence[str]], score: Score) -> tuple[tuple[int, int], int]:
    """The merit and position of the likeliest header: the first best match, else the first widest row."""
    scores = [score(row) for row in rows]
    best = max(scores, default=0)
    widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
    at = scores.index(best) if best else widths.index(max(widths)) if rows else 0
    return (best, widths[at] if rows else 0), at


def cell_text(cell: object, kind: Kind = "label") -> str:
    """A typed cell as text. An amount takes an exponent, which marks its point as a decimal point."""
    if cell is None:
        return ""
    if isinstance(cell, float | Decimal):
        if cell != cell:
            return ""
        if float(cell).is_integer():
            return str(int(cell))
        return f"{float(cell):.16e}" if kind == "amount" else str(cell)
    if isinstance(cell, dt.datetime):
        return cell.date().isoformat()
    return str(cell)


def text_column(cells: Iterable[object], kind: Kind) -> pa.Array:
    return pa.array([cell_text(cell, kind) for cell in cells], pa.string())


def typed_column(cells: tuple[object, ...]) -> pa.Array:
    try:
        array = pa.array(cells)
    except (pa.ArrowException, OverflowError):  # SQLite lets a column mix types
        return text_column(cells, "label")
    # Arrow would move each time to one zone; the date that counts is the one written.
    return text_column(cells, "label") if getattr(array.type, "tz", None) else array


def plain_column(chunks: list[pa.Array], kind: Kind) -> pa.ChunkedArray:
    """Amounts that are all numbers stay numbers; everything else becomes text."""
    if kind == "amount" and all(pa.types.is_float64(c.type) or pa.types.is_integer(c.type) for c in chunks):
        return pa.chunked_array([chunk.cast(pa.float64(), safe=False) for chunk in chunks])
    return pa.chunked_array([_text(chunk, kind) for chunk in chunks], pa.string())


def _text(chunk: pa.Array, kind: Kind) -> pa.Array:
    if pa.types.is_timestamp(chunk.type):
        if chunk.type.tz:  # through pandas, since on Windows Arrow has no table of time zones
            chunk = pa.array(chunk.to_pandas().dt.tz_localize(None))
        chunk = chunk.cast(pa.date32())
    if pa.types.is_floating(chunk.type) and kind != "amount":
        return text_column(chunk.to_pylist(), kind)
    try:
        return chunk.cast(pa.string())
    except pa.ArrowException:
        return text_column(chunk.to_pylist(), kind)
