"""One call's way through the stages: what each is given, what became of it, and the record of that.

Prefect runs the stages (`flows.stage_graph`). Whatever it leaves, should its server fail, is run here,
one stage after another.
"""

import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib import import_module

from flows import terminal
from flows.progress import compilation_announced
from flows.stage_order import next_steps, status_of, without_running
from schemas.refusal import Refusal
from tasks.ingest.readers.sources import extract_stamps
from tasks.job import Job
from tasks.stages import runner as stages
from tasks.stages.outcome import LINE_STAGES, Outcome, Outcomes, Step
from tasks.stages.processes import Processes
from tasks.stages.run_record import record_call
from tasks.store import durable
from tasks.threads import limits_restored, workers_of

# A process takes about three seconds to start. Lines whose stored data is this large take as long to value.
_BYTES_FOR_A_PROCESS = 150_000
_LARGE_EXTRACT_BYTES = 10_000_000
# What the stages would otherwise load as they go, in the order in which they need it.
_LIBRARIES = ("tasks.validation.checks", "tasks.stages.history", "tasks.stages.version")


class StageRun:
    def __init__(self, job: Job, processes: Processes) -> None:
        self.job, self.outcomes, self._processes = job, Outcomes(), processes
        self.flow_run: str | None = None
        self.task_count = 0

    def warm_up(self, waiting: Callable[[], bool]) -> None:
        """Uses the time in which the server starts."""
        for module in _LIBRARIES:
            if waiting():
                import_module(module)
        if self._is_large():
            self._processes.start(1)  # it loads while the extracts are read

    def call(self, step: Step) -> stages.Call:
        stage, line = step
        earlier = self.outcomes.in_order() if line is None else self.outcomes.for_line(line)
        call = stages.Call(self.job, stage, line, earlier)
        if line is not None and self.job.study.execution.dask_address is None:
            self._processes.start(self._processes_wanted())
            call.processes = self._processes
        elif stage == "report" or (stage == "pricing" and self._processes_wanted() > 0):
            # A process that has valued no line would spend more on loading the solvers than it saves pricing.
            call.processes = self._processes
        return call

    def take_in(self, step: Step, result: Callable[[], Outcome], started: float) -> None:
        """`result` gives the step's outcome, or raises its error. `started` is by `time.monotonic`."""
        stage, line = step
        try:
            outcome = result()
        except Exception as error:
            outcome = stages.failure(stage, line, error, time.monotonic() - started)
            if not outcome.refused:
                with suppress(OSError):
                    trace = "".join(traceback.format_exception(error))
                    durable.write_text(self.job.out.work(self.job.valuation) / f"{stage}-error.log", trace)
        self.add(outcome)
        if stage == "ingest" and outcome.done:
            try:
                self.job.refuse_unknown_lines(self.outcomes.lines)
            except Refusal as refusal:
                self.add(stages.failure("validate", None, refusal, 0.0))

    def add(self, outcome: Outcome) -> None:
        self.outcomes.add(outcome)
        terminal.show_stage(outcome)
        self.note()

    def note(self) -> None:
        with suppress(OSError):  # a full disk is the stage's error to report
            record_call(self.job, self.outcomes, "running", self.flow_run)

    def finish_alone(self) -> None:
        while steps := next_steps(self.outcomes):
            if settled := without_running(self.job, *steps[0], self.outcomes):
                self.add(settled)
            else:
                self.take_in(steps[0], self.call(steps[0]).run, time.monotonic())

    def _is_large(self) -> bool:
        """Whether a further process will be wanted, as far as that can be told before any reading."""
        job, execution = self.job, self.job.study.execution
        if execution.dask_address or workers_of(execution) < 2:
            return False
        with suppress(OSError, Refusal):
            stamps = extract_stamps(job.study.claims, job.folder, job.valuation)
            return sum(size for _, size, _ in stamps) > _LARGE_EXTRACT_BYTES
        return False

    def _processes_wanted(self) -> int:
        """One for each thread but the first, if enough lines with enough data are being worked on afresh."""
        ingest, outcomes = self.outcomes.of("ingest"), self.outcomes.by_stage.values()
        afresh = {each.line for each in outcomes if each.state == "ran" and each.name in LINE_STAGES[:-2]}
        stored = [ingest.outputs[f"line:{line}"] for line in afresh]
        with suppress(OSError):
            size = sum((each.folder / name).stat().st_size for each in stored for name in each.files)
            return min(workers_of(self.job.study.execution), len(afresh), size // _BYTES_FOR_A_PROCESS) - 1
        return 0


@contextmanager
def stage_run(job: Job) -> Iterator[StageRun]:
    """Keeps the record of the call up to date. The caller holds the output folder's lock."""
    record_call(job, Outcomes(), "running")
    processes = Processes()
    run, status = StageRun(job, processes), "failed"
    try:
        import_module("tasks.stages.work")  # here, since threads that import one package at once may clash
        with limits_restored(), closing(processes), compilation_announced():
            yield run
        status = status_of(run.outcomes)
    except BaseException as error:
        status = "failed" if isinstance(error, Exception) else "interrupted"
        raise
    finally:
        with suppress(*(() if status == "complete" else (OSError,))):
            record_call(job, run.outcomes, status, run.flow_run)
