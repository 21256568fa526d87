"""A rectangle of cells, as a sheet or a small text file holds them, and tables cut out of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from schemas.sources import CELL_RANGE
from tasks.ingest.limits import HEADER_ROWS
from tasks.ingest.readers.table import Columns, Kind, Table, cell_text, text_column

Corner = tuple[int, int]  # row and column, from 0


def column_number(letters: str) -> int:
    """0 for A, 26 for AA."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper()))) - 1


def column_letters(number: int) -> str:
    return (column_letters(number // 26 - 1) if number >= 26 else "") + chr(65 + number % 26)


@dataclass(frozen=True)
class Grid:
    rows: list[list[Any]]  # all of one length
    numbers: list[int]  # the number that the user sees beside each row
    columns: list[int]  # where each column stands in the sheet, from 0
    merged: list[tuple[Corner, Corner]] = field(default_factory=list)

    def texts(self, start: int = 0, stop: int | None = HEADER_ROWS) -> list[list[str]]:
        return [[cell_text(cell).strip() for cell in row] for row in self.rows[start:stop]]

    def bounds(self, cells: str) -> tuple[list[int], list[int]]:
        """Our rows and columns that lie in a range such as "A3:K13"."""
        match = CELL_RANGE.fullmatch(cells)
        assert match
        left, right = sorted((column_number(match[1]), column_number(match[3])))
        top, bottom = sorted((int(match[2] or 1), int(match[4] or 2**31)))
        return (
            [at for at, number in enumerate(self.numbers) if top <= number <= bottom],
            [at for at, column in enumerate(self.columns) if left <= column <= right],
        )

    def within(self, cells: str) -> "Grid":
        rows, columns = self.bounds(cells)
        if not rows or not columns:
            return Grid([], [], [])
        top, left = rows[0], columns[0]
        merged = [((a - top, b - left), (c - top, d - left)) for (a, b), (c, d) in self.merged]
        kept = [self.rows[at][left : columns[-1] + 1] for at in rows]
        return Grid(kept, [self.numbers[at] for at in rows], [self.columns[at] for at in columns], merged)

    def table(self, name: str, header: Mapping[int, str], rows: Sequence[int], **facts: Any) -> Table:
        """The table of these rows, in the columns that `header` has."""
        columns, width = list(header), len(self.rows[0])

        def load(kinds: Mapping[int, Kind]) -> Columns:
            loaded = {}
            for position, kind in kinds.items():
                at = columns[position]
                cells = [row[at] if at < width else "" for row in self.rows]
                # A name merged down several rows belongs to each; an amount must not be counted again.
                for (top, left), (bottom, _) in self.merged if kind != "amount" else ():
                    if left == at and rows[0] <= top <= bottom < len(cells):
                        cells[top : bottom + 1] = [cells[top]] * (bottom + 1 - top)
                loaded[position] = pa.chunked_array([text_column((cells[row] for row in rows), kind)])
            return loaded

        head = [[cell_text(self.rows[row][at]) for at in columns if at < width] for row in rows[:HEADER_ROWS]]
        numbers = [self.numbers[row] for row in rows]
        return Table(name, list(header.values()), numbers[0], load, head=head, numbers=numbers, **facts)
