"""The review stage: what its key covers, and its work."""

from typing import TYPE_CHECKING, Any

from rssm_model.grid.periods import month_of
from schemas.line import LineSettings
from schemas.pricing import PRICING_TABLES
from tasks.job import Job
from tasks.publish.prior import find_prior
from tasks.stages.earlier_dates import needs_second_reading, year_end_prior
from tasks.stages.line_stages import line_results
from tasks.stages.outcome import LINE_STAGES, Outcomes

if TYPE_CHECKING:
    from tasks.extracts import LineExtract

_BOOK_TABLES = ("lines", "measures", "reinsurance", "ceded", "booked", "risk")


def key(job: Job, earlier: Outcomes) -> dict[str, object]:
    year_end = year_end_prior(job)
    return {
        "the last year-end's valuation": year_end and year_end.digest,
        "validation": [earlier.digest("validate"), earlier.digest("validate", output="booked")],
        "the lines' results": {
            line: [earlier.digest(name, line) for name in LINE_STAGES] for line in earlier.finished_lines
        },
        "the unfinished lines": earlier.unfinished_lines,
        "the settings": _reserving_settings(job),
    }


def _reserving_settings(job: Job) -> dict[str, Any]:
    """Without the tables that only pricing reads, wherever they stand."""
    tables = job.study.model_dump(include={*_BOOK_TABLES, *LineSettings.model_fields} - set(PRICING_TABLES))
    of_lines = {
        line: {name: table for name, table in own.items() if name not in PRICING_TABLES}
        for line, own in tables["lines"].items()
    }
    return tables | {"lines": {line: own for line, own in of_lines.items() if own}}


def work(job: Job, earlier: Outcomes) -> dict[str, Any]:
    from rssm_model.book.review import review_book, with_liability
    from tasks.publish.earlier_tables import read_published
    from tasks.stages.earlier_book import earlier_book

    study, results = job.study, line_results(job, earlier)
    histories, booked = (earlier.load("validate", output=name) for name in ("histories", "booked"))
    prior = find_prior(job)

    def read_then(line: str) -> "LineExtract | None":
        if prior is None or needs_second_reading(job, prior):
            return (earlier.load("ingest", output="as_of_prior") or {}).get(line)
        return earlier.load("ingest", output=f"line:{line}").as_of(month_of(prior.valuation))

    before = earlier_book(job, results, histories, read_then)
    review = review_book(results, earlier.unfinished_lines, before, study.ranges)
    published = read_published(prior, study.study.segments)
    return {"result": with_liability(review, study, results, booked, published)}
