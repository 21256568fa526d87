"""The report as its reader meets it: links followed, exhibits redone by hand, and on paper."""

import re
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.browser import figures, texts
from tests.support.studies import DATE

pytestmark = pytest.mark.xdist_group("reports")

# An amount, a percentage or a number of points, without its sign. Years and dates are names.
FIGURE = re.compile(r"\d[\d,]*\.\d+(?:bn|[km%])?|\d[\d,]*(?:bn|[km%])|\d{1,3}(?:,\d{3})+")
IN_VIEW = """() => {
    const section = document.querySelector(":target").closest("section");
    const walker = document.createTreeWalker(section, NodeFilter.SHOW_TEXT), seen = [];
    const top = document.querySelector("nav").offsetHeight, range = document.createRange();
    while (walker.nextNode()) {
        range.selectNode(walker.currentNode);
        if (!walker.currentNode.parentElement.checkVisibility()) continue;
        const box = range.getBoundingClientRect();
        if (box.height && box.top >= top && box.bottom <= innerHeight) seen.push(walker.currentNode.data);
    }
    return seen.join(" ");
}"""
HIDDEN = """[...document.querySelectorAll("table, .plot")].filter(it => !it.checkVisibility()).length"""


@pytest.fixture
def report(awkward, visit):
    return visit(awkward.out / DATE / "report.html")


def unseen_figures(page):
    """For each linked sentence of the first screen, its figures that are not in view where it lands."""
    unseen = {}
    for link in page.locator("#summary a.card, #summary .attention a").all():
        words = link.inner_text()
        link.click()
        unseen[words] = set(FIGURE.findall(words)) - set(FIGURE.findall(page.evaluate(IN_VIEW)))
        page.go_back()
        page.wait_for_function("scrollY < 400")
    return unseen


def test_each_figure_of_the_first_screen_is_in_view_where_its_link_lands(report):
    unseen = unseen_figures(report)
    assert len(unseen) > 5 and not any(unseen.values()), unseen


def test_a_version_that_was_replaced_says_so_and_leads_to_the_current_one(awkward, visit, tmp_path):
    current, kept = tmp_path / DATE, tmp_path / "versions" / DATE / "1"
    for folder in (current, kept):
        folder.mkdir(parents=True)
        shutil.copy(awkward.out / DATE / "report.html", folder)
    page = visit(kept / "report.html")
    assert "Version 1 is superseded" in page.locator("#superseded").inner_text()
    page.locator("#superseded a").click()
    page.wait_for_url((current / "report.html").as_uri())
    assert not page.locator("#superseded").count()


def tables_with(page, section, heading):
    found = page.locator(f"{section} table:has(th:text-is('{heading}'))").all()
    assert found, heading
    return [figures(table) for table in found]


def check_profitability(page):
    def near(by_hand, shown, within):
        assert_allclose(by_hand, shown, atol=within, rtol=0)

    (outlook,) = tables_with(page, "#profitability", "Target combined")
    near(outlook["Forecast"] + outlook["Expenses"], outlook["Combined"], 0.0016)
    sliced = [each for each in tables_with(page, "#profitability", "Forecast") if "Relativity" in each]
    for rows in (outlook, *sliced):
        rows = rows.dropna(subset="Combined")
        near(1 - rows["Underwriting result"] / rows["Annual premium"], rows["Combined"], 0.004)
    for name in ("Annual premium", "Underwriting result"):
        near(outlook[name][:-1].sum(), outlook[name].iloc[-1], 2)
        for rows in sliced:
            assert np.abs(rows[name].sum() - outlook[name]).min() <= len(rows)

    (result,) = tables_with(page, "#profitability", "Of earlier origins")
    costs = result[["Losses of current origins", "Of earlier origins", "Expenses"]].sum(axis=1)
    near(result["Earned premium"] - costs, result["Underwriting result"], 2)
    near(costs / result["Earned premium"], result["Combined"], 0.001)

    (changes,) = tables_with(page, "#profitability", "Year before")
    lines = changes.drop(columns="Year")[:-1]
    near(lines["Year before"] + lines.iloc[:, 1:-1].sum(axis=1) / 100, lines["Loss ratio"], 0.004)


def check_indications(page):
    exhibits = ("= Projected premium", "= Projected losses", "Our weight", "Ours")
    for premium, losses, weights, steps in zip(
        *(tables_with(page, "#indication", each) for each in exhibits), strict=True
    ):
        premium, losses, years = premium[:-1], losses[:-1], weights[:-1]
        projected = premium["Earned premium"] * premium.filter(like="×").prod(axis=1)
        assert_allclose(projected, premium["= Projected premium"], rtol=3e-4, atol=1)
        ultimate = losses["= Selected ultimate"]
        assert_allclose(losses["Reported"] * losses["× Development"], ultimate, rtol=3e-4, atol=2)
        ordinary = ultimate - losses.filter(like="− Large").sum(axis=1)
        factors = losses.filter(like="×").drop(columns="× Development").prod(axis=1)
        assert_allclose(ordinary * factors, losses["= Projected losses"], rtol=3e-4, atol=2)
        assert_allclose(losses["= Projected losses"] / projected, losses["Projected loss ratio"], atol=0.001)
        ours = (years["Projected loss ratio"] * years["Our weight"]).sum()
        theirs = (years["Textbook loss ratio"] * years["Its weight"]).sum()
        assert_allclose([ours, theirs], steps.iloc[0], atol=0.002)
        figure = steps.iloc[0]
        for name, step in steps[1:].iterrows():
            if name[0] in "×+÷":
                step = step.fillna(0 if name[0] == "+" else 1)
                figure = {"×": figure * step, "+": figure + step, "÷": figure / step}[name[0]]
        needed = figure - 1
        if "Complement" in steps.index:
            weight = steps.filter(like="Credibility", axis=0)["Textbook"].item()
            needed["Textbook"] = (
                weight * needed["Textbook"] + (1 - weight) * steps.loc["Complement", "Textbook"]
            )
        assert_allclose(needed, steps.loc["Change needed"], atol=0.0015)


def test_the_profitability_exhibits_foot(report):
    check_profitability(report)
    check_indications(report)


def test_the_printed_report_has_every_exhibit_and_lists_its_sections(report):
    assert report.evaluate(HIDDEN) > 20 and not report.locator("#contents").is_visible()
    report.emulate_media(media="print")
    assert report.evaluate(HIDDEN) == 0
    listed = report.locator("#contents ol a").all_inner_texts()
    assert listed == report.locator("h2[data-number]").all_inner_texts() and len(listed) > 8
    assert all(words in report.inner_text("#contents") for words in ("Triangles", "Nothing: every exhibit"))


def test_the_report_leads_to_its_files_and_says_whether_a_pick_is_in_force(awkward, report):
    links = report.locator("#files a").evaluate_all("links => links.map(link => link.getAttribute('href'))")
    assert len(links) == 3 and all((awkward.out / DATE / each).exists() for each in links)
    assert texts(report.locator("#line-2 table:has(th:text-is('Status'))"))["Status"].tolist() == ["in force"]
