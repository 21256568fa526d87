"""The first screen's answers and the section on profitability, against the tables."""

import io
import tomllib
from pathlib import Path

import openpyxl
import pytest

import flows.commands
from reports_templates.report import render_report
from reports_templates.workbook.study import write_workbook
from rssm_model.simulation.example import example_extracts
from tests.support.exact_book import QUICK
from tests.support.level_book import cells, changed, extracts, study_of
from tests.support.studies import DATE, EARLIER

pytestmark = pytest.mark.xdist_group("reports")

HOSTILE = "=1+<b>$x$</b>"
SMALLEST_TEXT = """Math.min(...[...document.querySelectorAll('.plot text')]
    .map(text => text.getBoundingClientRect().height).filter(height => height > 0))"""


def written(result, folder):
    (folder / "report.html").write_text(render_report(result._book.content), encoding="utf-8")
    return folder / "report.html"


def test_the_calendar_result_is_the_change_between_two_valuations(awkward, visit):
    now, then = (awkward.table("reserves", day).set_index("line") for day in (DATE, EARLIER))
    rows = awkward.table("calendar_result").set_index("line")
    for line, row in rows.iterrows():
        after, before = now.loc[line], then.loc[line]
        premium, losses = (after[name].sum() - before[name].sum() for name in ("earned_premium", "ultimate"))
        current = after.loc[after["origin"] == "2025Q4", "ultimate"].sum()
        assert row["period"] == "2025Q4"
        assert tuple(row[["earned_premium", "current_origins", "earlier_origins"]]) == pytest.approx(
            (premium, current, losses - current)
        )
        assert row["underwriting_result"] == pytest.approx(0.75 * premium - losses)
        assert row["combined_ratio"] == pytest.approx(0.25 + losses / premium)
    section = visit(awkward.out / DATE / "report.html").locator("#profitability").inner_text()
    assert f"{abs(rows['underwriting_result'].sum()):,.0f}" in section and len(rows) == 2


def test_the_examples_report_tells_its_stories(visit, tmp_path):
    given = tomllib.loads(Path(flows.commands.__file__).with_name("example_study.toml").read_text("utf-8"))
    tables = {name: given[name] for name in ("large_losses", "catastrophes", "report")}
    book = example_extracts()
    result = study_of(
        book["claims"], book["premium"], given["profitability"]["by"], grain="quarter", segments=["region"],
        adjustments={"rate_changes": book["rates"]}, **tables, **QUICK,
    )  # fmt: skip
    found = dict(zip(result.findings["level"], result.findings["cause"], strict=True))
    assert found == {"B07": "frequency", "Hotels": "severity"}
    page = visit(written(result, tmp_path))
    lines, cards = result.line_profitability, page.locator("#summary .card").all_inner_texts()
    combined = 1 - lines["underwriting_result"].sum() / lines["annual_premium"].sum()
    by_year = result.reserves.groupby(result.reserves["origin"].str[:4])[["ultimate", "earned_premium"]].sum()
    ratios = by_year["ultimate"] / by_year["earned_premium"]
    need = (result.line_indication["indicated_change"] * result.line_indication["premium"]).sum()
    assert f"a combined ratio of {combined:.1%}" in cards[0]
    assert f"from {ratios['2024']:.1%} to {ratios['2025']:.1%} in 2025" in cards[1]
    assert f"{abs(need) / result.line_indication['premium'].sum():.1%}" in cards[2]
    assert f"${result.reserves['unpaid'].sum() / 1e6:.1f}m" in cards[3]
    for story in ("“Couriers” is set to lose", "it has grown from", "“B07”", "“Hotels”"):
        link = page.locator("#summary a", has_text=story)
        assert (
            story
            in page.locator(
                f"{link.get_attribute('href')}, {link.get_attribute('href')} + p"
            ).last.inner_text()
        )
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate(SMALLEST_TEXT) >= 11


def test_a_levels_name_stays_text_in_the_page_the_sheet_and_the_figures(visit, tmp_path):
    rows = changed(cells(), 2024, "trade == 'Builders'", frequency=1.5).replace({"Builders": HOSTILE})
    result = study_of(*extracts(rows))
    page = visit(written(result, tmp_path))
    assert HOSTILE in page.locator("#line-1-finding-1").inner_text()
    assert page.locator("#profitability .names p").all_inner_texts().count(HOSTILE) == 1

    write_workbook(result._book.content, tmp_path / "study.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "study.xlsx")["Slices"]
    assert [(cell.value, cell.data_type) for cell in sheet["C"][1:]] == [
        (each, "s") for each in result.slices["level"]
    ]

    figures = {figure.get_suptitle(): figure for figure in result.plot()}
    ranked = figures["All: forecasts by trade"]
    ranked.savefig(io.BytesIO(), format="png")
    assert [label.get_text() for label in ranked.axes[0].get_yticklabels()] == [HOSTILE, "Shops"]
    forecasts = result.slices.set_index("level")["forecast_loss_ratio"][[HOSTILE, "Shops"]]
    assert list(ranked.axes[0].lines[-1].get_xdata()) == list(forecasts)
    assert "All: drivers of 2025" in figures
