"""The columns of a file of policies that were not read, and could be dates or ids, whatever their headers."""

import re
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.periods import Calendar
from schemas.contracts import NO_DATE
from tasks.ingest.layouts.claim_ids import number_claims
from tasks.ingest.layouts.policy_ids import NO_ID, POLICY
from tasks.ingest.text.dates import Ambiguous, is_placeholder, latest_year, read_spans, without_time
from tasks.ingest.values.headers import folded
from tasks.ingest.values.labels import encode, trimmed
from tasks.ingest.values.rows import Rows

_DECIMAL = re.compile(r"[-(]?\D{0,3}[\d,.' ]*\d[.,]\d\d?\)?")
_MOST_IDS = 4  # columns that are loaded in case they are the policy's id
_MOST_DAYS = 40_000  # a column with more different values is not of dates
_MOST_VERSIONS = 1_000


@dataclass(frozen=True)
class UnreadColumns:
    """By header. Each array is indexed by the labels of the extract's frame."""

    dates: dict[str, Ints] = field(default_factory=dict)  # `NO_DATE` where a cell holds none
    ids: dict[str, Ints] = field(default_factory=dict)  # `NO_ID` where a cell is blank
    counters: dict[str, Floats] = field(default_factory=dict)  # small whole numbers, as versions have


def unread_columns(rows: Rows, calendar: Calendar, valuation: date) -> UnreadColumns:
    """Only the columns whose first cells could be dates, ids or counters are loaded."""
    source, found = rows.layout.source, UnreadColumns()
    first, ignored = rows.files[0], set(map(folded, (*source.ignore, *source.where)))
    heads = {
        header.strip(): [row[at].strip() for row in first.table.head if at < len(row) and row[at].strip()]
        for at, header in enumerate(first.table.header)
        if at not in first.positions.values() and folded(header) not in ("", *ignored)
    }
    heads = {
        header: cells
        for header, cells in heads.items()
        if all([cell.strip() for cell in file.table.header].count(header) == 1 for file in rows.files)
    }
    days = rows.frame["effective_date"].to_numpy()
    orders = source.date_order if isinstance(source.date_order, dict) else {"": source.date_order}

    def as_days(values: list[str]) -> Ints | None:
        return days_of(values, next(iter(orders.values()), None), calendar, valuation)

    def could_be_dates(cells: list[str]) -> bool:
        """Blank cells may hide dates further down. Numbers of five digits are dates only near the book's."""
        read = as_days(without_time(pa.chunked_array([cells], pa.string())).to_pylist())
        known = np.arange(0) if read is None else read[read != NO_DATE]
        return read is not None and (
            not len(known) or days.min() - 400 < np.median(known) < days.max() + 4000
        )

    dated = [header for header, cells in heads.items() if could_be_dates(cells)]
    coded = [
        header
        for header, cells in heads.items()
        if cells and not any(map(_DECIMAL.fullmatch, cells)) and (header not in dated or cells[0].isdigit())
    ]
    counters = [header for header in coded if all(re.fullmatch(r"\d{1,3}", cell) for cell in heads[header])]
    coded.sort(key=lambda header: -len(set(heads[header])))
    ids = (
        []
        if POLICY in rows.frame
        else [header for header in coded if len(set(heads[header])) > 2][:_MOST_IDS]
    )
    for header, cells in _cells(rows, list(dict.fromkeys([*dated, *counters, *ids]))).items():
        if header in ids:
            numbers, names = number_claims(pd.Series(pd.arrays.ArrowExtensionArray(trimmed(cells))))
            found.ids[header] = np.where(
                pc.equal(names, "").to_numpy(zero_copy_only=False)[numbers], NO_ID, numbers
            )
            if len(names) > _MOST_DAYS:
                continue
        if header in dated or header in counters:
            column = encode(cells, without_time)
            if header in counters and len(column.values) <= _MOST_VERSIONS:
                found.counters[header] = pd.to_numeric(np.array(column.values, object), errors="coerce")[
                    column.codes
                ]
            elif (
                len(column.values) <= _MOST_DAYS
                and (read := as_days(column.values)) is not None
                and read.any()
            ):
                found.dates[header] = read[column.codes]
    return found


def days_of(values: list[str], order: str | None, calendar: Calendar, valuation: date) -> Ints | None:
    """Each value's day, or a month's first; None unless every value is a date, a blank or a placeholder."""
    for tried in (order, "day-first"):
        try:
            spans = read_spans(values, tried, calendar, latest_year(valuation))  # type: ignore[arg-type]
            break
        except Ambiguous:
            continue
    days = []
    for value, span in zip(values, spans, strict=True):
        if (not re.search(r"\d", value) and len(value) <= 4) or is_placeholder(value, span):
            days.append(NO_DATE)
        elif span is None or (span[1] - span[0]).days > 31:
            return None
        else:
            days.append(span[0].toordinal())
    return np.array(days, np.int64)


def _cells(rows: Rows, headers: list[str]) -> dict[str, pa.ChunkedArray]:
    """The text of these columns, in the order of the frame, whose files follow each other."""
    chunks: dict[str, list[pa.Array]] = {header: [] for header in headers}
    for number, file in enumerate(rows.files) if headers else ():
        names = [cell.strip() for cell in file.table.header]
        loaded = file.table.load({names.index(header): "id" for header in headers})
        own = rows.frame["_row"].to_numpy()[rows.frame["_file"].to_numpy() == number]
        for header in headers:
            cells = loaded[names.index(header)]
            chunks[header] += (cells if len(cells) == len(own) else cells.take(own)).cast(pa.string()).chunks
    return {header: pa.chunked_array(own, pa.string()) for header, own in chunks.items()}
