"""Cells that hold an error such as #N/A in the binary workbook formats, where calamine sees empty ones."""

import struct
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

Cell = tuple[int, int, str]  # row, column, text

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_LAST_SECTOR = 0xFFFFFFFA  # higher numbers end a chain
# Record numbers of [MS-XLS] and [MS-XLSB].
_BEGIN, _END, _SHEET, _FORMULA, _BOOLEAN_OR_ERROR = 0x809, 0x0A, 0x85, 0x06, 0x205
_B_ROW, _B_ERROR, _B_FORMULA_ERROR, _B_SHEET = 0, 3, 11, 156


def xls_errors(file: bytes, sheet: int) -> list[Cell]:
    """Of the sheet at this position in an .xls file."""
    stream = _workbook_stream(file)
    starts = [struct.unpack_from("<I", body)[0] for kind, body in _xls_records(stream, 0) if kind == _SHEET]
    cells = []
    for kind, body in _xls_records(stream, starts[sheet]):
        if kind == _BOOLEAN_OR_ERROR and body[7]:
            row, column = struct.unpack_from("<HH", body)
            cells.append((row, column, _ERRORS.get(body[6], "#ERROR")))
        elif kind == _FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
            row, column = struct.unpack_from("<HH", body)
            cells.append((row, column, _ERRORS.get(body[8], "#ERROR")))
    return cells


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """From a beginning record to its own end record; a chart within a sheet has a pair too."""
    depth = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size
        depth += (kind == _BEGIN) - (kind == _END)
        if not depth:
            return


def _workbook_stream(file: bytes) -> bytes:
    """An .xls file is a small file system ([MS-CFB]), in which the workbook is one file."""
    size = 1 << struct.unpack_from("<H", file, 30)[0]
    directory_at, _, small_limit, small_table_at, _, more_at = struct.unpack_from("<6I", file, 48)

    def numbers(data: bytes) -> list[int]:
        return list(struct.unpack(f"<{len(data) // 4}I", data))

    def chain(data: bytes, length: int, table: list[int], at: int) -> bytes:
        pieces: list[bytes] = []
        while at < len(table) and len(pieces) < len(table):
            pieces.append(data[at * length : (at + 1) * length])
            at = table[at]
        return b"".join(pieces)

    sectors, table_sectors = file[size:], numbers(file[76:512])
    while more_at <= _LAST_SECTOR and len(table_sectors) < len(file):
        *listed, more_at = numbers(sectors[more_at * size : (more_at + 1) * size])
        table_sectors += listed
    table = numbers(b"".join(sectors[at * size : (at + 1) * size] for at in table_sectors))
    directory = chain(sectors, size, table, directory_at)
    entries = [directory[at : at + 128] for at in range(0, len(directory), 128)]
    names = [entry[:64].decode("utf-16-le", "replace").partition("\0")[0].lower() for entry in entries]
    start, length = struct.unpack_from(
        "<II", entries[names.index("workbook" if "workbook" in names else "book")], 116
    )
    if length >= small_limit:
        return chain(sectors, size, table, start)[:length]
    small_sectors = chain(sectors, size, table, struct.unpack_from("<I", entries[0], 116)[0])
    return chain(small_sectors, 64, numbers(chain(sectors, size, table, small_table_at)), start)[:length]


def xlsb_cells(archive: zipfile.ZipFile, sheet: int) -> tuple[list[Cell], int, tuple[int, int]]:
    """The errors, count of cells, and last row and column of the sheet at this position in an .xlsb file."""
    bodies = [body for kind, body in _xlsb_records(archive.read("xl/workbook.bin")) if kind == _B_SHEET]
    key = bodies[sheet][12 : 12 + 2 * struct.unpack_from("<I", bodies[sheet], 8)[0]].decode("utf-16-le")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.bin.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    errors, count, row, last = [], 0, 0, (0, 0)
    for kind, body in _xlsb_records(archive.read(target[1:] if target.startswith("/") else f"xl/{target}")):
        if kind == _B_ROW:
            row = struct.unpack_from("<I", body)[0]
        elif 2 <= kind <= _B_FORMULA_ERROR:  # the kinds of cell that hold something
            column = struct.unpack_from("<I", body)[0]
            count, last = count + 1, (row, max(column, last[1]))
            if kind in (_B_ERROR, _B_FORMULA_ERROR):
                errors.append((row, column, _ERRORS.get(body[8], "#ERROR")))
    return errors, count, last


def _xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        pair = []
        for _ in ("kind", "size"):  # each is written seven bits to a byte
            number = shift = 0
            while data[at] & 0x80:
                number, shift, at = number | (data[at] & 0x7F) << shift, shift + 7, at + 1
            pair.append(number | data[at] << shift)
            at += 1
        yield pair[0], data[at : at + pair[1]]
        at += pair[1]
