"""The study as a Prefect flow."""

import os
from concurrent.futures import Executor, Future
from contextlib import suppress
from contextvars import ContextVar, copy_context
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from prefect import flow, runtime
from prefect.context import FlowRunContext

from flows import prefect_records, terminal
from flows.attempt import Attempt, attempt
from flows.cluster import Cluster, dask_cluster
from flows.failures import StudyFailed as StudyFailed
from flows.schedule import timetable
from flows.schedule.arrival import SchedulerGone
from flows.server import Server
from flows.stage_pool import StagePool
from flows.valuation import raise_failures, run_valuation
from schemas.study_file import load_study
from tasks.job import Job, open_job
from tasks.stages import runner as stages
from tasks.stages.outcome import Outcome
from tasks.stages.prefect_task import record_outcome, stage_task

# The command line starts on the stages before there is a flow. This hands them over to it.
_under_way: ContextVar[tuple[Attempt, StagePool, list[dict[str, Any]]] | None] = ContextVar(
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
    try:
        with prefect_records.logged([]), attempt(study, out, in_flow=True) as current:
            if as_of is None:
                # A retry is scheduled anew; the expected start stays the original slot.
                context = FlowRunContext.get()
                slot = context and context.flow_run and context.flow_run.expected_start_time
                as_of = timetable.valuation_of(load_study(Path(study)), slot or datetime.now(UTC))
            _run(current, open_job(study, as_of, out), wait=True)
    except SchedulerGone:
        if not Server().answers():
            os._exit(1)  # the server went with the scheduler, and Prefect would go on calling it
        raise


def start_flow(current: Attempt, pool: StagePool, killed: list[dict[str, Any]]) -> None:
    """For the command line: works while the server starts, then in a flow, and alone if the server fails."""
    server, job = current.server(), pool.job
    pool.start_ahead(server.is_starting)
    token = _under_way.set((current, pool, killed))
    try:
        server.wait_until_ready()
        arguments = (str(job.path), job.valuation, str(job.out.root), job.from_stage, list(job.only_lines))
        study_flow(*arguments, return_state=True)
        if server.own and pool.flow_run:
            prefect_records.wait_for_history(pool.flow_run, pool.task_count)
    except Exception as error:
        with suppress(OSError):
            server.answers()
        terminal.say(
            f"Warning: The Prefect server failed ({prefect_records.safe_cause(error)}), so its record of "
            "this run is incomplete. The results do not depend on it."
        )
    finally:
        _under_way.reset(token)
    pool.finish()


class _Tasks:
    """Stages of the whole book run here, beside the extracts. Those of a line may go to Dask."""

    def __init__(self, cluster: Cluster | None) -> None:
        self._cluster = cluster

    def submit(self, call: stages.Call, threads: Executor) -> Future[Outcome]:
        if self._cluster and call.line is not None and not call.look_up().done:
            return self._cluster.submit(stage_task(call), {"call": call})
        return threads.submit(copy_context().run, stage_task(call), call)

    def record(self, outcome: Outcome) -> None:
        record_outcome(outcome)


def _take_over() -> bool:
    """Finishes the command line's run, if there is one. Dask pickles a flow with all that its body names."""
    if (under_way := _under_way.get()) is None:
        return False
    current, pool, killed = under_way
    with prefect_records.logged(current.said):
        prefect_records.name_run(pool.job)
        _as_tasks(current, pool, killed)
    raise_failures(pool.outcomes)
    return True


def _run(current: Attempt, job: Job, wait: bool) -> None:
    prefect_records.name_run(job)
    run_valuation(current, job, _as_tasks, wait=wait)


def _as_tasks(current: Attempt, pool: StagePool, killed: list[dict[str, Any]]) -> None:
    pool.flow_run = runtime.flow_run.id
    prefect_records.close_killed_runs([call["flow_run"] for call in killed])
    prefect_records.keep_blocks(current.contacts)
    with dask_cluster(pool.job.study.execution) as cluster:
        pool.finish(_Tasks(cluster))
    if Server().answers():
        prefect_records.attach_artifacts(pool.job, pool.outcomes)
    elif not current.in_flow:
        current.stop_retrying()
