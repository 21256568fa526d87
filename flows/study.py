"""The study as a Prefect flow."""

import os
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from prefect import flow, runtime
from prefect.context import FlowRunContext

from flows import prefect_records, terminal
from flows.attempt import Attempt, attempt
from flows.failures import StudyFailed as StudyFailed
from flows.schedule import timetable
from flows.schedule.arrival import scheduler_is_gone
from flows.server import Server
from flows.stage_graph import run_as_tasks
from flows.stage_run import StageRun
from flows.valuation import raise_failures, run_valuation
from schemas.study_file import load_study
from tasks.job import Job, open_job

# The command line takes the folder, and sees that there is work, before there is a flow to hand it to.
_under_way: ContextVar[tuple[Attempt, StageRun, list[dict[str, Any]]] | None] = ContextVar(
    "run", default=None
)


@flow(name="rssm-study", persist_result=False)
def study_flow(
    study: str,
    as_of: date | None = None,
    out: str | None = None,
    from_stage: str | None = None,
    lines: list[str] | None = None,
    wait: bool = False,
) -> None:
    """Runs the study at one valuation date, redoing only what failed or changed.

    Args:
        study: The path of the study file.
        as_of: The valuation date; the study's own if absent.
        out: The output folder; the study's own if absent.
        from_stage: Redo this stage and those after it, even if nothing has changed.
        lines: Work on these lines alone.
        wait: First wait for the extracts, as a scheduled run does.
    """
    if _take_over():
        return
    with prefect_records.logged([]), attempt(study, out, in_flow=True) as current:
        _run(current, open_job(study, as_of, out, from_stage, tuple(lines or ())), wait)


@flow(name="rssm-quarter-end", persist_result=False)
def quarter_end_flow(study: str, out: str | None = None, as_of: date | None = None) -> None:
    """Waits for the extracts, then values the quarter before this run's scheduled time, or `as_of`.

    Args:
        study: The path of the study file.
        out: The output folder; the study's own if absent.
        as_of: The valuation date, for a run that is started by hand.
    """
    status = 1
    try:
        with prefect_records.logged([]), attempt(study, out, in_flow=True) as current:
            if as_of is None:
                # A retry is scheduled anew; the expected start stays the original slot.
                context = FlowRunContext.get()
                slot = context and context.flow_run and context.flow_run.expected_start_time
                as_of = timetable.valuation_of(load_study(Path(study)), slot or datetime.now(UTC))
            _run(current, open_job(study, as_of, out), wait=True)
        status = 0
    finally:
        if scheduler_is_gone() and not Server().answers():
            os._exit(status)  # the server went with the scheduler, and Prefect would go on calling it


def start_flow(current: Attempt, run: StageRun, killed: list[dict[str, Any]]) -> None:
    """For the command line: runs the stages in a flow, and without one if the server fails."""
    server, job = current.server(), run.job
    run.warm_up(server.is_starting)
    token = _under_way.set((current, run, killed))
    try:
        server.wait_until_ready()
        arguments = (str(job.path), job.valuation, str(job.out.root), job.from_stage, list(job.only_lines))
        study_flow(*arguments, return_state=True)
        if server.own and run.flow_run:
            prefect_records.wait_for_history(run.flow_run, run.task_count)
    except Exception as error:
        with suppress(OSError):
            server.answers()
        terminal.say(
            f"Warning: The Prefect server failed ({prefect_records.safe_cause(error)}), so its record of "
            "this run is incomplete. The results do not depend on it."
        )
    finally:
        _under_way.reset(token)
    run.finish_alone()


def _take_over() -> bool:
    """Finishes the command line's run, if there is one. Dask pickles a flow with all that its body names."""
    if (under_way := _under_way.get()) is None:
        return False
    current, run, killed = under_way
    with prefect_records.logged(current.said):
        prefect_records.name_run(run.job)
        _as_tasks(current, run, killed)
    raise_failures(run.outcomes)
    return True


def _run(current: Attempt, job: Job, wait: bool) -> None:
    prefect_records.name_run(job)
    run_valuation(current, job, _as_tasks, wait=wait)


def _as_tasks(current: Attempt, run: StageRun, killed: list[dict[str, Any]]) -> None:
    run.flow_run = runtime.flow_run.id
    run.note()
    prefect_records.close_killed_runs([call["flow_run"] for call in killed])
    prefect_records.keep_blocks(current.contacts)
    run_as_tasks(run)
    if Server().answers():
        prefect_records.attach_artifacts(run.job, run.outcomes)
    elif not current.in_flow:
        current.stop_retrying()
