"""The backtest as a Prefect flow, with a task for each line."""

from datetime import date

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from flows import prefect_records, terminal
from flows.progress import compilation_announced
from flows.task_runs import run_name, task_runs
from reports_templates.page.backtest_report import BacktestContent
from rssm_model.backtest import error_by_method
from rssm_model.backtest.summaries import runs_adjusted
from tasks.backtest import LineTest, Scored, content_of, line_tests, publish_backtest
from tasks.job import Job, open_job
from tasks.threads import limits_restored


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
    scored: dict[str | None, Scored] = {}
    with limits_restored(), compilation_announced(), task_runs(job.study.execution) as tasks:
        for test in tests:
            named = score_task.with_options(task_run_name=run_name("backtest", test.line))
            tasks.submit(("backtest", test.line), named, {"test": test}, on_cluster=True)
        while tasks.running:
            for (_, line), result, _ in tasks.ended():
                scored[line] = result()
                said = "scored" if len(scored[line].scores) else "has no paid losses to score"
                terminal.say(f"  {line}: {said} ({len(scored)} of {len(tests)})")
    return [scored[test.line] for test in tests]


def _show(content: BacktestContent) -> None:
    terminal.say(f"\n  {'Method':<28}{'Basis':<10}{'Mean error':>11}{'On unpaid':>11}{'Bias':>8}")
    adjusted = runs_adjusted(content.scores)
    for row in error_by_method(content.scores, by=()).sort_values("mean_error").itertuples():
        errors = f"{row.mean_error:>11.1%}{row.unpaid_error:>11.1%}{row.bias:>+8.1%}"
        terminal.say(
            f"  {row.method:<28}{row.basis:<10}{errors}" + "  (adjusted factors)" * (row.method in adjusted)
        )
    forecasts = content.forecasts
    of_lines = forecasts[forecasts[list(content.study.study.segments)].isna().all(axis=1)]
    if len(of_lines):
        terminal.say(
            f"\n  {'Loss ratio of the next year':<38}{'Forecast':>11}{'Recent mean':>13}{'Actual':>8}"
        )
    for row in of_lines.itertuples():
        terminal.say(f"  {row.line:<38}{row.forecast:>11.1%}{row.recent:>13.1%}{row.actual:>8.1%}")
