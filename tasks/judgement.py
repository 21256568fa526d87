"""What the overrides file says for one valuation."""

from collections.abc import Sequence
from copy import deepcopy
from datetime import date
from pathlib import Path

from rssm_model.grid.periods import Calendar, month_of
from rssm_model.notes import Note
from schemas.file_names import near_misses
from schemas.overrides import Override
from schemas.refusal import Refusal
from schemas.study import Study
from schemas.study_file import load_overrides

_OTHER_DOCUMENTS = (".xlsx", ".xlsm", ".xls", ".docx", ".pdf", ".md")  # working papers, not slips


def with_judgement(study: Study, folder: Path, valuation: date) -> tuple[Study, tuple[Override, ...]]:
    """The study's settings with the picks laid over them, and all overrides in force at `valuation`."""
    overrides = current(every_override(study, folder), study, valuation)
    return laid_over(study, overrides, valuation), overrides


def every_override(study: Study, folder: Path) -> tuple[Override, ...]:
    """The file's entries as they are written, whatever their dates."""
    path = overrides_path(study, folder)
    return () if study.study.overrides is None and not path.exists() else load_overrides(path, study)


def current(overrides: Sequence[Override], study: Study, valuation: date) -> tuple[Override, ...]:
    """The entries whose dates include this valuation, each as that valuation knows it."""
    if not overrides:
        return ()
    from rssm_model.selection.picks import refuse_collisions
    from rssm_model.selection.precedence import as_at, effects_of

    calendar, month = Calendar.of(study.study), month_of(valuation)
    found = [as_at(each, calendar, month) for each in overrides if applies(each, study, valuation)]
    refuse_collisions(effects_of(found, calendar, month))
    return tuple(found)


def overrides_path(study: Study, folder: Path) -> Path:
    return folder / (study.study.overrides or "overrides.toml")


def applies(override: Override, study: Study, valuation: date) -> bool:
    """Whether an entry of the file is in force at this valuation."""
    from rssm_model.selection.precedence import is_current

    calendar, month = Calendar.of(study.study), month_of(valuation)
    # An earlier valuation knows nothing of a later origin. Past the study's own date it is a slip.
    return is_current(override, calendar, month) and (
        override.origin is None
        or calendar.span(override.origin)[0] <= month
        or valuation >= (study.study.valuation_date or valuation)
    )


def laid_over(study: Study, overrides: Sequence[Override], valuation: date) -> Study:
    """The study as if each pick had been typed in the `[development]` table of its line or measure."""
    if not overrides:
        return study  # and a run with nothing to do loads no pandas
    from rssm_model.selection.picks import picked_keys

    for name in {each.measure for each in overrides if each.measure is not None} - study.amounts.keys():
        known = f"the measures are {', '.join(study.amounts)}" if study.amounts else "the study has none"
        raise Refusal(
            f"An override names the measure {name!r}, but {known}. Correct it, or remove `measure`."
        )
    lines, calendar = deepcopy(study.lines), Calendar.of(study.study)
    for line in dict.fromkeys(each.line for each in overrides if each.is_pick):
        for measure, settings in study.by_measure(line).items():
            # A pick that names no measure is for them all.
            picks = [each for each in overrides if each.line == line and each.measure in (None, measure)]
            if keys := picked_keys(settings.development, picks, calendar, month_of(valuation)):
                tables = lines.setdefault(line, {})
                if measure:
                    tables = tables.setdefault("measures", {}).setdefault(measure, {})
                tables["development"] = tables.get("development", {}) | keys
    return study.model_copy(update={"lines": lines})


def overrides_file_notes(study: Study, folder: Path) -> tuple[Note, ...]:
    """A warning for each file that looks meant as the overrides file, such as `overrides.toml.txt`."""
    path = overrides_path(study, folder)
    found = [name for name in near_misses(path) if not name.endswith(_OTHER_DOCUMENTS)]
    if path.exists():  # beside the real file, only the name that Notepad gives is a slip; the rest are copies
        found = [name for name in found if name.casefold() == f"{path.name}.txt".casefold()]
    return tuple(
        Note(
            "overrides_file_name",
            f"{other} is not read, so nothing in it is in force. If it holds your overrides, put them "
            f"in {path.name}; if not, move it out of the folder.",
        )
        for other in found
    )
