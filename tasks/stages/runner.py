"""Decides whether a stage can be reused, and runs it if not."""

import errno
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from schemas.refusal import Refusal
from tasks.ingest.readers.database import QueryTimedOut
from tasks.ingest.readers.sources import extract_stamps
from tasks.job import Job
from tasks.stages.ingest_stage import describe_inputs, sources_of
from tasks.stages.keys import ingest_recipe, recipe_for
from tasks.stages.outcome import STAGES, Outcome, Outcomes
from tasks.stages.processes import Processes
from tasks.stages.run_record import published_files_problem
from tasks.store import checksums
from tasks.store.durable import FileInUse
from tasks.store.results import Outputs, Recipe
from tasks.threads import limit_threads

_LASTING_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.ENOTDIR, errno.EISDIR)


class ExtractChanged(RuntimeError):
    """An extract was rewritten while it was being read."""


class ClusterUnavailable(RuntimeError):
    """The Dask cluster does not answer, or has no workers."""


class Call:
    """One stage to run. Prefect copies and inspects a dataclass, but leaves a plain object alone."""

    def __init__(self, job: Job, stage: str, line: str | None, earlier: Outcomes) -> None:
        self.job, self.stage, self.line, self.earlier = job, stage, line, earlier
        self.processes: Processes | None = None  # of this machine, which may take a line's work or the tables

    def look_up(self) -> Outcome:
        return look_up(self.job, self.stage, self.line, self.earlier)

    def run(self) -> Outcome:
        """On a thread, in another process or on a Dask worker, with the same limits on each."""
        if self.processes and self.line is not None:
            return self.processes.run(Call(self.job, self.stage, self.line, self.earlier).run)
        limit_threads()
        return run(self.job, self.stage, self.line, self.earlier, self.processes)


def is_transient(error: BaseException) -> bool:
    """A locked file or a dropped connection may pass. Bad data and a full disk will not."""
    if isinstance(error, OSError):
        return error.errno not in _LASTING_ERRORS and not isinstance(error, QueryTimedOut)
    return isinstance(error, ExtractChanged)


def look_up(job: Job, stage: str, line: str | None, earlier: Outcomes) -> Outcome:
    """The stage as `reused` if it can be, or else as `skipped` with the reason why it must run."""
    return _look_up(job, stage, line, earlier)[0]


def run(
    job: Job, stage: str, line: str | None, earlier: Outcomes, processes: Processes | None = None
) -> Outcome:
    started = time.perf_counter()
    if checksums.model_code() != job.code:
        raise RuntimeError(
            "This worker has another version of rssm or of its libraries. Install the same on all."
        )
    outcome, recipe = _look_up(job, stage, line, earlier)
    if not outcome.done:
        outcome = replace(outcome, state="ran")
        outcome = replace(outcome, outputs=_work(job, recipe, outcome, earlier, processes))
    return replace(outcome, seconds=time.perf_counter() - started)


def one_by_one(job: Job) -> Callable[[str, Sequence[str | None], Outcomes], Iterator[Outcome]]:
    """Runs a stage for each line in turn, on the calling thread. An error is raised."""
    return lambda stage, lines, earlier: (run(job, stage, line, earlier) for line in lines)


def failure(stage: str, line: str | None, error: BaseException, seconds: float) -> Outcome:
    if isinstance(error, Refusal):
        return Outcome(stage, line, "failed", seconds, str(error), refused=True)
    return Outcome(
        stage, line, "failed", seconds, cause_of(error), stops_run=isinstance(error, ClusterUnavailable)
    )


def cause_of(error: BaseException) -> str:
    """An error in plain words, with what to do about it where that is known."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"The disk is full ({error}). Free some space and run again."
    if isinstance(error, OSError) and error.errno == errno.EROFS:
        return f"The disk is read-only ({error}). Give --out a folder that can be written to."
    if isinstance(error, FileInUse | ClusterUnavailable | ConnectionError):
        return str(error)
    if isinstance(error, PermissionError):
        file = error.filename2 or error.filename
        what = f"{file} cannot be used ({error.strerror})" if file else error
        return f"{what}. Close the file if it is open in another program, or check your rights to it."
    return f"{type(error).__name__}: {error}"


def refuse_missing_extracts(job: Job) -> None:
    for source in sources_of(job.study).values():
        extract_stamps(source, job.folder, job.valuation)


def _look_up(job: Job, stage: str, line: str | None, earlier: Outcomes) -> tuple[Outcome, Recipe]:
    started = time.perf_counter()
    inputs = describe_inputs(job) if stage == "ingest" else ()
    recipe = ingest_recipe(job, inputs) if stage == "ingest" else recipe_for(job, stage, line, earlier)
    found: Outputs | str
    if _is_forced(job, stage, line):
        found = f"--from {job.from_stage}"
    elif stage == "report":
        found = published_files_problem(job, recipe) or {}
    else:
        found = job.store.find(recipe)
    seconds = time.perf_counter() - started
    if isinstance(found, str):
        return Outcome(stage, line, "skipped", seconds, found, inputs=inputs), recipe
    return Outcome(stage, line, "reused", seconds, outputs=found, inputs=inputs), recipe


def _is_forced(job: Job, stage: str, line: str | None) -> bool:
    chosen = line is None or not job.only_lines or line in job.only_lines
    return chosen and job.from_stage is not None and STAGES.index(stage) >= STAGES.index(job.from_stage)


def _work(
    job: Job, recipe: Recipe, running: Outcome, earlier: Outcomes, processes: Processes | None
) -> Outputs:
    if recipe.stage == "report":
        from tasks.stages.version import publish

        publish(job, recipe, running, earlier, processes)
        return {}
    from tasks.stages import work as stage_work

    values: dict[str, Any]
    if recipe.stage == "ingest":
        try:
            values = stage_work.ingest(job)
        finally:
            # Also after a refusal: what looked like bad data may have been half a file.
            if describe_inputs(job) != running.inputs:
                raise ExtractChanged(
                    "An extract changed while it was being read. Run again once it is complete."
                )
    elif recipe.stage == "pricing":
        values = stage_work.pricing(job, earlier, processes)
    elif recipe.line is None:
        values = stage_work.BOOK_WORK[recipe.stage](job, earlier)
    else:
        values = stage_work.LINE_WORK[recipe.stage](job, recipe.line, earlier)
    return job.store.put(recipe, values)
