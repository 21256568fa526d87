"""`rssm run` and `rssm check`. Prefect is started only once there is work for it."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from filelock import Timeout

from flows import terminal
from flows.server import prefect_server
from flows.stage_order import plan, status_of
from schemas.refusal import Refusal
from tasks.job import Job
from tasks.publish.run_record import latest_call, record_call
from tasks.stages import runner as stages
from tasks.stages.outcome import Outcomes


class Runner:
    """Runs jobs one after another, all on one Prefect server."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._own_server: bool | None = None

    def run(self, job: Job, *, wait: bool = False) -> int:
        """The exit status. A refusal is raised."""
        terminal.say(f"{job.study.study.name} at {job.valuation}")
        if not wait and _reuse_everything(job):
            return 0
        if self._own_server is None:
            self._own_server = self._stack.enter_context(prefect_server(meanwhile=_import_ahead))
        from flows.prefect_records import wait_for_history
        from flows.study import StudyFailed, study_flow

        named = study_flow.with_options(flow_run_name=f"valuation-{job.valuation}")
        arguments = (str(job.path), job.valuation, str(job.out.root), job.from_stage, list(job.only_lines))
        state = named(*arguments, wait, return_state=True)
        call = latest_call(job.out, job.valuation)
        flow_run = state.state_details.flow_run_id
        if self._own_server and call and flow_run and call["flow_run"] == str(flow_run):
            performed = [s for s in call["stages"] if s["state"] != "skipped"]
            wait_for_history(
                flow_run, sum(not job.only_lines or s["line"] in (None, *job.only_lines) for s in performed)
            )
        try:
            state.result()
        except StudyFailed:
            return 1
        return 0


@contextmanager
def runner() -> Iterator[Runner]:
    with ExitStack() as stack:
        yield Runner(stack)


def run_all(jobs: Sequence[Job]) -> int:
    """Valuations in order. Each is compared with the one before, so a failure stops those after it."""
    with runner() as each:
        for number, job in enumerate(jobs):
            if number:
                terminal.say()
            if status := each.run(job):
                return status
    return 0


def run_due(jobs: Sequence[Job]) -> int:
    """For cron, which may call again while an earlier call still waits."""
    try:
        with jobs[0].out.lock("due.lock").acquire(timeout=0), runner() as each:
            statuses = []
            for job in jobs:
                try:
                    statuses.append(each.run(job, wait=True))
                except Refusal as refusal:
                    # A quarter whose extracts never came must not hold up every later one.
                    if job is jobs[-1]:
                        raise
                    terminal.say(f"Refused: {refusal}")
                    statuses.append(2)
            return max(statuses)
    except Timeout:
        terminal.say("An earlier call is already running what is due.")
        return 0


def dry_run(job: Job) -> int:
    terminal.say(f"{job.study.study.name} at {job.valuation}: what a run would do")
    for outcome in plan(job).by_stage.values():
        state = "reuse" if outcome.done else "run"
        if outcome.reason.startswith(("waits for", "left out")):
            state = "may run" if outcome.reason.startswith("waits for") else "skip"
        terminal.say(terminal.stage_row(outcome.name, outcome.line, state, outcome.reason))
    return 0


def check(job: Job) -> int:
    """Reads and validates, and writes nothing to the output folder."""
    with tempfile.TemporaryDirectory() as scratch:
        job = replace(job, scratch=Path(scratch))
        outcomes = Outcomes()
        outcomes.add(stages.run(job, "ingest", None, outcomes))
        job.refuse_unknown_lines(outcomes.lines)
        outcomes.add(stages.run(job, "validate", None, outcomes))
        extracts, validation = outcomes.load("ingest"), outcomes.load("validate")
    terminal.say(extracts.reconciliation.to_string(index=False, na_rep="", float_format="{:,.2f}".format))
    terminal.say()
    notes = (*extracts.notes, *validation.notes)
    for note in notes:
        label = "Warning" if note.level == "warning" else "Note"
        terminal.say(f"{label}: {f'{note.line}: ' if note.line else ''}{note.message}")
    passed = (validation.checks["outcome"] == "passed").sum()
    warnings = sum(note.level == "warning" for note in notes)
    terminal.say(
        f"The extracts are accepted at {job.valuation}. Checks passed: {passed}. Warnings: {warnings}."
    )
    return 0


def _reuse_everything(job: Job) -> bool:
    if job.out.record(job.valuation) is None:
        with suppress(OSError):
            stages.look_up(
                job, "ingest", None, Outcomes()
            )  # a missing extract is refused before Prefect starts
        return False
    with job.writing(terminal.say):
        call = latest_call(job.out, job.valuation)
        if call and call["status"] == "running":
            return False  # it was killed, and Prefect must be told
        try:
            outcomes = plan(job)
        except OSError:
            return False  # the flow retries what may be transient
        if not outcomes.of("report").done:
            return False
        record_call(job, outcomes, status_of(outcomes))
    for outcome in outcomes.by_stage.values():
        terminal.show_stage(outcome)
    terminal.show_result(job, outcomes)
    return True


def _import_ahead() -> None:
    for module in ("flows.study", "tasks.stages.work", "tasks.publish.version", "glum", "great_expectations"):
        import_module(module)
