"""`rssm schedule`: a Prefect deployment with a run for each financial quarter."""

import os
import re
import socket
import tempfile
from contextlib import chdir, suppress
from datetime import UTC, datetime
from pathlib import Path
from uuid import UUID

import prefect
from filelock import FileLock
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import DeploymentFilter, DeploymentFilterId
from prefect.client.schemas.sorting import FlowRunSort
from prefect.deployments.runner import EntrypointType
from prefect.schedules import RRule
from prefect.states import Scheduled, State

from flows import prefect_records, terminal, user_files
from flows.attempt import Attempt
from flows.failures import clear_failure
from flows.schedule import timetable
from flows.schedule.arrival import SCHEDULER_LOCK, waiting_lock
from flows.server import OwnServer, ServerUnavailable, secret_file
from flows.study import quarter_end_flow
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.store import checksums
from tasks.store.output_folder import OutputFolder
from tasks.threads import environment

# A recurrence rule cannot know holidays, so the slots are listed: 25 years of them, renewed at each start.
_SLOTS = 100
_UI_PORT = 4277


def serve(attempt: Attempt, study: Study, out: OutputFolder, port: int | None) -> None:
    """Returns when it is stopped with Ctrl-C or by a service manager."""
    path, now = attempt.contacts.path, datetime.now(UTC)
    attempt.begin(attempt.contacts, None)
    server = attempt.server(port=_usable_port(port))
    server.wait_until_ready()
    prefect_records.keep_blocks(attempt.contacts)
    # In UTC, since the machine's own zone may have no name that Prefect knows.
    slots = [f"{slot.astimezone(UTC):%Y%m%dT%H%M%S}" for _, slot in timetable.upcoming(study, now, _SLOTS)]
    name = re.sub(r"[^\w-]+", "-", study.study.name).strip("-").lower()
    deployment = quarter_end_flow.to_deployment(
        name=f"{name}-{checksums.of_value([path, out.root])[:6]}",
        schedule=RRule(f"RDATE:{','.join(slots)}", timezone="UTC"),
        parameters={"study": str(path), "out": str(out.root)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    _queue_missed_quarters(deployment.apply(), study, out, now)  # type: ignore[union-attr, arg-type]
    if isinstance(server, OwnServer):
        terminal.say(f"Prefect UI: {server.address}  Its password is in {secret_file()}")
    clear_failure(attempt.contacts, None)
    # Prefect imports the flow with the working folder on the path: a tasks.py there would shadow ours.
    with (
        tempfile.TemporaryDirectory(dir=user_files.folder(), prefix="scheduler-") as neutral,
        FileLock(lock := Path(neutral) / "alive.lock"),
        environment(PYTHONSAFEPATH="1", **{SCHEDULER_LOCK: str(lock)}),
        chdir(neutral),
        suppress(KeyboardInterrupt, SystemExit),
    ):
        terminal.say("Serving the schedule. Ctrl-C stops it; a quarter missed meanwhile runs on return.")
        try:
            prefect.serve(deployment, pause_on_shutdown=False, print_starting_message=False, limit=1)  # type: ignore[arg-type]
        except Exception as error:
            if server.answers():
                raise
            raise ServerUnavailable(
                "The schedule stopped, because its Prefect server no longer answers."
            ) from error


def _usable_port(asked: int | None) -> int:
    """The UI keeps its address from one start to the next, unless another program has taken the port."""
    if asked == 0 or os.environ.get("PREFECT_API_URL"):
        return 0
    try:
        socket.create_server(("127.0.0.1", asked or _UI_PORT)).close()
    except OSError:
        if asked:
            raise Refusal(f"Port {asked} is in use, or is not open to you. Give another --port.") from None
        return 0
    return asked or _UI_PORT


def _queue_missed_quarters(deployment: UUID, study: Study, out: OutputFolder, now: datetime) -> None:
    """The server holds a late run only for a slot that it had seen coming. Add those that it had not."""
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(
            deployment_filter=DeploymentFilter(id=DeploymentFilterId(any_=[deployment])),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        )
        if not (out.is_busy() or any(out.is_busy(waiting_lock(day)) for day in out.awaited())):
            prefect_records.close_killed_runs(run.id for run in runs if run.state and run.state.is_running())
        waiting = {
            timetable.valuation_of(study, run.expected_start_time)
            for run in runs
            if run.state and run.state.is_scheduled() and run.expected_start_time
        }
        for valuation in timetable.due(study, out, now):
            terminal.say(f"The run for {valuation} is overdue and starts now.")
            if valuation not in waiting:
                slot: State = Scheduled(scheduled_time=timetable.slot_of(study, valuation))
                client.create_flow_run_from_deployment(deployment, state=slot)
