"""Quarter-end runs, on a book that ends at the quarter that is due today."""

import json
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.client.orchestration import get_client
from prefect.states import Scheduled

from flows.schedule import arrival, timetable
from schemas.study_file import load_study
from tasks.publish.output_folder import OutputFolder
from tests.services import eventually, service
from tests.studies import RSSM, Folder, rssm

SCHEDULE = '[schedule]\ntimezone = "Asia/Tokyo"\nsettle_seconds = 0.2\npoll_seconds = 0.2\n'


@pytest.fixture
def current(prefect_api, tmp_path):
    """The folder, and the valuation date that is due."""
    folder = Folder.simulated(tmp_path)
    folder.add_settings(SCHEDULE)
    (due,) = timetable.due(load_study(folder.study), OutputFolder(folder.out), datetime.now(UTC))
    folder.write_extracts(valuation=due)
    return folder, due.isoformat()


@pytest.fixture
def inbox(prefect_api):
    """What a real notification block posts to a server of our own."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        CustomWebhookNotificationBlock(name="inbox", url=url, json_data={"text": "{{subject}}"}).save(
            "inbox", overwrite=True
        )
        yield received
        server.shutdown()


def test_due_refuses_a_short_extract_at_the_deadline_waits_before_it_and_runs_once(
    current, inbox, monkeypatch
):
    folder, due = current
    path, whole = folder.root / "claims.csv", (folder.root / "claims.csv").read_bytes()
    folder.edit_extract("claims", lambda claims: claims[claims["transaction_date"] < due[:8] + "01"])
    block = '["custom-webhook/inbox"]'
    folder.add_settings(f"wait_hours = 0\n[notify]\non_success = {block}\non_failure = {block}")
    assert "The claims extract stops at" in folder.run("--due", status=2)
    assert not (folder.out / due).exists() and inbox == [f"Test book at {due}: failed"]

    # The file is absent, then half copied, then whole: a step each time the run says that it is waiting.
    folder.replace_setting("wait_hours = 0", "wait_hours = 10000")
    path.unlink()
    deliveries, say = [whole, whole[: len(whole) // 2 + 3]], arrival.terminal.say

    def deliver(text=""):
        if text.startswith("Waiting until"):
            path.write_bytes(deliveries.pop())
        say(text)

    monkeypatch.setattr(arrival.terminal, "say", deliver)
    folder.run("--due")
    assert not deliveries and inbox[1:] == [f"Test book at {due}: done"]
    assert folder.table("reserves", due)["paid"].sum() == pytest.approx(
        folder.extract("claims")["paid"].sum()
    )
    assert folder.run("--due").strip() == "Nothing is due."


def test_the_served_schedule_runs_a_missed_quarter_once_and_a_retry_reuses_it(current):
    folder, due = current
    (folder.root / "tasks.py").write_text("raise SystemExit('the wrong module')")
    study = load_study(folder.study)
    (next_valuation, next_slot), *_ = timetable.upcoming(study, datetime.now(UTC), 1)
    assert f"values {next_valuation}" in rssm("schedule", folder.study, "--dry-run").output
    quick = {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with (
        service([RSSM, "schedule", "study.toml"], env=quick, cwd=folder.root) as served,
        get_client(sync_client=True) as client,
    ):

        def runs(wanted):
            assert served.poll() is None, served.output()
            return [run for run in client.read_flow_runs() if run.deployment_id and wanted(run)]

        (late,) = eventually(lambda: runs(lambda run: run.state.is_final()))
        assert late.state.is_completed(), served.output()
        assert folder.record(due)["status"] == "complete"
        eventually(
            lambda: runs(lambda run: run.state.is_scheduled() and run.expected_start_time == next_slot)
        )

        client.set_flow_run_state(
            late.id, Scheduled(name="AwaitingRetry"), force=True
        )  # as the UI's Retry does
        eventually(
            lambda: runs(lambda run: run.id == late.id and run.run_count == 2 and run.state.is_completed())
        )
        assert len(runs(lambda run: run.run_count)) == 1
    assert not folder.stages("ran", due) and [path.name for path in folder.out.glob("20*")] == [due]
