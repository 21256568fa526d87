"""`rssm schedule`: a Prefect deployment with a run for each financial quarter."""

import os
import re
from contextlib import chdir
from datetime import UTC, datetime
from pathlib import Path
from uuid import UUID

import prefect
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import DeploymentFilter, DeploymentFilterId
from prefect.client.schemas.sorting import FlowRunSort
from prefect.deployments.runner import EntrypointType
from prefect.schedules import RRule
from prefect.settings import get_current_settings
from prefect.states import Scheduled, State

from flows import terminal
from flows.schedule import timetable
from flows.server import prefect_server
from flows.study import quarter_end_flow
from schemas.study import Study
from tasks.publish.output_folder import OutputFolder
from tasks.store import checksums

# A recurrence rule cannot know holidays, so the slots are listed: 25 years of them, renewed at each start.
_SLOTS = 100


def serve(study: Study, path: Path, out: OutputFolder) -> None:
    now = datetime.now(UTC)
    slots = [f"{slot:%Y%m%dT%H%M%S}" for _, slot in timetable.upcoming(study, now, _SLOTS)]
    name = re.sub(r"[^\w-]+", "-", study.study.name).strip("-").lower()
    with prefect_server(temporary=False) as own:
        deployment = quarter_end_flow.to_deployment(
            name=f"{name}-{checksums.of_value([path, out.root])[:6]}",
            schedule=RRule(f"RDATE:{','.join(slots)}", timezone=str(timetable.zone_of(study))),
            parameters={"study": str(path), "out": str(out.root)},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        _queue_missed_quarters(deployment.apply(), study, out, now)  # type: ignore[union-attr, arg-type]
        if own:
            terminal.say(f"Prefect UI: {str(get_current_settings().api.url).removesuffix('/api')}")
        terminal.say("Serving the schedule. Ctrl-C stops it; a quarter missed meanwhile runs on return.")
        # Prefect imports the flow with the working folder on the path: a tasks.py there would shadow ours.
        neutral = out.root / ".work"
        neutral.mkdir(parents=True, exist_ok=True)
        os.environ["PYTHONSAFEPATH"] = "1"
        with chdir(neutral):
            prefect.serve(deployment, pause_on_shutdown=False, print_starting_message=False, limit=1)  # type: ignore[arg-type]


def _queue_missed_quarters(deployment: UUID, study: Study, out: OutputFolder, now: datetime) -> None:
    """The server holds a late run only for a slot that it had seen coming. Add those that it had not."""
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(
            deployment_filter=DeploymentFilter(id=DeploymentFilterId(any_=[deployment])),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        )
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
