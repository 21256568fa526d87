"""The stages as Prefect tasks, each with the stages before it as its edges.

The store decides on reuse, so Prefect neither caches nor persists: a reused stage ends as `Cached`.
"""

from typing import Any

from prefect import Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.exceptions import TerminationSignal
from prefect.states import Completed, State

from flows.stage_order import next_steps, upstream_of, without_running
from flows.stage_run import StageRun
from flows.task_runs import TaskRuns, run_name, task_runs
from tasks.ingest.readers import spool
from tasks.stages import runner as stages
from tasks.stages.outcome import Outcomes, Step


@task(cache_policy=NO_CACHE, persist_result=False)
def run_stage(call: stages.Call) -> "State[Any]":  # as text, since Dask could not always unpickle the class
    outcome = call.run()
    if outcome.state == "reused":
        return Completed(name="Cached", message="Its stored result still stands.", data=outcome)
    get_run_logger().info("Ran in %.1f s: %s.", outcome.seconds, outcome.reason)
    return Completed(message=outcome.reason, data=outcome)


def run_as_tasks(run: StageRun) -> None:
    """Call it inside a flow.

    A stage is submitted once those before it have ended. A task that waited for them would hold one of
    the runner's threads, and a slow line would stall the others.
    """
    with task_runs(run.job.study.execution) as tasks:
        try:
            while _submit_what_is_ready(run, tasks):
                for step, result, started in tasks.ended():
                    run.take_in(step, result, started)
        except (KeyboardInterrupt, TerminationSignal):
            spool.stopping.set()
            raise
        run.task_count = tasks.count


def _submit_what_is_ready(run: StageRun, tasks: TaskRuns) -> bool:
    """Whether any task has yet to end."""
    while ready := [step for step in next_steps(run.outcomes) if step not in tasks.running]:
        _submit(run, tasks, ready[0])
    return bool(tasks.running)


def _submit(run: StageRun, tasks: TaskRuns, step: Step) -> None:
    if (settled := without_running(run.job, *step, run.outcomes)) and not settled.done:
        run.add(settled)
        return
    call = run.call(step)
    # Stages of the whole book run here, beside the extracts. So does one that need only be looked up.
    on_cluster = tasks.has_cluster and call.line is not None and not call.look_up().done
    after = _tasks_before(step, run.outcomes, tasks)
    tasks.submit(step, _task_of(call), {"call": call}, after=after, on_cluster=on_cluster)


def _tasks_before(step: Step, outcomes: Outcomes, tasks: TaskRuns) -> set[Step]:
    """A stage that was skipped has no task, so the edge comes from the one that it waited for."""
    found: set[Step] = set()
    for earlier in upstream_of(step, outcomes):
        found |= {earlier} if earlier in tasks.ids else _tasks_before(earlier, outcomes, tasks)
    return found


def _task_of(call: stages.Call) -> Task[Any, Any]:
    execution = call.job.study.execution
    return run_stage.with_options(
        name=call.stage,
        task_run_name=run_name(call.stage, call.line),
        retries=execution.retries,
        retry_delay_seconds=execution.retry_seconds,
        retry_condition_fn=_worth_retrying,
    )


def _worth_retrying(task: Any, task_run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, BaseException) and stages.is_transient(state.data)
