"""What surrounds a command that runs unattended: its log, its Prefect server, and word of how it ended."""

import os
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

from flows import notifications, terminal
from flows.contacts import Contacts, find_contacts
from flows.failures import (
    KILLED,
    AlreadyNotified,
    Failure,
    StudyFailed,
    clear_failure,
    read_failures,
    read_unsent,
    record_failure,
    record_unsent,
)
from flows.server import Server, ServerUnavailable, prefect_server
from flows.watcher import Watcher
from schemas.refusal import Refusal
from tasks.stages.run_record import now
from tasks.store import checksums
from tasks.store.output_folder import OutputFolder

# `--due` may be called every few minutes. While the cause stays the same, one message a day is enough.
_REPEAT_AFTER = timedelta(days=1)


class Attempt:
    """One call of `rssm run`, `rssm schedule` or a flow. It may run several valuations in turn."""

    def __init__(self, contacts: Contacts, stack: ExitStack, *, in_flow: bool, repeated: bool) -> None:
        self.contacts, self.in_flow = contacts, in_flow
        self.valuation: date | None = None
        self.said: list[str] = []  # on this valuation
        self._stack, self._repeated = stack, repeated
        self._told: set[date | None] = set()  # the valuations for which this call has sent a message
        self._unlogged: list[str] = []
        self._log: Path | None = None
        self._watcher: Watcher | None = None
        self._server: Server | None = None
        self._server_error: ServerUnavailable | None = None
        stack.enter_context(terminal.copied_to(self._note))

    def begin(self, contacts: Contacts, valuation: date | None) -> None:
        """From here on, whatever happens is about this valuation. Call it again if the study file changes."""
        if self._log is None or valuation != self.valuation:
            self.said, self._log = [], None
        self.contacts, self.valuation = contacts, valuation
        contacts.remember()
        self._open_log()
        if contacts.on_failure and self._watcher is None:
            self._watcher = Watcher()
        if self._watcher:
            out = contacts.out and contacts.out.root
            self._watcher.tell(vars(contacts) | {"out": out, "valuation": valuation, "log": self._log})

    def server(self, *, port: int | None = None) -> Server:
        """Started on first use. With a `port`, a server of our own also schedules, and has a UI."""
        if self._server_error:
            raise self._server_error
        if self._server is None:
            try:
                self._server = self._stack.enter_context(prefect_server(port=port))
            except ServerUnavailable as error:
                self._server_error = error
                raise
        return self._server

    def stop_retrying(self) -> None:
        """For a server that has died: Prefect would try each of its last requests several times over."""
        from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

        self._stack.enter_context(temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}))

    def succeeded(self, *, notify: bool) -> None:
        clear_failure(self.contacts, self.valuation)
        if notify and self.contacts.on_success and self.valuation:
            self._notify(self.valuation, "done", self.contacts.on_success)

    def failed(self, error: BaseException) -> None:
        self._open_log()
        failure = replace(Failure.of(error), log=str(self._log) if self._log else None)
        self._note(f"{failure.status.capitalize()}: {failure.cause}")
        if isinstance(error, Exception) and not isinstance(error, Refusal | StudyFailed | ServerUnavailable):
            self._note("".join(traceback.format_exception(error)))
        self.report(self.valuation, failure, notify=not isinstance(error, AlreadyNotified))

    def found_killed(self, valuation: date, last_seen: str) -> None:
        """Reports a run that died after `last_seen`, unless its watcher already has."""
        known = read_failures(self.contacts).get(valuation)
        if known is None or known.at < last_seen:
            self.report(valuation, Failure("interrupted", KILLED, now()))

    def dismiss_watcher(self) -> None:
        if self._watcher:
            self._watcher.dismiss()
            self._watcher = None

    def report(self, valuation: date | None, failure: Failure, *, notify: bool = True) -> None:
        known = read_failures(self.contacts).get(valuation)
        if self._repeated and known and known.notified_at and known.cause == failure.cause != KILLED:
            since = datetime.now(UTC) - datetime.fromisoformat(known.notified_at)
            failure = replace(failure, notified_at=known.notified_at if since < _REPEAT_AFTER else None)
        record_failure(self.contacts, valuation, failure)
        if notify and self.contacts.on_failure and not failure.notified_at:
            unsent = read_unsent(self.contacts).get(valuation)
            again = self._repeated and unsent and known and known.cause == failure.cause
            self._notify(valuation, "failed", unsent.blocks if again and unsent else self.contacts.on_failure)

    def send_unsent(self) -> None:
        """The messages of earlier calls that were not delivered."""
        for valuation, unsent in read_unsent(self.contacts).items():
            if valuation not in self._told:
                self._notify(valuation, unsent.ending, unsent.blocks)

    def _notify(self, valuation: date | None, ending: str, blocks: Sequence[str]) -> None:
        self._told.add(valuation)
        failure = read_failures(self.contacts).get(valuation)
        answers = self._server_answers()
        unsent = notifications.notify(self.contacts, valuation, ending, blocks, server_answers=answers)
        if read_failures(self.contacts).get(valuation) != failure:
            return  # another run has ended meanwhile, and its word stands
        record_unsent(self.contacts, valuation, ending, unsent)
        if failure and not unsent:
            record_failure(self.contacts, valuation, replace(failure, notified_at=now()))

    def _server_answers(self) -> bool:
        if self.in_flow:
            return Server().answers()
        try:
            return self.server().answers()
        except OSError:
            return False

    def _open_log(self) -> None:
        if self._log is None and self.contacts.out:
            name = f"{self.valuation or 'study'}_{datetime.now(UTC):%Y%m%dT%H%M%SZ}_{os.getpid()}.log"
            with suppress(OSError):  # a folder that cannot be written to fails the run in its own words
                self.contacts.out.logs.mkdir(parents=True, exist_ok=True)
                with (self.contacts.out.logs / name).open("a", encoding="utf-8") as file:
                    file.write(f"rssm {checksums.versions().get('rssm')}: {self.contacts.path}\n")
                self._log = self.contacts.out.logs / name
                self._write_log()

    def _note(self, text: str) -> None:
        self.said.append(text)
        self._unlogged.append(f"{now()}  {text}".rstrip() + "\n")
        self._write_log()

    def _write_log(self) -> None:
        if self._log:
            lines, self._unlogged = self._unlogged, []
            with suppress(OSError), self._log.open("a", encoding="utf-8") as file:
                file.writelines(lines)


@contextmanager
def attempt(
    path: str | Path, out: str | Path | None, *, in_flow: bool = False, repeated: bool = False
) -> Iterator[Attempt]:
    """Any failure inside is logged, kept for `rssm status` and notified once, and then raised again."""
    with ExitStack() as stack:
        current = Attempt(find_contacts(Path(path).resolve(), out), stack, in_flow=in_flow, repeated=repeated)
        try:
            yield current
            clear_failure(current.contacts, None)
            current.send_unsent()
        except BaseException as error:
            current.failed(error)
            if isinstance(error, Exception) and not isinstance(error, AlreadyNotified):
                current.send_unsent()
            raise
        finally:
            current.dismiss_watcher()


def report_killed(told: dict[str, Any]) -> None:
    """In the watcher's process, with the last thing that the run told it."""
    out = OutputFolder(Path(told["out"])) if told["out"] else None
    contacts = Contacts(Path(told["path"]), told["name"], out, on_failure=tuple(told["on_failure"]))
    valuation = date.fromisoformat(told["valuation"]) if told["valuation"] else None
    with ExitStack() as stack:
        current = Attempt(contacts, stack, in_flow=False, repeated=False)
        current.report(valuation, Failure("interrupted", KILLED, now(), log=told["log"]))
