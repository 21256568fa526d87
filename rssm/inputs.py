"""From the arguments of `rssm.study` to the study that a study file would describe."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from rssm.triangles import claims_of_triangle, is_triangle, premium_of_triangle
from rssm_model.grid.periods import last_day, month_of
from rssm_model.notes import Note
from schemas.overrides import Override
from schemas.premium import RateSource
from schemas.refusal import Refusal
from schemas.sources import ClaimsSource
from schemas.study import Study, StudyHeader
from schemas.study_file import load_overrides, overrides_from, study_from
from tasks.draft.guess import Guess
from tasks.draft.labels import choose_segments, name_the_line
from tasks.draft.layout import CLAIMS_LAYOUTS, PREMIUM_LAYOUTS, guess_layout
from tasks.ingest import latest_activity
from tasks.ingest.findings import nearest, quoted
from tasks.ingest.readers.frames import open_frame
from tasks.ingest.values.headers import folded
from tasks.job import month_end
from tasks.judgement import current, laid_over

_CALLER = "rssm.study"


@dataclass(frozen=True)
class Given:
    study: Study
    valuation: dt.date
    overrides: tuple[Override, ...]
    notes: tuple[Note, ...]  # what was taken from the data, for want of a setting


def study_of(data: Mapping[str, Any], keywords: Mapping[str, Any]) -> Given:
    """`data` holds the claims and, if given, the premium and the peers."""
    keywords = {name: _plain(value) for name, value in keywords.items() if value is not None}
    entries = keywords.pop("overrides", [])
    tables = _as_tables(keywords)
    frames = _frames(data, tables)
    notes = _complete_sources(frames, tables)
    study = study_from(tables, _CALLER)
    study = study.model_copy(update={name: getattr(study, name).holding(frames[name]) for name in frames})
    if study.study.valuation_date is None:
        latest = last_day(month_of(latest_activity(study, Path(), dt.date.today())))
        notes.append(f"The valuation date is {latest}, the end of the latest month in the claims.")
        study = study.model_copy(update={"study": study.study.model_copy(update={"valuation_date": latest})})
    valuation = month_end(study.study.valuation_date)
    listed = (
        load_overrides(Path(entries), study)
        if isinstance(entries, str)
        else overrides_from({"override": entries}, _CALLER, study)
    )
    overrides = current(listed, study, valuation)
    told = tuple(Note("taken_from_data", message, "info") for message in notes)
    return Given(laid_over(study, overrides, valuation), valuation, overrides, told)


def _plain(value: Any) -> Any:
    """Python's and pandas' own types as those that TOML has."""
    if isinstance(value, Mapping):
        return {
            str(key) if isinstance(key, int) else key: _rates(each) if key == "rate_changes" else _plain(each)
            for key, each in value.items()
        }
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index):
        return [_plain(each) for each in value]
    if isinstance(value, dt.datetime | np.datetime64):
        return pd.Timestamp(value).date()
    return value.item() if isinstance(value, np.generic) else str(value) if isinstance(value, Path) else value


def _rates(given: Any) -> Any:
    """A data frame stands for the rate file: alone, or as the `path` of a table with its settings."""
    keys = dict(given) if isinstance(given, Mapping) else {"path": given}
    if not isinstance(frame := keys.get("path"), pd.DataFrame):
        return _plain(given)
    try:
        return RateSource(**_plain(keys | {"path": "The rate changes frame"})).holding(frame)
    except ValidationError:
        return _plain(keys | {"path": "The rate changes frame"})  # to be refused with the other settings


def _as_tables(keywords: Mapping[str, Any]) -> dict[str, Any]:
    tables: dict[str, Any] = {"study": {}, "claims": {}}
    tables |= {name: value for name, value in keywords.items() if name in Study.model_fields}
    for name in keywords.keys() - Study.model_fields.keys():
        if name in StudyHeader.model_fields or name in ClaimsSource.model_fields:
            tables["study" if name in StudyHeader.model_fields else "claims"][name] = keywords[name]
        elif close := nearest(name, [*StudyHeader.model_fields, *Study.model_fields]):
            raise Refusal(f"{_CALLER} has no keyword {name!r}.{close}")
        else:
            tables[name] = keywords[name]  # to be refused with the table that it belongs in
    if isinstance(tables["study"].get("segments"), str):
        tables["study"]["segments"] = [tables["study"]["segments"]]
    return tables


def _frames(data: Mapping[str, Any], tables: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """A Triangle knows its grain, valuation and segments; they are added to `tables` unless given."""
    if "claims" not in data:
        raise Refusal(f"{_CALLER} needs the claims, as a data frame or a chainladder Triangle.")
    frames = {}
    for name, given in data.items():
        if is_triangle(given) and name == "premium":
            frames[name] = premium_of_triangle(given)
        elif is_triangle(given):
            frames[name], header, source = claims_of_triangle(given, tables["study"].get("segments"))
            tables["study"] = header | tables["study"] if name == "claims" else tables["study"]
            tables[name] = source | tables.get(name, {})
        elif isinstance(given, pd.DataFrame | pd.Series):
            is_series = isinstance(given, pd.Series)
            frames[name] = _series_as_premium(given) if is_series else given
        else:
            raise Refusal(
                f"{_CALLER}: {name} must be a pandas data frame or a chainladder Triangle, not "
                f"{type(given).__name__}. Read a file with pandas first, or use `rssm init` on it."
            )
    return frames


def _series_as_premium(amounts: pd.Series) -> pd.DataFrame:
    index = amounts.index.rename("origin") if amounts.index.nlevels == 1 else amounts.index
    return pd.DataFrame(
        {amounts.name if amounts.name == "exposure" else "earned_premium": amounts.to_numpy()}, index
    )


def _complete_sources(frames: Mapping[str, pd.DataFrame], tables: dict[str, Any]) -> list[str]:
    """Add to each extract's table the layout, headers and line that it does not give, and say which."""
    guesses, notes = dict[str, Guess](), []
    for name, frame in frames.items():
        keys = tables.get(name, {})
        # Premium in the claims' own frame is known by their having one name.
        path = "The claims frame" if frame is frames["claims"] else f"The {name} frame"
        layouts = PREMIUM_LAYOUTS if name == "premium" else CLAIMS_LAYOUTS
        levels = {level: level for level in tables["study"].get("segments", ()) if isinstance(level, str)}
        named = keys.get("columns", {})
        guess = guess_layout(
            open_frame(frame, path),
            [keys["layout"]] if keys.get("layout") in layouts else layouts,
            levels | named | ({"line": ""} if "line" in keys else {}),
            amounts=name != "claims" or not tables.get("measures"),
        )
        if open_ones := [key for key in guess.questions if key.removeprefix("columns.") not in named]:
            raise Refusal(f"{path}: {guess.questions[key]} Name it in columns={{...}}." for key in open_ones)
        if guess.layout == "panel" and len(frames) == 1 and "segments" not in tables["study"]:
            guess.keys |= {key: keys[key] for key in ("where", "ignore", "sum_over") if key in keys}
            by = tables.get("profitability", {}).get("by", ())
            tables["study"]["segments"] = segments = choose_segments(guess, None, apart_from=by)
            notes += [f"The segments are taken from {', '.join(segments)}."] if segments else []
        found = {
            ours: theirs
            for ours, theirs in guess.columns.items()
            if ours not in levels | named and theirs and folded(str(theirs)) != folded(ours)
        }
        if found or "layout" not in keys:
            pairs = "".join(f", with {ours} from {quoted(theirs)}" for ours, theirs in found.items())
            notes += [f"{path} was read in the {guess.layout} layout{pairs}.", *guess.remarks]
        guess.keys = {"layout": guess.layout, **guess.keys, **keys, "path": path, "columns": found | named}
        guess.columns = {ours: theirs for ours, theirs in guess.columns.items() if theirs}
        guesses[name] = guess
    notes += name_the_line(list(guesses.values()))
    tables |= {name: guess.keys for name, guess in guesses.items()}
    return notes
