"""Real servers for tests, on loopback."""

import json
import os
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(condition, seconds=180):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return value


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def service(command, port=None, env=None, cwd=None):
    """A process that is ended, with its children, on leaving. `process.output()` is what it has printed."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder) / "log"
        with path.open("wb") as log:
            process = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | (env or {}), cwd=cwd or folder
            )

        def output():
            return path.read_text(encoding="utf-8", errors="replace")

        def listening():
            assert process.poll() is None, output()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        process.output = output
        try:
            if port:
                eventually(listening)
            yield process
        finally:
            if process.poll() is None:
                for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
            process.wait()


def task_graph(folder, count):
    """Each task run of the folder's latest call, once `count` have ended: its state, and those upstream."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter

    call = json.loads(max(folder.out.glob(".work/*/call.json")).read_text(encoding="utf-8"))
    with get_client(sync_client=True) as client:

        def ended():
            runs = client.read_task_runs(flow_run_filter=FlowRunFilter(id={"any_": [call["flow_run"]]}))
            return sum(run.state.is_final() for run in runs) >= count and runs

        runs = eventually(ended)
    names = {run.id: run.name for run in runs}
    return {
        run.name: (run.state.name, {names.get(each.id) for each in run.task_inputs["call"]}) for run in runs
    }
