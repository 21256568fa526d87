"""A whole book's pricing, with exposures, parts and treaties, and the workbook's live sheets."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import rssm
from reports_templates.workbook.indication import indication_sheets
from reports_templates.workbook.sheet import as_xlsx
from tests.support.exact_book import LINE, QUICK, THRESHOLD, exact_book
from tests.support.formulas import Recalculated
from tests.support.priced import EXPENSES, change_for

APART = {"large_losses": {"threshold": THRESHOLD}, "catastrophes": {"events": "all", "load": 0.0}}
QUOTA = [{"kind": "quota_share", "share": 0.5, "commission": 0.01}]
COSTS = EXPENSES | {"expenses": [{"segment": ["Retail"], "variable_expense_ratio": 0.27}]}


@pytest.fixture(scope="module")
def book():
    return exact_book(storm="2023-05", trend=0.05)


@pytest.fixture(scope="module")
def study(book):
    charged = {"reinsurance_ratio": "treaties"}
    return book.valued("2025-06-30", profitability=COSTS, reinsurance=QUOTA, indication=charged, **APART)


def test_large_claims_are_loaded_back_where_they_arise_and_a_storm_makes_no_trend(book, study):
    table, trends = study.tables["indication"], study.tables["trends"]
    assert table["loss_ratio"].tolist() == approx((1.05 * book.loss_ratios(2025)).tolist(), abs=0.0015)
    fitted = trends.groupby("quantity")["trend"].last()
    assert fitted[["frequency", "severity", "loss_cost"]].tolist() == approx([0, 0.05, 0.05], abs=0.002)


@pytest.mark.parametrize("stated", [{}, {"loss_trend": 0.05}])
def test_the_excess_of_a_fixed_cap_grows_faster_than_the_losses_under_it(stated):
    rising = exact_book(trend=0.05)
    table = rising.valued(adjustments={"claim_cap": THRESHOLD} | stated).tables["line_indication"]
    truth = 1.05**1.5 * rising.loss_ratios(2025) @ [0.8, 1] / 1.8
    assert table["loss_ratio"].item() == approx(truth, abs=1e-4)


def test_the_treaties_cost_what_they_keep_of_the_premium(study):
    next_year = study.tables["line_profitability"]["forecast_loss_ratio"].item()
    assert study.tables["line_indication"]["reinsurance_ratio"].item() == approx(0.5 * (0.99 - next_year))


def test_a_trend_and_an_expense_changed_in_the_workbook_give_a_new_runs_answers(book, study, tmp_path):
    path = tmp_path / "indication.xlsx"
    path.write_bytes(as_xlsx(indication_sheets(study.content), {}))
    assert all(worked == approx(stored) for _, worked, stored in Recalculated(path).formulas())

    edited = openpyxl.load_workbook(path)
    cells = {heading.value: cell for heading, cell in zip(*edited["Indication"][1:2], strict=True)}
    cells["Future loss trend"].value, cells["Fixed expense"].value = 0.12, 0.15
    edited.save(path)
    ceded = study.tables["line_indication"]["reinsurance_ratio"].item()
    again = book.valued(
        "2025-06-30",
        profitability=COSTS | {"fixed_expense_ratio": 0.15},
        indication={"future_loss_trend": 0.12, "reinsurance_ratio": ceded},
        **APART,
    )
    wanted = again.content.pricing.lines[LINE].indication["indicated_change"].tolist()
    assert Recalculated(path).column("Indication", "Indicated change") == approx(wanted, abs=1e-6)


@pytest.mark.parametrize("stated", [{}, {"loss_trend": 0.06, "premium_trend": 0.02}])
def test_with_exposures_costs_and_premium_each_have_their_trend_once(stated):
    ago = np.arange(-7, 1)
    exposure = 1000 * 1.1**ago
    panel = pd.DataFrame({"origin": 2025 + ago, "exposure": exposure})
    panel = panel.assign(earned_premium=500 * exposure * 1.02**ago, losses=300 * exposure * 1.06**ago)
    costs = {"variable_expense_ratio": 0.17, "fixed_expense_per_exposure": 50 * 1.02**1.5}
    row = rssm.study(panel, profitability=costs, indication=stated, **QUICK).line_indication.iloc[0]
    change = change_for(0.6 * (1.06 / 1.02) ** 1.5)
    assert [row["indicated_change"], row["textbook_change"]] == approx([change] * 2, abs=1e-4)
    assert row["indicated_rate"] == approx((300 * 1.06**1.5 + 50 * 1.02**1.5) / 0.83, rel=1e-4)


def test_expense_is_added_and_recoveries_are_taken_off():
    book = exact_book(measures=True, first_year=2020)
    assert book.valued().tables["indication"]["loss_ratio"].tolist() == approx(
        book.loss_ratios().tolist(), abs=0.001
    )
