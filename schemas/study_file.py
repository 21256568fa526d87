"""Reads the study file and the overrides file, and says in plain words what is wrong with them."""

import codecs
import tomllib
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from schemas.line import LineSettings
from schemas.overrides import Override, OverridesFile
from schemas.refusal import Refusal
from schemas.study import Study

Location = Sequence[str | int]


def load_study(path: Path) -> Study:
    try:
        study = Study.model_validate(_read_toml(path))
    except ValidationError as error:
        raise Refusal(_problems(path, Study, error)) from None
    problems = []
    for line in study.lines:
        try:
            study.for_line(line)
        except ValidationError as error:
            problems += _problems(path, LineSettings, error, under=("lines", line))
    if problems:
        raise Refusal(problems)
    return study


def load_overrides(path: Path) -> tuple[Override, ...]:
    try:
        return OverridesFile.model_validate(_read_toml(path)).override
    except ValidationError as error:
        raise Refusal(_problems(path, OverridesFile, error)) from None


def _read_toml(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise Refusal(f"{path} is not a file. Check the path; `rssm init DIR` writes a study to start from.")
    raw = path.read_bytes()
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = raw.decode(encoding)
        if "\0" in text:
            raise UnicodeError
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeError:
        raise Refusal(f"{path.name} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        hint = "Text goes in straight quotes; write a Windows path with / or in 'single quotes'."
        raise Refusal(f"{path.name} is not valid TOML: {error}. {hint}") from None


def _problems(path: Path, model: type[BaseModel], error: ValidationError, under: Location = ()) -> list[str]:
    problems = []
    for detail in error.errors():
        location = detail["loc"]
        if detail["type"] == "extra_forbidden":
            cause = "unknown key. " + _suggestion(model, location)
        elif detail["type"] == "missing":
            cause = "missing; add it."
        elif location == ("format_version",):
            cause = f"this rssm reads version 1, not {detail['input']!r}. Upgrade rssm."
        elif detail["type"] == "value_error":
            cause = detail["msg"].removeprefix("Value error, ").rstrip(".") + "."
        else:
            cause = f"{detail['msg']}, not {detail['input']!r}."
        parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in (*under, *location)]
        problems.append(f"{path.name}: {''.join(parts).lstrip('.') or 'settings'}: {cause}")
    return problems


def _suggestion(root: type[BaseModel], location: Location) -> str:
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
