"""A stage as a Prefect task. The store decides on reuse, so Prefect neither caches nor persists."""

from typing import Any

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.states import State

from tasks.stages import runner as stages
from tasks.stages.outcome import Outcome
from tasks.stages.runner import Call


@task(cache_policy=NO_CACHE, persist_result=False)
def run_stage(call: Call) -> Outcome:
    return call.run()


@task(cache_policy=NO_CACHE, persist_result=False)
def ran_ahead(state: str, seconds: float, reason: str) -> None:
    """Stands for a stage that ran while the Prefect server was starting."""
    if state == "failed":
        raise RuntimeError(reason)


def stage_task(call: Call) -> Task[Any, Outcome]:
    execution = call.job.study.execution
    return run_stage.with_options(
        name=call.stage,
        task_run_name=run_name(call.stage, call.line),
        retries=execution.retries,
        retry_delay_seconds=execution.retry_seconds,
        retry_condition_fn=_worth_retrying,
    )


def record_outcome(outcome: Outcome) -> None:
    named = ran_ahead.with_options(name=outcome.name, task_run_name=run_name(outcome.name, outcome.line))
    named(outcome.state, outcome.seconds, outcome.reason, return_state=True)


def run_name(stage: str, line: str | None) -> str:
    """Prefect treats a run's name as a format string."""
    return (stage if line is None else f"{stage}: {line}").replace("{", "{{").replace("}", "}}")


def _worth_retrying(task: Any, task_run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, BaseException) and stages.is_transient(state.data)
