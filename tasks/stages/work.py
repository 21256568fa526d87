"""Each stage's work by name. Importing this module loads the libraries that the work needs."""

from collections.abc import Callable
from typing import Any

import rssm_model.book.review  # noqa: F401
import tasks.ingest.book
import tasks.line_data
import tasks.pricing  # noqa: F401
from tasks.job import Job
from tasks.stages import ingest_stage, line_stages, pricing_stage, review_stage, validate_stage
from tasks.stages.outcome import LINE_STAGES, Outcomes


def _line_work(stage: str) -> Callable[[Job, str, Outcomes], Any]:
    return lambda job, line, earlier: line_stages.work(job, stage, line, earlier)


ingest, pricing = ingest_stage.work, pricing_stage.work
BOOK_WORK = {"validate": validate_stage.work, "review": review_stage.work}
LINE_WORK = {stage: _line_work(stage) for stage in LINE_STAGES}
