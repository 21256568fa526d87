"""What a run tells Prefect: its name, its log, artifacts and the state of earlier runs.

None of it can fail a study: the results on disk are what counts.
"""

import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any
from uuid import UUID

from prefect import get_run_logger, runtime
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed

from flows import notifications, terminal
from flows.contacts import Contacts
from flows.failures import KILLED
from flows.server import ServerUnavailable
from tasks.job import Job
from tasks.stages.outcome import Outcomes
from tasks.store import checksums

_HISTORY_SECONDS = 15
_PAGE = 200


def attach_artifacts(job: Job, outcomes: Outcomes) -> None:
    key, title = (
        f"{slug(job.study.study.name)}-{job.valuation}",
        f"{_as_text(job.study.study.name)} at {job.valuation}",
    )
    with _best_effort("Prefect's artifacts were not created"):
        if outcomes.of("validate").done:
            checks = outcomes.load("validate").checks[["check", "line", "outcome", "detail"]].fillna("")
            table = markdown_table(["Check", "Line", "Outcome", "Detail"], checks.itertuples(index=False))
            create_markdown_artifact(table, key=f"validation-{key}", description=f"Validation of {title}")
        report = outcomes.by_stage.get(("report", None))
        if report and report.done and (record := job.out.record(job.valuation)):
            header, *rows = terminal.headline_rows(record)
            create_markdown_artifact(
                markdown_table(header, rows), key=f"reserves-{key}", description=f"Reserves of {title}"
            )


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def row(cells: Sequence[object]) -> str:
        return f"| {' | '.join(map(_as_text, cells))} |"

    return "\n".join([row(header), "|" + " --- |" * len(header), *map(row, rows)])


def name_run(job: Job, what: str = "") -> None:
    with _best_effort("The run was not named in Prefect"), get_client(sync_client=True) as client:
        client.update_flow_run(runtime.flow_run.id, name=f"{job.study.study.name}{what} at {job.valuation}")


def slug(name: str) -> str:
    """A study's name in the letters that Prefect allows in a key."""
    plain = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60]
    return plain if plain and name.isascii() else f"{plain}-{checksums.of_value(name)[:6]}".strip("-")


@contextmanager
def logged(said_so_far: Sequence[str]) -> Iterator[None]:
    """What the terminal says goes to the running flow's log too."""
    logger = get_run_logger()

    def log(text: str) -> None:
        if text.strip():
            logger.info("%s", text)

    for text in said_so_far:
        log(text)
    with terminal.copied_to(log):
        yield


def keep_blocks(contacts: Contacts) -> None:
    """Copies the notification blocks while the server answers, and warns of any that is missing."""
    with _best_effort("The notification blocks were not checked"):
        for problem in notifications.check_blocks(contacts):
            terminal.say(f"Warning: {problem}")


def close_killed_runs(flow_runs: Iterable[Any]) -> None:
    """A killed run would stay `Running` for ever, and could not be retried."""
    for flow_run in flow_runs:
        if flow_run not in (None, runtime.flow_run.id):
            with (
                _best_effort("An earlier run was left open in Prefect"),
                suppress(ObjectNotFound),
                get_client(sync_client=True) as client,
            ):
                state = client.read_flow_run(flow_run).state
                if state and not state.is_final():
                    client.set_flow_run_state(flow_run, Crashed(message=KILLED), force=True)


def safe_cause(error: Exception) -> str:
    """Only the kind of a library's error: its text may hold a secret address."""
    return " ".join(str(error).split()) if isinstance(error, ServerUnavailable) else type(error).__name__


def wait_for_history(flow_run: str, task_count: int) -> None:
    """Task runs are recorded in the background, and a server stopped too soon loses them."""
    deadline = time.monotonic() + _HISTORY_SECONDS
    of_run = FlowRunFilter(id=FlowRunFilterId(any_=[UUID(flow_run)]))
    with _best_effort("Prefect's task history may be incomplete"), get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            pages = (
                client.read_task_runs(flow_run_filter=of_run, offset=at) for at in range(0, task_count, _PAGE)
            )
            if sum(bool(run.state and run.state.is_final()) for page in pages for run in page) >= task_count:
                return
            time.sleep(0.1)


def _as_text(cell: object) -> str:
    """Every mark is written as a character reference, so a name is never read as Markdown or HTML."""
    return re.sub(r"[^\w ,.%-]|_|\.(?=[a-zA-Z])", lambda mark: f"&#{ord(mark[0])};", str(cell))


@contextmanager
def _best_effort(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        terminal.say(f"Warning: {what} ({safe_cause(error)}).")
