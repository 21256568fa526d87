"""Public data as shipped, through a drafted study file."""

import tomllib
from datetime import date

import pandas as pd
import pytest

from schemas.study import Study
from tasks.draft.study_file import draft_study
from tasks.ingest import read_extracts
from tasks.validation.checks import validate
from tests.support.schedule_p import peer_data, schedule_p


def drafted(claims, premium, folder):
    text, said = draft_study(claims, premium, folder)
    return Study.model_validate(tomllib.loads(text)), " ".join(said)


def diagonal(line, valuation):
    return line.cells[line.cells["origin"] + line.cells["age"] == 12 * valuation.year + valuation.month]


def test_prism(tmp_path):
    rows = [
        f"{line},{year}-01-01,{year}-12-31,1e8\n" for line in ("Auto", "Home") for year in range(2008, 2018)
    ]
    (tmp_path / "premium.csv").write_text("LOB,Inception,Expiry,GWP\n" + "".join(rows), "utf-8")
    study, said = drafted(peer_data("prism.csv"), tmp_path / "premium.csv", tmp_path)
    valuation = study.study.valuation_date
    assert (valuation, study.study.grain) == (date(2017, 12, 31), "quarter")
    assert "transaction_date from 'PaymentDate'" in said and "Still to settle" not in said
    extracts = read_extracts(study, tmp_path, valuation)
    assert (
        "warning"
        not in validate(extracts, study, valuation).checks.query("check == 'control_totals'").outcome.values
    )
    latest = {name: diagonal(line, valuation) for name, line in extracts.lines.items()}
    assert {name: round(cells["paid"].sum() / 1e6, 2) for name, cells in latest.items()} == {
        "Auto": 172.11,
        "Home": 1036.65,
    }
    assert sum(cells["claim_count"].sum() for cells in latest.values()) == 34_244


def test_schedule_p_with_its_premium_in_the_same_file(tmp_path):
    path, valuation = peer_data("clrd2025.csv"), date(2007, 12, 31)
    study, _ = drafted(path, path, tmp_path)
    assert (study.study.valuation_date, study.study.segments) == (valuation, ("grcode",))
    lines = read_extracts(study, tmp_path, valuation).lines
    assert sum(line.cells["grcode"].nunique() for line in lines.values()) == 772
    for name, rows in schedule_p().query("DevelopmentYear == 2007").groupby("LOB"):
        latest = diagonal(lines[name], valuation)
        assert latest[["paid", "reported"]].sum().tolist() == rows[["CumPaidLoss", "reported"]].sum().tolist()
        assert lines[name].premium["earned_premium"].sum() == rows["EarnedPremNet"].sum()


def test_a_draft_for_one_workbook_with_a_wide_triangle_and_financial_years(tmp_path):
    years = [date(2022, 7, 1), date(2023, 7, 1)]
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Accident Year": years, 12: [1, 2], 24: [3, None]}).to_excel(
            book, sheet_name="Paid", index=False
        )
        pd.DataFrame({"Year": years, "Premium": [9, 9]}).to_excel(book, sheet_name="Premium", index=False)
    study, said = drafted(tmp_path / "book.xlsx", tmp_path / "book.xlsx", tmp_path / "study")
    assert (study.claims.layout, study.claims.path, study.premium.sheet) == (
        "wide",
        "../book.xlsx",
        "Premium",
    )
    assert (study.study.year_end, study.study.valuation_date) == (6, date(2024, 6, 30))
    assert "Still to settle" not in said


@pytest.mark.parametrize(("header", "doubt"), [("Loss Date", "date_order"), ("When", "accident_date")])
def test_a_draft_says_what_it_could_not_settle(tmp_path, header, doubt):
    (tmp_path / "c.csv").write_text(f"LOB,{header},Payment Date,Paid\nA,01/02/2024,2024-03-30,5\n", "utf-8")
    (tmp_path / "p.csv").write_text("LOB,Quarter,Premium\nA,2024Q1,9\n", "utf-8")
    study, said = drafted(tmp_path / "c.csv", tmp_path / "p.csv", tmp_path)
    assert study.study.valuation_date is None
    assert doubt in said.partition("Still to settle")[2]


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        (["Fleet,N", "Fleet,S", "Taxi,N", "Van,S"], ["class", "region"]),
        (["Fleet,N", "Taxi,N", "Van,S"], ["region", "class"]),
    ],
)
def test_a_draft_keeps_the_order_of_segments_unless_they_nest_the_other_way(tmp_path, paths, expected):
    for name, header, rest in (
        ("c", "Loss Date,Payment Date,Paid", "2024-01-20,2024-03-31,5"),
        ("p", "Quarter,Premium", "2024Q1,9"),
    ):
        rows = [f"LOB,Class,Region,{header}", *(f"A,{path},{rest}" for path in paths)]
        (tmp_path / f"{name}.csv").write_text("\n".join(rows) + "\n", "utf-8")
    study, _ = drafted(tmp_path / "c.csv", tmp_path / "p.csv", tmp_path)
    assert list(study.study.segments) == expected
