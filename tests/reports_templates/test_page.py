"""The report in real Chromium."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support.schedule_p import schedule_p
from tests.support.studies import DATE, HOSTILE_LINE, HOSTILE_SEGMENT, Folder

pytestmark = pytest.mark.xdist_group("reports")

OPEN_ALL = "document.querySelectorAll('details').forEach(panel => panel.open = true)"
CLIPPED = """[...document.querySelectorAll('.table, html')]
    .filter(box => box.scrollWidth > box.clientWidth + 1)
    .map(box => box.textContent.slice(0, 80))"""
DEAD_LINKS = """[...document.querySelectorAll('a[href^="#"]')].map(link => link.hash.slice(1))
    .filter(id => !document.getElementById(id))"""
A4_INSIDE_MARGINS = 703


def test_the_first_screen_answers_the_three_questions(awkward, visit):
    page = visit(awkward.out / DATE / "report.html")
    summary = page.locator("#summary")
    assert summary.bounding_box()["y"] + summary.bounding_box()["height"] <= 800
    text = summary.inner_text()
    assert f"{awkward.table('reserves')['unpaid'].sum():,.0f}" in text
    assert all(words in text for words in ("90% range", "since 30 September 2025", "judgement raises"))
    assert page.evaluate(DEAD_LINKS) == []


def test_no_table_is_clipped_on_screen_or_paper(awkward, visit):
    page = visit(awkward.out / DATE / "report.html")
    page.evaluate(OPEN_ALL)
    assert page.evaluate(CLIPPED) == []
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4_INSIDE_MARGINS, "height": 1000})
    assert page.evaluate(CLIPPED) == []


def test_names_stay_text_and_never_become_paths(awkward, visit):
    page = visit(awkward.out / DATE / "report.html")
    text = page.locator("main").inner_text()
    assert HOSTILE_LINE in text and HOSTILE_SEGMENT in text and "<script>alert(1)</script>" in text
    assert not [path for path in awkward.root.rglob("*") if "img" in path.name or "HYPERLINK" in path.name]
    assert f"'{HOSTILE_SEGMENT}" in set(awkward.table("reserves")["subsegment"])
    assert awkward.table("overrides")["author"].tolist() == ["'=Committee"]


def test_a_table_sorts_and_a_link_opens_its_segment(awkward, visit):
    page = visit(awkward.out / DATE / "report.html")
    table = page.locator("#line-2 table", has_text="Segment / subsegment").first
    table.locator("th", has_text="Premium").click()
    premiums = [
        float(text.replace(",", "")) for text in table.locator("tbody td:nth-child(2)").all_inner_texts()
    ]
    assert premiums == sorted(premiums) and len(premiums) == 4
    link = table.locator("a").first
    link.click()
    assert page.locator(link.get_attribute("href")).locator("svg").first.is_visible()


def test_the_index_leads_to_each_quarter(awkward, visit):
    page = visit(awkward.out / "index.html")
    page.get_by_text("30 September 2025").click()
    assert "Valued at 30 September 2025" in page.locator("#summary").inner_text()


def test_all_of_schedule_p_reconciles_and_makes_a_small_page(tmp_path, visit):
    example = Path(__file__).parents[2] / "examples" / "schedule_p"
    folder = Folder(
        shutil.copytree(example, tmp_path / "p", ignore=shutil.ignore_patterns("out", "extracts"))
    )
    runpy.run_path(str(folder.root / "fetch.py"))
    folder.run_without_prefect()

    reserves, known = folder.table("reserves", "2007-12-31"), schedule_p().query("DevelopmentYear <= 2007")
    latest = known.sort_values("DevelopmentYear").groupby(["LOB", "GRCODE", "AccidentYear"]).last()
    assert reserves.groupby(["line", "company"]).ngroups == 772
    assert np.isfinite(reserves["ultimate"]).all()
    np.testing.assert_allclose(
        reserves.groupby("line")[["paid", "reported", "earned_premium"]].sum(),
        latest.groupby("LOB")[["CumPaidLoss", "reported", "EarnedPremNet"]].sum(),
    )
    report = folder.out / "2007-12-31" / "report.html"
    assert report.stat().st_size < 10_000_000
    page = visit(report)
    assert "The panels of the 772 segments" in page.locator("#contents").text_content()
    assert page.locator("details details").count() == 772 and page.evaluate(CLIPPED) == []
