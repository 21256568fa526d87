"""The report stage: what its key covers. Its work is to publish a version, in `tasks.stages.version`."""

from tasks.job import Job
from tasks.stages import review_stage
from tasks.stages.outcome import Outcomes
from tasks.store import checksums


def key(job: Job, earlier: Outcomes) -> dict[str, object]:
    return review_stage.key(job, earlier) | {
        "the review": earlier.digest("review"),
        "the pricing": earlier.digest("pricing"),
        "the extracts": earlier.of("ingest").inputs,
        "the study file": job.study.model_dump(exclude={"schedule", "execution", "notify"}),
        "the overrides": [override.model_dump() for override in job.overrides],
        "the templates": [checksums.report_code(), job.templates and checksums.of_files_in(job.templates)],
    }
