"""Runs a valuation's stages on a pool of threads, each as soon as its turn comes.

The pool does not depend on Prefect. It works while the server starts, hands its stages to Prefect as
tasks once the flow is running, and finishes alone if the server is lost.
"""

import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from importlib import import_module
from typing import Protocol

from flows import terminal
from flows.progress import Progress, compilation_announced
from flows.stage_order import next_steps, status_of, without_running
from schemas.refusal import Refusal
from tasks.job import Job
from tasks.stages import runner as stages
from tasks.stages.outcome import LINE_STAGES, Outcome, Outcomes, Step
from tasks.stages.processes import Processes
from tasks.stages.run_record import record_call
from tasks.store import durable
from tasks.threads import limits_restored, workers_of

_LOOK_SECONDS = 0.05
# A process takes about three seconds to start. Lines whose stored data is this large take as long to value.
_BYTES_FOR_A_PROCESS = 150_000


class Tasks(Protocol):
    """What a running flow does for the pool."""

    def submit(self, call: stages.Call, threads: Executor) -> Future[Outcome]: ...

    def record(self, outcome: Outcome) -> None: ...


class StagePool:
    def __init__(self, job: Job, threads: Executor, processes: Processes) -> None:
        self.job, self.outcomes = job, Outcomes()
        self.task_count = 0
        self.flow_run: str | None = None
        self._threads, self._processes, self._progress = threads, processes, Progress()
        self._running: dict[Future[Outcome], Step] = {}
        self._as_tasks: set[Future[Outcome]] = set()
        self._unrecorded: list[Outcome] = []  # ran, but not as Prefect tasks
        self._left_to_flow: set[Step] = set()

    def start_ahead(self, starting: Callable[[], bool]) -> None:
        """Works for as long as the server is `starting`. Retries, and lines for Dask, wait for the flow."""
        while starting() and self._turn(None, ahead=True):
            pass

    def finish(self, tasks: Tasks | None = None) -> None:
        """Runs all that is left: as Prefect tasks, if a flow offers them."""
        self._note("running")
        while self._turn(tasks, ahead=False):
            pass

    def _turn(self, tasks: Tasks | None, *, ahead: bool) -> bool:
        """Starts what can start, and takes in what has ended. False once there is nothing to wait for."""
        while step := next(self._startable(ahead), None):
            self._start(step, tasks)
        while tasks and self._unrecorded:
            tasks.record(self._unrecorded.pop(0))
            self.task_count += 1
        if not self._running:
            return False
        ended, _ = wait(self._running, _LOOK_SECONDS, FIRST_COMPLETED)
        for future in ended:
            self._take_in(future)
        self._progress.show(self._running)
        return True

    def _startable(self, ahead: bool) -> Iterator[Step]:
        on_dask = self.job.study.execution.dask_address is not None
        for step in next_steps(self.outcomes):
            held = ahead and (step in self._left_to_flow or (on_dask and step[1] is not None))
            if not held and step not in self._running.values():
                yield step

    def _start(self, step: Step, tasks: Tasks | None) -> None:
        stage, line = step
        if settled := without_running(self.job, stage, line, self.outcomes):
            self._add(settled)
            return
        earlier = self.outcomes.in_order() if line is None else self.outcomes.for_line(line)
        call = stages.Call(self.job, stage, line, earlier)
        if line is not None and self.job.study.execution.dask_address is None:
            self._processes.start(self._processes_wanted())
            call.processes = self._processes
        future = tasks.submit(call, self._threads) if tasks else self._threads.submit(call.run)
        self._running[future] = step
        if tasks:
            self._as_tasks.add(future)

    def _processes_wanted(self) -> int:
        """One for each thread but the first, if enough lines with enough data are being worked on afresh."""
        ingest, outcomes = self.outcomes.of("ingest"), self.outcomes.by_stage.values()
        afresh = {each.line for each in outcomes if each.state == "ran" and each.name in LINE_STAGES[:-2]}
        stored = [ingest.outputs[f"line:{line}"] for line in afresh]
        with suppress(OSError):
            size = sum((each.folder / name).stat().st_size for each in stored for name in each.files)
            return min(workers_of(self.job.study.execution), len(afresh), size // _BYTES_FOR_A_PROCESS) - 1
        return 0

    def _take_in(self, future: Future[Outcome]) -> None:
        stage, line = step = self._running.pop(future)
        as_task = future in self._as_tasks
        try:
            outcome = future.result()
        except Exception as error:
            if not as_task and stages.is_transient(error) and step not in self._left_to_flow:
                self._left_to_flow.add(step)
                return
            outcome = stages.failure(stage, line, error, self._progress.seconds(future))
            if not outcome.refused:
                with suppress(OSError):
                    trace = "".join(traceback.format_exception(error))
                    durable.write_text(self.job.out.work(self.job.valuation) / f"{stage}-error.log", trace)
        if not as_task:
            self._unrecorded.append(outcome)
        elif not outcome.stops_run:
            self.task_count += 1
        self._add(outcome)
        if stage == "ingest" and outcome.done:
            try:
                self.job.refuse_unknown_lines(self.outcomes.lines)
            except Refusal as refusal:
                self._add(stages.failure("validate", None, refusal, 0.0))

    def _add(self, outcome: Outcome) -> None:
        self.outcomes.add(outcome)
        terminal.show_stage(outcome)
        self._note("running")

    def _note(self, status: str) -> None:
        with suppress(OSError):  # a full disk is the stage's error to report
            record_call(self.job, self.outcomes, status, self.flow_run)


@contextmanager
def stage_pool(job: Job) -> Iterator[StagePool]:
    """Keeps the record of the call up to date. The caller holds the output folder's lock."""
    record_call(job, Outcomes(), "running")
    threads, processes = ThreadPoolExecutor(workers_of(job.study.execution), "stage"), Processes()
    pool, status = StagePool(job, threads, processes), "failed"
    try:
        import_module("tasks.stages.work")  # here, since threads that import one package at once may clash
        with limits_restored(), closing(processes), compilation_announced():
            try:
                yield pool
            finally:
                threads.shutdown(cancel_futures=True)
        status = status_of(pool.outcomes)
    except BaseException as error:
        status = "failed" if isinstance(error, Exception) else "interrupted"
        raise
    finally:
        with suppress(*(() if status == "complete" else (OSError,))):
            record_call(job, pool.outcomes, status, pool.flow_run)
