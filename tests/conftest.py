"""Keeps the tests away from the user's own Prefect profile, and gives flow tests one real server."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

import tasks  # noqa: F401 (switches telemetry off)
from tests.services import free_port, service

_HOME = tempfile.mkdtemp(prefix="rssm-tests-")
os.environ["PREFECT_HOME"] = _HOME
os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
for name in ("PREFECT_API_URL", "PREFECT_API_KEY", "PREFECT_PROFILE"):
    os.environ.pop(name, None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """All tests that need the server go to one worker, so that it is started once."""
    for item in items:
        if "prefect_api" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("prefect"))


def pytest_unconfigure():
    shutil.rmtree(_HOME, ignore_errors=True)


@pytest.fixture(scope="session")
def prefect_api():
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from flows.server import send_queued_records

    port = free_port()
    url = f"http://127.0.0.1:{port}/api"
    command = [Path(sys.executable).with_name("prefect"), "server", "start", "--host", "127.0.0.1", "--no-ui"]
    quick = {
        "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "1",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    }
    with (
        service([*command, "--port", str(port)], port=port, env=quick),
        pytest.MonkeyPatch.context() as patch,
        temporary_settings({PREFECT_API_URL: url}),
    ):
        patch.setenv("PREFECT_API_URL", url)
        yield url
        send_queued_records()


@pytest.fixture(scope="session")
def undisturbed(prefect_api, tmp_path_factory):
    """The small study, run at two quarters. Read it; to change it, take `finished`."""
    from tests.studies import Folder

    folder = Folder.simulated(tmp_path_factory.mktemp("undisturbed"))
    folder.run("--backfill", "2025Q3", "2025Q4")
    return folder


@pytest.fixture
def finished(undisturbed, tmp_path):
    return undisturbed.copy(tmp_path / "study")


@pytest.fixture
def not_yet_run(finished):
    """Only the earlier quarter is in its output folder."""
    from tests.studies import DATE

    for folder in (finished.out / DATE, finished.out / ".work" / DATE):
        shutil.rmtree(folder)
    return finished
