"""Rows of a file that are not data: empty rows, totals, repeated headers and footnotes."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from rssm_model.arrays import Ints
from tasks.ingest.text.dates import could_be_a_date
from tasks.ingest.text.vocabulary import TOTAL_PHRASE, TOTAL_WORD
from tasks.ingest.values.headers import folded, kind_of
from tasks.ingest.values.labels import Coded, trimmed

EMPTY, TOTALS, UNNAMED_TOTALS = "empty rows", "totals rows", "unnamed totals rows"
HEADERS, REMARKS = "repeated headers", "rows of text alone"


def find_stray_rows(
    columns: Mapping[str, Coded | pa.ChunkedArray], headers: Mapping[str, str], anchor: str
) -> dict[str, Ints]:
    """The rows of each sort. Only a row with no date, or with a first cell alone, can be one."""
    dates = columns[anchor]
    assert isinstance(dates, Coded)
    undated = dates.holds(lambda value: not could_be_a_date(value))
    suspect = np.union1d(np.flatnonzero(undated), _last_row_if_total(columns, ~undated))
    if not len(suspect):
        return {}
    cells = pd.DataFrame({name: _cells(column, suspect) for name, column in columns.items()})
    amounts = [name for name in cells if kind_of(name) == "amount"]
    words, filled = cells.drop(columns=amounts), cells != ""
    has_amount = cells[amounts].apply(lambda column: column.str.contains(r"\d")).any(axis=1)
    named = filled[list(words)].sum(axis=1)
    sorts = {
        EMPTY: ~filled.any(axis=1),
        HEADERS: _repeats_the_header(cells, headers, anchor),
        TOTALS: words.apply(lambda column: column.str.contains(TOTAL_PHRASE)).any(axis=1)
        & _undated_throughout(words, ~undated[suspect]),
        UNNAMED_TOTALS: has_amount & (named == 0),
        REMARKS: ~has_amount & (named <= 1),
    }
    sort = np.select([flags.to_numpy(bool) for flags in sorts.values()], list(sorts), "")
    return {name: suspect[sort == name] for name in sorts if (sort == name).any()}


def _repeats_the_header(cells: pd.DataFrame, headers: Mapping[str, str], anchor: str) -> pd.Series:
    """Its date is the header's own word or, where columns have moved, two cells are headers."""
    known = {folded(header) for header in headers.values() if re.search(r"[^\W\d]{2}", header)}
    plain = cells.map(folded)
    return ((plain[anchor] == folded(headers[anchor])) & (plain[anchor] != "")) | (
        plain.isin(known).sum(axis=1) > 1
    )


def changed_headers(
    columns: Mapping[str, Coded | pa.ChunkedArray], headers: Mapping[str, str], rows: Ints
) -> list[tuple[int, str, str]]:
    """The row, the first header and the other one, wherever a repeated header differs from the first."""
    return sorted(
        (int(row), headers[name], cell)
        for name, column in (columns.items() if len(rows) else ())
        for row, cell in zip(rows, _cells(column, rows), strict=True)
        if folded(cell) != folded(headers[name])
    )


def _undated_throughout(words: pd.DataFrame, closing: np.ndarray) -> pd.Series:
    """A claim of the segment "Total loss" that lacks one of its dates is not a totals row."""
    dates = words[[name for name in words if kind_of(name) == "date"]]
    dated = pd.Series(False, words.index)
    for name in dates:
        dated |= dates[name].map(could_be_a_date).astype(bool)
    return ~dated | closing


def _last_row_if_total(columns: Mapping[str, Coded | pa.ChunkedArray], dated: np.ndarray) -> Ints:
    """A closing totals row may have summed the years too. It alone bears its name."""
    last = len(dated) - 1 - int(np.argmax(dated[::-1]))
    for column in columns.values():
        if isinstance(column, Coded) and last > 0:
            code = column.codes[last]
            if TOTAL_WORD.fullmatch(column.values[code]) and np.count_nonzero(column.codes == code) == 1:
                return np.array([last])
    return np.array([], np.int64)


def _cells(column: Coded | pa.ChunkedArray, rows: Ints) -> pd.Series:
    if isinstance(column, Coded):
        return pd.Series(np.array(column.values, object)[column.codes[rows]], dtype="str")
    chosen = np.zeros(len(column), bool)
    chosen[rows] = True
    return pd.Series(trimmed(column.filter(chosen).cast(pa.string())).to_pandas(), dtype="str")
