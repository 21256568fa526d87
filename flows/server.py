"""The Prefect server for a run: the configured one, or one of our own on loopback, behind a secret."""

import os
import secrets
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlsplit

from flows import terminal, user_files
from tasks import helper_process
from tasks.store import durable
from tasks.threads import environment

_STARTUP_SECONDS, _DRAIN_SECONDS = 300, 10
# Task history reaches the database in batches; small ones keep the wait for it short. Prefect rounds the
# interval down to whole seconds, so a shorter one would keep a core busy.
_SERVER_DEFAULTS = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
}
# The catalogue of blocks is for the UI, and listing it loads every Prefect plug-in, Dask among them.
_TEMPORARY_DEFAULTS = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}
# Prefect would spend a minute on each request to a server that has died. The results do not need it.
CLIENT_DEFAULTS = {"PREFECT_CLIENT_MAX_RETRIES": "2", "PREFECT_API_REQUEST_TIMEOUT": "30"}
# Set once a server has stopped answering: at exit, Prefect would go on trying to reach it for minutes.
server_lost = threading.Event()


class ServerUnavailable(ConnectionError):
    pass


class Server:
    """The server that Prefect's settings name."""

    own = False

    def is_starting(self) -> bool:
        return False

    def wait_until_ready(self) -> None:
        pass

    def answers(self) -> bool:
        self.wait_until_ready()
        if problem := _why_no_answer():
            server_lost.set()
        return not problem


class OwnServer(Server):
    own = True

    def __init__(self, process: "subprocess.Popen[bytes]", log: IO[bytes]) -> None:
        assert process.stdout is not None
        self._log, self._pipe = log, process.stdout
        self._deadline = time.monotonic() + _STARTUP_SECONDS
        self._ready = False
        port = self._pipe.readline().strip()
        if not port.isdigit():
            raise self._did_not_start()
        self.address = f"http://127.0.0.1:{int(port)}"
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def is_starting(self) -> bool:
        return self._listener.is_alive() and time.monotonic() < self._deadline

    def wait_until_ready(self) -> None:
        while self.is_starting():
            self._listener.join(0.2)  # on Windows, Ctrl-C is noticed only between two waits
        if not self._ready:
            raise self._did_not_start()

    def _listen(self) -> None:
        self._ready = self._pipe.readline().strip() == b"ready"

    def _did_not_start(self) -> ServerUnavailable:
        self._log.seek(0)
        last_lines = self._log.read().decode(errors="replace").strip().splitlines()[-3:]
        return ServerUnavailable("\n".join(["The local Prefect server did not start.", *last_lines]))


@contextmanager
def prefect_server(*, port: int | None = None) -> Iterator[Server]:
    """Yields at once: a server of our own may still be starting.

    With a `port` (0 for any), our own server also schedules and has a UI, and keeps its secret.
    """
    with ExitStack() as stack:
        own, secret = None, ""
        # Reading Prefect's profiles takes seconds, which the server can use to start.
        if not os.environ.get("PREFECT_API_URL"):
            secret = secrets.token_urlsafe(32) if port is None else _lasting_secret()
            secret = os.environ.get("PREFECT_SERVER_API_AUTH_STRING") or f"rssm:{secret}"
            own = stack.enter_context(_server_process(port, secret))
        from prefect.settings import get_current_settings

        values = {name: value for name, value in CLIENT_DEFAULTS.items() if name not in os.environ}
        if own is None or get_current_settings().api.url:
            stack.close()
            stack.enter_context(_settings(values))
            _require_configured_server()
            yield Server()
            return
        no_proxy = ",".join(
            filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"])
        )
        stack.enter_context(environment(no_proxy=no_proxy))
        stack.enter_context(
            _settings(values | {"PREFECT_API_URL": f"{own.address}/api", "PREFECT_API_AUTH_STRING": secret})
        )
        stack.callback(send_queued_records)
        yield own


def secret_file() -> Path:
    return user_files.folder() / "server-secret"


def send_queued_records() -> None:
    """Prefect would send them when the process exits, by which time our server is gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=0 if server_lost.is_set() else _DRAIN_SECONDS)


def _lasting_secret() -> str:
    if not secret_file().exists():
        durable.write_text(secret_file(), f"rssm:{secrets.token_urlsafe(32)}\n")
    return secret_file().read_text(encoding="utf-8").strip().removeprefix("rssm:")


@contextmanager
def _settings(values: dict[str, str]) -> Iterator[None]:
    """For this process, and for those that it starts."""
    from prefect import settings

    updates: dict[Any, str] = {getattr(settings, name): value for name, value in values.items()}
    with environment(**values), settings.temporary_settings(updates):
        yield


def _why_no_answer() -> str | None:
    from prefect.client.orchestration import get_client
    from prefect.exceptions import PrefectHTTPStatusError
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    try:
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}), get_client(sync_client=True) as client:
            client.hello()
    except PrefectHTTPStatusError as error:
        return f"status {error.response.status_code}; check PREFECT_API_AUTH_STRING or PREFECT_API_KEY"
    except Exception as error:
        return type(error).__name__
    return None


def _require_configured_server() -> None:
    from prefect.context import get_settings_context

    context = get_settings_context()
    parts = urlsplit(str(context.settings.api.url))
    address = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
    named_by = "PREFECT_API_URL"
    if not os.environ.get(named_by):
        named_by = f"Prefect's settings (profile {context.profile.name!r})"
    if problem := _why_no_answer():
        raise ServerUnavailable(
            f"The Prefect server at {address}, named by {named_by}, does not answer ({problem}). Start it, "
            "or unset PREFECT_API_URL there to run on a temporary one."
        )
    terminal.say(
        f"Using the Prefect server at {address}, named by {named_by}. It receives the names of lines, their "
        "reserves, the checks' results and any error."
    )


@contextmanager
def _server_process(port: int | None, secret: str) -> Iterator[OwnServer]:
    files = user_files.folder()
    # Prefect would copy its UI into its own installation, which may be read-only.
    defaults = _SERVER_DEFAULTS | {"PREFECT_SERVER_UI_STATIC_DIRECTORY": str(files / "ui")}
    defaults |= _TEMPORARY_DEFAULTS if port is None else {}
    env = defaults | dict(os.environ) | {"PREFECT_SERVER_API_AUTH_STRING": secret}
    arguments = [
        "temporary" if port is None else "full",
        str(port or 0),
        str(files.with_name("rssm-server.lock")),
    ]
    with (
        tempfile.TemporaryFile() as log,
        helper_process.start("flows.server_process", *arguments, stderr=log, env=env) as process,
    ):
        try:
            yield OwnServer(process, log)
        finally:
            process.kill()
