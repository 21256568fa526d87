"""A company's template that was copied from rssm 0.2 keeps working, alone and with all the others."""

import shutil
import tarfile
from pathlib import Path

import pytest

from reports_templates.report import render_report
from tests.support.exact_book import THRESHOLD, exact_book

OURS = Path(__file__).parents[2] / "reports_templates" / "templates"
COPIED = ["appendix", "base", "book", "data", "line", "parts", "report", "summary"]
pytestmark = pytest.mark.xdist_group("templates")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    root = tmp_path_factory.mktemp("templates")
    with tarfile.open(Path(__file__).with_name("templates-0.2.tar.xz")) as archive:
        archive.extractall(root, filter="data")
    return root / "templates"


@pytest.fixture(scope="module")
def content():
    book = exact_book(first_year=2021)
    tables = {"large_losses": {"threshold": THRESHOLD}, "profitability": {"variable_expense_ratio": 0.2}}
    return book.valued(**tables).content


@pytest.mark.parametrize("names", [*([name] for name in COPIED), COPIED], ids=[*COPIED, "all"])
def test_the_report_still_has_its_sections_and_the_styles_of_its_charts(released, content, names, tmp_path):
    for name in names:
        shutil.copy(released / f"{name}.html", tmp_path)
    page = render_report(content, tmp_path)
    for section in ("summary", "reserves", "profitability", "line-1", "data", "appendix"):
        assert page.count(f'<section id="{section}"') == 1, section
    assert page.count((OURS / "charts.css").read_text(encoding="utf-8").strip()) == 1
