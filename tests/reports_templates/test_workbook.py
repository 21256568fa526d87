"""The workbook's formulas, worked out afresh from its input cells, against the published tables."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.studies import DATE, HOSTILE_SEGMENT

pytestmark = pytest.mark.xdist_group("reports")

REFERENCE = re.compile(r"(?:'([^']+)'!)?([A-Z]+\d+)(?::([A-Z]+\d+))?")
FUNCTIONS = {"SUM": sum, "IF": lambda test, yes, no: yes if test else no}


@pytest.fixture(scope="module")
def book(awkward):
    return openpyxl.load_workbook(awkward.out / DATE / "study.xlsx")


def calculated(cell):
    if cell.data_type != "f":
        return cell.value or 0

    def value(reference):
        sheet = cell.parent.parent[reference[1]] if reference[1] else cell.parent
        if reference[3]:
            return repr([calculated(each) for (each,) in sheet[reference[2] : reference[3]]])
        return f"({calculated(sheet[reference[2]])!r})"

    return eval(REFERENCE.sub(value, cell.value[1:]), dict(FUNCTIONS))


def column(sheet, heading):
    (cells,) = (cells[1:] for cells in sheet.columns if cells[0].value == heading)
    assert cells[0].data_type == "f"
    return [calculated(cell) for cell in cells if cell.value is not None]


def test_reserves_and_summary_recalculate_to_our_figures(awkward, book):
    reserves = awkward.table("reserves")
    for heading in ("Ultimate", "IBNR", "Unpaid"):
        np.testing.assert_allclose(column(book["Reserves"], heading), reserves[heading.lower()], atol=1e-6)
    assert column(book["Summary"], "Unpaid")[-1] == pytest.approx(reserves["unpaid"].sum())


@pytest.mark.parametrize("basis", ["paid", "reported"])
@pytest.mark.parametrize(
    ("method", "heading"), [("chain_ladder", "Chain ladder ultimate"), ("rssm_bf", "BF ultimate")]
)
def test_methods_recalculate_to_our_figures(awkward, book, basis, method, heading):
    ours = awkward.table("methods").query("method == @method and basis == @basis")["ultimate"]
    np.testing.assert_allclose(column(book[f"{basis.capitalize()} methods"], heading), ours, atol=1e-6)
    stored = pd.read_excel(
        awkward.out / DATE / "study.xlsx", f"{basis.capitalize()} methods", engine="openpyxl"
    )
    np.testing.assert_allclose(stored[heading], ours, atol=1e-6)


def test_a_name_that_looks_like_a_formula_is_text(book):
    assert {cell.data_type for cell in book["Reserves"]["C"] if cell.value == HOSTILE_SEGMENT} == {"s"}
