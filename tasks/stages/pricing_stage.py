"""The pricing stage: what its key covers, and its work. It reads the lines' results, and changes none."""

from dataclasses import replace
from typing import Any

from schemas.pricing import PRICING_TABLES
from tasks.job import Job
from tasks.stages.ingest_stage import portfolio_digest, portfolio_of
from tasks.stages.line_stages import line_results
from tasks.stages.outcome import LINE_STAGES, Outcomes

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


def work(job: Job, earlier: Outcomes) -> dict[str, Any]:
    from tasks.pricing import price_book

    extracts = {line: earlier.load("ingest", output=f"line:{line}") for line in earlier.lines}
    extracts = {line: replace(own, portfolio=portfolio_of(earlier, line)) for line, own in extracts.items()}
    return {
        "result": price_book(
            job.study, line_results(job, earlier), job.overrides, extracts, earlier.load("review")
        )
    }
