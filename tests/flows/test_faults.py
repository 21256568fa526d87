"""After any fault, the next run gives the tables of an undisturbed run."""

import errno
import os
import sqlite3
import sys
import threading
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from prefect.client.orchestration import get_client

from flows import progress, terminal
from tasks.stages import ingest_stage
from tasks.stages import work as stage_work
from tasks.stages.outcome import STAGES
from tasks.store import durable
from tests.support import faults
from tests.support.services import free_port, service
from tests.support.studies import AUTO, DATE, OTHER, rssm, with_extra_payment

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def test_killed_in_each_stage_in_turn(not_yet_run, undisturbed):
    """Each run is killed a stage further on than the one before, whose finished stages it must reuse."""
    not_yet_run.replace_setting("[execution]", "[execution]\nworkers = 1")
    killed = []
    for number, stage in enumerate(STAGES):
        process = faults.start(["run", not_yet_run.study], faults.killed_while_writing, stage)
        assert faults.exit_code(process) not in (0, 1, 2), stage
        assert not (not_yet_run.out / DATE).exists()
        assert f"{DATE}: interrupted" in rssm("status", not_yet_run.study).output
        call = durable.read_json(not_yet_run.out / ".work" / DATE / "call.json")
        killed.append(call["flow_run"])
        ran = {entry["name"] for entry in call["stages"] if entry["state"] == "ran"}
        assert ran <= set(STAGES[max(0, number - 1) : number]), stage

    not_yet_run.run()
    assert not_yet_run.files() == undisturbed.files()
    assert not_yet_run.stages("ran") == {("report", None)}
    with get_client(sync_client=True) as client:
        assert all(client.read_flow_run(run).state.is_crashed() for run in killed)


def test_a_slow_line_holds_up_no_other(not_yet_run, undisturbed, monkeypatch):
    not_yet_run.replace_setting("[execution]", "[execution]\nworkers = 2")
    develop, released = stage_work.LINE_WORK["development"], threading.Event()
    monkeypatch.setattr(progress, "_FIRST_SECONDS", 0.2)
    said = []

    def held(job, line, earlier):
        assert line != AUTO or released.wait(120)
        return develop(job, line, earlier)

    def listen(text):
        said.append(text.split()[:3])
        if ["ranges", OTHER, "ran"] in said and ["development", AUTO, "running"] in said:
            released.set()

    monkeypatch.setitem(stage_work.LINE_WORK, "development", held)
    with terminal.copied_to(listen):
        not_yet_run.run()
    assert not_yet_run.files() == undisturbed.files()
    assert [(stage["name"], stage["line"]) for stage in not_yet_run.record()["stages"]] == [
        (stage["name"], stage["line"]) for stage in undisturbed.record()["stages"]
    ]


def test_the_results_do_not_depend_on_a_server_that_dies(not_yet_run, undisturbed, prefect_api):
    port = free_port()
    command = [
        sys.executable,
        Path(faults.__file__).with_name("relay.py"),
        str(port),
        str(urlsplit(prefect_api).port),
    ]
    with service(command, port=port) as relay:
        process = faults.start(["run", not_yet_run.study], faults.server_dies_in, "fit", port, relay.pid)
        assert faults.exit_code(process) == 0
    assert not_yet_run.files() == undisturbed.files()
    log = max((not_yet_run.out / "logs").glob(f"{DATE}_*")).read_text(encoding="utf-8")
    assert "The Prefect server failed" in log and "Traceback" not in log


def test_a_workbook_left_open_gets_a_plain_message_and_loses_nothing(finished, undisturbed, monkeypatch):
    lock, before, rename = finished.out / DATE / "~$study.xlsx", finished.files(DATE), durable.rename
    finished.replace_setting("retry_seconds = 0", "retries = 0")
    lock.touch()

    def as_on_windows(source, target):
        if source == lock.parent:
            raise PermissionError(errno.EACCES, "Access is denied")
        rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(durable, "rename", as_on_windows)
        assert "is open in Excel or another program. Close it" in finished.run("--from", "report", status=1)
    assert before.items() <= finished.files(DATE).items()
    assert "The workbook seems to be open in Excel" in finished.run("--from", "report")
    assert before.items() <= finished.files(f"versions/{DATE}/1").items()
    assert finished.files() == undisturbed.files()


def test_killed_between_two_versions(finished, undisturbed):
    assert faults.exit_code(
        faults.start(["run", finished.study, "--from", "report"], faults.killed_between_versions)
    )
    finished.run()
    assert finished.files() == finished.files(f"versions/{DATE}/1/tables") == undisturbed.files()
    assert finished.record()["version"] == 2


@posix
def test_ctrl_c(not_yet_run, undisturbed):
    assert faults.exit_code(faults.start(["run", not_yet_run.study], faults.interrupted_in, "fit")) == 1
    assert not (not_yet_run.out / DATE).exists()
    not_yet_run.run()
    assert not_yet_run.files() == undisturbed.files() and ("development", AUTO) in not_yet_run.stages(
        "reused"
    )


@posix
def test_a_full_disk_leaves_the_published_version_whole(finished, undisturbed):
    before = finished.files(DATE)
    room = (finished.out / DATE / "report.html").stat().st_size // 2
    assert (
        faults.exit_code(
            faults.start(["run", finished.study, "--from", "report"], faults.disk_full_above, room)
        )
        == 1
    )
    assert finished.files(DATE) == before
    assert "The disk is full" in rssm("status", finished.study).output
    finished.run()
    assert finished.files() == undisturbed.files()


def test_truncated_and_deleted_files_are_rebuilt(finished, undisturbed):
    stages = finished.out / ".work" / DATE / "stages"
    truncated = next(stages.glob("fit-*/*/0/arrays.parquet"))
    truncated.write_bytes(truncated.read_bytes()[:100])
    next(stages.glob("reserves-*/*/0/value.json")).unlink()
    next(stages.glob("validate/*/manifest.json")).write_text('{"outputs": []}')
    (finished.out / DATE / "tables" / "reserves.csv").unlink()
    assert "damaged" in finished.run()
    assert sorted(name for name, _ in finished.stages("ran")) == ["fit", "report", "reserves", "validate"]
    assert finished.files() == undisturbed.files()


def test_an_extract_rewritten_while_it_is_read_is_read_again(not_yet_run, undisturbed, monkeypatch):
    path, read, readings = not_yet_run.root / "claims.csv", ingest_stage.read_extracts, []
    final = path.read_bytes()
    not_yet_run.edit_extract("claims", with_extra_payment)

    def read_then_rewrite(*arguments):
        readings.append(read(*arguments))
        path.write_bytes(final)
        return readings[-1]

    monkeypatch.setattr(ingest_stage, "read_extracts", read_then_rewrite)
    not_yet_run.run()
    assert len(readings) == 2 and not_yet_run.files() == undisturbed.files()


def test_bad_data_is_read_once(not_yet_run, monkeypatch):
    read, calls = ingest_stage.read_extracts, []
    monkeypatch.setattr(ingest_stage, "read_extracts", lambda *arguments: calls.append(1) or read(*arguments))
    not_yet_run.edit_extract("claims", lambda claims: claims.drop(columns="paid"))
    not_yet_run.run(status=2)
    assert len(calls) == 1


def test_a_locked_database_is_retried(not_yet_run, undisturbed, monkeypatch):
    database = sqlite3.connect(not_yet_run.root / "premium.db", check_same_thread=False)
    not_yet_run.extract("premium").to_sql("premium", database, index=False)
    monkeypatch.setenv("PREMIUM_URL", f"sqlite:///{not_yet_run.root / 'premium.db'}?timeout=0")
    not_yet_run.replace_setting(
        'path = "premium.csv"', 'query = "select * from premium"\nurl_env = "PREMIUM_URL"'
    )
    not_yet_run.replace_setting("retry_seconds = 0", "retry_seconds = 0.5\nretries = 200")
    database.execute("begin exclusive")
    release = threading.Timer(1.5, database.close)
    release.start()
    not_yet_run.run()
    release.join()
    assert not_yet_run.table("reserves").equals(undisturbed.table("reserves"))


def test_two_runs_at_once(not_yet_run, undisturbed):
    both = [faults.start(["run", not_yet_run.study]) for _ in range(2)]
    assert [faults.exit_code(process) for process in both] == [0, 0]
    assert not_yet_run.files() == undisturbed.files() and not_yet_run.record()["version"] == 1
