"""The Prefect server for a run: the configured one, or one of our own on loopback."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

_STARTUP_SECONDS, _DRAIN_SECONDS = 300, 10
# Task history reaches the database in batches; small ones keep the wait for it short. Prefect rounds the
# interval down to whole seconds, so a shorter one would keep a core busy.
_SERVER_DEFAULTS = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
}


class ServerUnavailable(ConnectionError):
    pass


@contextmanager
def prefect_server(*, temporary: bool = True, meanwhile: Callable[[], None] = lambda: None) -> Iterator[bool]:
    """Yields whether the server is our own. Only one that is not `temporary` schedules and has a UI."""
    from filelock import FileLock
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    settings = get_current_settings()
    if settings.api.url:
        _require_configured_server()
        yield False
        return
    settings.home.mkdir(parents=True, exist_ok=True)
    # Two servers that create or migrate one database at once would damage it.
    starting = FileLock(settings.home / "rssm-server.lock")
    with tempfile.TemporaryFile() as log, starting, _server_process(temporary, log) as url:
        meanwhile()
        _wait_until_ready(url, log)
        starting.release()
        no_proxy = ",".join(
            filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"])
        )
        with _environment(PREFECT_API_URL=url, no_proxy=no_proxy), temporary_settings({PREFECT_API_URL: url}):
            try:
                yield True
            finally:
                send_queued_records()


def send_queued_records() -> None:
    """Prefect would send them when the process exits, by which time our server is gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=_DRAIN_SECONDS)


def _require_configured_server() -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise ServerUnavailable(
                f"The configured Prefect server does not answer ({type(error).__name__}). Start it, or unset "
                "PREFECT_API_URL to run on a temporary one."
            )


@contextmanager
def _server_process(temporary: bool, log: IO[bytes]) -> Iterator[str]:
    script = Path(__file__).with_name("server_process.py")
    # -P keeps the user's folder off the import path. In a group of its own, the server outlasts a
    # Ctrl-C for long enough to record it.
    with subprocess.Popen(
        [sys.executable, "-P", str(script), "temporary" if temporary else "full"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        env=_SERVER_DEFAULTS | dict(os.environ),
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as process:
        assert process.stdout is not None
        port = process.stdout.readline().strip()
        if not port.isdigit():
            raise _did_not_start(log)
        yield f"http://127.0.0.1:{int(port)}/api"


def _wait_until_ready(url: str, log: IO[bytes]) -> None:
    """The socket listens from the start, so one request waits for the server."""
    from urllib.request import ProxyHandler, build_opener

    try:
        build_opener(ProxyHandler({})).open(f"{url}/health", timeout=_STARTUP_SECONDS).close()
    except OSError:
        raise _did_not_start(log) from None


def _did_not_start(log: IO[bytes]) -> ServerUnavailable:
    log.seek(0)
    last_lines = log.read().decode(errors="replace").strip().splitlines()[-3:]
    return ServerUnavailable("\n".join(["The local Prefect server did not start.", *last_lines]))


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
