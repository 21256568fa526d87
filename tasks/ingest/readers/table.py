"""One file or query as a header and columns, before any cell is interpreted."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import pyarrow as pa

from tasks.ingest.findings import quoted, some
from tasks.ingest.values.headers import Kind

Columns = dict[int, pa.ChunkedArray]
Score = Callable[[Sequence[str]], int]


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    first_row: int  # the number that the user sees beside the row under the header
    load: Callable[[Mapping[int, Kind]], Columns]  # the columns at these positions
    point_is_usual: bool  # 1.234 needs no evidence to be read with a decimal point
    sheet: str | None = None
    head: Sequence[Sequence[str]] = ()  # the first rows under the header
    titles: tuple[str, ...] = ()  # of one table among several: the text above it, then its sheet's name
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
