"""Today's account of last quarter, and the check that it has not changed."""

from dataclasses import replace

import pandas as pd

from rssm_model.grid.periods import month_of
from rssm_model.movement.position import History, history_of
from rssm_model.movement.restatement import changed_history
from rssm_model.notes import Note
from schemas.refusal import Refusal
from tasks.experience import experience_of
from tasks.extracts import LineExtract, Validation
from tasks.ingest import read_extracts
from tasks.job import Job
from tasks.publish.carry_forward import read_positions
from tasks.publish.prior import find_prior
from tasks.stages.earlier_dates import needs_second_reading

_CHECK = "history unchanged"


def read_as_of_prior(job: Job) -> dict[str, LineExtract] | None:
    """Today's extracts cut at the earlier valuation, where today's diagonals do not show that date."""
    prior = find_prior(job)
    if prior is None or not needs_second_reading(job, prior):
        return None
    try:
        return read_extracts(job.study, job.folder, prior.valuation, files_of=job.valuation).lines
    except Refusal:
        return None  # a triangle file need not have that evaluation; `compare_history` says so


def compare_history(
    job: Job,
    validation: Validation,
    lines: dict[str, LineExtract],
    as_of_prior: dict[str, LineExtract] | None,
) -> tuple[Validation, dict[str, History]]:
    """Adds the comparison to the checks, and returns each line's history as it is now stated."""
    prior = find_prior(job)
    if prior is None:
        return validation, {}
    if prior.obstacle:
        detail = f"Nothing is compared with {prior.valuation}, because {prior.obstacle}."
        return _with_checks(validation, [(None, "warning", detail)]), {}
    positions = read_positions(prior)
    if as_of_prior is None and needs_second_reading(job, prior):
        detail = f"The extracts cannot be read as of {prior.valuation}; history is taken to be unchanged."
        unchanged = {line: History(position.origins, position.cells) for line, position in positions.items()}
        return _with_checks(validation, [(None, "warning", detail)]), unchanged

    if as_of_prior is None:
        months = month_of(job.valuation) - month_of(prior.valuation)
        today = (experience_of(job, line, extract, job.valuation) for line, extract in lines.items())
        then = [each.earlier(months) for each in today if each.grid.elapsed[0] > months]
    else:
        read = {line: each for line, each in as_of_prior.items() if len(each.cells) or len(each.premium)}
        then = [experience_of(job, line, extract, prior.valuation) for line, extract in read.items()]
    histories = {experience.line: history_of(experience) for experience in then}
    rows: list[tuple[str | None, str, str]] = []
    for line in sorted((positions.keys() | histories.keys()) - set(prior.unfinished_lines)):
        change = "the line is new, and has earlier origins"
        if line in positions:
            change = changed_history(positions[line], histories.get(line), job.calendar) or ""
        if change:
            rows.append(
                (line, "warning", f"History has changed since the {prior.valuation} study: {change}.")
            )
        else:
            rows.append((line, "passed", f"Amounts up to {prior.valuation} are as that study saw them."))
    return _with_checks(validation, rows), histories


def _with_checks(validation: Validation, rows: list[tuple[str | None, str, str]]) -> Validation:
    added = pd.DataFrame(rows, columns=["line", "outcome", "detail"]).assign(check=_CHECK)
    notes = [
        Note("history_changed", detail, "warning", line)
        for line, outcome, detail in rows
        if outcome != "passed"
    ]
    checks = pd.concat([validation.checks, added], ignore_index=True)
    return replace(validation, checks=checks, notes=(*validation.notes, *notes))
