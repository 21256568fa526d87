"""The pricing stage: what its key covers, and its work. It reads the lines' results, and changes none."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from schemas.pricing import PRICING_TABLES
from tasks.job import Job
from tasks.stages.ingest_stage import portfolio_digest, portfolio_of
from tasks.stages.line_stages import line_results, result_of
from tasks.stages.outcome import LINE_STAGES, Outcomes
from tasks.stages.processes import Processes

if TYPE_CHECKING:
    from tasks.pricing import LineWork, Priced

_BOOK_TABLES = ("lines", "reinsurance", "ceded", "unallocated", "adjustments", "rssm")


def key(job: Job, earlier: Outcomes) -> dict[str, object]:
    return {
        "the lines' results": {
            line: [earlier.digest(name, line) for name in LINE_STAGES] for line in earlier.finished_lines
        },
        "the review": earlier.digest("review"),
        "the portfolios": {line: portfolio_digest(earlier, line) for line in earlier.lines},
        # Which keys were given counts too: a stated trend of 0 is not the same as none.
        "the settings": job.study.model_dump(include={*_BOOK_TABLES, *PRICING_TABLES}, exclude_unset=True),
        "the overrides": [override.model_dump() for override in job.overrides],
    }


def work(job: Job, earlier: Outcomes, processes: Processes | None) -> dict[str, Any]:
    from tasks.pricing import price_book

    def on_lines(works: "Mapping[str, LineWork]") -> "dict[str, Priced]":
        calls = [partial(_on_line, job, earlier.for_line(line), line, own) for line, own in works.items()]
        return dict(zip(works, (processes or Processes()).share(calls), strict=True))

    results, review = line_results(job, earlier), earlier.load("review")
    return {"result": price_book(job.study, results, job.overrides, earlier.lines, on_lines, review)}


def _on_line(job: Job, earlier: Outcomes, line: str, own_work: "LineWork") -> "Priced":
    return own_work(result_of(job, earlier, line), portfolio_of(earlier, line))
