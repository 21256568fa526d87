"""Last quarter's book, as the bridge needs it, valued again if another version of rssm valued it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd
from pydantic import ValidationError

from rssm_model.grid.periods import month_of
from rssm_model.movement.movement import EarlierBook
from rssm_model.movement.position import ATTRITIONAL, History, Position, position_of, segment_paths
from rssm_model.valuation.line import value_line
from schemas.line import LineSettings
from schemas.overrides import Override
from schemas.refusal import Refusal
from tasks.extracts import LineExtract
from tasks.job import Job
from tasks.line_data import line_data
from tasks.publish.carry_forward import read_positions
from tasks.publish.prior import Prior, find_prior
from tasks.stages.earlier_dates import is_upgrade, year_end_prior


def earlier_book(
    job: Job, histories: dict[str, History], as_of_prior: Mapping[str, LineExtract] | None
) -> EarlierBook | None:
    """`as_of_prior` are today's extracts cut at the earlier date; None if they cannot be read then."""
    prior = find_prior(job)
    if prior is None or prior.obstacle:
        return None
    positions, revalued = read_positions(prior), {}
    for line, position in positions.items() if is_upgrade(prior) else ():
        extract = _stored_extract(job, position) if as_of_prior is None else as_of_prior.get(line)
        if extract is not None:
            with suppress(Refusal):  # then the upgrade cannot be told apart, and falls under experience
                revalued[line] = _valued_again(job, prior, line, extract, position)
    year_end = year_end_prior(job)
    opening = None
    if year_end and not year_end.unfinished_lines:
        opening = positions if year_end.valuation == prior.valuation else read_positions(year_end)
    return EarlierBook(
        month_of(prior.valuation), positions, histories, prior.unfinished_lines, revalued, opening
    )


def _valued_again(job: Job, prior: Prior, line: str, extract: LineExtract, stored: Position) -> Position:
    """The earlier date, with the settings and overrides of that run and today's code."""
    study = job.study
    if not stored.measures.keys() - {ATTRITIONAL}:
        study = study.model_copy(update={"measures": {}, "ceded": None})
    settings = study.by_measure(line)
    with suppress(ValidationError):
        settings[""] = _as_given(prior.record["settings"]["lines"][line])
    quick = settings[""].ranges.model_copy(update={"enabled": False})
    settings[""] = settings[""].model_copy(update={"ranges": quick})
    overrides = [Override(**entry) for entry in prior.record["overrides"] if entry["line"] == line]
    data = line_data(study, line, extract, prior.valuation)
    return position_of(value_line(data, settings, overrides))


def _as_given(recorded: dict[str, Any]) -> LineSettings:
    """A run records every setting. Those at their default were most likely left out, and that can matter."""
    return LineSettings.model_validate(
        LineSettings.model_validate(recorded).model_dump(exclude_defaults=True)
    )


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
