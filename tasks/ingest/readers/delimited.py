"""Text files: their delimiter and header are detected here, and Arrow parses the rest."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from schemas.refusal import Refusal
from schemas.sources import Source
from tasks.ingest.findings import Findings, counted, quoted
from tasks.ingest.limits import HEADER_ROWS
from tasks.ingest.readers.blocks import tables_in
from tasks.ingest.readers.encodings import Text, blocks, decode
from tasks.ingest.readers.grid import Grid
from tasks.ingest.readers.table import Columns, Kind, NoRows, Table, Wanted, find_header
from tasks.ingest.text.vocabulary import TOTAL_WORD

csv.field_size_limit(2**31 - 1)  # or a long note in a cell would be taken for a quotation left open

_LARGEST_SHEET = 2_000_000  # bytes; a larger file was not laid out by hand
_CODED = pa.dictionary(pa.int32(), pa.string())


@dataclass(frozen=True)
class _Dialect:
    path: Path
    text: Text
    delimiter: str
    header_lines: int  # down to the end of the header, whose cells may hold line breaks
    may_be_ragged: bool
    plain_amounts: bool  # a point is the decimal mark, if every amount can be read that way


def open_delimited(path: Path, name: str, source: Source, wanted: Wanted, findings: Findings) -> list[Table]:
    text = decode(path, name, source.encoding, findings)
    if "\0" in text.head or "\0" in text.tail:
        raise Refusal(
            f"{name} holds NUL bytes: it is not a text, Excel or Parquet file, or is only partly copied."
        )
    trials = []
    for delimiter in source.delimiter or ",;\t|":
        reader = csv.reader(io.StringIO(text.head[:100_000], newline=""), delimiter=delimiter)
        rows = [(cells, reader.line_num) for cells in islice(reader, HEADER_ROWS)]
        merit, at = find_header([cells for cells, _ in rows], wanted.score)
        trials.append((merit, delimiter, at, rows))
    merit, delimiter, at, rows = max(trials, key=lambda trial: trial[0])
    if not merit[1]:
        raise Refusal(f"{name} is empty.")
    header, header_lines = rows[at]
    if tables := _laid_out(path, name, text, delimiter, (header, at), source, wanted, findings):
        return tables
    if not "".join(islice(io.StringIO(text.head, newline=""), header_lines, None)).strip():
        raise (NoRows if merit[0] > 1 else Refusal)(f"{name} has no rows under its header.")
    plain = source.decimal == "." or (delimiter == "," and not source.decimal)
    dialect = _Dialect(path, text, delimiter, header_lines, getattr(source, "layout", "") == "wide", plain)
    head = [cells for cells, _ in rows[at + 1 :]]
    bare = Table(name, header, at + 2, lambda _: {}, point_is_usual=delimiter == ",", head=head)
    return [replace(bare, load=partial(_load, dialect, bare, findings))]


def _laid_out(
    path: Path,
    name: str,
    text: Text,
    delimiter: str,
    plain: tuple[list[str], int],
    source: Source,
    wanted: Wanted,
    findings: Findings,
) -> list[Table]:
    """The tables of a file saved from a sheet, if there is more to it than a `plain` header and its rows."""
    if not source.range and (not wanted.is_wide or path.stat().st_size > _LARGEST_SHEET):
        return []
    with io.TextIOWrapper(pa.input_stream(path), text.encoding, newline="") as lines:
        rows = list(
            csv.reader(io.StringIO(lines.read().removeprefix("\ufeff"), newline=""), delimiter=delimiter)
        )
    width, found = max(map(len, rows)), Findings()
    grid = Grid(
        [row + [""] * (width - len(row)) for row in rows], list(range(1, len(rows) + 1)), list(range(width))
    )
    tables = tables_in(grid, name, source.range, wanted, found, point_is_usual=delimiter == ",")
    header = [cell.strip() for cell in grid.rows[plain[1]]]
    is_plain = tables[0].header == header and tables[0].first_row == plain[1] + 2 and not tables[0].titles
    if len(tables) == 1 and is_plain and not found.notes:
        return []
    if (
        len(rows[-1]) < width
        and not text.tail.endswith(("\n", "\r"))
        and (tables[-1].numbers or [0])[-1] == len(rows)
    ):
        findings.warn("no_final_line_break", f"{name} ends without a line break. Is the file complete?")
    findings.notes += found.notes
    return tables


def _load(dialect: _Dialect, table: Table, findings: Findings, kinds: Mapping[int, Kind]) -> Columns:
    uneven: dict[int, list[str]] = {}
    try:
        parsed = _parse_clean(dialect, table, kinds) or _parse(dialect, table, kinds, None)
    except pa.ArrowInvalid:
        try:
            parsed = _parse(dialect, table, kinds, uneven)
        except (pa.ArrowInvalid, csv.Error) as error:
            _refuse_open_quote(dialect, table)
            raise Refusal(f"{table.name} cannot be read as delimited text: {quoted(error)}.") from None
    count = parsed.num_rows + len(uneven)
    if dialect.text.has_quotes and _lines_differ(dialect, count):
        _refuse_open_quote(dialect, table)
    columns = {at: parsed[str(at)] for at in kinds}
    if (
        not dialect.text.tail.endswith(("\n", "\r"))
        and len(table.header) - 1 in kinds
        and count - 1 not in uneven
    ):
        _judge_last_cell(dialect, table.where([count - 1]), findings)
    if not uneven:
        return columns
    faulty = _judge_uneven(uneven, count, dialect, table, findings)
    order = np.argsort(np.append(np.delete(np.arange(count), list(uneven)), list(uneven)), kind="stable")
    for at, column in columns.items():
        cells = [
            row[at] if at < len(row) and number not in faulty else None for number, row in uneven.items()
        ]
        chunks = [*column.cast(pa.large_string()).chunks, pa.array(cells, pa.large_string())]
        columns[at] = pa.chunked_array(chunks).take(order)
    return columns


def _parse_clean(dialect: _Dialect, table: Table, kinds: Mapping[int, Kind]) -> pa.Table | None:
    """With the amounts as numbers, which is quicker; None unless each is a plain number or empty."""
    amounts = [str(at) for at, kind in kinds.items() if kind == "amount"]
    if not dialect.plain_amounts or not amounts:
        return None
    try:
        parsed = _parse(dialect, table, kinds, None, numbers=amounts)
    except pa.ArrowInvalid:
        return None
    return None if any(pc.any(pc.is_nan(parsed[name])).as_py() for name in amounts) else parsed


def _parse(
    dialect: _Dialect,
    table: Table,
    kinds: Mapping[int, Kind],
    uneven: dict[int, list[str]] | None,
    numbers: Sequence[str] = (),
) -> pa.Table:
    """Arrow numbers the rows that have too few or too many cells only when it uses one thread."""

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        assert uneven is not None
        cells = next(csv.reader(io.StringIO(row.text, newline=""), delimiter=dialect.delimiter), [])
        uneven[row.number - dialect.header_lines - 1] = cells
        return "skip"

    types = {str(at): pa.string() if kind in ("amount", "id") else _CODED for at, kind in kinds.items()}
    return arrow_csv.read_csv(
        dialect.path,
        arrow_csv.ReadOptions(
            use_threads=uneven is None,
            block_size=4 << 20,
            skip_rows=dialect.header_lines,
            column_names=[str(at) for at in range(len(table.header))],
            encoding=dialect.text.encoding,
        ),
        arrow_csv.ParseOptions(
            delimiter=dialect.delimiter,
            newlines_in_values=dialect.text.has_quotes,
            ignore_empty_lines=False,
            invalid_row_handler=None if uneven is None else set_aside,
        ),
        arrow_csv.ConvertOptions(
            column_types=types | dict.fromkeys(numbers, pa.float64()),
            include_columns=list(types),
            null_values=[""],
            strings_can_be_null=True,
            check_utf8=False,
        ),
    )


def _judge_last_cell(dialect: _Dialect, where: str, findings: Findings) -> None:
    """With no line break after it, the last cell may have lost its end. The cells above it can tell."""
    *above, last = (line.rpartition(dialect.delimiter)[2] for line in dialect.text.tail.splitlines()[-51:])
    endings = {re.sub(r"^.*[.,]", ".", re.sub(r"\d", "0", cell)) for cell in above}
    if len(above) == 50 and endings == {".00"} and not re.search(r"[.,]\d\d$", last):
        findings.problems.append(
            f"{where}: the file is cut off within its last cell; copy or export it again."
        )
    else:
        findings.warn(
            "no_final_line_break", f"{where} ends the file without a line break. Is the file complete?"
        )


def _lines_differ(dialect: _Dialect, rows: int) -> bool:
    """Whether a quoted cell may hold a line break, or the last one may be open."""
    last = dialect.text.tail.rstrip().rpartition("\n")[2]
    breaks = sum(np.count_nonzero(np.frombuffer(block, np.uint8) == 10) for block in blocks(dialect.path))
    lines = breaks + (not dialect.text.tail.endswith("\n"))
    return bool(lines != dialect.header_lines + rows or last.count('"') % 2)


def _refuse_open_quote(dialect: _Dialect, table: Table) -> None:
    """Arrow lets an unclosed quotation mark swallow the rows after it; Python's strict reader does not."""
    row = 0
    with io.TextIOWrapper(pa.input_stream(dialect.path), dialect.text.encoding, newline="") as lines:
        try:
            for _ in csv.reader(
                islice(lines, dialect.header_lines, None), delimiter=dialect.delimiter, strict=True
            ):
                row += 1
        except csv.Error:
            raise Refusal(
                f"{table.where([row])}: a quotation mark opens a cell and does not close it. "
                "Mend the cell or, if the file is cut off, copy it again."
            ) from None


def _judge_uneven(
    uneven: dict[int, list[str]], count: int, dialect: _Dialect, table: Table, findings: Findings
) -> set[int]:
    """Report the rows of the wrong width, and return those that cannot be read."""
    width = len(table.header)
    named = max(at + 1 for at, cell in enumerate(table.header) if cell.strip())
    filled = {row: cells for row, cells in uneven.items() if "".join(cells).strip(" \t\x1a")}
    long = [row for row, cells in filled.items() if "".join(cells[width:]).strip()]
    short = [
        row
        for row, cells in filled.items()
        if len(cells) < named and not any(TOTAL_WORD.fullmatch(cell.strip()) for cell in cells)
    ]
    faulty = set(long) | (uneven.keys() - filled.keys())
    if long:
        findings.problems.append(
            f"{table.where(long)}: more cells than the {width} of the header. "
            f"Put quotation marks around any cell that holds a {dialect.delimiter!r}."
        )
    partial_rows = [row for row in short if len(filled[row]) > 1]
    closed = dialect.text.tail.endswith(("\n", "\r"))
    after_gap = re.search(r"\n\s*\n[^\n]*$", dialect.text.tail.rstrip())
    if dialect.may_be_ragged:
        cut_off = not closed and short == [count - 1]
    else:
        cut_off = count - 1 in short and (not closed or partial_rows == [count - 1])
    if cut_off and not after_gap:
        findings.problems.append(
            f"{table.where([count - 1])}: the last row has {counted(len(filled[count - 1]), 'cell')} of "
            f"{width}. The file is cut off; copy or export it again."
        )
        faulty.add(count - 1)
    elif partial_rows and not dialect.may_be_ragged:
        findings.warn(
            "short_rows",
            f"{table.where(partial_rows)}: fewer cells than the header; the last were taken as empty.",
        )
    return faulty
