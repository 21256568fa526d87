"""The study as a Prefect flow."""

import os
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from importlib import import_module
from pathlib import Path
from typing import Any

from prefect import flow, runtime
from prefect.context import FlowRunContext
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from threadpoolctl import threadpool_limits

from flows import prefect_records, terminal
from flows.schedule import timetable
from flows.schedule.arrival import wait_for_extracts
from flows.stage_order import run_in_order, status_of
from schemas.refusal import Refusal
from schemas.study_file import load_study
from tasks.job import Job, open_job
from tasks.publish.run_record import latest_call, record_call
from tasks.stages import runner as stages
from tasks.stages.outcome import Outcome, Outcomes
from tasks.stages.prefect_task import Call, stage_task
from tasks.store import durable


class StudyFailed(RuntimeError):
    """A stage failed. The terminal has already said which, and why."""


@flow(name="rssm-study", persist_result=False)
def study_flow(
    study: str,
    as_of: date | None = None,
    out: str | None = None,
    from_stage: str | None = None,
    lines: list[str] | None = None,
    wait: bool = False,
) -> None:
    """Runs the study at one valuation date, redoing only what failed or changed."""
    _run_job(open_job(study, as_of, out, from_stage, tuple(lines or ())), wait)


@flow(name="rssm-quarter-end", persist_result=False)
def quarter_end_flow(study: str, out: str | None = None, as_of: date | None = None) -> None:
    """Waits for the extracts, then values the quarter before this run's scheduled time, or `as_of`."""
    if as_of is None:
        # A retry is scheduled anew; the expected start stays the original slot.
        context = FlowRunContext.get()
        slot = context and context.flow_run and context.flow_run.expected_start_time
        as_of = timetable.valuation_of(load_study(Path(study)), slot or datetime.now(UTC))
    _run_job(open_job(study, as_of, out), wait=True)


def _run_job(job: Job, wait: bool) -> None:
    """The body of a flow. Raises `Refusal` or `StudyFailed` unless every stage asked for is done."""
    try:
        if wait:
            wait_for_extracts(job)
        with job.writing(terminal.say):
            outcomes = _run_stages(job)
            prefect_records.attach_artifacts(job, outcomes)
        if refused := [outcome for outcome in outcomes.failures if outcome.refused]:
            raise Refusal([(f"{o.line}: " if o.line else "") + o.reason for o in refused])
        terminal.show_result(job, outcomes)
        if outcomes.failures:
            raise StudyFailed("; ".join(terminal.describe(outcome) for outcome in outcomes.failures))
    except Exception as error:
        prefect_records.notify(job, error)
        raise
    prefect_records.notify(job, None)


def _run_stages(job: Job) -> Outcomes:
    prefect_records.close_abandoned_run(latest_call(job.out, job.valuation))
    outcomes, flow_run = Outcomes(), runtime.flow_run.id
    status = "failed"
    try:
        record_call(job, outcomes, "running", flow_run)
        import_module("tasks.stages.work")  # the thread limit reaches only the libraries already loaded
        # Lines share the cores; one BLAS thread each also makes sums repeatable on any machine size.
        with threadpool_limits(1), _task_runner(job) as runner:
            for outcome in run_in_order(job, lambda *step: _perform(job, runner, *step), outcomes):
                terminal.show_stage(outcome)
                with suppress(OSError):  # a full disk is the stage's error to report
                    record_call(job, outcomes, "running", flow_run)
        status = status_of(outcomes)
    except Refusal as refusal:
        outcomes.add(stages.failure("validate", None, refusal, 0.0))
        status = "refused"
    except KeyboardInterrupt:
        status = "interrupted"
        raise
    finally:
        with suppress(*(() if status == "complete" else (OSError,))):
            record_call(job, outcomes, status, flow_run)
    return outcomes


def _task_runner(job: Job) -> TaskRunner[Any]:
    execution = job.study.execution
    if execution.dask_address is None:
        return ThreadPoolTaskRunner(max_workers=execution.workers or os.cpu_count())
    from prefect_dask import DaskTaskRunner

    return DaskTaskRunner(address=execution.dask_address)


def _perform(
    job: Job, runner: TaskRunner[Any], stage: str, lines: Sequence[str | None], earlier: Outcomes
) -> Iterator[Outcome]:
    """Stages of the whole book run here, beside the extracts; those of a line go to the task runner."""
    started = time.perf_counter()
    calls = [Call(job, stage, line, earlier if line is None else earlier.for_line(line)) for line in lines]
    futures = [
        None if call.line is None else runner.submit(stage_task(call), {"call": call}) for call in calls
    ]
    for call, future in zip(calls, futures, strict=True):
        try:
            outcome = stage_task(call)(call) if future is None else future.result()
        except Exception as error:
            outcome = stages.failure(stage, call.line, error, time.perf_counter() - started)
            if not outcome.refused:
                with suppress(OSError):
                    trace = "".join(traceback.format_exception(error))
                    durable.write_text(job.out.work(job.valuation) / f"{stage}-error.log", trace)
        yield outcome
