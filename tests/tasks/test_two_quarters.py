"""The whole liability through the stages, at two valuations, into the report and the workbook."""

import openpyxl
import pytest
from pytest import approx

from tests.support.hand_book import hand_claims, hand_premium, with_measures
from tests.support.studies import DATE, Folder

EARLIER = "2024-12-31"
STUDY = """
[study]
valuation_date = 2025-12-31
[claims]
path = "claims.csv"
layout = "transactions"
[premium]
path = "premium.csv"
[measures.indemnity]
columns = { paid = "paid", case_change = "case_change" }
[measures."=expense"]
columns = { paid = "paid_expense", case_change = "expense_change" }
ratio_to = "indemnity"
[measures.recoveries]
columns = { paid = "-recoveries" }
[[reinsurance]]
name = "<b>Quota</b>"
kind = "quota_share"
share = 0.2
[large_losses]
threshold = 200
[booked]
path = "booked.csv"
[discount]
rate = 0.1
[rssm]
momentum = [0]
confirm = false
[kalman]
enabled = false
[glm]
enabled = false
[ranges]
draws = 1000
bootstrap_draws = 100
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("liability"))
    folder.study.write_text(STUDY, encoding="utf-8")
    with_measures(hand_claims()).to_csv(folder.root / "claims.csv", index=False)
    hand_premium().to_csv(folder.root / "premium.csv", index=False)
    booked = "Line;Valuation date;Unpaid\nAuto;31/12/2024;800,50\nAuto;31/12/2025;900,50\n"
    (folder.root / "booked.csv").write_text(booked, encoding="utf-8")
    folder.run_without_prefect(EARLIER)
    folder.replace_setting("rate = 0.1", "rate = 0.05")
    folder.run_without_prefect()
    return folder


def test_each_valuation_is_held_against_its_own_booked_reserve(folder):
    assert [folder.table("line_booked", day)["margin"].item() for day in (EARLIER, DATE)] == approx(
        [-49.5, 50.5]
    )


def test_the_parts_of_the_bridge_add_up_and_hold_no_surprise(folder):
    parts = folder.table("line_movement_by_part").drop(columns="line").set_index("part")
    assert parts.loc["gross"].tolist() == approx([850, -474, 474, 0, 850], abs=1e-6)
    assert parts.iloc[:3].sum().tolist() == approx(parts.loc["gross"].tolist())
    assert (parts.loc["gross"] - parts.loc["ceded"]).tolist() == approx(parts.loc["net"].tolist())
    assert parts.loc["'=expense", "opening_unpaid"] == approx(80)
    steps = folder.table("movement")[["experience", "development_pattern", "apriori", "judgement"]]
    assert steps.abs().to_numpy().max() < 1e-3


def test_the_discount_unwinds_at_the_old_rate_and_the_new_rate_is_a_step_of_its_own(folder):
    row = folder.table("line_discount_movement").drop(columns="line").iloc[0]
    before, now = (folder.table("cash_flows", day)["payment"].tolist() for day in (EARLIER, DATE))

    def worth(payments, rate, years=0):
        return sum(payment / (1 + rate) ** max(at + 0.5 - years, 0) for at, payment in enumerate(payments))

    assert row["opening_discounted"] == approx(folder.table("reserves", EARLIER)["discounted_unpaid"].sum())
    assert row["closing_discounted"] == approx(folder.table("reserves")["discounted_unpaid"].sum())
    assert row["unwinding"] == approx(worth(before, 0.1, 1) - worth(before, 0.1))
    assert row["changed_rates"] == approx(worth(now, 0.05) - worth(now, 0.1))
    assert row.iloc[:-1].sum() == approx(row["closing_discounted"])


def test_the_history_holds_each_valuations_ultimates(folder):
    history = folder.table("ultimate_history").groupby("valuation_date")["ultimate"].sum()
    assert history.to_dict() == approx({EARLIER: 6 * 474, DATE: 7 * 474})


def test_the_report_and_the_workbook_show_the_tables_figures(folder):
    page = folder.report()
    section = page[page.index('id="liability"') :].split("</section>")[0]
    assert "<td>850<td>170<td>680<td>" in section
    assert "&lt;b&gt;Quota" in section and "<b>Quota" not in page
    sheets = openpyxl.load_workbook(folder.out / DATE / "study.xlsx")
    assert {"Net", "By measure", "Booked", "Bridge by part"} <= set(sheets.sheetnames)
    assert {cell.data_type for row in sheets["By measure"] for cell in row if cell.value == "=expense"} == {
        "s"
    }


def test_a_changed_treaty_reruns_no_stage_of_a_line(folder, tmp_path):
    copy = folder.copy(tmp_path / "copy")
    copy.replace_setting("share = 0.2", "share = 0.5")
    copy.run_without_prefect()
    assert {stage for stage, _ in copy.stages("ran")} == {"validate", "review", "pricing", "report"}
    assert copy.table("net")["ceded_unpaid"].sum() == approx(425)
