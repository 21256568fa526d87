"""A real Dask scheduler and two workers, on loopback."""

import sys
import threading
from contextlib import ExitStack
from pathlib import Path

from distributed import Client

from tests.services import eventually, free_port, service
from tests.studies import DATE

DASK = Path(sys.executable).with_name("dask")


def test_results_equal_a_local_runs_also_when_a_worker_is_killed(not_yet_run, undisturbed):
    port = free_port()
    address, loopback = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with ExitStack() as stack:
        stack.enter_context(service([DASK, "scheduler", "--port", str(port), *loopback], port=port))
        workers = {
            name: stack.enter_context(
                service([DASK, "worker", address, "--name", name, "--nthreads", "1", "--no-nanny", *loopback])
            )
            for name in ("first", "second")
        }
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        not_yet_run.replace_setting("[execution]", f'[execution]\ndask_address = "{address}"')

        def fitting():
            stored = not_yet_run.out / ".work" / DATE / "stages"
            busy = [worker for worker, keys in client.processing().items() if keys]
            developed = len(list(stored.glob("development-*/[!.]*"))) == 2
            return developed and busy and client.scheduler_info()["workers"][busy[0]]["name"]

        killer = threading.Thread(target=lambda: workers[eventually(fitting)].kill())
        killer.start()
        not_yet_run.run()
        killer.join()
        assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]
    assert not_yet_run.files() == undisturbed.files()
