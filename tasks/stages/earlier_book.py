"""Last quarter's book, as the bridge needs it.

It is valued again if another version of rssm valued it, with the data, settings and overrides of that run.
And it is valued once more if today's study cuts it into other parts.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from pydantic import ValidationError

from rssm_model.grid.periods import month_of
from rssm_model.movement.judgement import Judgement
from rssm_model.movement.movement import EarlierBook
from rssm_model.movement.position import History, Position, position_of, segment_paths
from rssm_model.valuation.line import reserves_alone
from rssm_model.valuation.line_result import LineResult
from schemas.line import LineSettings
from schemas.overrides import Override
from schemas.refusal import Refusal
from tasks.extracts import LineExtract
from tasks.job import Job
from tasks.judgement import laid_over
from tasks.line_data import line_data
from tasks.publish.carry_forward import read_positions
from tasks.publish.prior import Prior, find_prior
from tasks.stages.earlier_dates import is_upgrade, year_end_prior
from tasks.stages.rebuild import kept_files, kept_run
from tasks.store import checksums

# Today's extract of a line, cut at the earlier date; None if it cannot be read then.
ReadThen = Callable[[str], LineExtract | None]


def earlier_book(
    job: Job, results: Mapping[str, LineResult], histories: dict[str, History], read_then: ReadThen
) -> EarlierBook | None:
    prior = find_prior(job)
    if prior is None or prior.obstacle:
        return None
    positions, year_end, opening = read_positions(prior), year_end_prior(job), None
    if year_end and not year_end.unfinished_lines:
        opening = positions if year_end.valuation == prior.valuation else read_positions(year_end)
    book = EarlierBook(
        month_of(prior.valuation), positions, histories, prior.unfinished_lines, year_end=opening
    )
    for line in sorted(positions.keys() & results.keys()):
        try:
            then = positions[line]
            if is_upgrade(prior) or Judgement.read(then.judgement) is None:
                then = book.revalued[line] = _valued_again(job, prior, line, then, read_then)
            judgement = Judgement.read(then.judgement)
            if judgement and judgement.split != Judgement.of(results[line]).split:
                book.recut[line] = _in_todays_parts(job, prior, line, judgement, read_then(line))
        except (Refusal, ValidationError) as refusal:
            book.not_revalued[line] = " ".join(str(refusal).split())
    return book


def _valued_again(job: Job, prior: Prior, line: str, stored: Position, read_then: ReadThen) -> Position:
    """The earlier date, as that run had it, with today's code."""
    kept = kept_files(prior)
    if kept and not checksums.changed_files(prior.folder, kept):
        then, outcomes = kept_run(prior.folder, prior.valuation, job.out)
        study, overrides = then.study, then.overrides_of(line)
        extract = outcomes.load("ingest", output=f"line:{line}")
    else:
        settings = _as_given(prior.record["settings"]["lines"][line])
        if stored.several_parts or settings.adjustments.claim_cap:
            raise Refusal("its folder rebuild is missing or was changed, and with it the parts of its losses")
        overrides = tuple(Override(**entry) for entry in prior.record["overrides"] if entry["line"] == line)
        study = job.study.model_copy(update={**dict(settings), "lines": {}, "measures": {}, "ceded": None})
        study = laid_over(study, overrides, prior.valuation)
        extract = _whole_losses(read_then(line) or _stored_extract(job, stored))
    data = line_data(study, line, extract, prior.valuation)
    return position_of(reserves_alone(data, study.by_measure(line), overrides))


def _in_todays_parts(
    job: Job, prior: Prior, line: str, then: Judgement, extract: LineExtract | None
) -> Position:
    """The earlier date with its own picks and overrides, but today's measures, thresholds and caps."""
    if extract is None:
        raise Refusal(
            "it cut its losses into other parts, and today's extracts cannot be read as of that date"
        )
    data = line_data(job.study, line, extract, prior.valuation, events_may_follow=True)
    settings = then.settings(job.study.by_measure(line), job.calendar, month_of(prior.valuation))
    overrides = [each for each in then.overrides if each.measure in (None, *data.measures)]
    return position_of(reserves_alone(data, settings, overrides))


def _as_given(recorded: dict[str, Any]) -> LineSettings:
    """A run records every setting. Those at their default were most likely left out, and that can matter."""
    return LineSettings.model_validate(
        LineSettings.model_validate(recorded).model_dump(exclude_defaults=True)
    )


def _whole_losses(extract: LineExtract) -> LineExtract:
    cells = extract.cells.drop(columns=["paid_capped", "reported_capped"], errors="ignore")
    return replace(extract, cells=cells, measures={}, ceded=None, claims=None)


def _stored_extract(job: Job, position: Position) -> LineExtract:
    """The triangles and premium that the earlier valuation kept."""

    def with_levels(table: pd.DataFrame) -> pd.DataFrame:
        levels = pd.DataFrame(segment_paths(table["segment"]), table.index, list(job.study.study.segments))
        return levels.join(table.drop(columns="segment"))

    cells = position.cells[["segment", "origin", "age", "paid", "reported"]]
    premium = position.origins.loc[position.origins["present"], ["segment", "origin", "premium"]]
    return LineExtract(
        with_levels(cells.dropna(subset=["paid", "reported"], how="all")),
        with_levels(premium.rename(columns={"premium": "earned_premium"})),
    )
