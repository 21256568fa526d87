"""The backtest as a Prefect flow, with a task for each line."""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from datetime import date

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from flows import prefect_records, terminal
from flows.cluster import dask_cluster
from flows.progress import Progress, compilation_announced
from reports_templates.page.backtest_report import BacktestContent
from rssm_model.backtest import error_by_method
from tasks.backtest import LineTest, Scored, content_of, line_tests, publish_backtest
from tasks.job import Job, open_job
from tasks.stages.prefect_task import run_name
from tasks.threads import limits_restored, workers_of


@task(name="backtest", cache_policy=NO_CACHE, persist_result=False)
def score_task(test: LineTest) -> Scored:
    return test.score()


@flow(name="rssm-backtest", persist_result=False)
def backtest_flow(study: str, as_of: date, out: str | None = None, through: date | None = None) -> int:
    """Runs the study as of a past date and scores it against what followed. Returns the number of lines.

    Args:
        study: The path of the study file.
        as_of: The past valuation date.
        out: The output folder; the study's own if absent.
        through: Ignore data after this date.
    """
    job = open_job(study, as_of, out)
    prefect_records.name_run(job, " backtest")
    with prefect_records.logged([]):
        terminal.say(f"Backtest as of {job.valuation}: reading the extracts")
        tests, notes = line_tests(job, through)
        terminal.say(f"Backtest as of {job.valuation}, scored at {tests[0].later_date}")
        content = content_of(tests, _score_all(job, tests), notes)
        report = publish_backtest(job, content, terminal.say)
        _show(content)
        terminal.say(f"\nReport: {report}")
    return len(tests)


def _score_all(job: Job, tests: list[LineTest]) -> list[Scored]:
    execution, progress = job.study.execution, Progress()
    threads = ThreadPoolExecutor(workers_of(execution))
    futures: dict[Future[Scored], tuple[str, str | None]] = {}
    with limits_restored(), compilation_announced(), dask_cluster(execution) as cluster:
        try:
            for test in tests:
                named = score_task.with_options(task_run_name=run_name("backtest", test.line))
                if cluster:
                    future = cluster.submit(named, {"test": test})
                else:
                    future = threads.submit(copy_context().run, named, test)
                futures[future] = ("backtest", test.line)
            running = dict(futures)
            while running:
                for future in wait(running, 0.5, FIRST_COMPLETED).done:
                    _, line = running.pop(future)
                    said = "scored" if len(future.result().scores) else "has no paid losses to score"
                    terminal.say(f"  {line}: {said} ({len(futures) - len(running)} of {len(futures)})")
                progress.show(running)
        finally:
            threads.shutdown(cancel_futures=True)
    return [future.result() for future in futures]


def _show(content: BacktestContent) -> None:
    terminal.say(f"\n  {'Method':<28}{'Basis':<10}{'Mean error':>11}{'On unpaid':>11}{'Bias':>8}")
    for row in error_by_method(content.scores, by=()).sort_values("mean_error").itertuples():
        errors = f"{row.mean_error:>11.1%}{row.unpaid_error:>11.1%}{row.bias:>+8.1%}"
        terminal.say(f"  {row.method:<28}{row.basis:<10}{errors}")
    forecasts = content.forecasts
    of_lines = forecasts[forecasts[list(content.study.study.segments)].isna().all(axis=1)]
    if len(of_lines):
        terminal.say(
            f"\n  {'Loss ratio of the next year':<38}{'Forecast':>11}{'Recent mean':>13}{'Actual':>8}"
        )
    for row in of_lines.itertuples():
        terminal.say(f"  {row.line:<38}{row.forecast:>11.1%}{row.recent:>13.1%}{row.actual:>8.1%}")
