import pytest

from tests.support.browser import browser  # noqa: F401 (a fixture)
from tests.support.studies import EARLIER, HOSTILE_LINE, HOSTILE_SEGMENT, OTHER, Folder

_OVERRIDE = """
[[override]]
line = "Auto"
origin = "2025"
apriori_loss_ratio = 0.9
reason = "<script>alert(1)</script> Repair costs are rising faster than the data shows so far"
author = "=Committee"
"""


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """Two quarters of a book whose names look like markup, formulas and paths."""
    folder = Folder.simulated(tmp_path_factory.mktemp("awkward"))
    for name in ("claims", "premium"):
        folder.edit_extract(name, lambda rows: rows.replace({OTHER: HOSTILE_LINE, "North": HOSTILE_SEGMENT}))
    folder.add_settings("[discount]\nrate = 0.04\n[profitability]\nvariable_expense_ratio = 0.25")
    folder.run_without_prefect(EARLIER)
    (folder.root / "overrides.toml").write_text(_OVERRIDE)
    folder.run_without_prefect()
    return folder


@pytest.fixture
def visit(browser):  # noqa: F811
    """Opens a file. The test fails if the page logs anything, opens a dialog or asks for another file."""
    page, trouble = browser.new_page(viewport={"width": 1280, "height": 800}), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, trouble.append)
    page.on(
        "request",
        lambda request: (
            request.is_navigation_request() or request.url.startswith("data:") or trouble.append(request)
        ),
    )

    def open_file(path):
        page.goto(path.as_uri())
        return page

    yield open_file
    page.close()
    assert not trouble
