"""Signing a version, from the command line or from the review page."""

from typing import Any

from flows import terminal
from schemas.refusal import Refusal
from tasks.future import future_valuation
from tasks.job import Job
from tasks.publish import approvals
from tasks.publish.index_page import write_index
from tasks.stages.runner import cause_of
from tasks.stages.since_run import changes_since_run


def approve(job: Job, by: str, note: str, version: int | None) -> approvals.Approval:
    """Signs the current version, if it is what today's extracts, settings and overrides give."""
    approvals.approvable(job.out, job.valuation, version)  # a mistyped --out must not become a folder
    with job.writing(terminal.say):
        _refuse_out_of_date(job, approvals.approvable(job.out, job.valuation, version))
        approval = approvals.approve(job.out, job.valuation, by, note, version)
        terminal.warn(write_index(job))
    terminal.warn(future_valuation(job.valuation))
    return approval


def obstacle(job: Job) -> str:
    """Why the current version could not be signed now, or "". Writes nothing to the output folder."""
    try:
        _refuse_out_of_date(job, approvals.approvable(job.out, job.valuation, None))
    except Refusal as refusal:
        return str(refusal)
    except OSError as error:
        return cause_of(error)
    return ""


def standing(job: Job) -> tuple[str, str]:
    """How the current version stands to the latest approved one, and what is wrong with that one's copy.

    Either is "" if there is nothing to say.
    """
    try:
        approval, record = approvals.latest_approval(job.out, job.valuation), job.out.record(job.valuation)
        if approval is None:
            return "", ""
        if alteration := approval.alteration():
            return "", alteration
        return approval.compared_with(job.out.current(job.valuation), record["files"]) if record else "", ""
    except Refusal as damage:
        return "", str(damage)


def _refuse_out_of_date(job: Job, record: dict[str, Any]) -> None:
    if changes := changes_since_run(job, record):
        raise Refusal(
            f"Version {record['version']} at {job.valuation} is out of date: since its run, "
            f"{', and '.join(changes)}. Run the study again, review it, then approve."
        )
