"""`rssm backtest`: the study as of a past date, scored against the later data in the same extracts."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import pandas as pd
from threadpoolctl import threadpool_limits

from flows import terminal
from reports_templates.page.backtest_report import BacktestContent, render_backtest
from rssm_model.backtest import error_by_method, score_line
from rssm_model.grid.periods import last_day, month_of
from rssm_model.line_study import study_line
from rssm_model.notes import Note
from schemas.refusal import Refusal
from tasks.ingest import latest_activity, read_extracts
from tasks.job import Job
from tasks.publish.tables import with_keys, write_csv
from tasks.stages.experience import experience_of
from tasks.store import durable
from tasks.validation.checks import validate


def run_backtest(job: Job, through: date | None) -> None:
    """Overrides are left out: they were written by someone who had seen what followed."""
    files_of = job.study.study.valuation_date or job.valuation
    later_date = _scoring_date(job, through or latest_activity(job.study, job.folder, files_of))
    terminal.say(f"Backtest as of {job.valuation}, scored at {later_date}")
    known = read_extracts(job.study, job.folder, job.valuation, files_of)
    notes = [*known.notes, *validate(known, job.study, job.valuation).notes]
    later = read_extracts(job.study, job.folder, later_date, files_of)

    def score(line: str) -> tuple[pd.DataFrame, list[Note]]:
        settings = job.study.for_line(line)
        study = study_line(experience_of(job, line, known.lines[line], job.valuation), settings)
        scores = score_line(study, experience_of(job, line, later.lines[line], later_date), settings)
        terminal.say(f"  {line}: {'scored' if len(scores) else 'has no paid losses to score'}")
        return with_keys(scores, study.experience), [
            Note(n.code, n.message, n.level, line) for n in study.notes
        ]

    with threadpool_limits(1), ThreadPoolExecutor(job.study.execution.workers or os.cpu_count()) as pool:
        scored = list(pool.map(score, sorted(known.lines)))
    tables = [table for table, _ in scored if len(table)]
    if not tables:
        raise Refusal(f"A backtest scores paid losses, and the claims extract has none by {job.valuation}.")
    scores = pd.concat(tables, ignore_index=True)
    notes += [note for _, of_line in scored for note in of_line]
    _write(job, BacktestContent(job.study, job.valuation, later_date, scores, notes))


def _scoring_date(job: Job, reach: date) -> date:
    """The last date that the data covers whole and that is a whole number of periods after the valuation."""
    covered = month_of(reach + timedelta(days=job.study.schedule.quiet_days + 1)) - 1
    if job.study.study.valuation_date and month_of(job.study.study.valuation_date) == month_of(reach):
        covered = month_of(reach)
    periods = (covered - month_of(job.valuation)) // job.calendar.step
    if periods < 1:
        raise Refusal(
            f"The claims data ends on {reach}, less than a {job.calendar.grain} after {job.valuation}, so "
            "there is nothing to score against. Give an earlier --as-of."
        )
    return last_day(month_of(job.valuation) + periods * job.calendar.step)


def _write(job: Job, content: BacktestContent) -> None:
    folder, draft = job.out.root / "backtest" / job.valuation.isoformat(), job.out.root / ".work" / "backtest"
    page = render_backtest(content, job.templates)
    with job.writing(terminal.say):
        shutil.rmtree(draft, ignore_errors=True)
        write_csv(content.scores, draft / "new" / "backtest.csv")
        durable.write_text(draft / "new" / "report.html", page)
        if folder.exists():
            durable.rename(folder, draft / "old")
        durable.rename(draft / "new", folder)
        shutil.rmtree(draft, ignore_errors=True)
    terminal.say(f"\n  {'Method':<28}{'Basis':<10}{'Mean error':>11}{'Bias':>8}")
    for row in error_by_method(content.scores, by=()).sort_values("mean_error").itertuples():
        terminal.say(f"  {row.method:<28}{row.basis:<10}{row.mean_error:>11.1%}{row.bias:>+8.1%}")
    terminal.say(f"\nReport: {folder / 'report.html'}")
