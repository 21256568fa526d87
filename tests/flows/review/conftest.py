import pytest

from flows.review.session import Session
from rssm_model.simulation import simulate_book
from tasks.job import open_job
from tests.support.browser import browser  # noqa: F401 (a fixture)
from tests.support.studies import EARLIER, HOSTILE_LINE, HOSTILE_SEGMENT, STUDY, Folder


@pytest.fixture(scope="session")
def last_quarter_run(tmp_path_factory):
    """One line, whose names look like markup and formulas, with only the earlier quarter published."""
    folder = Folder(tmp_path_factory.mktemp("review"))
    study = STUDY.replace("draws = 1000\nbootstrap_draws = 100", "enabled = false").replace(
        "[0.0, 0.5]", "[0.0]"
    )
    folder.study.write_text(study + "[kalman]\nenabled = false\n", encoding="utf-8")
    book = simulate_book(lines=1, subsegments=2, quarters=8, claims=1500)
    for name, table in (("claims", book.claims), ("premium", book.premium)):
        table = table.assign(line=HOSTILE_LINE, segment=HOSTILE_SEGMENT)
        table["subsegment"] = getattr(book, name)[["segment", "subsegment"]].astype(str).agg(" ".join, axis=1)
        table.to_csv(folder.root / f"{name}.csv", index=False)
    folder.run_without_prefect(EARLIER)
    return folder


@pytest.fixture
def folder(last_quarter_run, tmp_path):
    return last_quarter_run.copy(tmp_path / "study")


@pytest.fixture
def session(folder):
    with Session(open_job(folder.study)) as opened:
        yield opened
