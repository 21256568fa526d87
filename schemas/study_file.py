"""Reads the study file and the overrides file, and says in plain words what is wrong with them."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from schemas.file_names import mangled_paths, suggestion
from schemas.fractions import Place, bounds_hint, likely_percentages, with_fractions
from schemas.line import LineSettings
from schemas.operations import with_zone_of_queries
from schemas.overrides import Override, OverridesFile
from schemas.refusal import Refusal
from schemas.study import Study

# How `rssm init` leaves a question that the extracts could not settle.
_QUESTION = re.compile(r'^([^#\n=]+?) *= *"\?" +# (.*\?)$', re.MULTILINE)
_TYPE_NAME = re.compile(r"str|int|float|constrained-\w+|[a-z-]+\[.*\]")

Model = TypeVar("Model", bound=BaseModel)


def load_study(path: Path) -> Study:
    """Read a study file, or raise a `Refusal` that lists everything that is wrong with it."""
    settings = _read_toml(path)
    if mangled := [f"{path.name}: {problem}" for problem in mangled_paths(settings)]:
        raise Refusal(mangled)
    return study_from(settings, path.name)


def study_from(settings: Mapping[str, Any], name: str) -> Study:
    """The study that these tables describe. `name` says in messages where they came from."""
    study = _validated(Study, with_zone_of_queries(settings), name, settings.get("premium"))
    problems: list[str] = []
    for line in study.lines:
        try:
            study.for_line(line)
        except ValidationError as error:
            problems += _problems(name, LineSettings, error, under=("lines", line)).values()
    if problems:
        raise Refusal(problems)
    return study


def load_overrides(path: Path, study: Study | None = None) -> tuple[Override, ...]:
    """`study` tells whether a loss ratio is a cost for each unit of exposure, and so may be large."""
    return overrides_from(_read_toml(path), path.name, study)


def overrides_from(
    settings: Mapping[str, Any], name: str, study: Study | None = None
) -> tuple[Override, ...]:
    premium = study.premium.model_dump() if study and study.premium else None
    return _validated(OverridesFile, settings, name, premium).override


def _validated(model: type[Model], settings: Mapping[str, Any], name: str, premium: object) -> Model:
    slips = {
        place: f"{name}: {_written(place)}: {cause}" for place, cause in likely_percentages(settings, premium)
    }
    try:
        valid = model.model_validate(with_fractions(settings))
    except ValidationError as error:
        raise Refusal((slips | _problems(name, model, error)).values()) from None
    if slips:
        raise Refusal(slips.values())
    return valid


def _read_toml(path: Path) -> dict[str, Any]:
    if not path.is_file():
        fix = suggestion(path) or " Check the path; `rssm init DIR` writes a study to start from."
        raise Refusal(f"{path} is not a file.{fix}")
    raw = path.read_bytes()
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = raw.decode(encoding)
        if "\0" in text:
            raise UnicodeError
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        if questions := _QUESTION.findall(text):
            raise Refusal(
                f'{path.name}: {key}: {question} Answer in place of the "?".' for key, question in questions
            )
        return tomllib.loads(text)
    except UnicodeError:
        raise Refusal(f"{path.name} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        hint = "Text goes in straight quotes; write a Windows path with / or in 'single quotes'."
        raise Refusal(f"{path.name} is not valid TOML: {error}. {hint}") from None


def _problems(
    name: str, model: type[BaseModel], error: ValidationError, under: Place = ()
) -> dict[Place, str]:
    problems: dict[Place, str] = {}
    for detail in error.errors():
        location = detail["loc"]
        if detail["type"] == "extra_forbidden":
            cause = "unknown key. " + _suggestion(model, location)
        elif detail["type"] == "missing":
            cause = "missing; add it."
        elif location == ("format_version",):
            cause = f"this rssm cannot read version {detail['input']!r}. Upgrade rssm."
        elif detail["type"] == "value_error":
            cause = detail["msg"].removeprefix("Value error, ").rstrip(".") + "."
        else:
            cause = f"{detail['msg']}, not {detail['input']!r}." + bounds_hint(
                detail["input"], detail.get("ctx", {})
            )
        place = (*under, *location)
        problems[place] = f"{name}: {_written(place)}: {cause}"
    return problems


def _written(place: Place) -> str:
    """Without the names of types, such as "tuple[str, ...]", by which pydantic tells its attempts apart."""
    keys = [part for part in place if isinstance(part, int) or not _TYPE_NAME.fullmatch(part)]
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in keys]
    return "".join(parts).lstrip(".") or "settings"


def _suggestion(root: type[BaseModel], location: Place) -> str:
    key, tables = str(location[-1]), [root]
    for part in location[:-1]:
        fields = [table.model_fields[part] for table in tables if part in table.model_fields]
        tables = [model for field in fields for model in _models_in(field.annotation)] or tables
    known = [name for table in tables for name in table.model_fields]
    if root is LineSettings and len(location) == 1 and key in Study.model_fields:
        return f"[{key}] describes the whole book and cannot be set for one line."
    homes = [
        name
        for name, field in root.model_fields.items()
        if any(key in model.model_fields for model in _models_in(field.annotation))
    ]
    if homes and not get_close_matches(key, known, n=1, cutoff=0.8):
        return f"It belongs under [{homes[0]}]."
    nearest = get_close_matches(key.lower(), known, n=1, cutoff=0)
    return f"Did you mean {nearest[0]!r}? Known keys: {', '.join(known)}." if nearest else ""


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]
