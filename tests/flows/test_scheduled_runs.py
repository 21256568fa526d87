"""Quarter-end runs, on a book that ends at the quarter that is due today."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pandas as pd
import psutil
import pytest
import sqlalchemy
from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.states import Scheduled
from prefect.workers.process import ProcessWorker

from flows import terminal
from flows.schedule import timetable
from schemas.study_file import load_study
from tasks.store.output_folder import OutputFolder
from tests.support.services import eventually, is_alive, service
from tests.support.studies import (
    AUTO,
    LIGHT_BOOK,
    NOTIFY,
    OTHER,
    OVERRIDE,
    RSSM,
    Folder,
    rssm,
    with_extra_payment,
)

SCHEDULE = (
    '[schedule]\ntimezone = "Asia/Tokyo"\nsettle_seconds = 0.2\npoll_seconds = 0.2\nwait_hours = 10000\n'
)
PREFECT = Path(sys.executable).with_name("prefect")


@pytest.fixture
def current(prefect_api, tmp_path):
    """The folder, and the valuation date that is due."""
    folder = Folder.light(tmp_path)
    folder.add_settings(SCHEDULE)
    (due,) = timetable.due(load_study(folder.study), OutputFolder(folder.out), datetime.now(UTC))
    folder.write_extracts(valuation=due, **LIGHT_BOOK)
    return folder, due.isoformat()


def each_time_it_waits(*steps):
    """Takes the next step whenever a run says that it is waiting, and gives it what was said."""
    left = list(steps)
    return terminal.copied_to(lambda text: text.startswith("Waiting until") and left.pop(0)(text))


def status(folder):
    return json.loads(rssm("status", folder.study, "--json").output)["valuations"][-1]


def test_due_refuses_a_short_extract_at_the_deadline_waits_before_it_and_runs_once(current, inbox):
    folder, due = current
    path, whole = folder.root / "claims.csv", (folder.root / "claims.csv").read_bytes()
    folder.edit_extract("claims", lambda claims: claims[claims["transaction_date"] < due[:8] + "01"])
    folder.add_settings(NOTIFY)
    folder.replace_setting("wait_hours = 10000", "wait_hours = 0")
    assert "The claims extract ends at" in folder.run("--due", status=2)
    assert not (folder.out / due).exists() and inbox == [f"Test book at {due}: failed"]

    # The file is absent, then half copied, then whole.
    folder.replace_setting("wait_hours = 0", "wait_hours = 10000")
    path.unlink()
    with each_time_it_waits(
        lambda _: path.write_bytes(whole[: len(whole) // 2 + 3]), lambda _: path.write_bytes(whole)
    ):
        assert folder.run("--due").count("Waiting until") == 2
    assert inbox[1:] == [f"Test book at {due}: done"]
    assert folder.table("reserves", due)["paid"].sum() == pytest.approx(
        folder.extract("claims")["paid"].sum()
    )
    assert folder.run("--due").strip() == "Nothing is due."

    # Rows of the next quarter change nothing at the valuation; a late row of this one does.
    later = (date.fromisoformat(due) + timedelta(days=9)).isoformat()
    folder.edit_extract("claims", lambda rows: pd.concat([rows, rows.tail(1).assign(transaction_date=later)]))
    assert folder.run("--due").strip() == "Nothing is due."
    before = folder.table("reserves", due)["paid"].sum()
    folder.edit_extract("claims", with_extra_payment)
    assert "has arrived since its run" in folder.run("--due")
    assert folder.table("reserves", due)["paid"].sum() == pytest.approx(before + 5000) and len(inbox) == 3


def test_one_lines_old_file_is_waited_for_and_edits_made_meanwhile_are_used(current):
    folder, due = current
    claims, quarter_ago = folder.extract("claims"), (date.fromisoformat(due) - timedelta(days=92)).isoformat()
    claims.query("line == @AUTO").to_csv(folder.root / "auto.csv", index=False)
    fresh = claims.query("line == @OTHER")
    fresh[fresh["transaction_date"] <= quarter_ago].to_csv(folder.root / "other.csv", index=False)
    folder.replace_setting('"claims.csv"', '["auto.csv", "other.csv"]')

    def mistype(said):
        assert OTHER in said and AUTO not in said
        assert status(folder)["status"] == "waiting" and status(folder)["cause"] == said
        folder.add_settings("[development]\ntial = 1.25")

    def deliver(said):
        assert "Did you mean 'tail'" in said
        shutil.rmtree(folder.out / ".work")
        fresh.to_csv(folder.root / "other.csv", index=False)
        folder.replace_setting("tial", "tail")
        (folder.root / "overrides.toml").write_text(OVERRIDE.replace("2025Q4", due))

    with each_time_it_waits(mistype, deliver):
        folder.run("--due")
    reserves = folder.table("reserves", due)
    assert reserves["paid"].sum() == pytest.approx(claims["paid"].sum())
    assert reserves.query("line == @AUTO and age == 3")["ultimate"].sum() == pytest.approx(9e6)
    assert folder.record(due)["settings"]["lines"][AUTO]["development"]["tail"] == 1.25


def test_a_waiting_run_does_not_query_the_database_at_each_look(current, monkeypatch):
    folder, due = current
    database, queries = folder.root / "premium.db", []
    premium = folder.extract("premium")
    with closing(sqlite3.connect(database)) as connection:
        premium[premium["origin"] < premium["origin"].max()].to_sql("premium", connection, index=False)
    monkeypatch.setenv("PREMIUM_URL", f"sqlite:///{database}")
    folder.replace_setting('path = "premium.csv"', 'query = "select * from premium"\nurl_env = "PREMIUM_URL"')
    folder.replace_setting("settle_seconds = 0.2\npoll_seconds = 0.2", "settle_seconds = 0")

    # Four days pass, an hour at each look.
    clock, monotonic = [0.0], time.monotonic

    def pass_time(seconds):
        clock[0] += seconds
        if clock[0] == 96 * 3600:
            with closing(sqlite3.connect(database)) as connection:
                premium.to_sql("premium", connection, index=False, if_exists="replace")

    def count(connection, cursor, statement, *_):
        queries.append(statement)

    monkeypatch.setattr("flows.schedule.arrival._sleep", lambda seconds: pass_time(60 * seconds))
    monkeypatch.setattr("flows.schedule.arrival.monotonic", lambda: monotonic() + clock[0])
    sqlalchemy.event.listen(sqlalchemy.Engine, "before_cursor_execute", count)
    try:
        folder.run("--due")
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "before_cursor_execute", count)
    assert 2 <= len(queries) <= 25 and folder.record(due)["status"] == "complete"


def test_the_served_schedule_runs_a_missed_quarter_once_and_takes_a_waiting_retry_with_it(current, inbox):
    folder, due = current
    (folder.root / "tasks.py").write_text("raise SystemExit('the wrong module')")
    folder.add_settings(NOTIFY)
    (next_valuation, next_slot), *_ = timetable.upcoming(load_study(folder.study), datetime.now(UTC), 1)
    assert f"values {next_valuation}" in rssm("schedule", folder.study, "--dry-run").output
    quick = {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with (
        service([RSSM, "schedule", "study.toml"], env=quick, cwd=folder.root) as served,
        get_client(sync_client=True) as client,
    ):

        def runs(wanted):
            assert served.poll() is None, served.output()
            ours = [
                run for run in client.read_flow_runs() if run.parameters.get("study") == str(folder.study)
            ]
            return [run for run in ours if wanted(run)]

        eventually(lambda: "Serving" in served.output() or served.poll() is not None)
        shutil.rmtree(folder.out / ".work", ignore_errors=True)
        (late,) = eventually(lambda: runs(lambda run: run.state.is_final()))
        assert late.state.is_completed() and late.name == f"Test book at {due}", served.output()
        assert folder.record(due)["status"] == "complete"
        eventually(
            lambda: runs(lambda run: run.state.is_scheduled() and run.expected_start_time == next_slot)
        )

        def retry():  # as the UI's button does
            client.set_flow_run_state(late.id, Scheduled(name="AwaitingRetry"), force=True)

        retry()
        eventually(lambda: runs(lambda run: run.run_count == 2 and run.state.is_completed()))
        assert len(runs(lambda run: run.run_count)) == 1
        assert not folder.stages("ran", due) and [path.name for path in folder.out.glob("20*")] == [due]

        (folder.root / "claims.csv").unlink()
        shutil.rmtree(folder.out / ".work")
        retry()
        eventually(lambda: status(folder)["status"] == "waiting")
        children = psutil.Process(served.pid).children(recursive=True)
        served.kill()
        eventually(lambda: not any(map(is_alive, children)))
    assert inbox[2:] == ["Test book: failed"] and "The scheduler ended" in status(folder)["cause"]


def test_prefect_yaml_runs_on_a_worker_of_a_process_pool(finished, tmp_path):
    shutil.copy(Path(__file__).parents[2] / "prefect.yaml", tmp_path)
    with get_client(sync_client=True) as client:
        template = ProcessWorker.get_default_base_job_template()
        client.create_work_pool(WorkPoolCreate(name="rssm", type="process", base_job_template=template))
        deployed = subprocess.run(
            [PREFECT, "--no-prompt", "deploy", "--all"],
            cwd=tmp_path,
            env=os.environ | {"RSSM_STUDY": str(finished.study)},
            capture_output=True,
            text=True,
        )
        assert deployed.returncode == 0, deployed.stdout + deployed.stderr
        assert client.read_deployment_by_name("rssm-quarter-end/quarter-end").schedules
        assert client.read_deployment_by_name("rssm-backtest/backtest").work_pool_name == "rssm"
        study = client.read_deployment_by_name("rssm-study/study")
        run = client.create_flow_run_from_deployment(study.id, parameters={"from_stage": "report"})
        with service([PREFECT, "worker", "start", "--pool", "rssm"]) as worker:
            eventually(lambda: client.read_flow_run(run.id).state.is_final() or worker.poll() is not None)
            assert client.read_flow_run(run.id).state.is_completed(), worker.output()
    assert finished.record()["version"] == 2
