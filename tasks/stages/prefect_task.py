"""A stage as a Prefect task. The store decides on reuse, so Prefect neither caches nor persists."""

from typing import Any

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.states import State

from tasks.job import Job
from tasks.stages import runner as stages
from tasks.stages.outcome import Outcome, Outcomes


class Call:
    """A task's one argument. Prefect copies and inspects dataclasses, but leaves a plain object alone."""

    def __init__(self, job: Job, stage: str, line: str | None, earlier: Outcomes) -> None:
        self.job, self.stage, self.line, self.earlier = job, stage, line, earlier


@task(cache_policy=NO_CACHE, persist_result=False)
def run_stage(call: Call) -> Outcome:
    return stages.run(call.job, call.stage, call.line, call.earlier)


def stage_task(call: Call) -> Task[Any, Outcome]:
    label = call.stage if call.line is None else f"{call.stage}: {call.line}"
    execution = call.job.study.execution
    return run_stage.with_options(
        name=call.stage,
        # Prefect treats a run name as a format string.
        task_run_name=label.replace("{", "{{").replace("}", "}}"),
        retries=execution.retries,
        retry_delay_seconds=execution.retry_seconds,
        retry_condition_fn=_worth_retrying,
    )


def _worth_retrying(task: Any, task_run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, BaseException) and stages.is_transient(state.data)
