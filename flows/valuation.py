"""One valuation from start to end: wait for the extracts, run what has changed, and say how it went."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from flows import terminal
from flows.attempt import Attempt
from flows.contacts import Contacts
from flows.failures import StudyFailed
from flows.schedule.arrival import complete_extracts
from flows.schedule.logins import forget_refusal
from flows.stage_order import plan, status_of
from flows.stage_run import StageRun, stage_run
from schemas.refusal import Refusal
from tasks.ingest.readers.spool import one_reading
from tasks.job import Job
from tasks.publish.index_page import renew_index
from tasks.stages import runner as stages
from tasks.stages.outcome import Outcomes
from tasks.stages.run_record import close_killed_calls, record_call

# Takes a run through its stages under Prefect. It is also given the calls that were found killed.
UnderPrefect = Callable[[Attempt, StageRun, list[dict[str, Any]]], None]


def run_valuation(attempt: Attempt, job: Job, under_prefect: UnderPrefect, *, wait: bool) -> None:
    """Raises `Refusal` or `StudyFailed` unless every stage that was asked for is done."""
    attempt.begin(Contacts.of(job.study, job.path, job.out), job.valuation)
    terminal.say(f"{job.study.study.name} at {job.valuation}")
    with ExitStack() as stack:
        if wait:
            job = stack.enter_context(complete_extracts(attempt, job))
        stack.enter_context(one_reading())
        stack.enter_context(job.writing(terminal.say))
        killed = close_killed_calls(job.out)
        for call in killed:
            attempt.found_killed(call["valuation"], call["called_at"])
        was_open = job.out.is_open_in_excel(job.valuation)
        outcomes = None if killed or attempt.in_flow else _all_reused(job)
        ran = outcomes is None
        if outcomes is None:
            if not attempt.in_flow:
                attempt.server()
            with stage_run(job) as run:
                under_prefect(attempt, run, killed)
            outcomes = run.outcomes.in_order()
        terminal.warn(renew_index(job))
    if not any(outcome.refused for outcome in outcomes.failures):
        if was_open and outcomes.of("report").state == "ran":
            terminal.say(
                "The workbook seems to be open in Excel. That window shows the version just replaced, "
                f"which is kept in {job.out.versions(job.valuation)}. Close it without saving, or save it "
                "elsewhere, and open the new one."
            )
        terminal.show_result(job, outcomes)
    raise_failures(outcomes)
    forget_refusal(job)
    attempt.succeeded(notify=ran or wait)


def raise_failures(outcomes: Outcomes) -> None:
    failures = outcomes.in_order().failures
    if refused := [outcome for outcome in failures if outcome.refused]:
        raise Refusal([(f"{o.line}: " if o.line else "") + o.reason for o in refused])
    if failures:
        raise StudyFailed("; ".join(terminal.describe(outcome) for outcome in failures))


def _all_reused(job: Job) -> Outcomes | None:
    """The outcomes, if there is nothing to do. Prefect is then never started."""
    with suppress(OSError):  # the flow retries what may be transient
        if job.out.record(job.valuation) is None:
            stages.refuse_missing_extracts(job)
        elif (outcomes := plan(job)).of("report").done:
            record_call(job, outcomes, status_of(outcomes))
            for outcome in outcomes.by_stage.values():
                terminal.show_stage(outcome)
            return outcomes
    return None
