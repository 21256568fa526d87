"""A flow's tasks, on Prefect's thread runner or on Dask, handed back as they end."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import contextmanager
from typing import Any
from uuid import UUID

from prefect import Task
from prefect.client.schemas.objects import RunInput, TaskRunResult
from prefect.futures import PrefectConcurrentFuture
from prefect.task_runners import ThreadPoolTaskRunner

from flows.cluster import Cluster, dask_cluster
from flows.progress import Progress
from schemas.operations import ExecutionSettings
from tasks.stages.outcome import Step
from tasks.threads import workers_of

_LOOK_SECONDS = 0.1


class TaskRuns:
    def __init__(self, threads: ThreadPoolTaskRunner[Any], cluster: Cluster | None) -> None:
        self._threads, self._cluster, self._progress = threads, cluster, Progress()
        self.has_cluster = cluster is not None
        self.running: dict[Step, PrefectConcurrentFuture[Any]] = {}
        self.ids: dict[Step, UUID] = {}
        self.count = 0  # of the task runs that Prefect saw to their end

    def submit(
        self,
        step: Step,
        task: Task[Any, Any],
        parameters: dict[str, Any],
        *,
        after: Iterable[Step] = (),
        on_cluster: bool = False,
    ) -> None:
        """`after` names the task's edges in Prefect's graph. Those tasks have ended, or failed."""
        inputs: set[RunInput] = {TaskRunResult(id=self.ids[earlier]) for earlier in after}
        runner = self._cluster if self._cluster and on_cluster else self._threads
        future = runner.submit(task, parameters, dependencies={next(iter(parameters)): inputs})
        self.running[step], self.ids[step] = future, future.task_run_id

    def ended(self) -> Iterator[tuple[Step, Callable[[], Any], float]]:
        """Waits a moment. Yields each step that has ended, what gives its result, and when it started."""
        if self._cluster:
            self._cluster.look()
        steps = {future.wrapped_future: step for step, future in self.running.items()}
        self._progress.show(steps)
        for future in wait(steps, _LOOK_SECONDS, FIRST_COMPLETED).done:
            self.count += future.exception() is None
            yield steps[future], self.running.pop(steps[future]).result, self._progress.started(future)


@contextmanager
def task_runs(execution: ExecutionSettings) -> Iterator[TaskRuns]:
    """Use it inside a flow. On leaving, tasks that have started are waited for, and the others dropped."""
    threads: ThreadPoolTaskRunner[Any] = ThreadPoolTaskRunner(workers_of(execution))
    with threads, dask_cluster(execution) as cluster:
        yield TaskRuns(threads, cluster)


def run_name(stage: str, line: str | None) -> str:
    """Prefect treats a run's name as a format string."""
    return (stage if line is None else f"{stage}: {line}").replace("{", "{{").replace("}", "}}")
