"""From one table's text to typed rows."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rssm_model.arrays import Flags, Ints
from rssm_model.grid.periods import Calendar
from schemas.contracts import FIRST_YEAR, broken_rules
from schemas.sources import AgeUnit
from tasks.ingest.findings import Findings, quoted
from tasks.ingest.limits import HEADER_ROWS
from tasks.ingest.readers.table import Kind, NoRows, Table
from tasks.ingest.text.ages import read_age
from tasks.ingest.text.dates import could_be_a_date, without_time
from tasks.ingest.values import exact
from tasks.ingest.values.amounts import read_amounts
from tasks.ingest.values.columns import Reader, parse_ages, parse_amounts, parse_identifiers, parse_labels
from tasks.ingest.values.combining import combine
from tasks.ingest.values.days import parse_days
from tasks.ingest.values.file_dates import date_of_run
from tasks.ingest.values.headers import Layout, term_name
from tasks.ingest.values.labels import Coded, composed, encode, side_by_side
from tasks.ingest.values.row_filter import filter_positions, passing, record_marks
from tasks.ingest.values.stray_rows import (
    EMPTY,
    HEADERS,
    TOTALS,
    UNNAMED_TOTALS,
    changed_headers,
    find_stray_rows,
)
from tasks.ingest.values.titles import labels_from_titles
from tasks.ingest.values.unused import account_for_unused, as_suspect, suspects
from tasks.ingest.values.wide_headers import wide_columns

_Columns = dict[str, Any]  # by name: amounts and ids as Arrow text, and all else as `Coded`


@dataclass
class ParsedTable:
    """Days are ordinals. An origin has its first day, and its last in `_origin_end`."""

    table: Table
    positions: dict[str, int]
    frame: pd.DataFrame
    stray: dict[str, int]
    stated_totals: list[tuple[str, str, float, float]]
    left_out: pd.DataFrame | None = None  # the line and amounts of each row that `where` did not keep
    filtered: dict[str, list[str]] = field(default_factory=dict)  # the values of the columns in `where`
    age_units: set[AgeUnit] = field(default_factory=set)
    in_percent: bool = False  # its amounts are written with % signs


def parse_table(
    table: Table, layout: Layout, calendar: Calendar, valuation: date, findings: Findings
) -> ParsedTable | None:
    """None if the table has a problem, which is then among the findings."""
    before = len(findings.problems)
    titled = labels_from_titles(table, layout, findings)
    run = date_of_run(table, layout, calendar, valuation, findings)
    positions, problems = layout.locate(table.header, table.name, [*titled, *["evaluation_date"] * bool(run)])
    findings.problems += problems
    if layout.anchor not in positions:
        if (
            not positions
            and layout.source.frame is None
            and not layout.source.query
            and not layout.source.range
        ):
            findings.problems.append(
                f"{table.name}: the header is looked for up to the limit of {HEADER_ROWS} rows. If it stands "
                f"lower, remove the rows above it or set {layout.setting('`range`')}."
            )
        return None
    reader = Reader(table, layout, positions, findings, np.arange(0))
    filters = filter_positions(table, layout, positions)
    if layout.source.layout == "wide":
        taken = [*positions.values(), *filters.values()]
        ages, reader.age_units = wide_columns(table.header, taken, table.name, layout, calendar, valuation)
        positions |= ages
    columns, tested, unused = _load(reader, filters)
    stray = _stray_rows(columns, reader)
    totals_rows = np.sort([*stray.get(TOTALS, ()), *stray.get(UNNAMED_TOTALS, ())]).astype(np.int64)
    amounts = [name for name in columns if layout.kind(name) == "amount"]
    totals = {name: columns[name].take(totals_rows) for name in amounts if len(totals_rows)}
    is_data = np.ones(len(columns[layout.anchor].codes), bool)
    for rows in stray.values():
        is_data[rows] = False
    if not is_data.any():
        raise NoRows(f"{table.name} has no rows of data under its header.")
    keep = is_data & passing(tested, layout) if tested else is_data
    parsed = ParsedTable(table, positions, pd.DataFrame(), {sort: len(at) for sort, at in stray.items()}, [])
    parsed.filtered = {key: column.only(is_data).values for key, column in tested.items()}
    record_marks(tested, is_data, table, layout, findings)
    others = _only(columns, is_data & ~keep) if (is_data & ~keep).any() else None
    reader.rows = np.flatnonzero(keep).astype(np.int32)
    marking = {at: tested[key] for key, at in filters.items() if key not in layout.source.where}
    columns, unused = _only(columns, keep), _only(unused | marking, keep)

    values = _typed(columns, reader, calendar, valuation) if keep.any() else {}
    aside = _amounts_as_read(others, reader) if others else {}
    read = {name: [each[name] for each in (values, aside) if name in each] for name in totals}
    parsed.stated_totals = _stated_totals(totals, totals_rows, stray, read, reader)
    if values:
        unread = account_for_unused(unused, values, set(filters.values()), reader)
        values |= {"evaluation_date": np.full(len(reader.rows), run.toordinal(), np.int32)} if run else {}
        parsed.frame = _framed(values | unread, titled, tested, reader)
        for name, rule, flags in broken_rules(parsed.frame, _kinds(parsed.frame, reader)):
            reader.refuse(name, flags, rule, columns.get(name))
    if others:
        unheard = replace(reader, findings=Findings(), rows=np.flatnonzero(is_data & ~keep))
        parsed.left_out = _framed(aside, titled, tested, replace(unheard, positions=dict(positions)))
    # Rows that differ only in a column that went into another are not repeats of each other.
    parsed.positions = {name: at for name, at in positions.items() if name in parsed.frame}
    parsed.age_units, parsed.in_percent = reader.age_units, reader.in_percent
    return None if len(findings.problems) > before else parsed


def _load(reader: Reader, filters: dict[str, int]) -> tuple[_Columns, dict[str, Coded], dict[int, Any]]:
    """In one pass: the layout's columns, those that `where` tests, and the unused ones worth a look."""
    layout, positions = reader.layout, reader.positions
    kinds: dict[int, Kind] = dict.fromkeys(filters.values(), "label")
    kinds |= {at: layout.kind(name) for name, at in positions.items()}
    unused = suspects(reader, kinds.keys())
    notes, before = reader.findings.notes, len(reader.findings.notes)
    loaded = reader.table.load(kinds | unused)
    if len(reader.table.header) - 1 in unused:  # were that cell cut short, nothing would change
        notes[before:] = [note for note in notes[before:] if note.code != "no_final_line_break"]

    def prepare(at: int, kind: Kind) -> Coded | pa.ChunkedArray:
        if kind in ("amount", "id"):
            return loaded[at].cast(pa.string()) if pa.types.is_dictionary(loaded[at].type) else loaded[at]
        return encode(loaded[at], composed if kind == "label" else without_time)

    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        prepared = pool.map(prepare, positions.values(), map(layout.kind, positions))
        columns: _Columns = dict(zip(positions, prepared, strict=True))
    for name in [name for name in layout.source.columns if name in columns and layout.kind(name) != "amount"]:
        if rest := [term_name(name, number) for number in range(1, len(layout.terms(name)))]:
            parts = [columns.pop(each) for each in (name, *rest) if each in columns]
            columns[name] = side_by_side(parts, [header for _, header in layout.terms(name)])
    tested = {key: encode(loaded[at], composed) for key, at in filters.items()}
    return columns, tested, {at: as_suspect(loaded[at], at, kind, reader) for at, kind in unused.items()}


def _stray_rows(columns: _Columns, reader: Reader) -> dict[str, Ints]:
    headers = {name: reader.header(name) for name in columns}
    stray = find_stray_rows(columns, headers, reader.layout.anchor)
    for sort, rows in stray.items():
        if sort != EMPTY:
            reader.findings.inform("stray_rows", f"{reader.table.where(rows.tolist())}: left out as {sort}.")
    for row, first, other in changed_headers(columns, headers, stray.get(HEADERS, np.arange(0)))[:1]:
        reader.findings.problems.append(
            f"{reader.table.where([row])}: the header is repeated with {quoted(other)} where the first has "
            f"{quoted(first)}, so the rows below it would be misread. Put the columns in one order, or save "
            "each part as a file of its own."
        )
    return stray


def _only(columns: dict[Any, Any], keep: Flags) -> dict[Any, Any]:
    if keep.all():
        return columns
    return {
        name: column.only(keep) if isinstance(column, Coded) else column.filter(keep)
        for name, column in columns.items()
    }


def _typed(columns: _Columns, reader: Reader, calendar: Calendar, valuation: date) -> dict[str, Any]:
    if "age" in columns and _holds_evaluations(columns["age"]):
        columns["evaluation"], reader.positions["evaluation"] = (
            columns.pop("age"),
            reader.positions.pop("age"),
        )
    spares = {name: columns.pop(name) for name in reader.layout.dispensable(columns)}
    values = _parsed(columns, reader, calendar, valuation)
    for name, column in spares.items():
        trial = replace(reader, findings=Findings())
        read = _parsed({name: column}, trial, calendar, valuation)
        if trial.findings.problems or any(broken_rules(pd.DataFrame(read), {name: reader.layout.kind(name)})):
            # What it holds is not what its header suggested, so it is a column like any other unused one.
            reader.passed_over[reader.positions.pop(name)] = column
        else:
            values |= read
            reader.findings.notes += trial.findings.notes
    pa.default_memory_pool().release_unused()  # numpy cannot reuse what Arrow keeps back
    return values


def _holds_evaluations(column: Coded) -> bool:
    """A column of development may hold years or dates in place of ages."""
    ages = {value: read_age(value) for value in column.values if value}
    return bool(ages) and all(
        age[0] >= FIRST_YEAR if age else len(value) > 3 and could_be_a_date(value)
        for value, age in ages.items()
    )


def _parsed(columns: _Columns, reader: Reader, calendar: Calendar, valuation: date) -> dict[str, Any]:
    """The text of the amounts is taken out of `columns`, to free its memory."""
    kind = reader.layout.kind
    amounts = [name for name in columns if kind(name) == "amount"]
    values: dict[str, Any] = parse_amounts({name: columns.pop(name) for name in amounts}, reader)
    for name, column in columns.items():
        if kind(name) == "id":
            values[name] = parse_identifiers(name, column, reader)
        elif kind(name) == "label":
            values[name] = parse_labels(name, column, reader)
        elif kind(name) == "age":
            values[name] = parse_ages(name, column, reader)
        else:
            values |= parse_days(name, column, reader, calendar, valuation)
    return values


def _amounts_as_read(columns: _Columns, reader: Reader) -> dict[str, Any]:
    """For the reconciliation of rows that the study does not use, where nothing unreadable matters."""
    rows = len(columns[reader.layout.anchor].codes)
    unheard = replace(reader, findings=Findings(), rows=np.arange(rows))
    values: dict[str, Any] = {}
    for name, column in columns.items():
        if reader.layout.kind(name) == "amount" and name in reader.positions:
            read = read_amounts(column, False).readings[reader.marks.setdefault(name, ".")]
            values[name] = np.clip(read, -1e15, 1e15)
        elif name in ("line", "basis", "transaction_type") and name in reader.positions:
            values[name] = parse_labels(name, column, unheard)
    return values


def _framed(
    values: dict[str, Any], titled: dict[str, str], marks: dict[str, Coded], reader: Reader
) -> pd.DataFrame:
    line = {"line": reader.layout.source.line.strip()} if reader.layout.source.line else {}
    for name, label in (titled | line).items():
        codes = np.zeros(len(reader.rows), np.int8)
        values[name] = pd.Categorical.from_codes(codes, pd.Index([label], dtype="str"))
    combine(values, marks, reader)
    return pd.DataFrame(values | {"_row": reader.rows}, copy=False)


def _kinds(frame: pd.DataFrame, reader: Reader) -> dict[str, str]:
    return {name: reader.layout.kind(name) for name in reader.positions if name in frame}


def _stated_totals(
    totals: dict[str, pa.ChunkedArray],
    rows: Ints,
    stray: dict[str, Ints],
    read: dict[str, list[np.ndarray]],
    reader: Reader,
) -> list[tuple[str, str, float, float]]:
    """What the totals rows say, beside the sum of the rows. One with no name must prove itself."""
    stated = []
    for name, cells in totals.items():
        if name not in reader.positions:
            continue
        said = read_amounts(cells, False).readings[reader.marks[name]]
        if np.isnan(said).all():
            continue
        found = exact.total(np.concatenate(read[name]).clip(-1e15, 1e15))
        # The last is the grand total; failing that, they are subtotals.
        claim = float(min(said[~np.isnan(said)][-1], np.nansum(said), key=lambda amount: abs(amount - found)))
        stated.append((reader.table.name, reader.header(name), claim, found))
        unnamed = np.isin(rows, stray.get(UNNAMED_TOTALS, [])) & (np.abs(said - found) > 0.51)
        if unnamed.any() and not (unnamed.all() and len(rows) > 1 and abs(claim - found) <= 0.51):
            reader.findings.problems.append(
                f"{reader.table.where(rows[unnamed].tolist(), reader.positions[name])}: an "
                "amount with no line "
                f"or date, which is not the column's total of {found:,.2f}. Complete the row or remove it."
            )
    return stated
