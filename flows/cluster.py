"""Tasks on a Dask cluster. A cluster that is not there, or has no workers, fails them in good time."""

import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

from prefect import Task
from prefect.futures import PrefectConcurrentFuture

from flows import terminal
from schemas.operations import ExecutionSettings
from tasks.stages.runner import ClusterUnavailable

_COUNT_SECONDS = 1.0


class Cluster:
    """Prefect's Dask runner, with futures like those of its thread runner. `look` brings them up to date."""

    def __init__(self, execution: ExecutionSettings, runner: Any) -> None:
        self._execution, self._runner = execution, runner
        self._waiting: dict[Future[Any], Any] = {}  # ours, with Dask's
        self._problem: str | None = None
        self._counted_at = 0.0
        self._empty_since: float | None = None

    def submit(
        self, task: Task[Any, Any], parameters: dict[str, Any], dependencies: dict[str, Any]
    ) -> PrefectConcurrentFuture[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        if problem := self._known_problem():
            future.set_exception(ClusterUnavailable(problem))
            return PrefectConcurrentFuture(uuid4(), future)
        sent = self._runner.submit(task, parameters, dependencies=dependencies)
        self._waiting[future] = sent.wrapped_future
        return PrefectConcurrentFuture(sent.task_run_id, future)

    def look(self) -> None:
        for future, sent in list(self._waiting.items()):
            try:
                if sent.cancelled():
                    raise ClusterUnavailable(
                        f"The Dask scheduler at {self._execution.dask_address} was lost."
                    )
                if sent.done():
                    future.set_result(sent.result())
                elif problem := self._known_problem():
                    raise ClusterUnavailable(problem)
            except Exception as error:
                future.set_exception(error)
            if future.done():
                del self._waiting[future]

    def _known_problem(self) -> str | None:
        if self._problem is None and time.monotonic() - self._counted_at > _COUNT_SECONDS:
            self._problem = self._count_workers()
            self._counted_at = time.monotonic()
        return self._problem

    def _count_workers(self) -> str | None:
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
    with runner:
        yield Cluster(execution, runner)
