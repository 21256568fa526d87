"""Tasks on a Dask cluster. A cluster that is not there, or has no workers, fails them in good time."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from prefect import Task

from flows import terminal
from schemas.operations import ExecutionSettings
from tasks.stages.runner import ClusterUnavailable

_MOST_AT_ONCE = 256
_LOOK_SECONDS, _COUNT_SECONDS = 0.05, 1.0


class Cluster:
    def __init__(self, execution: ExecutionSettings, runner: Any, waiters: ThreadPoolExecutor) -> None:
        self._execution, self._runner, self._waiters = execution, runner, waiters
        self._lock, self.closing = threading.Lock(), threading.Event()
        self._problem: str | None = None
        self._counted_at = 0.0
        self._empty_since: float | None = None

    def submit(self, task: Task[Any, Any], parameters: dict[str, Any]) -> Future[Any]:
        return self._waiters.submit(copy_context().run, self._result, task, parameters)

    def _result(self, task: Task[Any, Any], parameters: dict[str, Any]) -> Any:
        self._require_workers()
        future = self._runner.submit(task, parameters)
        while not future.wrapped_future.done():
            if self.closing.wait(_LOOK_SECONDS):
                raise ClusterUnavailable("The run was stopped.")
            self._require_workers()
        if future.wrapped_future.cancelled():
            raise ClusterUnavailable(f"The Dask scheduler at {self._execution.dask_address} was lost.")
        return future.result()

    def _require_workers(self) -> None:
        with self._lock:
            if self._problem is None and time.monotonic() - self._counted_at > _COUNT_SECONDS:
                self._problem = self._look()
                self._counted_at = time.monotonic()
            if self._problem:
                raise ClusterUnavailable(self._problem)

    def _look(self) -> str | None:
        scheduler = f"The Dask scheduler at {self._execution.dask_address}"
        fix = "or remove execution.dask_address to run on this machine."
        patience = self._execution.dask_wait_seconds
        try:
            workers = self._runner.client.nthreads()
        except Exception as error:
            return f"{scheduler} does not answer ({type(error).__name__}). Start it, {fix}"
        if workers:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            terminal.say(f"{scheduler} has no workers. Waiting up to {patience:g} s for one.")
        elif time.monotonic() - self._empty_since > patience:
            return f"{scheduler} has had no workers for {patience:g} s. Start some, {fix}"
        return None


@contextmanager
def dask_cluster(execution: ExecutionSettings) -> Iterator[Cluster | None]:
    """None if the study names no cluster. Use it inside a flow."""
    if execution.dask_address is None:
        yield None
        return
    from prefect_dask import DaskTaskRunner

    runner = DaskTaskRunner(
        address=execution.dask_address, client_kwargs={"timeout": execution.dask_wait_seconds}
    )
    with runner, ThreadPoolExecutor(_MOST_AT_ONCE) as waiters:
        cluster = Cluster(execution, runner, waiters)
        try:
            yield cluster
        finally:
            cluster.closing.set()
