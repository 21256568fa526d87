"""A data frame as a table: one given from Python, or one that pandas read from a SAS or Stata file."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa

from schemas.refusal import Refusal
from tasks.ingest.findings import quoted
from tasks.ingest.limits import HEADER_ROWS, MAX_ROWS, too_many_rows
from tasks.ingest.readers.table import (
    Columns,
    Kind,
    Table,
    cell_text,
    plain_column,
    text_column,
    typed_column,
)


def open_frame(frame: pd.DataFrame, name: str, day_zero: str | None = None) -> Table:
    """Rows are numbered by position, from 0. `day_zero` is where a date held as a number counts from."""
    frame = with_index_as_columns(frame)
    if not len(frame):
        raise Refusal(f"{name} has no rows.")
    if len(frame) > MAX_ROWS:
        raise Refusal(too_many_rows(name))

    def load(kinds: Mapping[int, Kind]) -> Columns:
        return {
            at: plain_column(_arrow(frame.iloc[:, at], kind, day_zero), kind) for at, kind in kinds.items()
        }

    top = frame.head(HEADER_ROWS).astype(object)
    head = [[cell_text(cell) for cell in row] for row in top.where(top.notna(), None).to_numpy()]
    return Table(name, headers_of(frame), 0, load, point_is_usual=True, head=head)


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An index that has a name, or holds years or dates, is data; row numbers are not."""
    index = frame.index
    if any(name is not None and name not in frame.columns for name in index.names):
        return frame.reset_index(allow_duplicates=True)
    ages = [str(name).isdigit() for name in frame.columns]
    return frame.rename_axis("origin").reset_index() if ages and all(ages) and index.nlevels == 1 else frame


def headers_of(frame: pd.DataFrame) -> list[str]:
    levels = [name if isinstance(name, tuple) else (name,) for name in frame.columns]
    return [" ".join(map(cell_text, names)).strip() for names in levels]


def _arrow(column: pd.Series, kind: Kind, day_zero: str | None) -> list[pa.Array]:
    if isinstance(column.dtype, pd.PeriodDtype):
        mark = "CY" if column.dtype.name.endswith("DEC]") else ""  # and so not a financial year
        column = mark + column.astype("str")
    if (
        day_zero
        and kind in ("date", "evaluation")
        and column.dtype.kind in "fi"
        and 2300 < column.max() < 60_000
    ):
        column = pd.to_datetime(column, unit="D", origin=day_zero)
    if column.dtype == object:
        cells = tuple(column.where(column.notna(), None))
        return [
            typed_column(cells)
            if len(set(map(type, cells)) - {type(None)}) == 1
            else text_column(cells, kind)
        ]
    array = pa.array(column, from_pandas=True)
    chunks = array.chunks if isinstance(array, pa.ChunkedArray) else [array]
    return [
        chunk.dictionary_decode()
        if pa.types.is_dictionary(chunk.type) and not pa.types.is_large_string(chunk.type.value_type)
        else chunk
        for chunk in chunks
    ]


def open_statistical(path: Path, name: str, kind: str, encoding: str | None) -> Table:
    """`kind` is "stata", or one of pandas' two SAS formats. Both count days from 1960."""
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            frame = pd.read_stata(file) if kind == "stata" else pd.read_sas(file, format=kind)
    except PermissionError:
        raise
    except Exception as error:  # pandas raises all sorts for a damaged file
        program = "Stata" if kind == "stata" else "SAS"
        raise Refusal(f"{name} cannot be read as a {program} file: {quoted(error)}. Is it cut off?") from None
    for header in frame.select_dtypes(object, exclude="str"):
        try:
            frame[header] = frame[header].map(
                lambda cell: cell.decode(encoding or "utf-8") if isinstance(cell, bytes) else cell
            )
        except UnicodeError:
            raise Refusal(
                f'{name}, column {quoted(header)} is not UTF-8. Give its encoding, as in encoding = "cp1252".'
            ) from None
    if kind == "xport":  # in which pandas reads zero as 5e-79
        numbers = frame.select_dtypes(float)
        frame[list(numbers)] = numbers.mask(numbers.abs() < 1e-70, 0.0)
    return open_frame(frame.reset_index(drop=True), name, day_zero="1960-01-01")
