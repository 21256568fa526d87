"""Open a file of any supported format, or a query, as a `Table`."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from schemas.refusal import Refusal
from schemas.sources import Source
from tasks.ingest.findings import Findings, quoted
from tasks.ingest.limits import MAX_FILE_BYTES, MAX_ROWS
from tasks.ingest.readers.database import query_batches
from tasks.ingest.readers.delimited import open_delimited
from tasks.ingest.readers.table import Columns, Score, Table, text_column
from tasks.ingest.readers.workbook import open_workbook
from tasks.ingest.values.headers import Kind


def open_file(path: Path, name: str, source: Source, score: Score, findings: Findings) -> Table:
    """The format is told from the first bytes, since exports are often misnamed."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise Refusal(
            f"{name} is above the limit of {MAX_FILE_BYTES // 10**9} GB; sum it by claim and month."
        )
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PAR1":
        return _open_parquet(path, name)
    if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return open_workbook(path, name, source, score)
    try:
        return open_delimited(path, name, source, score, findings)
    except OSError as error:
        if error.errno is None and path.suffix in (".gz", ".bz2", ".zst"):
            raise Refusal(f"{name} cannot be unpacked ({error}). If it is cut off, copy it again.") from None
        raise


def open_query(source: Source, name: str, valuation: date) -> Table:
    answer = query_batches(source, valuation)
    header = next(answer)[0]
    batches: list[list[pa.Array]] = []
    count = 0
    for _, rows in answer:
        if (count := count + len(rows)) > MAX_ROWS:
            raise Refusal(f"{name} gives more than {MAX_ROWS:,} rows; sum them by claim and month.")
        batches.append([_typed(cells) for cells in zip(*rows, strict=True)])
    if not batches:
        raise Refusal(f"{name} gives no rows.")

    def load(kinds: Mapping[int, Kind]) -> Columns:
        return {at: _plain([batch[at] for batch in batches], kind) for at, kind in kinds.items()}

    return Table(name, header, 1, load, point_is_usual=True)


def _typed(cells: tuple[object, ...]) -> pa.Array:
    try:
        array = pa.array(cells)
    except (pa.ArrowException, OverflowError):  # SQLite lets a column mix types
        return text_column(cells, "label")
    # Arrow would move each time to one zone; the date that counts is the one written.
    return text_column(cells, "label") if getattr(array.type, "tz", None) else array


def _open_parquet(path: Path, name: str) -> Table:
    def refusal(error: Exception) -> Refusal:
        return Refusal(f"{name} cannot be read as Parquet: {quoted(error)}. If it is cut off, copy it again.")

    try:
        header = pq.read_schema(path).names
    except pa.ArrowInvalid as error:
        raise refusal(error) from None
    if not 0 < (count := pq.read_metadata(path).num_rows) <= MAX_ROWS:
        raise Refusal(f"{name} has {count:,} rows; an extract has from 1 to {MAX_ROWS:,}.")

    def load(kinds: Mapping[int, Kind]) -> Columns:
        try:
            with pq.ParquetFile(path) as file:
                table = file.read([header[at] for at in kinds])
        except pa.ArrowInvalid as error:
            raise refusal(error) from None
        return {at: _plain(table[header[at]].chunks, kind) for at, kind in kinds.items()}

    return Table(name, header, 1, load, point_is_usual=True)


def _plain(chunks: list[pa.Array], kind: Kind) -> pa.ChunkedArray:
    """Amounts that are all numbers stay numbers; everything else becomes text."""
    if kind == "amount" and all(pa.types.is_float64(c.type) or pa.types.is_integer(c.type) for c in chunks):
        return pa.chunked_array([chunk.cast(pa.float64(), safe=False) for chunk in chunks])
    return pa.chunked_array([_text(chunk, kind) for chunk in chunks], pa.string())


def _text(chunk: pa.Array, kind: Kind) -> pa.Array:
    if pa.types.is_timestamp(chunk.type):
        chunk = pc.local_timestamp(chunk).cast(pa.date32())
    if pa.types.is_floating(chunk.type) and kind != "amount":
        return text_column(chunk.to_pylist(), kind)
    try:
        return chunk.cast(pa.string())
    except pa.ArrowException:
        return text_column(chunk.to_pylist(), kind)
