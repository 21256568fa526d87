"""The workbook's formulas against the published tables, and after a change in LibreOffice."""

import os
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

from reports_templates.workbook.sheet import STYLES, Numbers, Sheet, as_xlsx
from tests.support.formulas import REFERENCE, Recalculated
from tests.support.studies import AUTO, DATE, HOSTILE_SEGMENT

pytestmark = pytest.mark.xdist_group("reports")


@pytest.fixture(scope="module")
def book(awkward):
    return Recalculated(awkward.out / DATE / "study.xlsx")


def test_reserves_and_summary_recalculate_to_our_figures(awkward, book):
    reserves = awkward.table("reserves")
    for heading in ("Ultimate", "IBNR", "Unpaid"):
        np.testing.assert_allclose(book.column("Reserves", heading), reserves[heading.lower()], atol=1e-6)
    assert book.column("Summary", "Unpaid")[-1] == pytest.approx(reserves["unpaid"].sum())
    assert book.book["Summary"]["G2"].data_type == book.book["Reserves"]["J2"].data_type == "f"


@pytest.mark.parametrize("basis", ["paid", "reported"])
@pytest.mark.parametrize(
    ("method", "heading"), [("chain_ladder", "Chain ladder ultimate"), ("rssm_bf", "BF ultimate")]
)
def test_methods_recalculate_to_our_figures(awkward, book, basis, method, heading):
    ours = awkward.table("methods").query("method == @method and basis == @basis")["ultimate"]
    np.testing.assert_allclose(book.column(f"{basis.capitalize()} methods", heading), ours, atol=1e-6)
    stored = pd.read_excel(
        awkward.out / DATE / "study.xlsx", f"{basis.capitalize()} methods", engine="openpyxl"
    )
    np.testing.assert_allclose(stored[heading], ours, atol=1e-6)


def test_a_name_that_looks_like_a_formula_is_text(book):
    assert {cell.data_type for cell in book.book["Reserves"]["C"] if cell.value == HOSTILE_SEGMENT} == {"s"}
    overrides = {cell.value: cell.data_type for cell in book.book["Overrides"][2]}
    assert overrides["=Committee"] == "s"


def test_every_style_and_any_text_come_back(tmp_path):
    sheet = Sheet("All", {"words": ("Words", "text"), "figure": ("Figure", "amount")})
    words = ["<&>", " =1+1 ", "a\x01b", "_x0041_", "{0}", "日本", *"x" * (len(STYLES) - 6)]
    sheet.add(len(STYLES), {"words": words, "figure": Numbers(1 / 3, styles=list(STYLES))})
    (tmp_path / "all.xlsx").write_bytes(as_xlsx([sheet], {}))
    read = pd.read_excel(tmp_path / "all.xlsx", engine="calamine")
    assert read["Words"].tolist() == words and set(read["Figure"]) == {1 / 3}
    cells = openpyxl.load_workbook(tmp_path / "all.xlsx")["All"]["B"][1:]
    assert [cell.number_format for cell in cells] == [style["num_format"] for style in STYLES.values()]
    assert [bool(cell.font.strike) for cell in cells] == [name == "out" for name in STYLES]


def test_a_factor_changed_in_libreoffice_reaches_the_summary_bridge_and_cash_flows(awkward, tmp_path):
    office = shutil.which("soffice") or shutil.which("libreoffice")
    if office is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs LibreOffice on the PATH")
    edited = openpyxl.load_workbook(awkward.out / DATE / "study.xlsx")
    row = next(row for row in edited["Reported factors"].iter_rows() if row[0].value == AUTO)
    segment, subsegment = row[1].value, row[2].value
    row[5].value *= 1.25  # from 6 to 9 months, which the latest two origins have still to pass
    edited.save(tmp_path / "edited.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [office, profile, "--headless", "--convert-to", "xlsx", "--outdir", "new", "edited.xlsx"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=300)
    sheets = pd.read_excel(
        tmp_path / "new" / "edited.xlsx",
        ["Summary", "Bridge", "Cash flows"],
        index_col="Line",
        engine="calamine",
    )

    reserves = awkward.table("reserves")
    rows = reserves.join(awkward.table("steps")[["reported_weight", "reported_cdf"]])
    rows = rows[(rows["line"] == AUTO) & (rows["segment"] == segment) & (rows["age"] <= 6)]
    rows = rows[rows["subsegment"].str.lstrip("'") == subsegment]
    expected = rows["apriori_loss_ratio"] * rows["earned_premium"]  # the override's 90%
    added = (rows["reported_weight"] * expected / rows["reported_cdf"] * (1 - 1 / 1.25)).sum()
    assert len(rows) == 2 and added > 1000
    unpaid = reserves["unpaid"].sum() + added
    assert sheets["Summary"].loc["Book", "Unpaid"] == pytest.approx(unpaid)
    assert sheets["Bridge"].loc["Book", "Changes in this workbook"].tolist() == pytest.approx([added] * 2)
    assert sheets["Cash flows"]["Payment"].sum() == pytest.approx(unpaid)


def test_no_blue_cell_is_dead_and_a_sheet_that_is_not_live_says_so(book):
    read = set()
    for sheet in book.book:
        formulas = [cell.value for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]
        for title, first, last in {found for formula in formulas for found in REFERENCE.findall(formula)}:
            rows = book.book[title or sheet.title][first : last or first]
            read |= {cell for row in rows for cell in row}
        blue = [cell for row in sheet.iter_rows() for cell in row if is_blue(cell)]
        says_so = any(str(cell.value).startswith("Not live") for cell in sheet[1])
        assert says_so == (not formulas and not blue), sheet.title
    blue = [cell for sheet in book.book for row in sheet.iter_rows() for cell in row if is_blue(cell)]
    assert blue and [cell for cell in blue if cell not in read] == []


def is_blue(cell):
    colour = cell.font.color and str(cell.font.color.rgb).lower()
    return (
        cell.value is not None and colour == "ff" + STYLES["input_factor"]["font_color"].lstrip("#").lower()
    )
