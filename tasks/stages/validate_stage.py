"""The validate stage: what its key covers, and its work."""

from dataclasses import replace
from typing import Any

from tasks.job import Job
from tasks.stages.outcome import Outcomes


def key(job: Job, earlier: Outcomes) -> dict[str, object]:
    study = job.study
    of_lines = {line: study.for_line(line).checks.model_dump() for line in earlier.lines}
    return {"[checks]": [study.checks.model_dump(), of_lines, study.claims, study.premium]}


def work(job: Job, earlier: Outcomes) -> dict[str, Any]:
    from tasks.stages.history import compare_history
    from tasks.validation.checks import validate

    lines = {line: earlier.load("ingest", output=f"line:{line}") for line in earlier.lines}
    validation = validate(replace(earlier.load("ingest"), lines=lines), job.study, job.valuation)
    as_of_prior = earlier.load("ingest", output="as_of_prior")
    validation, histories = compare_history(job, validation, lines, as_of_prior)
    return {"result": validation, "histories": histories}
