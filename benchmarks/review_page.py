"""How long the review page takes to follow a pick, for a line of 20 segments by 40 quarters.

    python -m benchmarks.review_page

Each pick is made in Chromium, and timed from the key or the click until the new figures are drawn.
The target is 0.3 s. The time of one whole valuation of the line, in the same run, is given beside it.
"""

import shutil
import socket
import statistics
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from benchmarks.quarter_end import write_study
from flows.review.server import running
from flows.review.session import Session
from tasks.job import open_job

REPEATS = 7
# For each kind of pick: its tab, the cell of the nth try, and what is typed there, if anything.
PICKS = {
    "exclude a ratio": ("ratios", 'tr[data-row="3{n}"] td[data-at="0"]', None),
    "choose an average": ("ratios", 'tr[data-row="volume_5"] td[data-at="{n}"]', None),
    "type a factor": ("ratios", 'tr[data-row="selected"] td[data-at="{n}"]', "1.1"),
    "type an a priori": ("methods", 'tr[data-row="3{n}"] [data-action=apriori]', "80"),
    "weight a method": ("methods", 'tr[data-row="3{n}"] td[data-at="0"]', None),
    "type a trend": ("rates", 'tr[data-row="loss_trend"] [data-action=rate]', "4.{n}"),
    "select a change": ("rates", 'tr[data-row="selected_change"] [data-action=rate]', "6.{n}"),
}
# From the last press to the frame after the one in which the answer was put on the page.
_STOPWATCH = """
for (const kind of ["mousedown", "keydown"]) {
  addEventListener(kind, () => { window.pressed = performance.now(); }, true);
}
new MutationObserver(() => {
  if (document.body.getAttribute("aria-busy") !== "false" || !window.pressed) return;
  const pressed = window.pressed;
  window.pressed = 0;
  requestAnimationFrame(() => setTimeout(() => { window.took = performance.now() - pressed; }));
}).observe(document.body, { attributes: true });
"""


def _time_pick(page: Page, cell: str, typed: str | None) -> float:
    page.wait_for_selector("#waiting", state="detached", timeout=600_000)
    if typed:
        page.click(cell)
        page.keyboard.type(typed)
    page.evaluate("window.took = window.pressed = 0")
    page.keyboard.press("Enter") if typed else page.click(cell)
    while not (took := page.evaluate("window.took")):
        time.sleep(0.05)
    return float(took) / 1000


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        write_study(folder := Path(scratch), lines=1, subsegments=20, quarters=40)
        with (
            Session(open_job(folder / "study.toml")) as session,
            socket.create_server(("127.0.0.1", 0)) as listener,
            running(session, listener) as access,
            sync_playwright() as playwright,
        ):
            (valuer,) = session.book.valuers.values()
            started = time.perf_counter()
            valuer.refit(())
            whole = time.perf_counter() - started
            offline = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.goto(access.address)
            page.evaluate(f"() => {{ {_STOPWATCH} }}")
            print(f"{'pick':<20}{'median':>8}{'slowest':>9}{'of a refit':>12}")
            for name, (tab, cell, typed) in PICKS.items():
                page.click(f"#tab-{tab}")
                page.wait_for_selector(f"table.{tab}")
                times = [
                    _time_pick(page, cell.format(n=n), typed and typed.format(n=n)) for n in range(REPEATS)
                ]
                median = statistics.median(times)
                print(f"{name:<20}{median:>7.2f}s{max(times):>8.2f}s{median / whole:>12.0%}")
            print(f"The refit, which follows in the background, takes {whole:.2f} s.")


if __name__ == "__main__":
    main()
