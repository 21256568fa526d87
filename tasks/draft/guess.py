"""An extract being guessed: its table, the settings so far, and what was decided or must be asked."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rssm_model.arrays import Floats
from tasks.ingest.readers.table import Table
from tasks.ingest.values.amounts import read_amounts
from tasks.ingest.values.headers import folded, signed
from tasks.ingest.values.labels import Coded, composed, encode


@dataclass(frozen=True)
class Option:
    """One answer to a question."""

    keys: dict[str, Any]  # by place, as "cumulative" or "columns.paid"; None removes a key
    label: str = ""  # with its totals; if empty, they are found by reading the extracts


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
    options: dict[str, list[Option]] = field(default_factory=dict)  # the answers to each, provisional first
    briefly: dict[str, str] = field(default_factory=dict)  # a question's wording above a list of its answers
    settled: set[str] = field(default_factory=set)  # the keys whose questions were answered
    accepted: list[str] = field(default_factory=list)  # the codes of doubts that the user dismissed

    def ask(self, key: str, question: str, answers: Sequence[Any]) -> None:
        if key not in self.settled:
            self.take({key: answers[0]})
            self.questions[key], self.options[key] = question, [Option({key: each}) for each in answers]

    def settle(self, key: str, keys: dict[str, Any]) -> None:
        self.accepted += [keys["accept"]] if "accept" in keys else []
        self.take({place: value for place, value in keys.items() if place != "accept"})
        self.settled.add(key)
        del self.questions[key]

    def value(self, place: str) -> Any:
        table, name = self._holder(place)
        return table.get(name)

    def take(self, keys: dict[str, Any]) -> None:
        for place, value in keys.items():
            table, name = self._holder(place)
            table[name] = value
            if value is None:
                del table[name]

    def _holder(self, place: str) -> tuple[dict[str, Any], str]:
        table, _, name = place.partition(".")
        return (
            (self.columns if table == "columns" else self.keys.setdefault(table, {}), name)
            if name
            else (self.keys, place)
        )

    @property
    def settings(self) -> dict[str, Any]:
        """As in the study file. A column that is read is not ignored."""
        keys = {"layout": self.layout, **self.keys, "columns": self.columns}
        read = [
            signed(each)[1]
            for named in self.columns.values()
            for each in ([named] if isinstance(named, str) else named)
        ]
        is_open = any(key.startswith("columns.") for key in self.questions)
        return keys | {
            "ignore": [each for each in dict.fromkeys(keys.get("ignore", ())) if is_open or each not in read]
        }

    @property
    def spare(self) -> list[str]:
        """The headers not yet used."""
        named = [*self.keys.get("where", ()), *self.keys.get("ignore", ()), *self.keys.get("sum_over", ())]
        for headers in self.columns.values():
            named += [headers] if isinstance(headers, str) else headers
        named += [*self.keys.get("void", ()), *self.keys.get("negative", ())]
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
