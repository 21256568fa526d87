"""Open a file of any supported format, or a query, as a `Table`."""

import re
import shutil
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path, PurePosixPath

import pyarrow as pa
import pyarrow.parquet as pq

from schemas.refusal import Refusal
from schemas.sources import Source
from tasks.ingest.doubts import in_toml
from tasks.ingest.findings import Findings, quoted, some
from tasks.ingest.limits import HEADER_ROWS, MAX_FILE_BYTES, MAX_ROWS, file_too_large, too_many_rows
from tasks.ingest.readers.database import query_batches
from tasks.ingest.readers.delimited import open_delimited
from tasks.ingest.readers.frames import open_statistical
from tasks.ingest.readers.spool import local_copy
from tasks.ingest.readers.table import (
    Columns,
    Kind,
    NoRows,
    Table,
    Wanted,
    cell_text,
    plain_column,
    typed_column,
)
from tasks.ingest.readers.workbook import choice_needed, named_parts, open_workbook

# How the files of each format begin.
_SIGNATURES = {
    "parquet": rb"PAR1",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml|meta|head|body)",
    "a PDF": rb"%PDF-",
    "a 7-Zip or RAR archive": rb"7z\xbc\xaf|Rar!\x1a",
    "an SQLite database, which `query` and `url_env` can read": rb"SQLite format 3",
}


def open_file(path: Path, name: str, source: Source, wanted: Wanted, findings: Findings) -> list[Table]:
    """The tables that a file holds of the extract. Its first bytes tell its format, as its name may not."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise Refusal(file_too_large(name))
    with path.open("rb") as file:
        start = file.read(200)
    kind = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, start)), None)
    if kind == "zip" and (members := _members(path, name)) is not None:
        return _open_archive(path, name, members, source, wanted, findings)
    if kind in ("zip", "workbook"):
        return open_workbook(path, name, source, wanted, findings)
    if source.range and kind:
        raise Refusal(f"{name} has no cells for `range` to name; remove it, and choose rows with `where`.")
    if kind == "parquet":
        return [_open_parquet(path, name)]
    if kind in ("sas7bdat", "xport", "stata"):
        return [open_statistical(path, name, kind, source.encoding)]
    if kind:
        raise Refusal(f"{name} is {kind}, whatever its name says. Save its table as .xlsx or .csv.")
    try:
        return open_delimited(path, name, source, wanted, findings)
    except OSError as error:
        if error.errno is None and path.suffix in (".gz", ".bz2", ".zst"):
            raise Refusal(f"{name} cannot be unpacked ({error}). If it is cut off, copy it again.") from None
        raise


def _members(path: Path, name: str) -> list[str] | None:
    """The files in a zip archive; None if it is a workbook, which is one too."""
    try:
        with zipfile.ZipFile(path) as archive:
            members, size = archive.namelist(), sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        raise Refusal(
            f"{name} cannot be read as a workbook or a zip file. If it is cut off, copy it again."
        ) from None
    if {"[Content_Types].xml", "xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(members):
        return None
    if size > MAX_FILE_BYTES:
        raise Refusal(file_too_large(f"{name}, unpacked,"))
    return [member for member in members if not re.search(r"(^|/)(\.|~\$|__MACOSX)|/$|\.zip$", member)]


def _open_archive(
    path: Path, name: str, members: list[str], source: Source, wanted: Wanted, findings: Findings
) -> list[Table]:
    """Its files are chosen as a workbook's sheets are. If it holds one, `sheet` is a sheet of that."""

    def unpack(member: str, target: Path) -> None:
        try:
            with zipfile.ZipFile(path) as archive, archive.open(member) as file, target.open("wb") as copy:
                shutil.copyfileobj(file, copy)
        except (RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise Refusal(f"{name}: {member} cannot be unpacked ({quoted(error)}). Unzip it first.") from None

    def tables_of(member: str, source: Source, findings: Findings) -> list[Table]:
        copy = local_copy(f"{path.resolve()}/{member}", member, partial(unpack, member))
        return open_file(copy, f"{name}/{member}", source, wanted, findings)

    if not members:
        raise Refusal(f"{name} holds no file of data.")
    if len(members) == 1 and source.sheet not in (members[0], (members[0],)):
        return tables_of(members[0], source, findings)
    inner, fitting = source.model_copy(update={"sheet": None}), []
    for member in [member for member in members if member not in source.ignore_sheets]:
        with (unheard := Findings()).gathering():
            fitting += [member] if wanted.fits(tables_of(member, inner, unheard)[0].header) else []
    chosen = named_parts(source, members, name, "file")
    if not chosen and len(fitting) > 1:
        raise choice_needed(name, fitting, "file")
    if not (chosen := chosen or fitting):
        raise Refusal(
            f"{name}: none of {some(members)} has the columns. Name one with sheet = {in_toml(members[0])}."
        )
    findings.inform("sheets", f"{name}: read {some(chosen)}, of {len(members)} files.")
    if unread := [member for member in fitting if member not in (*chosen, *wanted.sheets_of_others)]:
        fix = wanted.setting("ignore_sheets")
        findings.warn(
            "other_sheet",
            f"{name}: {some(unread)} has the same columns, and was not read. List it in `sheet` or in {fix}.",
        )
    several = isinstance(source.sheet, tuple)
    return [
        replace(
            table, sheet=member, titles=(*table.titles, PurePosixPath(member).stem), one_of_several=several
        )
        for member in chosen
        for table in tables_of(member, inner, findings)
    ]


def open_query(source: Source, name: str, valuation: date) -> Table:
    answer = query_batches(source, valuation)
    header = next(answer)[0]
    batches: list[list[pa.Array]] = []
    head: list[list[str]] = []
    count = 0
    for _, rows in answer:
        if (count := count + len(rows)) > MAX_ROWS:
            raise Refusal(too_many_rows(name))
        head = head or [[cell_text(cell) for cell in row] for row in rows[:HEADER_ROWS]]
        batches.append([typed_column(cells) for cells in zip(*rows, strict=True)])
    if not batches:
        raise Refusal(f"{name} gives no rows.")

    def load(kinds: Mapping[int, Kind]) -> Columns:
        return {at: plain_column([batch[at] for batch in batches], kind) for at, kind in kinds.items()}

    return Table(name, header, 1, load, point_is_usual=True, head=head)


def _open_parquet(path: Path, name: str) -> Table:
    def refusal(error: Exception) -> Refusal:
        return Refusal(f"{name} cannot be read as Parquet: {quoted(error)}. If it is cut off, copy it again.")

    try:
        header = pq.read_schema(path).names
    except pa.ArrowInvalid as error:
        raise refusal(error) from None
    if not 0 < (count := pq.read_metadata(path).num_rows) <= MAX_ROWS:
        raise Refusal(too_many_rows(name)) if count else NoRows(f"{name} has no rows.")
    with pq.ParquetFile(path) as file:
        top = next(file.iter_batches(HEADER_ROWS))
    head = [
        [cell_text(cell) for cell in row]
        for row in zip(*(each.to_pylist() for each in top.columns), strict=True)
    ]

    def load(kinds: Mapping[int, Kind]) -> Columns:
        try:
            with pq.ParquetFile(path) as file:
                table = file.read([header[at] for at in kinds])
        except pa.ArrowInvalid as error:
            raise refusal(error) from None
        return {at: plain_column(table[header[at]].chunks, kind) for at, kind in kinds.items()}

    return Table(name, header, 1, load, point_is_usual=True, head=head)
