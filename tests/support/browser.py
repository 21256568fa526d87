"""Real Chromium, and the figures of a page's tables as its reader sees them."""

import os
import shutil
import socket
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
_CELLS = """table => [...table.rows].map(row => [...row.cells].flatMap(cell => [
    [...cell.childNodes].map(node => node.textContent).join("|").trim(), ...Array(cell.colSpan - 1).fill(""),
]))"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=[*_OFFLINE, "--no-first-run", "--disable-gpu"]
        )


@contextmanager
def review_page(browser, session):
    """The page, on a server of its own. It must log nothing, and ask no other server for anything."""
    from flows.review.server import running

    with socket.create_server(("127.0.0.1", 0)) as listener, running(session, listener) as access:
        context, trouble = browser.new_context(viewport={"width": 1280, "height": 800}), []
        for event in ("console", "weberror", "dialog"):
            context.on(event, trouble.append)
        own = (f"http://127.0.0.1:{access.port}/", "data:")
        context.on("request", lambda request: request.url.startswith(own) or trouble.append(request))
        expect.set_options(timeout=60_000)
        page = context.new_page()
        page.goto(access.invitation())
        yield page
        context.close()
    assert not trouble


def at_rest(page):
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")
    expect(page.locator(".waiting")).to_have_count(0)
    return page


def texts(table):
    """By its first column and its headings. A cell with a badge reads "badge|figure"."""
    headings, *rows = table.evaluate(_CELLS)
    rows = [row + [""] * (len(headings) - len(row)) for row in rows]
    return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], headings[1:])


def figure(text):
    """NaN for a blank, or for words."""
    digits = text.rpartition("|")[2].replace("−", "-").replace(",", "")
    try:
        return float(digits.removesuffix("%")) / (100 if digits.endswith("%") else 1)
    except ValueError:
        return np.nan


def figures(table):
    return texts(table).map(figure)
