"""The review page and the report, redone by hand from what Chromium shows, on books of several shapes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from reports_templates.review.shown import Scope
from tests.support.browser import at_rest, figure, figures, review_page, texts
from tests.support.reviewing import QUARTERS, annual_book, do, opened, save, settled, shown

pytestmark = pytest.mark.xdist_group("reports")

NO_SEGMENTS = {'["region"]': "[]", "[change]\nenabled = false": ""}
SHAPES = {
    "segments, by half-year": {"segments =": 'development_grain = "half-year"\nsegments ='},
    "one triangle": NO_SEGMENTS,
    "one triangle, no premium": NO_SEGMENTS | {'[premium]\npath = "premium.csv"\nlayout = "earned"': ""},
    "measures and a threshold": {
        "[rssm]": '[measures.indemnity]\ncolumns = { paid = "paid", case_change = "case_change" }\n'
        '[measures.recoveries]\ncolumns = { paid = "recovered" }\n[large_losses]\nthreshold = 9_000\n[rssm]'
    },
}
OTHER = "Typed, excess and other"


def close(by_hand, on_the_page, factors=1):
    """A factor has three decimals, and an amount none."""
    assert np.isfinite(np.asarray(on_the_page, float)).all() and np.size(on_the_page)
    assert_allclose(by_hand, on_the_page, rtol=6e-4 * factors, atol=2 if np.max(on_the_page) > 100 else 0)


@pytest.fixture(scope="module", params=SHAPES)
def reviewed(request, tmp_path_factory, browser):
    """A pick of each kind is made, saved and run. Gives the folder, and the page on it."""
    folder = annual_book(tmp_path_factory.mktemp("footing"))
    folder.edit_extract("claims", lambda rows: rows.assign(recovered=-0.1 * rows["paid"]))
    if "measures" not in request.param:
        folder.edit_extract("claims", lambda rows: rows.drop(columns="recovered"))
    for old, new in SHAPES[request.param].items():
        folder.replace_setting(old, new)
    with opened(folder) as session:
        scope = shown(session, Scope(measure="indemnity")).scope
        do(session, "exclude", scope, origin=0, age=1)
        do(session, "average", scope, name="simple_3", age=0)
        do(session, "factor", scope, age=len(shown(session).part.experience.ages) - 1, values=["1.05"])
        do(session, "weight", scope, origin=3, name="chain_ladder", basis="paid", values=["35"])
        north = scope.model_copy(update={"segment": 0})
        do(session, "weight", north, origin=2, name="chain_ladder", basis="reported", values=["100"])
        if shown(session).part.experience.has_premium:
            do(session, "apriori", scope, origin=4, values=["90"])
        save(session)
        ultimate = settled(session).line.selection.ultimate
        folder.run_without_prefect()
        assert_allclose(folder.table("reserves", QUARTERS[0])["ultimate"], ultimate.ravel(), rtol=1e-10)
        with review_page(browser, session) as page:
            yield folder, at_rest(page)


def views(page):
    """Turns the page to the whole line on reported, and then to a segment and another measure on paid."""
    for segment, measure, basis in (("-1", "indemnity", "Reported"), ("0", "recoveries", "Paid")):
        for name, value in (("#measure", measure), ("#segment", segment)):
            if page.locator(name).count():
                page.select_option(name, value)
        at_rest(page).click(f"#basis-{basis.lower()}")
        yield segment != "-1" or not page.locator("#segment").count(), basis


def sheet(page, tab):
    page.click(f"#tab-{tab}")
    return texts(at_rest(page).locator("#sheet table[role=grid]"))


def test_the_review_page_foots(reviewed):
    _, page = reviewed
    for is_one_triangle, basis in views(page):
        factors, written = sheet(page, "ratios").map(figure), sheet(page, "methods")[:-1]
        written = written.rename(columns=lambda name: name.removesuffix("*"))
        methods = written.map(figure)
        weights = written.map(lambda text: figure(text.partition("|")[0]) if "|" in text else 0.0)
        chosen = (
            at_rest(page)
            .locator("tbody tr")
            .evaluate_all(
                "rows => rows.map(row => [...row.cells].slice(1).map(cell => cell.matches('.chosen')))"
            )
        )
        weights = weights.mask(np.array(chosen) & (weights == 0), 1.0)
        close(weights.sum(axis=1), np.ones(len(weights)))
        otherwise = methods.filter(like="Segments' picks").sum(axis=1)
        assert not (is_one_triangle and otherwise.any())
        close((weights * methods).sum(axis=1) + otherwise, methods["Selected ultimate"])

        ladder = methods.get(f"Chain ladder, {basis.lower()}", methods.get("Chain ladder"))
        close(methods[basis] * methods["To ultimate"], ladder)
        assert any("RSSM" in name for name in methods) == ("Premium" in methods)
        further = factors.loc["Further tail", "Tail"] if "Further tail" in factors.index else 1.0
        close(factors.loc["Selected"][::-1].cumprod()[::-1] * further, factors.loc["To ultimate"], factors=5)
        if is_one_triangle:
            cdf = factors.loc["Its to ultimate" if "Its to ultimate" in factors.index else "To ultimate"]
            ages = [name for name in factors if name == "Tail" or int(name.partition("–")[0]) % 12 == 0]
            close(cdf[ages][::-1], methods["To ultimate"])
        if "Complement" in factors.index:
            check_credibility(factors.iloc[:, :-1])
        if is_one_triangle and f"RSSM BF, {basis.lower()}" in methods:
            cdf = methods.get("To ultimate, for BF", methods["To ultimate"])
            expected = methods["Premium"] * methods["A priori"] * (1 - 1 / cdf)
            close(methods[basis] + expected, methods[f"RSSM BF, {basis.lower()}"], factors=4)


def check_credibility(factors):
    own, weight = factors.loc["Own"].fillna(0), factors.loc["Credibility"]
    smoothing = factors.loc["× Smoothing"].fillna(1) if "× Smoothing" in factors.index else 1
    close(
        (weight * own + (1 - weight) * factors.loc["Complement"]) * smoothing,
        factors.loc["Selected"],
        factors=3,
    )


def test_the_claims_listed_come_to_the_cells_movement(reviewed):
    _, page = reviewed
    marked = False
    for _, basis in views(page):
        amounts = sheet(page, "amounts").map(figure)
        page.click('tr[data-row="3"] td[data-at="1"]')
        page.wait_for_selector("#claims-dialog[open]")
        moved = figures(page.locator("#claims table"))[f"{basis} movement"]
        page.keyboard.press("Escape")
        assert_allclose([moved[:-1].sum(), moved.iloc[-1]], amounts.iloc[3, 1] - amounts.iloc[3, 0], atol=12)
        assert "other claims" in moved.index[-2] or len(moved) <= 21
        assert not any("on no claim" in name for name in moved.index)
        marked |= any("set apart" in name for name in moved.index)
    assert marked == bool(page.locator("#measure").count())


def test_a_reserve_can_be_redone_from_the_report(reviewed, browser):
    folder, _ = reviewed
    page = browser.new_page()
    page.goto((folder.out / QUARTERS[0] / "report.html").as_uri())
    reserves = folder.table("reserves", QUARTERS[0])
    line = figures(page.locator("#line-1-steps table").last)
    close(line["Ultimate"], reserves.groupby("origin")["ultimate"].sum())
    panel = page.locator("#line-1-0" if "region" in reserves else "#line-1-steps")
    titles = panel.locator("h4:has(+ .workings)").all_text_contents()
    tables = dict(zip(titles, map(figures, panel.locator(".workings table").all()), strict=True))
    for title, rows in tables.items():
        if "together" in title:
            close(rows.drop(columns="Ultimate").sum(axis=1), rows["Ultimate"])
            close(rows["Indemnity"], tables["Indemnity: Bornhuetter-Ferguson"]["Ultimate"])
            continue
        total = rows.get("From chain ladder", 0 * rows.iloc[:, 0]).fillna(0) * ("Ultimate" in rows)
        for basis in (name for name in ("Paid", "Reported") if name in rows):
            latest, cdf = rows[basis], rows[f"{basis} CDF"]
            if "A priori" in rows:
                ultimate = rows[f"{basis} BF"]
                close(latest + rows["Premium"] * rows["A priori"] * (1 - 1 / cdf), ultimate, factors=12)
            else:
                close(latest * cdf, ultimate := rows[f"{basis} chain ladder"])
            total += ultimate * rows[f"Weight on {basis.lower()}"]
        assert OTHER not in rows
        close(total, rows.get("Ultimate", rows.get("From chain ladder")), factors=2)
    if "region" in reserves:
        close(line.drop(columns="Ultimate").sum(axis=1), line["Ultimate"])
        close(list(tables.values())[-1]["Ultimate"], reserves.query("region == 'North'")["ultimate"])
        amounts, factors = (
            figures(panel.locator(f"h4:text-matches('{name}', 'i') + * table").first)
            for name in ("paid[^f]*$", "paid .*factors")
        )
        close(amounts.iloc[0, 1] / amounts.iloc[0, 0], factors.iloc[0, 0])
        check_credibility(factors.iloc[:, :4])
    page.close()
