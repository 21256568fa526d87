"""The page in Chromium, and its guards, against a server of the test's own on loopback."""

import http.client
import json
import socket

import pandas as pd
import pytest
from playwright.sync_api import expect

from flows.review.server import running
from schemas.study_file import load_overrides
from tests.support.browser import at_rest, figures, review_page
from tests.support.reviewing import QUARTERS, annual_book, opened
from tests.support.studies import DATE, HOSTILE_LINE, rssm

REASON = "<img src=x onerror=alert(1)> A large claim"
PASTE = """text => {
    const clipboardData = new DataTransfer();
    clipboardData.setData("text/plain", text);
    document.activeElement.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
}"""


@pytest.fixture
def access(session):
    with socket.create_server(("127.0.0.1", 0)) as listener, running(session, listener) as entered:
        yield entered


@pytest.fixture
def page(browser, session):
    with review_page(browser, session) as entered:
        yield entered


def cell(page, row, at):
    return page.locator(f'tr[data-row="{row}"] td[data-at="{at}"]')


def reserve(page):
    """The headline figure, once nothing is waiting."""
    return float(at_rest(page).locator(".card b").first.get_attribute("data-amount"))


def test_from_opening_to_approval(prefect_api, folder, page):
    expect(page.locator("#line")).to_have_value(HOSTILE_LINE)
    expect(page.locator("#approve")).to_be_disabled()
    model = reserve(page)
    cell(page, 2, 0).click()
    expect(cell(page, 2, 0)).to_have_class("excluded")
    excluded = reserve(page)
    assert excluded != model
    page.keyboard.press("Control+z")
    assert reserve(page) == model
    page.keyboard.press("Control+y")
    assert reserve(page) == excluded

    page.keyboard.press("c")
    claims = folder.extract("claims")
    quarter, moved_in = (
        pd.to_datetime(claims[name]).dt.to_period("Q") for name in ("accident_date", "transaction_date")
    )
    moved = (
        claims[(quarter == "2024Q3") & (moved_in == "2024Q4")]
        .groupby("claim_id")[["paid", "case_change"]]
        .sum()
    )
    expect(page.locator("#claims tbody td").first).to_have_text(str(moved.sum(axis=1).abs().idxmax()))
    page.keyboard.press("Escape")

    for key in ("PageDown", "PageDown", "ArrowUp", "ArrowRight"):
        page.keyboard.press(key)
    page.keyboard.type("1.21\n")
    page.evaluate(PASTE, "1.11\t1.06\r\n")
    for at, text in ((1, "1.210"), (2, "1.110"), (3, "1.060")):
        expect(cell(page, "selected", at)).to_have_text(text)
    cell(page, "simple_3", 4).click()
    expect(cell(page, "simple_3", 4)).to_have_class("chosen")
    page.click("#tab-methods")
    page.locator('tr[data-row="7"] [data-action=apriori]').click()
    for key in ("8", "8", "Tab", "2", "5", "Enter"):
        page.keyboard.press(key)
    expect(cell(page, 7, 0).locator("small")).to_have_text("25%")
    picked = reserve(page)

    page.keyboard.press("Control+s")
    page.fill("#save-dialog [name=reason]", REASON)
    page.fill("#save-dialog [name=name]", "An actuary")
    page.keyboard.press("Enter")
    expect(page.locator("#picks")).to_contain_text(f"{REASON} (An actuary)")
    assert [each.reason for each in load_overrides(folder.root / "overrides.toml")] == [REASON] * 7

    page.click("#rerun")
    expect(page.locator("#run h2")).not_to_have_text("Running…", timeout=300_000)
    assert "Version 1 is published, with the figures on this page" in (log := page.inner_text("#run")), log
    assert "reserves" in log and folder.table("reserves")["unpaid"].sum() == pytest.approx(picked, rel=1e-10)
    page.keyboard.press("Escape")
    with page.context.expect_page() as report:
        page.click("#report")
    expect(report.value.locator("body")).to_contain_text(REASON)
    report.value.close()

    page.click("#approve")
    page.fill("#approve-dialog [name=name]", "Chief actuary")
    page.keyboard.press("Enter")
    expect(page.locator("#state")).to_have_text("Version 1, approved")
    approval = json.loads((folder.out / "approved" / DATE / "1" / "approval.json").read_text())
    assert [each["by"] for each in approval["signatures"]] == ["Chief actuary"]


def test_a_question_picks_for_the_rates_and_a_second_window(browser, tmp_path):
    folder = annual_book(tmp_path)
    folder.add_settings(
        "[profitability]\nvariable_expense_ratio = 0.25\n[indication]\nfull_credibility = 100"
    )
    with opened(folder) as session, review_page(browser, session) as page:
        cell(at_rest(page), "selected", 1).click()
        page.keyboard.type("1085\n")
        expect(page.locator("#question")).to_contain_text("1085")
        page.keyboard.press("Enter")
        expect(at_rest(page).locator("#state")).to_have_text("Not published yet")

        page.click("#tab-rates")
        for kind, keys in (("selected_change", "-60\n"), ("loss_trend", "7\n")):
            page.click(f"[data-row={kind}] [data-action=rate]")
            page.keyboard.type(keys)
            if kind == "selected_change":
                page.click("[data-sure]")
        at_rest(page).click('[data-row="2020"] [data-action=year]')
        years = figures(at_rest(page).locator("table.rates"))[:5]
        trend = years["Loss trend factor"].to_numpy()
        assert trend[:-1] / trend[1:] == pytest.approx(1.07, abs=2e-4)
        ratio = years["Projected losses"][1:].sum() / years["Projected premium"][1:].sum()
        shown = [float(each.get_attribute("data-amount")) for each in page.locator(".card b").all()]
        assert shown[2:] == pytest.approx([ratio / 0.75 - 1, -0.6], abs=1e-5)

        page.keyboard.press("Control+s")
        page.fill("#save-dialog [name=reason]", "For the filing")
        other = page.context.new_page()
        other.goto(page.url)
        expect(at_rest(other).locator("#undo")).to_be_disabled()
        cell(other, 1, 0).click()
        expect(page.locator("#problems")).to_contain_text("In another window: Added “exclude")
        expect(page.locator("#changes li")).to_have_count(3)
        page.click("#save-dialog .main")
        expect(page.locator("#state")).to_have_text("1 unsaved")
        other.click("#undo")
        expect(other.locator("#state")).to_have_text("Not published yet")
    folder.run_without_prefect()
    published = folder.table("line_indication", QUARTERS[0]).iloc[0]
    assert published[["loss_ratio", "indicated_change", "textbook_change", "selected_change"]].tolist() == (
        pytest.approx(shown)
    )


def test_every_request_needs_the_token_and_our_own_host_and_origin(session, access):
    def status(method, path, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", access.port)
        body = (
            json.dumps({"edit": {"action": "exclude", "origin": 1, "age": 0}}) if method == "POST" else None
        )
        headers = {"Content-Type": "application/json"} | {k.replace("_", "-"): v for k, v in headers.items()}
        connection.request(method, path, body, headers)
        with connection.getresponse() as response:
            connection.close()
            return response.status

    posts = ("/view", "/edit", "/save", "/rerun", "/approve", "/claims")
    for request in [("GET", "/"), ("GET", "/report"), ("GET", "/docs"), *(("POST", path) for path in posts)]:
        assert status(*request) == status(*request, X_Token="wrong\xe9") == 403
        assert status(*request, X_Token=access.token, Host=f"other.example:{access.port}") == 403
        for origin in ("http://other.example", "null", f"http://127.0.0.1:{access.port + 1}"):
            assert status(*request, X_Token=access.token, Origin=origin) == 403
    assert not session.draft.entries
    assert status("POST", "/edit", X_Token=access.token, Origin=f"http://127.0.0.1:{access.port}") == 200
    assert len(session.draft.entries) == 1
    once = access.invitation().partition(str(access.port))[2]
    assert [status("GET", once), status("GET", once), status("GET", f"/?token={access.token}")] == [
        303,
        403,
        200,
    ]


def test_a_port_in_use_is_refused(folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = rssm("review", folder.study, "--no-browser", "--port", taken.getsockname()[1])
    assert result.status == 2 and "leave --port out" in result.output
