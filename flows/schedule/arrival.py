"""Scheduled runs wait for extracts that are whole and that reach the valuation date."""

import time
from datetime import UTC, date, datetime, timedelta

from flows import terminal
from flows.schedule import timetable
from schemas.refusal import Refusal
from tasks.ingest.readers.sources import extract_files
from tasks.job import Job
from tasks.publish.run_record import record_call
from tasks.stages import runner as stages
from tasks.stages.keys import describe_inputs
from tasks.stages.outcome import Outcome, Outcomes


def wait_for_extracts(job: Job) -> None:
    """Returns once the extracts are complete. At the deadline, records and raises what is wrong."""
    schedule = job.study.schedule
    deadline = timetable.slot_of(job.study, job.valuation) + timedelta(hours=schedule.wait_hours)
    judged: object = None
    said = problem = ""
    while True:
        try:
            _let_copying_finish(job)
            if (inputs := describe_inputs(job)) != judged:
                judged = inputs
                problem = _shortfall(job)
            if not problem:
                return
        except Refusal as refusal:
            problem = str(refusal)
        except (OSError, stages.ExtractChanged) as error:
            judged, problem = None, str(error)
        remaining = (deadline - datetime.now(UTC)).total_seconds()
        if remaining <= 0:
            break
        if problem != said:
            terminal.say(f"Waiting until {deadline:%Y-%m-%d %H:%M %Z} for the extracts: {problem}")
            said = problem
        time.sleep(min(schedule.poll_seconds, remaining))
    late = f"The extracts for {job.valuation} were not complete by {deadline:%Y-%m-%d %H:%M %Z}. {problem}"
    with job.writing(terminal.say):
        outcomes = Outcomes()
        outcomes.add(Outcome("ingest", None, "failed", reason=late, refused=True))
        record_call(job, outcomes, "refused")
    raise Refusal(late)


def _let_copying_finish(job: Job) -> None:
    """Returns once no extract has changed for `settle_seconds`."""

    def state() -> list[tuple[float, int]]:
        sources = filter(None, (job.study.claims, job.study.premium))
        files = [
            path.stat() for source in sources for path in extract_files(source, job.folder, job.valuation)
        ]
        return [(file.st_mtime, file.st_size) for file in files]

    settle, seen = job.study.schedule.settle_seconds, state()
    # Some copiers keep the source's time on the file, so look twice even at an old one.
    time.sleep(
        min(settle, max(1.0, settle - (time.time() - max((changed for changed, _ in seen), default=0))))
    )
    while (latest := state()) != seen:
        seen = latest
        time.sleep(settle)


def _shortfall(job: Job) -> str:
    """Why the extracts are not complete; empty if they are. The reading is stored for the run itself."""
    try:
        with job.writing(terminal.say):
            extracts = stages.run(job, "ingest", None, Outcomes()).outputs["result"].load()
    except Refusal as refusal:
        return str(refusal)
    quiet = timedelta(days=job.study.schedule.quiet_days)
    reach = {"claims": extracts.claims_through, "premium": extracts.premium_through}
    return " ".join(
        f"The {name} extract stops at {through or 'no date'}; if that is right, raise schedule.quiet_days."
        for name, through in reach.items()
        if through is None or date.fromisoformat(through) + quiet < job.valuation
    )
