"""An extract being guessed: its table, the settings so far, and what was decided or must be asked."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rssm_model.arrays import Floats
from tasks.ingest.readers.table import Table
from tasks.ingest.values.amounts import read_amounts
from tasks.ingest.values.headers import folded
from tasks.ingest.values.labels import Coded, composed, encode


@dataclass
class Guess:
    table: Table
    layout: str
    columns: dict[str, Any]  # as under `columns` in the study file
    missing: list[str] = field(default_factory=list)  # columns that the layout needs and the file lacks
    keys: dict[str, Any] = field(default_factory=dict)  # the extract's other settings
    titles_name_lines: bool = False  # its sheets or stacked triangles are named for their lines
    remarks: list[str] = field(default_factory=list)
    # For each key that the data cannot settle, such as "cumulative" or "columns.paid", what to ask. Its
    # value in `keys` or `columns` is provisional, so that the other guesses can go on.
    questions: dict[str, str] = field(default_factory=dict)

    @property
    def settings(self) -> dict[str, Any]:
        return {"layout": self.layout, **self.keys, "columns": self.columns}

    @property
    def spare(self) -> list[str]:
        """The headers not yet used."""
        named = [*self.keys.get("where", ()), *self.keys.get("ignore", ()), *self.keys.get("sum_over", ())]
        for headers in self.columns.values():
            named += [headers] if isinstance(headers, str) else headers
        used = {*map(folded, named), ""}
        return [cell.strip() for cell in self.table.header if folded(cell) not in used]

    def labels(self, headers: list[str]) -> dict[str, Coded]:
        positions = self._positions(headers)
        loaded = self.table.load(dict.fromkeys(positions.values(), "label")) if positions else {}
        return {header: encode(loaded[at], composed) for header, at in positions.items()}

    def numbers(self, headers: list[str]) -> dict[str, Floats]:
        """Those of the columns that mostly hold numbers, with NaN for any other cell."""
        positions, found = self._positions(headers), {}
        loaded = self.table.load(dict.fromkeys(positions.values(), "amount")) if positions else {}
        for header, at in positions.items():
            read = read_amounts(loaded[at], self.table.point_is_usual)
            values = read.readings["," if read.evidence[","] > read.evidence["."] else "."]
            if np.count_nonzero(~np.isnan(values)) > np.count_nonzero(~read.empty) / 2:
                found[header] = values
        return found

    def _positions(self, headers: list[str]) -> dict[str, int]:
        cells = [cell.strip() for cell in self.table.header]
        return {header: cells.index(header) for header in headers if header in cells}
