"""Files as people save them give the clean file's result, or a refusal that says what to do."""

import gzip
from datetime import date, datetime

import openpyxl
import pytest

HEADER = ["line", "accident_date", "transaction_date", "paid"]
ROWS = [
    ("A", date(2022, 3, 14), date(2022, 5, 2), 1234.5),
    ("A", date(2022, 11, 2), date(2023, 1, 25), 1200300.25),
    ("A", date(2023, 7, 20), date(2024, 2, 1), -50.0),
]
CLEAN = [[1234.5, 1201534.75, 1201534.75], [0, -50], [0]]


def text(delimiter=",", day=str, amount=str, header=HEADER, end="\n"):
    rows = [header] + [
        [line, day(accident), day(booked), amount(paid)] for line, accident, booked, paid in ROWS
    ]
    return "".join(delimiter.join(f'"{c}"' if delimiter in c else c for c in row) + end for row in rows)


def dated(form):
    return text(day=lambda day: day.strftime(form))


def continental(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


SAVED = {
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16 with tabs": text("\t", end="\r\n").encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "old Mac line ends": text(end="\r"),
    "no last line break": text().rstrip(),
    "Excel's sep line": "sep=;\n" + text(";"),
    "decimal commas": text(";", amount=continental),
    "quoted decimal commas": text(amount=continental),
    "euros": text(";", amount=lambda v: continental(v).replace(".", "\u00a0") + " €").encode("cp1252"),
    "accounting": text(amount=lambda v: f"${v:,.2f}" if v > 0 else f"($ {-v:,.2f})"),
    "trailing minus": text(amount=lambda v: f"{v}" if v > 0 else f"{-v}-"),
    "Swiss": text("|", amount=lambda v: f"CHF {v:,.2f}".replace(",", "'")),
    "headers": text(header=[" LINE", "Accident Date", "Transaction\u00a0date ", '"Paid\n"']),
    "titles and empty rows": 'Claims, all lines\n"At 31 December"\n\n' + text(end="\n,,,\n\n  \n"),
    "totals row": text() + "Total,,,1201484.75\n",
    "totals row with no name": text() + ",,,1201484.75\n",
    "row of units": text().replace("paid\n", "paid\n,,,EUR\n"),
    "footnote": text() + "\n(3 rows affected)\n",
    "header again": text().replace("A,2023", ",".join(HEADER) + "\nA,2023"),
    "trailing delimiters": text(end=",\n").replace("paid,", "paid"),
    "day first": dated("%d/%m/%Y"),
    "month first": dated("%m/%d/%y"),
    "dots": dated("%d.%m.%Y"),
    "month names": dated("%d-%b-%y"),
    "long dates": dated("%B %d, %Y"),
    "compact": dated("%Y%m%d"),
    "times": dated("%m/%d/%Y 11:59:59 PM"),
    "zoned times": dated("%Y-%m-%dT23:30:00-08:00"),
    "serial dates": text(day=lambda day: str((day - date(1899, 12, 30)).days + 0.75)),
}


@pytest.mark.parametrize("way", SAVED)
def test_gives_the_clean_result(read, way):
    assert read(SAVED[way]).rows() == CLEAN


def test_date_order_is_decided_for_each_column(read):
    claims = ",".join(HEADER) + "\nA,25/12/2022,12/26/2022,1\nA,01/02/2023,01/02/2024,2\n"
    premium = "line,origin,earned_premium\nA,2023Q1,9\n"
    cells = read(claims, premium, head='grain = "quarter"').extracts.lines["A"].cells
    assert cells.query("paid == 2").iloc[0].tolist() == [12 * 2023, 15, 2]


@pytest.mark.parametrize(
    ("row", "setting", "value"),
    [
        ("A;01/02/2024;2024-12-01;5", 'date_order = "day-first"', 5),
        ("A;24-01-15;2024-12-01;5", 'date_order = { accident_date = "year-first" }', 5),
        ("A;2024-01-02;2024-12-01;1.234", 'decimal = ","', 1234),
        ("A;2024-01-02;2024-12-01;1,234", 'decimal = ","', 1.234),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_setting_that_resolves_it(read, refused, row, setting, value):
    claims = f"{';'.join(HEADER)}\n{row}\n"
    message = refused(claims)
    assert setting.split()[0] in message and "row 2" in message
    assert read(claims, c=setting).rows()[-1] == [value]


def test_three_decimals_in_a_comma_separated_file_are_decimals(read):
    assert read(",".join(HEADER) + "\nA,2024-01-02,2024-12-01,1.234\n").rows()[-1] == [1.234]


def test_codes_stay_text(read):
    codes = ["007", "1e3", "7", "NA", "None", "Zürich"]
    claims = "region," + ",".join(HEADER) + "\n" + "".join(f"{c},A,2024-01-02,2024-12-01,1\n" for c in codes)
    premium = "line,region,origin,earned_premium\nA,NA,2024,5\n"
    result = read(claims.encode("cp1252"), premium, head='segments = ["region"]')
    assert [path[0] for path in result.experience().segments] == codes
    assert "Zürich" in result.note("code_page")
    assert "'007' and '7'" in result.note("lookalike_names")


def test_another_script_needs_its_code_page(read, refused):
    claims = text().replace("A,", "Каско,").encode("cp1251")
    assert "encoding =" in refused(claims)
    assert read(claims, c='encoding = "cp1251"').rows(line="Каско")[:2] == CLEAN[:2]


def test_every_problem_of_both_extracts_is_listed_with_the_rows_as_the_user_sees_them(refused):
    claims = (
        "Title\n\n" + text() + "\nA,2023-02-30,2024-01-01,5\nA,0219-01-01,2024-01-01,abc\n,2023-01-01,,inf\n"
    )
    message = refused(claims, "line,origin,earned_premum\nA,2024Q7,5\n")
    for expected in (
        "claims.csv, column 'accident_date', row 8: '2023-02-30' is not a date",
        "column 'accident_date', row 9: '0219-01-01' is outside the years",
        "column 'paid', rows 9, 10: 'abc', 'inf' is not an amount",
        "column 'line', row 10: the cell is empty",
        "column 'transaction_date', row 10: the cell is empty",
        "premium.csv: there is no column 'earned_premium'. Did you mean 'earned_premum'?",
        "premium.csv, column 'origin', row 2: '2024Q7'",
    ):
        assert expected in message


LONG = ",".join(HEADER) + "\n" + "".join(f"A,2024-01-02,2024-12-01,{n}.25\n" for n in range(100, 160))
FAULTS = {
    "cut between cells": (
        text() + "A,2024-01-0",
        "row 5: the last row has 2 cells of 4. The file is cut off",
    ),
    "cut in the first cell": (text() + "A", "cut off"),
    "cut in the last cell": (LONG[:-5], "row 61: the file is cut off"),
    "cut in a quoted cell": (text() + 'A,2024-01-01,2024-01-01,"12', "row 5: a quotation mark"),
    "open quote": (
        text(end=",x\n").replace("1234.5,x", '1234.5,"x'),
        "row 2: a quotation mark",
    ),
    "unquoted thousands": (text() + "A,2024-01-01,2024-01-01,1,200.50\n", "row 5: more cells"),
    "an amount of no claim": (text() + ",,,17\n", "row 5: an amount with no line"),
    "both decimal marks": (text(";") + "A;2024-01-01;2024-01-01;12,5\n", "row 5: '12,5' is not an amount"),
    "both date orders": (dated("%d/%m/%Y") + "A,01/31/2024,01/02/2024,1\n", "row 5: '01/31/2024'"),
    "two currencies": (text(amount=lambda v: f"${v}" if v > 0 else f"£{v}"), "one currency"),
    "not a number": (text() + "A,2024-01-01,2024-01-01,NaN\n", "row 5: 'NaN'"),
    "huge": (text() + "A,2024-01-01,2024-01-01,1e300\n", "row 5: the amount is infinite or beyond"),
    "a century old": (text() + "A,1919-01-01,2024-01-01,1\n", "row 5: 1919-01-01 is more than the limit"),
    "two paid columns": (text(end=",paid\n"), "2 columns are headed 'paid'"),
    "two encodings": (
        text().replace("A,", "é,").encode() + b"\xe9,2024-01-01,2024-01-01,1\n",
        "line 5 is not UTF-8",
    ),
    "empty": ("", "is empty"),
    "header alone": (",".join(HEADER) + "\n", "no rows"),
    "binary": (bytes(range(128)) * 9, "not a text"),
    "half a workbook": (b"PK\x03\x04" + b"x" * 99, "cannot be read as a workbook"),
    "half a Parquet file": (b"PAR1" + b"x" * 99, "cannot be read as Parquet"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_is_refused(refused, fault):
    claims, expected = FAULTS[fault]
    assert expected in refused(claims)


def test_too_many_segments_are_refused(refused):
    claims = (
        "policy,"
        + ",".join(HEADER)
        + "\n"
        + "".join(f"{n},A,2024-01-02,2024-12-01,1\n" for n in range(20_001))
    )
    premium = "line,policy,origin,earned_premium\nA,1,2024,5\n"
    assert "20,001 segments" in refused(claims, premium, head='segments = ["policy"]')


def test_subtotals_are_left_out_but_a_segment_named_total_loss_is_not(read):
    rows = (("Total", 12), ("North", 5), ("Total loss", 7))
    claims = "line,kind,origin,age,paid\n" + "".join(f"A,{kind},2024,12,{paid}\n" for kind, paid in rows)
    premium = "line,kind,origin,earned_premium\nA,North,2024,50\n"
    result = read(claims, premium, "triangle", head='segments = ["kind"]')
    assert result.experience().segments == (("North",), ("Total loss",))
    assert result.item("subtotal rows", "rows") == 1


def test_gzip(read, tmp_path):
    (tmp_path / "claims.csv.gz").write_bytes(gzip.compress(text().encode()))
    assert read(None, c='path = "claims.csv.gz"').rows() == CLEAN


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return book


def test_a_workbook_with_both_extracts_titles_merged_cells_and_text_amounts(read, tmp_path):
    rows = [
        ["Claims"],
        [],
        HEADER,
        ROWS[0],
        (None, datetime(2022, 11, 2, 9), "25/01/2023", "1.200.300,25"),
        ROWS[2],
    ]
    book = workbook(
        tmp_path / "b.xlsx", Claims=rows, Premium=[["Line", "Origin", "Earned premium"], ["A", 2024, 1.234]]
    )
    book["Claims"].merge_cells("A4:A5")
    book.save(tmp_path / "b.xlsx")
    result = read(None, None, c='path = "b.xlsx"', p='path = "b.xlsx"')
    assert result.rows() == CLEAN
    assert result.premium() == [0, 0, 1.234]


@pytest.mark.parametrize("cell", ["#REF!", "=1+1"])
def test_a_workbook_cell_without_a_value_is_not_zero(refused, tmp_path, cell):
    workbook(tmp_path / "b.xlsx", Claims=[[], HEADER, *ROWS, (*ROWS[0][:3], cell)])
    assert "sheet 'Claims', column 'paid', row 6: '#" in refused(None, c='path = "b.xlsx"')


def test_two_likely_sheets_need_a_choice(read, refused, tmp_path):
    workbook(tmp_path / "b.xlsx", Gross=[HEADER, *ROWS], Net=[HEADER, ROWS[0]])
    assert 'sheet = "Gross"' in refused(None, c='path = "b.xlsx"')
    assert read(None, c='path = "b.xlsx"\nsheet = "Gross"').rows() == CLEAN
