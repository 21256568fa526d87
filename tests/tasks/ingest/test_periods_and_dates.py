from datetime import date, timedelta

import pytest

from rssm_model.grid.periods import Calendar
from tasks.ingest.text.ages import read_age
from tasks.ingest.text.dates import read_spans

HEADER = "line,accident_date,transaction_date,paid"


def months(text, year_end=12):
    (span,) = read_spans([text], None, Calendar(year_end=year_end), 2049)
    return span and f"{span[0]:%Y-%m} {span[1]:%Y-%m}"


@pytest.mark.parametrize(
    ("spellings", "expected"),
    [
        (
            "1Q24|Q1-24|24Q1|Q1 2024|2024 Qtr 1|2024.Q1|Q1'24|1st Quarter 2024|2024-1Q|Q1 FY24|Q124",
            "2024-01 2024-03",
        ),
        ("2024H2|H2 2024|2H24|2024-S2|HY2 2024|24H2", "2024-07 2024-12"),
        ("FY24|CY2024|AY 2024|UWY2024|PY24|FY2023/24|2023/2024|FY23/24", "2024-01 2024-12"),
        ("202407|2024-07|2024M7|Jul-24|2024 Jul|07/2024|2024P07|2024.07", "2024-07 2024-07"),
        ("2024Q5|2024H3|24|Q1|2021/24|2024P13|202413", None),
    ],
)
def test_spellings_of_periods(spellings, expected):
    assert {text: months(text) for text in spellings.split("|")} == dict.fromkeys(
        spellings.split("|"), expected
    )


def test_a_financial_year_is_named_for_its_close_and_a_calendar_year_is_not():
    found = [months(text, year_end=6) for text in ("FY24", "2023/24 Q1", "2024P01", "CY2024", "CY24Q1")]
    assert found == [
        "2023-07 2024-06",
        "2023-07 2023-09",
        "2023-07 2023-07",
        "2024-01 2024-12",
        "2024-01 2024-03",
    ]


def test_spellings_of_ages():
    ages = {
        "0": (0, None),
        "Dev 3": (3, None),
        "12 mths": (12, "months"),
        "Year 1": (1, "years"),
        "DQ4": (4, "quarters"),
    }
    assert {text: read_age(text) for text in ages} == ages
    assert [read_age(text) for text in ("12-24", "(1)", "Q1 2024", "Ultimate")] == [None] * 4


@pytest.mark.parametrize(
    "label", ["2022 & prior", "2022 and earlier", "<=2022", "pre-2023", "Prior", "Prior years"]
)
def test_an_and_prior_row(read, label):
    claims = f"line,origin,evaluation,paid\nA,{label},2024,9\nA,2023,2023,4\nA,2023,2024,5\nA,2024,2024,3\n"
    line = read(claims, layout="triangle").extracts.lines["A"]
    assert line.prior_origin == 12 * 2022 and line.cells["origin"].min() == 12 * 2022


def test_an_origin_split_over_year_and_quarter(read):
    premium = "line,Year,Quarter,earned_premium\nA,2024,3,10\nA,2024,4,20\nTotal,,,30\n"
    keys = 'columns = { origin = ["Year", "Quarter"] }'
    result = read(f"{HEADER}\nA,2024-07-05,2024-12-01,5\n", premium, head='grain = "quarter"', p=keys)
    assert result.premium() == [10, 20]


@pytest.mark.parametrize(
    "development", [("2023", "2024"), ("2023-12-31", "2024-12-31"), ("Year 1", "Year 2")]
)
def test_development_as_years_dates_or_named_units(read, development):
    one, two = development
    claims = f"line,origin,age,paid\nA,2023,{one},4\nA,2023,{two},5\nA,2024,{one if 'Y' in one else two},3\n"
    assert read(claims, layout="triangle").rows()[1:] == [[4, 5], [3]]


def test_evaluations_that_name_a_period_by_its_first_month(read):
    claims = "line,origin,evaluation,paid\nA,2023,2023-10,4\nA,2023,2024-10,5\nA,2024,2024-10,3\n"
    assert read(claims, layout="triangle", c='evaluation_period = "quarter"').rows()[1:] == [[4, 5], [3]]


def test_accounting_periods_in_place_of_dates(read, refused):
    claims = f"{HEADER}\nA,2023,202303,10\nA,2023,202412,5\nA,2024,202501,7\n"
    result = read(claims)
    assert (result.rows()[1:], result.warnings) == ([[10, 15], [0]], set())
    assert "more than one origin" in refused(claims, head='grain = "quarter"')
    assert "is not a date" in refused(f"{HEADER}\nA,2023-01-05,2023-02-01,10\nA,2023-01-05,2024,5\n")


def test_a_placeholder_in_a_date_that_may_be_empty(read):
    claims = f"{HEADER},report_date\n" + "".join(
        f"A,2024-01-05,2024-02-01,{at},{day}\n"
        for at, day in enumerate(["9999-12-31", "1900-01-01", "0000-00-00", "2024-01-09"])
    )
    assert "rows 2, 3, 4" in read(claims).note("placeholder_date")
    settled = read(claims, c='no_date = [9999-12-31, 1900-01-01, "0000-00-00"]')
    assert not settled.warnings and settled.note("settled_no_date")


def test_dates_that_a_spreadsheet_half_converted(read, refused):
    days = [date(2024, 1, 3) + timedelta(days=17 * step) for step in range(20)]

    def claims(written):
        return f"{HEADER}\n" + "".join(f"A,{written(day)},2024-12-31,{at}\n" for at, day in enumerate(days))

    premium, head = "line,origin,earned_premium\nA,2024Q1,9\n", 'grain = "quarter"'
    spoilt = claims(lambda day: f"{day:%d/%m/%Y}" if day.day > 12 else f"{day:%Y-%d-%m}")
    assert "exchanged day and month" in refused(spoilt, premium, head=head)
    mended = read(spoilt, premium, head=head, c="swapped_dates = true")
    assert mended.rows() == read(claims(str), premium, head=head).rows()
