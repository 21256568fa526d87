"""What the overrides file says for one valuation."""

from datetime import date
from pathlib import Path

from rssm_model.grid.periods import Calendar, month_of
from schemas.overrides import Override
from schemas.study import Study
from schemas.study_file import load_overrides


def with_judgement(study: Study, folder: Path, valuation: date) -> tuple[Study, tuple[Override, ...]]:
    """The study's settings and the overrides that are in force at `valuation`."""
    return study, _overrides_in_force(study, folder, valuation)


def _overrides_in_force(study: Study, folder: Path, valuation: date) -> tuple[Override, ...]:
    path = folder / (study.study.overrides or "overrides.toml")
    if study.study.overrides is None and not path.exists():
        return ()
    calendar, month = Calendar.of(study.study), month_of(valuation)
    return tuple(
        override
        for override in load_overrides(path)
        if override.valuation_date is None or calendar.span(override.valuation_date)[1] == month
        # An earlier valuation knows nothing of a later origin. Past the study's own date it is a slip.
        if override.origin is None
        or calendar.span(override.origin)[0] <= month
        or valuation >= (study.study.valuation_date or valuation)
    )
