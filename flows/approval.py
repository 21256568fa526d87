"""Signing a version, from the command line or from the review page."""

from flows import terminal
from schemas.refusal import Refusal
from tasks.job import Job
from tasks.publish import approvals
from tasks.publish.index_page import write_index
from tasks.stages.since_run import changes_since_run


def approve(job: Job, by: str, note: str, version: int | None) -> approvals.Approval:
    """Signs the current version, if it is what today's extracts, settings and overrides give."""
    approvals.approvable(job.out, job.valuation, version)  # a mistyped --out must not become a folder
    with job.writing(terminal.say):
        record = approvals.approvable(job.out, job.valuation, version)
        if changes := changes_since_run(job, record):
            raise Refusal(
                f"Version {record['version']} at {job.valuation} is out of date: since its run, "
                f"{', and '.join(changes)}. Run the study again, review it, then approve."
            )
        approval = approvals.approve(job.out, job.valuation, by, note, version)
        write_index(job)
    return approval
