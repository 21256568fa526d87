"""A stage's whole key: what its own module says that it covers, and what every stage depends on.

The stages import the slow libraries only inside their work, so a run with nothing to do loads none.
"""

from typing import Any

from tasks.job import Job
from tasks.publish.prior import find_prior
from tasks.stages import ingest_stage, line_stages, pricing_stage, report_stage, review_stage, validate_stage
from tasks.stages.outcome import Outcomes
from tasks.store import checksums
from tasks.store.results import Recipe

_BOOK_KEYS = {
    "validate": validate_stage.key,
    "review": review_stage.key,
    "pricing": pricing_stage.key,
    "report": report_stage.key,
}
_GRID = {"grain", "development_grain", "origin_basis", "year_end", "segments"}


def ingest_recipe(job: Job, inputs: tuple[dict[str, Any], ...]) -> Recipe:
    return _whole_key(job, "ingest", None, ingest_stage.key(job, inputs))


def recipe_for(job: Job, stage: str, line: str | None, earlier: Outcomes) -> Recipe:
    if line is not None:
        return _whole_key(job, stage, line, line_stages.key(job, stage, line, earlier))
    prior = find_prior(job)
    shared: dict[str, object] = {
        "the data": {name: output.digest for name, output in earlier.of("ingest").outputs.items()},
        "the earlier valuation": prior and prior.digest,
    }
    return _whole_key(job, stage, None, shared | _BOOK_KEYS[stage](job, earlier))


def _whole_key(job: Job, stage: str, line: str | None, covered: dict[str, object]) -> Recipe:
    grid = [job.valuation, job.study.study.model_dump(include=_GRID)]
    everything = {"the code": job.code, "[study]": grid, **covered}
    return Recipe(stage, line, {name: checksums.of_value(value) for name, value in everything.items()})
