"""The latest failure of each valuation, kept for `rssm status` until a run succeeds.

It is kept with the logs or, if the output folder cannot be written to, with the user's own files.
"""

from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

from flows import user_files
from flows.contacts import Contacts
from schemas.refusal import Refusal
from tasks.stages.run_record import now
from tasks.stages.runner import cause_of
from tasks.store import durable

KILLED = "Its process was killed, or the machine went down, before it finished."
_FILE = "failures.json"


class StudyFailed(RuntimeError):
    """A stage failed. The terminal has already said which, and why."""


class AlreadyNotified(StudyFailed):
    """A run ended because of another failure, for which a message has gone out."""


@dataclass(frozen=True)
class Failure:
    status: str  # refused, failed or interrupted
    cause: str
    at: str
    notified_at: str | None = None
    log: str | None = None

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        if isinstance(error, Refusal | StudyFailed):
            return cls("refused" if isinstance(error, Refusal) else "failed", str(error), now())
        if isinstance(error, Exception):
            return cls("failed", cause_of(error), now())
        return cls("interrupted", "It was stopped before it finished.", now())


def read_failures(contacts: Contacts) -> dict[date | None, Failure]:
    """By valuation. Under None is a failure that came before the valuation was known."""
    entries = [*_in_folder(contacts).items(), *user_files.read(contacts.path, "failures").items()]
    return {
        date.fromisoformat(key) if key else None: Failure(**entry)
        for key, entry in sorted(entries, key=lambda entry: entry[1]["at"])
    }


def record_failure(contacts: Contacts, valuation: date | None, failure: Failure) -> None:
    entry = {str(valuation or ""): asdict(failure)}
    if contacts.out:
        with suppress(OSError):
            durable.write_json(contacts.out.logs / _FILE, _in_folder(contacts) | entry)
            return
    with suppress(OSError):
        user_files.write(contacts.path, "failures", user_files.read(contacts.path, "failures") | entry)


def clear_failure(contacts: Contacts, valuation: date | None) -> None:
    key = str(valuation or "")
    with suppress(OSError):
        if (kept := user_files.read(contacts.path, "failures")).pop(key, None):
            user_files.write(contacts.path, "failures", kept)
        if contacts.out and (kept := _in_folder(contacts)).pop(key, None):
            durable.write_json(contacts.out.logs / _FILE, kept)


def _in_folder(contacts: Contacts) -> dict[str, Any]:
    with suppress(OSError):
        return (contacts.out and durable.read_json(contacts.out.logs / _FILE)) or {}
    return {}
