"""The installed command with no Prefect server configured, from a folder that shadows our package names."""

import os
import sqlite3
import subprocess
from contextlib import closing
from datetime import datetime
from importlib.metadata import version

import httpx
import psutil
import pytest

from flows.cli import main
from tasks.store import durable
from tests.support.services import eventually, is_alive, service
from tests.support.studies import DATE, RSSM, Folder, rssm


def test_a_killed_run_leaves_no_server_and_the_next_one_finishes(tmp_path, monkeypatch):
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    folder = Folder.light(tmp_path)
    for name in ("tasks", "flows", "schemas"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    home = {"PREFECT_HOME": str(tmp_path / "prefect")}
    with service([RSSM, "run", "study.toml"], env=home, cwd=tmp_path) as process:
        eventually(lambda: "ingest" in process.output() or process.poll() is not None)
        children = psutil.Process(process.pid).children(recursive=True)
        # On Windows, a virtual environment's python.exe starts the real one as its child.
        *_, server = (child for child in children if "server_process" in " ".join(child.cmdline()))
        run = server.parent() if os.name == "posix" else server.parent().parent()
        run.suspend()
        (port,) = {each.laddr.port for each in server.net_connections() if each.status == "LISTEN"}
        with httpx.Client(base_url=f"http://127.0.0.1:{port}/api", trust_env=False, timeout=180) as client:
            assert client.post("/flow_runs/filter").status_code == 401
        run.kill()
        eventually(lambda: not any(map(is_alive, children)), 30)

    done = subprocess.run(
        [RSSM, "run", "study.toml"], env=os.environ | home, cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines()[-1].endswith("report.html") and ("ingest", None) in folder.stages(
        "reused"
    )
    with closing(sqlite3.connect(tmp_path / "prefect" / "prefect.db")) as database:
        query = "select name, state_name, start_time, end_time from task_run where flow_run_id = ?"
        flow_run = durable.read_json(folder.out / ".work" / DATE / "call.json")["flow_run"]
        recorded = {name: rest for name, *rest in database.execute(query, [flow_run])}
    for stage in folder.record()["stages"]:
        state, *times = recorded.pop(": ".join(filter(None, (stage["name"], stage["line"]))))
        start, end = map(datetime.fromisoformat, times)
        assert state == {"ran": "Completed", "reused": "Cached"}[stage["state"]]
        assert (end - start).total_seconds() >= stage["seconds"] - 0.02
    assert not recorded


def test_help_imports_no_heavy_library():
    done = subprocess.run(
        [RSSM, "--help"], env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}, capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "backtest" in done.stdout and "flows.cli" in loaded
    assert not loaded & {
        "prefect",
        "pandas",
        "numpy",
        "glum",
        "numba",
        "great_expectations",
        "matplotlib",
        "duckdb",
    }


def test_the_version_is_the_installed_one(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"rssm {version('rssm')}\n"


def test_init_writes_a_study_that_checks_and_overwrites_nothing(tmp_path):
    assert rssm("init", tmp_path).status == 0
    assert rssm("check", tmp_path / "study.toml").status == 0
    again = rssm("init", tmp_path)
    assert again.status == 2 and "would be overwritten" in again.output


def test_init_drafts_a_study_from_the_users_extracts(tmp_path):
    Folder.simulated(tmp_path)
    drafted = rssm(
        "init", tmp_path / "mine", "--claims", tmp_path / "claims.csv", "--premium", tmp_path / "premium.csv"
    )
    assert drafted.status == 0 and "transactions" in drafted.output
    assert rssm("check", tmp_path / "mine" / "study.toml").status == 0


def test_calls_that_cannot_work_are_refused_before_anything_starts(tmp_path):
    folder = Folder.simulated(tmp_path)
    assert "Did you mean 2025-12-31" in folder.run("--as-of", "2025-12-30", status=2)
    (tmp_path / "claims.csv").unlink()
    assert "No file matches" in folder.run(status=2)
    assert rssm("run", tmp_path / "absent.toml").status == 2
