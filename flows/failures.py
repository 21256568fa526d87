"""What `rssm status` must keep saying: each valuation's latest failure, and messages that have not gone.

They are kept with the logs or, if the output folder cannot be written to, with the user's own files.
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


@dataclass(frozen=True)
class Unsent:
    """A message that some blocks did not deliver."""

    ending: str  # done or failed
    blocks: list[str]
    at: str


def read_failures(contacts: Contacts) -> dict[date | None, Failure]:
    """By valuation. Under None is a failure that came before the valuation was known."""
    return {day: Failure(**entry) for day, entry in _read(contacts, "failures").items()}


def record_failure(contacts: Contacts, valuation: date | None, failure: Failure) -> None:
    _keep(contacts, "failures", valuation, asdict(failure))


def clear_failure(contacts: Contacts, valuation: date | None) -> None:
    """A message about it that has not gone would now be untrue, and is dropped too."""
    _drop(contacts, "failures", valuation)
    if _read(contacts, "unsent").get(valuation, {}).get("ending") == "failed":
        _drop(contacts, "unsent", valuation)


def read_unsent(contacts: Contacts) -> dict[date | None, Unsent]:
    """By valuation, for the blocks that the study still names."""
    return {
        day: Unsent(entry["ending"], blocks, entry["at"])
        for day, entry in _read(contacts, "unsent").items()
        if (blocks := [name for name in entry["blocks"] if name in contacts.blocks(entry["ending"])])
    }


def record_unsent(contacts: Contacts, valuation: date | None, ending: str, blocks: list[str]) -> None:
    _drop(contacts, "unsent", valuation)
    if blocks:
        _keep(contacts, "unsent", valuation, asdict(Unsent(ending, blocks, now())))


def _read(contacts: Contacts, subject: str) -> dict[date | None, dict[str, Any]]:
    entries = [*_in_folder(contacts, subject).items(), *user_files.read(contacts.path, subject).items()]
    return {
        date.fromisoformat(key) if key else None: entry
        for key, entry in sorted(entries, key=lambda entry: entry[1]["at"])
    }


def _keep(contacts: Contacts, subject: str, valuation: date | None, value: dict[str, Any]) -> None:
    entry = {str(valuation or ""): value}
    if contacts.out:
        with suppress(OSError):
            durable.write_note(contacts.out.logs / f"{subject}.json", _in_folder(contacts, subject) | entry)
            return
    with suppress(OSError):
        user_files.write(contacts.path, subject, user_files.read(contacts.path, subject) | entry)


def _drop(contacts: Contacts, subject: str, valuation: date | None) -> None:
    key = str(valuation or "")
    with suppress(OSError):
        if (kept := user_files.read(contacts.path, subject)).pop(key, None):
            user_files.write(contacts.path, subject, kept)
        if contacts.out and (kept := _in_folder(contacts, subject)).pop(key, None):
            durable.write_note(contacts.out.logs / f"{subject}.json", kept)


def _in_folder(contacts: Contacts, subject: str) -> dict[str, Any]:
    with suppress(OSError):
        return (contacts.out and durable.read_json(contacts.out.logs / f"{subject}.json")) or {}
    return {}
