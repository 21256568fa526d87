"""The work of a backtest: the study as of a past date, scored against later data in the same extracts.

The study is the one that a run would make at that date, with the overrides that are in force then.
"""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from reports_templates.page.backtest_report import BacktestContent, render_backtest
from rssm_model.backtest import score_forecast, score_line
from rssm_model.grid.periods import last_day, month_of
from rssm_model.notes import Note
from rssm_model.tables.line_tables import with_keys
from rssm_model.valuation.line import reserves_alone, value_line
from schemas.refusal import Refusal
from tasks.experience import experience_of
from tasks.extracts import LineExtract
from tasks.ingest import latest_activity, read_extracts
from tasks.ingest.readers.spool import one_reading
from tasks.job import Job
from tasks.line_data import line_data
from tasks.publish.tables import write_csv
from tasks.store import durable
from tasks.threads import limit_threads
from tasks.validation.checks import validate


@dataclass(frozen=True)
class Scored:
    scores: pd.DataFrame  # rows of backtest.csv
    forecasts: pd.DataFrame  # rows of forecast.csv: the line's, with no segment, and then its segments'
    notes: list[Note]


class LineTest:
    """One line, then and later. Prefect copies and inspects a dataclass, but leaves a plain object alone."""

    def __init__(self, job: Job, line: str, known: LineExtract, later: LineExtract, later_date: date) -> None:
        self.job, self.line, self.known, self.later, self.later_date = job, line, known, later, later_date

    def score(self) -> Scored:
        limit_threads()
        job, line, settings = self.job, self.line, self.job.study.for_line(self.line)
        data = line_data(job.study, line, self.known, job.valuation, events_may_follow=True)
        study = value_line(data, job.study.by_measure(line), job.overrides_of(line), with_ranges=False)
        later = experience_of(job, line, self.later, self.later_date)
        scores = with_keys(score_line(study, later, settings), study.experience)
        since = line_data(job.study, line, self.later, self.later_date, events_may_follow=True)
        outcome = (
            reserves_alone(since, job.study.by_measure(line), ()).chain_ladder if since.has_parts else None
        )
        picks = [each for each in job.overrides if each.line == line and each.is_pricing]
        forecasts = score_forecast(
            study, later, settings, overrides=picks, portfolio=self.known.portfolio, outcome=outcome
        )
        whole = forecasts["segment_index"] < 0
        parts = (forecasts[whole].drop(columns="segment_index"), forecasts[~whole])
        of_line, of_segments = (with_keys(part, study.experience) for part in parts)
        forecasts = pd.concat([of_line, of_segments])[list(of_segments)]
        return Scored(scores, forecasts, [replace(note, line=line) for note in study.notes])


def line_tests(job: Job, through: date | None) -> tuple[list[LineTest], list[Note]]:
    """Each line's data at the valuation and at the scoring date, and the notes on reading it."""
    files_of = job.study.study.valuation_date or job.valuation
    with one_reading():
        later_date = _scoring_date(job, through or latest_activity(job.study, job.folder, files_of))
        known = read_extracts(job.study, job.folder, job.valuation, files_of)
        notes = [*known.notes, *validate(known, job.study, job.valuation, job.folder).notes]
        later = read_extracts(job.study, job.folder, later_date, files_of)
    if undated := sum(not (each.since or each.valuation_date) for each in job.overrides):
        message = (
            f"{undated} override(s) have no date, so they apply at {job.valuation} too, as in a run. If they "
            "rest on what followed, the scores flatter the study: give each the `since` at which it was made."
        )
        notes.append(Note("undated_overrides", message))
    names = sorted(known.lines)
    return [LineTest(job, line, known.lines[line], later.lines[line], later_date) for line in names], notes


def content_of(tests: Sequence[LineTest], scored: Sequence[Scored], notes: Sequence[Note]) -> BacktestContent:
    job, tables = tests[0].job, [each.scores for each in scored if len(each.scores)]
    if not tables:
        raise Refusal(f"A backtest scores paid losses, and the claims extract has none by {job.valuation}.")
    all_notes = [*notes, *(note for each in scored for note in each.notes)]
    scores = pd.concat(tables, ignore_index=True)
    forecasts = pd.concat([each.forecasts for each in scored], ignore_index=True)
    return BacktestContent(
        job.study, job.valuation, tests[0].later_date, scores, all_notes, forecasts=forecasts
    )


def publish_backtest(job: Job, content: BacktestContent, say: Callable[[str], None]) -> Path:
    """Returns the path of its report."""
    folder, draft = job.out.root / "backtest" / job.valuation.isoformat(), job.out.root / ".work" / "backtest"
    page = render_backtest(content, job.templates)
    with job.writing(say):
        shutil.rmtree(draft, ignore_errors=True)
        write_csv(content.scores, draft / "new" / "backtest.csv")
        write_csv(content.forecasts, draft / "new" / "forecast.csv")
        durable.write_text(draft / "new" / "report.html", page)
        if folder.exists():
            durable.rename(folder, draft / "old")
        durable.rename(draft / "new", folder)
        shutil.rmtree(draft, ignore_errors=True)
    return folder / "report.html"


def _scoring_date(job: Job, reach: date) -> date:
    """The last date that the data covers, a whole number of development periods after the valuation."""
    covered = month_of(reach + timedelta(days=job.study.schedule.quiet_days + 1)) - 1
    if job.study.study.valuation_date and month_of(job.study.study.valuation_date) == month_of(reach):
        covered = month_of(reach)
    step = job.calendar.development_step
    periods = (covered - month_of(job.valuation)) // step
    if periods < 1:
        raise Refusal(
            f"The claims data ends on {reach}, less than {step} months after {job.valuation}, so "
            "there is nothing to score against. Give an earlier --as-of."
        )
    return last_day(month_of(job.valuation) + periods * step)
