"""Workbooks as people keep them, and the other formats that an extract arrives in."""

import struct
import tracemalloc
import zipfile
from datetime import date

import openpyxl
import pandas as pd
import pytest

from tasks.ingest.readers.sheets import opened

HEADER = ["line", "accident_date", "transaction_date", "paid"]
ROWS = [["A", date(2023, 1, 5), date(2023, 2, 1), 100], ["A", date(2024, 1, 5), date(2024, 2, 1), 70]]
BOTH = [[0, 0, 0], [100, 100], [70]]
AGES = ["Accident Year", 12, 24, 36]
PAID = [[2022, 400, 600, 660], [2023, 500, 750], [2024, 450]]
REPORTED = [[2022, 610, 650, 670], [2023, 700, 800], [2024, 640]]
CASE = [[2022, 210, 50, 10], [2023, 200, 50], [2024, 190]]
FACTORS = [[2022, 1.5, 1.1], [2023, 1.5]]
WIDE = 'line = "A"\ncolumns = { origin = "Accident Year" }\n'


def amounts(rows):
    return [row[1:] for row in rows]


@pytest.fixture
def book(tmp_path):
    """Write sheets of rows, and return the key that names the file."""

    def write(hidden=(), merged=(), **sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            sheet.sheet_state = "hidden" if title in hidden else "visible"
            for row in rows:
                sheet.append(row)
            for cells in merged:
                sheet.merge_cells(cells)
        workbook.save(tmp_path / "b.xlsx")
        return 'path = "b.xlsx"\n'

    return write


EXHIBITS = {
    "an empty corner": [[None, *AGES[1:]], *PAID],
    "a title and an empty corner": [
        ["Motor, in euros"],
        [],
        [None, None, *AGES[1:]],
        *([None, *row] for row in PAID),
    ],
    "two rows of header": [["Accident Year", "Age in months"], [None, *AGES[1:]], *PAID],
    "the label under the ages": [[None, *AGES[1:]], ["Accident Year"], *PAID],
    "numbered columns": [AGES, ["(1)", "(2)", "(3)", "(4)"], *PAID],
    "factors below": [
        AGES,
        *PAID,
        [],
        ["Volume weighted", 1.5, 1.1],
        ["3 yr avg", 1.5, 1.1],
        ["CDF", 1.65, 1.1],
    ],
    "factors directly below": [AGES, *PAID, ["Selected", 1.5, 1.1], ["As at 31 Dec 2024"]],
    "link ratios below": [
        AGES,
        *PAID,
        [],
        ["Accident Year", "12-24", "24-36"],
        *FACTORS,
        ["Selected", 1.5, 1.1],
    ],
    "link ratios under the same ages": [AGES, *PAID, [], AGES, *FACTORS],
    "counts below": [["Paid"], AGES, *PAID, [], ["Claim counts"], AGES, *CASE],
    "years of development": [["Accident Year", "Year 1", "Year 2", "Year 3"], *PAID],
    "dates of development": [
        ["Accident Year", *(date(year, 12, 31) for year in (2022, 2023, 2024))],
        *([row[0], *[None] * at, *row[1:]] for at, row in enumerate(PAID)),
    ],
}


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("exhibit", EXHIBITS)
def test_a_triangle_as_an_exhibit(read, book, exhibit, as_text):
    if as_text:
        text = pd.DataFrame(EXHIBITS[exhibit], dtype=object).to_csv(header=False, index=False)
        result = read(text, layout="wide", c=WIDE)
    else:
        result = read(None, layout="wide", c=book(Sheet1=EXHIBITS[exhibit]) + WIDE)
    assert (result.rows(), result.warnings) == (amounts(PAID), set())


def padded(rows):
    return [[*row, *[None] * (5 - len(row))] for row in rows]


def side_by_side(left, right):
    return [one + other for one, other in zip(padded(left), right, strict=True)]


TWO_BASES = {
    "a sheet each": ({"Paid": [AGES, *PAID], "Incurred": [AGES, *REPORTED]}, 'sheet = ["Paid", "Incurred"]'),
    "paid and case": (
        {"Paid": [AGES, *PAID], "Outstanding": [AGES, *CASE]},
        'sheet = ["Paid", "Outstanding"]',
    ),
    "stacked": ({"S": [["Paid losses"], AGES, *PAID, [], ["Incurred losses"], AGES, *REPORTED]}, ""),
    "side by side": ({"S": side_by_side([["Paid"], AGES, *PAID], [["Incurred"], AGES, *REPORTED])}, ""),
    "sharing their origins": (
        {
            "S": [
                [None, "Paid", None, None, "Reported"],
                AGES + AGES[1:],
                *(a[:4] + b[1:] for a, b in zip(padded(PAID), REPORTED, strict=True)),
            ]
        },
        "",
    ),
}


@pytest.mark.parametrize("arrangement", TWO_BASES)
def test_paid_and_reported_triangles_in_one_workbook(read, book, arrangement):
    sheets, keys = TWO_BASES[arrangement]
    result = read(None, layout="wide", c=book(**sheets) + WIDE + keys)
    assert (result.rows(), result.rows("reported"), result.warnings) == (
        amounts(PAID),
        amounts(REPORTED),
        set(),
    )


@pytest.mark.parametrize(
    ("sheets", "keys"),
    [
        (
            {"A": [["XYZ Insurance"], AGES, *PAID], "B": [["XYZ Insurance"], AGES, *CASE]},
            'sheet = ["A", "B"]',
        ),
        ({"A paid": [AGES, *PAID], "B - Paid": [AGES, *CASE]}, 'sheet = ["A paid", "B - Paid"]'),
        ({"Paid": [["A"], AGES, *PAID, [], ["B"], AGES, *CASE]}, ""),
    ],
)
def test_titles_name_the_lines(read, book, sheets, keys):
    result = read(None, layout="wide", c=book(**sheets) + 'columns = { origin = "Accident Year" }\n' + keys)
    assert (result.rows(line="A"), result.rows(line="B")) == (amounts(PAID), amounts(CASE))


def test_a_sheet_named_incurred_is_not_read_as_paid_in_silence(read, book):
    keys = book(Incurred=[AGES, *REPORTED]) + WIDE
    assert read(None, layout="wide", c=keys).rows("reported") == amounts(REPORTED)
    assert read(None, layout="wide", c=keys + 'basis = "paid"').warnings == {"title_and_basis"}


def test_amounts_under_a_triangle_are_warned_of_until_a_range_is_given(read, book):
    keys = book(S=[["Exhibit 3"], AGES, *PAID, [], ["Large claims", 9000, 9500]]) + WIDE
    assert "'Large claims' in row 7" in read(None, layout="wide", c=keys).note("rows_below")
    result = read(None, layout="wide", c=keys + 'range = "A2:D5"')
    assert (result.rows(), result.warnings) == (amounts(PAID), set())
    assert "below the range" in read(None, layout="wide", c=keys + 'range = "A2:D4"').note("range_cuts_data")


def test_a_header_of_two_rows_over_transactions(read, book):
    top = [["line", "Accident", "Transaction", "Paid"], [None, "date", "date", "Loss", "Expense"]]
    path = book(merged=["D1:E1"], S=[*top, *([*row[:3], row[3] - 10, 10] for row in ROWS)])
    assert read(None, c=path + 'columns = { paid = ["Paid Loss", "Paid Expense"] }').rows() == BOTH


@pytest.mark.parametrize("second", [[HEADER, ROWS[1]], [ROWS[1]]], ids=["with a header", "without"])
def test_a_sheet_that_could_hold_more_rows_is_warned_of(read, book, second):
    path = book(Open=[[*HEADER, "Notes"], ROWS[0]], Closed=second, Notes=[["Ask", "the", "auditor"]])
    assert "'Closed' was not read" in read(None, c=path + 'sheet = "Open"').note("other_sheet")
    both = read(None, c=path + 'sheet = ["Open", "Closed"]')
    assert (both.rows(), both.warnings) == (BOTH, set())
    one = read(None, c=path + 'ignore_sheets = ["Closed"]')
    assert not one.warnings and one.note("settled_sheet") and "read 'Open'" in one.note("sheets")


def test_a_hidden_sheet_never_wins(read, refused, book):
    stale = [[*HEADER, "case_change"], [*ROWS[0], 5]]
    result = read(None, c=book(hidden=["Old"], Old=stale, New=[HEADER, *ROWS]))
    assert result.rows() == BOTH and "hidden sheet 'Old'" in result.note("other_sheet")
    assert "no visible sheet" in refused(None, c=book(hidden=["Old"], Old=stale, Cover=[["Claims"]]))


def test_one_stray_cell_far_away_costs_nothing(read, refused, book, tmp_path):
    path = book(S=[HEADER, *ROWS])
    workbook = openpyxl.load_workbook(tmp_path / "b.xlsx")
    workbook["S"]["XFD1048576"] = "x"
    workbook.save(tmp_path / "b.xlsx")
    tracemalloc.start()
    with opened(tmp_path / "b.xlsx", "b") as reading:
        grid = reading.grid("S")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5_000_000 and (grid.numbers[-1], grid.columns[grid.rows[-1].index("x")]) == (1048576, 16383)
    assert read(None, c=path).rows() == BOTH
    workbook["S"]["D900000"] = 5
    workbook.save(tmp_path / "b.xlsx")
    assert "row 900000" in refused(None, c=path)


def xls(path, rows):
    """The least that is an .xls file. `...` stands for #N/A."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def begin(part):
        return record(0x809, struct.pack("<HH12x", 0x600, part))

    def cell(row, column, value):
        place = struct.pack("<HHH", row, column, 0)
        if value is ...:
            return record(0x205, place + bytes([42, 1]))
        return record(0x204, place + struct.pack("<HB", len(str(value)), 0) + str(value).encode())

    def workbook(sheet_at):
        return begin(5) + record(0x85, struct.pack("<IHBB", sheet_at, 0, 1, 0) + b"S") + record(0x0A)

    cells = b"".join(
        cell(at, column, value) for at, row in enumerate(rows) for column, value in enumerate(row)
    )
    stream = (workbook(len(workbook(0))) + begin(0x10) + cells + record(0x0A)).ljust(4096, b"\0")
    end, free = 0xFFFFFFFE, 0xFFFFFFFF

    def entry(name, kind, child, start, size):
        facts = struct.pack("<HBB3I36xII4x", 2 * len(name) + 2, kind, 1, free, free, child, start, size)
        return name.encode("utf-16-le").ljust(64, b"\0") + facts

    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x10I", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, end, 0, end, 0, 0
    )
    table = struct.pack("<10I", 0xFFFFFFFD, end, *range(3, 10), end)
    directory = entry("Root Entry", 5, 1, end, 0) + entry("Workbook", 2, free, 2, 4096)
    path.write_bytes(
        header.ljust(512, b"\xff") + table.ljust(512, b"\xff") + directory.ljust(512, b"\0") + stream
    )


def xlsb(path, rows):
    def record(kind, body=b""):
        return (
            (bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7]))
            + bytes([len(body)])
            + body
        )

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    sheet = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, 3)) + record(145)
    for at, row in enumerate(rows):
        sheet += record(0, struct.pack("<I13x", at))
        for column, value in enumerate(row):
            place = struct.pack("<II", column, 0)
            sheet += record(3, place + bytes([42])) if value is ... else record(6, place + text(str(value)))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "xl/workbook.bin",
            record(156, struct.pack("<II", 0, 1) + text("r") + text("S")) + record(144) + record(132),
        )
        archive.writestr(
            "xl/_rels/workbook.bin.rels", '<R><Relationship Id="r" Target="worksheets/s.bin"/></R>'
        )
        archive.writestr("xl/worksheets/s.bin", sheet + record(146))


def ods(path, rows):
    def cell(value):
        kind = 'office:string-value="" calcext:value-type="error"' if value is ... else ""
        words = "#N/A" if value is ... else value
        return (
            f'<table:table-cell office:value-type="string" {kind}><text:p>{words}</text:p></table:table-cell>'
        )

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="S">{body}</table:table></office:spreadsheet>',
        )


@pytest.mark.parametrize("write", [xls, xlsb, ods])
def test_an_error_cell_is_refused_in_every_format(read, refused, tmp_path, write):
    write(tmp_path / "claims.csv", [HEADER, *ROWS])
    assert read(None).rows() == BOTH
    write(tmp_path / "claims.csv", [HEADER, [*ROWS[0][:3], ...], ROWS[1]])
    assert "column 'paid', row 2: '#N/A'" in refused(None)


FRAME = pd.DataFrame(ROWS, columns=HEADER)


def test_a_zip_file_is_read_as_a_workbook_of_files(read, refused, tmp_path):
    with zipfile.ZipFile(tmp_path / "z.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/claims.csv", FRAME.to_csv(index=False))
        archive.writestr("data/premium.csv", "line,origin,earned_premium\nA,2022,1\nA,2023,2\nA,2024,3\n")
        archive.writestr("__MACOSX/._claims.csv", b"\0")
    path = 'path = "z.zip"\n'
    result = read(None, None, c=path, p=path)
    assert (result.rows(), result.premium(), result.warnings) == (BOTH, [1, 2, 3], set())
    with zipfile.ZipFile(tmp_path / "z.zip", "a") as archive:
        archive.writestr("net.csv", FRAME.head(1).to_csv(index=False))
    assert 'sheet = "data/claims.csv"' in refused(None, c=path)


@pytest.mark.parametrize("version", [114, 118])
def test_a_stata_file(read, tmp_path, version):
    frame = FRAME.astype({"accident_date": "datetime64[s]"})
    frame["transaction_date"] = [(row[2] - date(1960, 1, 1)).days for row in ROWS]  # left without a format
    frame.to_stata(
        tmp_path / "claims.csv", convert_dates={"accident_date": "td"}, write_index=False, version=version
    )
    assert read(None).rows() == BOTH


def test_a_sas_transport_file(read, tmp_path):
    def heading(kind, numbers="0" * 30):
        return f"HEADER RECORD*******{kind:8}HEADER RECORD!!!!!!!{numbers}  ".encode()

    def number(value):  # as an IBM mainframe holds a whole number
        digits = len(f"{value:x}")
        return bytes([64 + digits]) + (value << 4 * (14 - digits)).to_bytes(7) if value else bytes(8)

    when, names = "01JAN25:00:00:00", ["LOSSDT", "TRANSDT", "PAID", "LINE"]
    start = heading("LIBRARY") + f"{'SAS     SAS     SASLIB':64}{when}{when:80}".encode()
    start += heading("MEMBER", "0" * 17 + "1600000000140") + heading("DSCRPTR")
    start += f"{'SAS     CLAIMS  SASDATA':64}{when}{when:80}".encode() + heading(
        "NAMESTR", "0000000004" + "0" * 20
    )
    for at, name in enumerate(names):
        start += struct.pack(
            ">4h8s68xl52x", 1 + (name == "LINE"), 0, 8, at + 1, name.ljust(8).encode(), 8 * at
        )
    cells = b"".join(
        b"".join(number((day - date(1960, 1, 1)).days) for day in row[1:3]) + number(row[3]) + b"A".ljust(8)
        for row in [*ROWS, [*ROWS[0][:3], 0], [*ROWS[1][:3], 0], ["A", date(2024, 3, 1), date(2024, 3, 1), 0]]
    )
    (tmp_path / "claims.csv").write_bytes(start + heading("OBS") + cells)
    assert read(None, c='columns = { accident_date = "LOSSDT", transaction_date = "TRANSDT" }').rows() == BOTH


def test_a_web_page_with_a_workbooks_name_is_called_what_it_is(refused):
    assert "is a web page" in refused(FRAME.to_html())
