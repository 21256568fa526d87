"""Scheduled runs wait for extracts that are whole, and in which every line and file reaches the valuation."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from time import monotonic
from typing import Any

from filelock import FileLock, Timeout

from flows import terminal
from flows.attempt import Attempt
from flows.contacts import Contacts
from flows.failures import AlreadyNotified
from flows.schedule import timetable
from flows.schedule.logins import once_a_day
from schemas.refusal import Refusal
from tasks.ingest.readers.sources import extract_stamps
from tasks.ingest.readers.spool import LoginRefused, one_reading
from tasks.job import Job, open_job
from tasks.stages import runner as stages
from tasks.stages.ingest_stage import sources_of
from tasks.stages.outcome import Outcome, Outcomes
from tasks.stages.run_record import data_checksums, now, record_call
from tasks.stages.since_run import changed_extracts
from tasks.store import durable
from tasks.store.output_folder import OutputFolder

# Names a lock that `rssm schedule` holds for as long as it lives.
SCHEDULER_LOCK = "RSSM_SCHEDULER_LOCK"
# A query may take long, and nothing cheaper says whether its rows have changed. So the pause between two
# is this share of the time waited so far: a day's wait costs some 25 queries, not one a minute.
_QUERY_PAUSE = 0.25


class SchedulerGone(AlreadyNotified):
    pass


@contextmanager
def complete_extracts(attempt: Attempt, job: Job) -> Iterator[Job]:
    """Waits, and yields the job as the study and overrides files give it once the extracts are complete.

    At the deadline, records and raises what is wrong.
    """
    with ExitStack() as reading:
        with once_a_day(job), _noted_as_waiting(attempt, job) as note:
            started, judged, problem, said = monotonic(), None, "", ""
            next_query = started
            while True:
                try:
                    job = _reopened(attempt, job)
                    state = (_settled_stamps(job), job.files)
                    if state != judged or (_has_query(job) and monotonic() >= next_query):
                        if job.files != _reopened(attempt, job).files:
                            continue
                        judged, next_query = (
                            state,
                            monotonic() + _QUERY_PAUSE * (monotonic() - started),
                        )
                        reading.enter_context(one_reading())
                        problem = _shortfall(job)
                except LoginRefused:
                    raise
                except Refusal as refusal:
                    judged, problem = None, str(refusal)
                except (OSError, stages.ExtractChanged) as error:
                    judged, problem = None, stages.cause_of(error)
                if not problem:
                    break
                reading.close()
                deadline = timetable.deadline_of(job.study, job.valuation)
                remaining = (deadline - datetime.now(UTC)).total_seconds()
                if remaining <= 0:
                    _give_up(job, f"by {deadline:%Y-%m-%d %H:%M %Z}. {problem}")
                if problem != said:
                    note(waiting := f"Waiting until {deadline:%Y-%m-%d %H:%M %Z} for the extracts: {problem}")
                    terminal.say(waiting)
                    said = problem
                _sleep(min(job.study.schedule.poll_seconds, remaining))
        yield job


def waiting_note(out: OutputFolder, valuation: date) -> dict[str, Any] | None:
    """What a run that waits, or that was killed while it waited, last said."""
    return durable.read_json(out.waiting_note(valuation))


def waiting_lock(valuation: date) -> str:
    return f"waiting-{valuation}.lock"


def has_new_data(job: Job) -> bool:
    """Whether the extracts now hold other data, up to the valuation, than its published version did.

    Extracts that were moved away, or that only gained later rows, do not. Those that changed and are now
    refused do, so that someone hears of it, unless the quarter is approved and they have simply moved on.
    """
    record = job.out.record(job.valuation)
    if record is None:
        return False
    try:
        with once_a_day(job):
            if (_has_query(job) and not _time_to_query(job, record)) or not changed_extracts(job, record):
                return False
    except LoginRefused:
        raise
    except Refusal:
        return False
    try:
        _settled_stamps(job)
        ingest = _ingest(job)
    except (Refusal, stages.ExtractChanged):
        return not job.out.approved(job.valuation).exists()
    return data_checksums(ingest) != record.get("data")


def _time_to_query(job: Job, record: dict[str, Any]) -> bool:
    stamp, moment = job.out.work(job.valuation) / "queried.json", datetime.now(UTC)
    published = datetime.fromisoformat(record["called_at"])
    last = max(
        published, datetime.fromisoformat((durable.read_json(stamp) or {"at": record["called_at"]})["at"])
    )
    if moment - last < min(timedelta(days=1), _QUERY_PAUSE * (last - published)):
        return False
    if job.scratch is None:
        durable.write_json(stamp, {"at": now()})
    return True


def _reopened(attempt: Attempt, job: Job) -> Job:
    reopened = open_job(job.path, job.valuation, job.out.root, job.from_stage, job.only_lines)
    if reopened.files != job.files:
        attempt.begin(Contacts.of(reopened.study, job.path, job.out), job.valuation)
    return reopened


def _has_query(job: Job) -> bool:
    return any(source.query for source in sources_of(job.study).values())


def _settled_stamps(job: Job) -> list[tuple[str, int, float]]:
    """Each extract file's name, size and time, once none has changed for `settle_seconds`."""

    def stamps() -> list[tuple[str, int, float]]:
        sources = sources_of(job.study).values()
        return [stamp for source in sources for stamp in extract_stamps(source, job.folder, job.valuation)]

    settle, seen = job.study.schedule.settle_seconds, stamps()
    # Some copiers keep the source's time on the file, so look twice even at an old one.
    unchanged_for = time.time() - max((changed for _, _, changed in seen), default=0)
    _sleep(min(settle, max(1.0, settle - unchanged_for)))
    while (latest := stamps()) != seen:
        seen = latest
        _sleep(settle)
    return seen


def _ingest(job: Job) -> Outcome:
    """The reading is stored, and the run itself reuses it."""
    with job.writing(terminal.say):
        return stages.run(job, "ingest", None, Outcomes())


def _shortfall(job: Job) -> str:
    """Why the extracts are not complete; empty if they are."""
    from tasks.validation.freshness import shortfalls

    try:
        extracts = _ingest(job).outputs["result"].load()
    except LoginRefused:
        raise
    except Refusal as refusal:
        return str(refusal)
    return " ".join(shortfalls(extracts, job.valuation, job.study.schedule.quiet_days))


def _give_up(job: Job, when_and_why: str) -> None:
    late = f"The extracts for {job.valuation} were not complete {when_and_why}"
    with job.writing(terminal.say):
        outcomes = Outcomes()
        outcomes.add(Outcome("ingest", None, "failed", reason=late, refused=True))
        record_call(job, outcomes, "refused")
    raise Refusal(late)


def scheduler_is_gone() -> bool:
    """Whether this run was started by an `rssm schedule` that has since ended."""
    if lock := os.environ.get(SCHEDULER_LOCK):
        with suppress(Timeout), FileLock(lock, timeout=0):
            return True
    return False


def _sleep(seconds: float) -> None:
    """A run that `rssm schedule` started waits no longer than the scheduler lives."""
    end = monotonic() + seconds
    while True:
        if scheduler_is_gone():
            raise SchedulerGone(
                "The scheduler ended while this run waited for the extracts. It runs again when "
                "`rssm schedule` is started."
            )
        if (left := end - monotonic()) <= 0:
            return
        time.sleep(min(1.0, left))


@contextmanager
def _noted_as_waiting(attempt: Attempt, job: Job) -> Iterator[Any]:
    """Yields a function that leaves a note for `rssm status`. One run at a time waits for a valuation."""
    path, lock = job.out.waiting_note(job.valuation), job.out.lock(waiting_lock(job.valuation))

    def note(reason: str) -> None:
        durable.write_note(path, {"at": now(), "reason": reason})

    if job.out.is_busy(waiting_lock(job.valuation)):
        terminal.say("Another run is already waiting for these extracts.")
    with lock:
        if left_behind := waiting_note(job.out, job.valuation):
            attempt.found_killed(job.valuation, left_behind["at"])
        note("Looking at the extracts.")
        try:
            yield note
        finally:
            path.unlink(missing_ok=True)
