"""A real Dask scheduler and two workers, on loopback."""

import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client
from threadpoolctl import threadpool_info

from tests.support.services import eventually, free_port, service, task_graph
from tests.support.studies import AUTO, DATE, rssm

DASK = Path(sys.executable).with_name("dask")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
MANY_THREADS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "2")

pytestmark = pytest.mark.skipif(
    sys.platform == "win32" and sys.version_info < (3, 13) and len({time.time() for _ in range(50)}) > 10,
    reason="Dask waits for Windows' clock to stand still between ticks, which Wine's never does",
)


@pytest.fixture(scope="module")
def scheduler():
    port = free_port()
    with service([DASK, "scheduler", "--port", str(port), *LOOPBACK], port=port):
        yield f"tcp://127.0.0.1:{port}"


def on_cluster(folder, address, settings=""):
    folder.replace_setting("[execution]", f'[execution]\ndask_address = "{address}"\n{settings}')


@pytest.mark.parametrize("cause", ["has had no workers for 1 s", "does not answer"])
def test_a_cluster_that_cannot_work_fails_the_run_and_replaces_nothing(finished, scheduler, cause):
    address = scheduler if "workers" in cause else f"tcp://127.0.0.1:{free_port()}"
    on_cluster(finished, address, "dask_wait_seconds = 1")
    before = finished.files(DATE)
    assert cause in finished.run("--from", "fit", status=1)
    assert cause in rssm("status", finished.study).output and finished.files(DATE) == before


def test_results_equal_a_local_runs_also_when_a_worker_is_killed(not_yet_run, undisturbed, scheduler):
    def backtest():
        result = rssm("backtest", not_yet_run.study, "--as-of", "2025-06-30")
        assert result.status == 0, result.output
        return (not_yet_run.out / "backtest" / "2025-06-30" / "backtest.csv").read_bytes()

    with ExitStack() as stack:
        command = [DASK, "worker", scheduler, "--nthreads", "1", "--no-nanny", *LOOPBACK]
        workers = {
            name: stack.enter_context(service([*command, "--name", name], env=MANY_THREADS))
            for name in ("first", "second")
        }
        local_backtest = backtest()
        client = stack.enter_context(Client(scheduler, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        on_cluster(not_yet_run, scheduler)

        def at_work():
            busy = [worker for worker, keys in client.processing().items() if keys]
            return busy and client.scheduler_info()["workers"][busy[0]]["name"]

        killer = threading.Thread(target=lambda: workers[eventually(at_work)].kill(), daemon=True)
        killer.start()
        not_yet_run.run()
        killer.join()
        assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]
        assert not_yet_run.files() == undisturbed.files()
        graph = task_graph(not_yet_run, len(not_yet_run.record()["stages"]))
        assert graph[f"ranges: {AUTO}"] == ("Completed", {f"reserves: {AUTO}"})

        libraries = client.submit(threadpool_info).result()
        assert {library["num_threads"] for library in libraries} == {1}
        assert backtest() == local_backtest
