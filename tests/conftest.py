"""Keeps the tests away from the user's own Prefect profile, and gives flow tests one real server."""

import gc
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

import tasks  # noqa: F401 (switches telemetry off)
from tests.support.services import free_port, service
from tests.support.web import web_server

_HOME = tempfile.mkdtemp(prefix="rssm-tests-")
os.environ["PREFECT_HOME"] = _HOME
os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # the workers share the cores already
    os.environ.setdefault(name, "1")
for name in ("PREFECT_API_URL", "PREFECT_API_KEY", "PREFECT_PROFILE"):
    os.environ.pop(name, None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """All tests that need the server go to one worker, so that it is started once.

    That worker also compiles the solvers. Meanwhile the other reads extracts, which needs none of them.
    """
    items.sort(key=lambda item: "ingest" not in item.path.parts)
    for item in items:
        if "prefect_api" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("prefect"))
        elif not item.get_closest_marker("xdist_group") and _shares_a_fixture(item):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


def _shares_a_fixture(item):
    """With the other tests of its file. On one worker, that fixture is built once."""
    return any(found[-1].scope == "module" for found in item._fixtureinfo.name2fixturedefs.values())


def pytest_collection_finish():
    """The libraries are millions of objects, which each full collection of garbage would go through."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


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
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
        # No test has an automation or reads the feed of events, and these two work on every event.
        "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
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
def undisturbed(tmp_path_factory):
    """The light study at two quarters, its stages run one by one. Read it; to change it, take `finished`."""
    from tests.support.studies import EARLIER, Folder

    folder = Folder.light(tmp_path_factory.mktemp("undisturbed"))
    folder.run_without_prefect(EARLIER)
    folder.run_without_prefect()
    return folder


@pytest.fixture
def inbox(prefect_api):
    """What a real notification block posts to a server of our own."""
    from prefect.blocks.notifications import CustomWebhookNotificationBlock

    received = []

    with web_server(lambda _, body: received.append(json.loads(body)["text"]) or 204) as port:
        url = f"http://127.0.0.1:{port}"
        block = CustomWebhookNotificationBlock(name="inbox", url=url, json_data={"text": "{{subject}}"})
        block.save("inbox", overwrite=True)
        yield received


@pytest.fixture(scope="session")
def _ledger_server():
    from tests.support.ledger import POSTINGS
    from tests.support.postgres import postgres

    with postgres() as server:
        with server.engine.begin() as database:
            database.exec_driver_sql(
                "create table postings (accident_date date, posted_at timestamp, paid numeric)"
            )
            database.exec_driver_sql(f"insert into postings values {', '.join(map(str, POSTINGS))}")
            database.exec_driver_sql("alter table postings add zoned timestamptz")
            database.exec_driver_sql("update postings set zoned = posted_at at time zone 'America/New_York'")
        yield server


@pytest.fixture
def ledger(_ledger_server, monkeypatch):
    """The postings of `tests.support.ledger` in PostgreSQL, at UTC, for a company in New York."""
    monkeypatch.setenv("LEDGER_URL", _ledger_server.url)
    return _ledger_server


@pytest.fixture
def finished(prefect_api, undisturbed, tmp_path):
    """A copy to change, and a server to run it on."""
    return undisturbed.copy(tmp_path / "study")


@pytest.fixture
def not_yet_run(finished):
    """Only the earlier quarter is in its output folder."""
    from tests.support.studies import DATE

    for folder in (finished.out / DATE, finished.out / ".work" / DATE):
        shutil.rmtree(folder)
    return finished
