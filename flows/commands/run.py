"""`rssm run`, `rssm backtest` and `rssm check`. Prefect is started only once there is work for it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from filelock import Timeout

from flows import notifications, terminal
from flows.attempt import Attempt
from flows.contacts import Contacts
from flows.failures import StudyFailed
from flows.schedule import arrival, timetable
from flows.schedule.logins import forget_refusal
from flows.server import prefect_server
from flows.stage_order import plan
from flows.stage_run import StageRun
from flows.valuation import run_valuation
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.ingest.readers.spool import one_reading
from tasks.job import Job, open_job
from tasks.stages import runner as stages
from tasks.stages.outcome import Outcomes
from tasks.store.output_folder import OutputFolder
from tasks.store.scratch import Scratch


def run_all(attempt: Attempt, jobs: Sequence[Job]) -> int:
    """Valuations in order. Each is compared with the one before, so a failure stops those after it."""
    for number, job in enumerate(jobs):
        if number:
            terminal.say()
        run_valuation(attempt, job, _start_flow, wait=False)
    return 0


def due_valuations(study: Study, path: Path, out: OutputFolder, *, dry_run: bool = False) -> list[date]:
    """The quarters that were missed, or else the latest one if data for it has arrived since its run."""
    now = datetime.now(UTC)
    if missed := timetable.due(study, out, now):
        return missed
    job = open_job(path, timetable.latest_due(study, now), out.root)
    with one_reading(), Scratch() as scratch:
        if not arrival.has_new_data(replace(job, scratch=scratch) if dry_run else job):
            return []
    terminal.say(f"Data for {job.valuation} has arrived since its run.")
    return [job.valuation]


def run_due(
    attempt: Attempt, study: Study, out: OutputFolder, from_stage: str | None, lines: list[str]
) -> int:
    """For cron, which may call again while an earlier call still waits."""
    path, status = attempt.contacts.path, 0
    lock = out.lock("due.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        terminal.say("An earlier call is already running what is due.")
        return 0
    try:
        valuations = due_valuations(study, path, out)
        if not valuations:
            terminal.say("Nothing is due.")
        for valuation in valuations:
            attempt.begin(attempt.contacts, valuation)
            try:
                job = open_job(path, valuation, out.root, from_stage, tuple(lines))
                run_valuation(attempt, job, _start_flow, wait=True)
            except (Refusal, StudyFailed) as error:
                # A quarter whose extracts never came must not hold up every later one.
                if valuation == valuations[-1]:
                    raise
                attempt.failed(error)
                if isinstance(error, Refusal):
                    terminal.say(f"Refused: {error}")
                status = max(status, 2 if isinstance(error, Refusal) else 1)
    finally:
        lock.release()
    return status


def backtest(jobs: Sequence[Job], through: date | None) -> int:
    with prefect_server() as server:
        from flows.backtest import backtest_flow
        from flows.prefect_records import wait_for_history

        server.wait_until_ready()
        for job in jobs:
            state = backtest_flow(str(job.path), job.valuation, str(job.out.root), through, return_state=True)
            lines = state.result()
            if server.own:
                wait_for_history(str(state.state_details.flow_run_id), lines)
    return 0


def _start_flow(attempt: Attempt, run: StageRun, killed: list[dict[str, Any]]) -> None:
    from flows.study import start_flow

    start_flow(attempt, run, killed)


def dry_run(job: Job) -> int:
    terminal.say(f"{job.study.study.name} at {job.valuation}: what a run would do")
    for outcome in plan(job).by_stage.values():
        state = "reuse" if outcome.done else "run"
        if outcome.reason.startswith(("waits for", "left out")):
            state = "may run" if outcome.reason.startswith("waits for") else "skip"
        terminal.say(terminal.stage_row(outcome.name, outcome.line, state, outcome.reason))
    return 0


def check(job: Job) -> int:
    """Reads and validates, and looks up the notification blocks. Writes nothing to the output folder."""
    contacts = Contacts.of(job.study, job.path, job.out)
    with Scratch() as scratch, one_reading():
        job = replace(job, scratch=scratch)
        outcomes = Outcomes()
        outcomes.add(stages.run(job, "ingest", None, outcomes))
        forget_refusal(job)
        job.refuse_unknown_lines(outcomes.lines)
        outcomes.add(stages.run(job, "validate", None, outcomes))
        extracts, validation = outcomes.load("ingest"), outcomes.load("validate")
    terminal.say(extracts.reconciliation.to_string(index=False, na_rep="", float_format="{:,.2f}".format))
    terminal.say()
    notes = (*extracts.notes, *validation.notes)
    for note in notes:
        label = "Warning" if note.level == "warning" else "Note"
        terminal.say(f"{label}: {f'{note.line}: ' if note.line else ''}{note.message}")
    if blocks := dict.fromkeys((*contacts.on_success, *contacts.on_failure)):
        with prefect_server() as server:
            server.wait_until_ready()
            if problems := notifications.check_blocks(contacts):
                raise Refusal(problems)
        contacts.remember()
        terminal.say(f"The notification blocks are in place: {', '.join(blocks)}.")
    passed = (validation.checks["outcome"] == "passed").sum()
    warnings = sum(note.level == "warning" for note in notes)
    terminal.say(
        f"The extracts are accepted at {job.valuation}. Checks passed: {passed}. Warnings: {warnings}."
    )
    return 0
