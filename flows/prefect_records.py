"""What a run tells Prefect: artifacts, notifications and the state of earlier runs.

None of it can fail a study: the results on disk are what counts.
"""

import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any
from uuid import UUID

from prefect import runtime
from prefect.artifacts import create_markdown_artifact
from prefect.blocks.core import Block
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed

from flows import terminal
from tasks.job import Job
from tasks.stages.outcome import Outcomes

_HISTORY_SECONDS = 15
_PAGE = 200


def attach_artifacts(job: Job, outcomes: Outcomes) -> None:
    with _best_effort("Prefect's artifacts were not created"):
        if outcomes.of("validate").done:
            checks = outcomes.load("validate").checks[["check", "line", "outcome", "detail"]].fillna("")
            table = markdown_table(["Check", "Line", "Outcome", "Detail"], checks.itertuples(index=False))
            create_markdown_artifact(table, key="validation", description=f"Validation at {job.valuation}")
        report = outcomes.by_stage.get(("report", None))
        if report and report.done and (record := job.out.record(job.valuation)):
            header, *rows = terminal.headline_rows(record)
            create_markdown_artifact(
                markdown_table(header, rows), key="reserves", description=f"Reserves at {job.valuation}"
            )


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Every mark is written as a character reference, so a name is never read as Markdown or HTML."""

    def row(cells: Sequence[object]) -> str:
        texts = (
            re.sub(r"[^\w ,.%-]|_|\.(?=[a-zA-Z])", lambda mark: f"&#{ord(mark[0])};", str(cell))
            for cell in cells
        )
        return f"| {' | '.join(texts)} |"

    return "\n".join([row(header), "|" + " --- |" * len(header), *map(row, rows)])


def notify(job: Job, error: Exception | None) -> None:
    """A message says how the run ended and where to look. It holds no figure and no row of data."""
    settings = job.study.notify
    subject = f"{job.study.study.name} at {job.valuation}: {'failed' if error else 'done'}"
    body = f"The report is {job.out.current(job.valuation) / 'report.html'}"
    if error:
        body = f"The run did not finish. For the cause: {terminal.command('status', job.path, job.out)}"
    for name in settings.on_failure if error else settings.on_success:
        with _best_effort(f"The notification {name!r} was not sent"):
            block: Any = Block.load(name)
            block.notify(body=body, subject=subject)


def close_abandoned_run(call: dict[str, Any] | None) -> None:
    """A killed run stays `Running` for ever, and cannot be retried. We hold its lock, so it is dead."""
    if not call or call["status"] != "running" or call["flow_run"] in (None, runtime.flow_run.id):
        return
    with (
        _best_effort("An earlier run was left open in Prefect"),
        suppress(ObjectNotFound),
        get_client(sync_client=True) as client,
    ):
        state = client.read_flow_run(call["flow_run"]).state
        if state and not state.is_final():
            client.set_flow_run_state(
                call["flow_run"], Crashed(message="Its process was killed."), force=True
            )


def wait_for_history(flow_run: UUID, task_count: int) -> None:
    """Task runs are recorded in the background, and a server stopped too soon loses them."""
    deadline = time.monotonic() + _HISTORY_SECONDS
    of_run = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run]))
    with _best_effort("Prefect's task history may be incomplete"), get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            pages = (
                client.read_task_runs(flow_run_filter=of_run, offset=at) for at in range(0, task_count, _PAGE)
            )
            if sum(bool(run.state and run.state.is_final()) for page in pages for run in page) >= task_count:
                return
            time.sleep(0.25)


@contextmanager
def _best_effort(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # Only the kind of error: its text may hold a webhook's secret address.
        terminal.say(f"Warning: {what} ({type(error).__name__}).")
