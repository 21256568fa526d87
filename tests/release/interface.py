"""Describes what programs can depend on. Run on a release, it writes the record that later ones must keep:

python tests/release/interface.py OUT/DATE [OUT/DATE ...] > tests/release/interface-VERSION.json
"""

import csv
import dataclasses
import inspect
import json
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import get_args

from pydantic import BaseModel

PACKAGES = ["backtest", "cash_flows", "development", "kalman", "line_study", "shrinkage", "simulation"]
PACKAGES += ["state_space", "triangle_glm", "triangles", "uncertainty"]
# Taken or returned by public functions, or named as the entry point of a deployment or a command.
ALSO_PUBLIC = {
    "schemas.line": ["LineSettings"],
    "schemas.overrides": ["Override"],
    "schemas.ranges": ["DiscountSettings", "RangeSettings"],
    "schemas.refusal": ["Refusal"],
    "schemas.rssm": ["RssmSettings"],
    "rssm_model.periods": ["Calendar"],
    "rssm_model.reserves.estimate": ["Estimate", "MethodInput"],
    "flows.study": ["quarter_end_flow", "study_flow"],
    "flows.cli": ["main"],
}


def parameters(function):
    """Each as [name, whether it may be given by position, whether it may be left out]."""
    found = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind != each.KEYWORD_ONLY, each.default is not each.empty or "VAR" in each.kind.name]
        for each in found
    ]


def describe(thing):
    """The calls that a public name allows, and the attributes that it has."""
    if not inspect.isclass(thing):
        return {"calls": {"": parameters(getattr(thing, "fn", thing))}, "attributes": []}
    ours = [each for each in thing.__mro__ if each.__module__.startswith(("rssm", "schemas"))]
    own = {
        name: member
        for each in ours
        for name, member in vars(each).items()
        if not name.startswith(("_", "model_"))
    }
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    calls = {name: parameters(member) for name, member in own.items() if inspect.isfunction(member)}
    return {"calls": {"": parameters(thing), **calls}, "attributes": sorted({*own, *fields})}


def public_names():
    modules = [f"rssm_model.{name}" for name in PACKAGES] + ["rssm"] * bool(find_spec("rssm"))
    names = {module: getattr(import_module(module), "__all__", []) for module in modules} | ALSO_PUBLIC
    return {
        f"{module}:{name}": describe(getattr(import_module(module), name))
        for module in names
        for name in names[module]
    }


def keys_of(model, under=""):
    """Every key of a settings file, with the tables above it."""

    def models(annotation):
        if inspect.isclass(annotation) and not get_args(annotation) and issubclass(annotation, BaseModel):
            return [annotation]
        return [model for argument in get_args(annotation) for model in models(argument)]

    for name, field in model.model_fields.items():
        yield under + (field.alias or name)
        for inner in models(field.annotation):
            yield from keys_of(inner, f"{under}{name}.")


def study_keys():
    from schemas.overrides import OverridesFile
    from schemas.study import Study

    return sorted({*keys_of(Study), *keys_of(OverridesFile)})


def commands():
    from flows.cli import _parser

    (chosen,) = (action for action in _parser()._actions if action.dest == "command")
    return {
        name: [flag for action in parser._actions for flag in action.option_strings or [action.dest]]
        for name, parser in chosen.choices.items()
    }


def routes():
    """Each address of the review page, with every field that its request may have and the choices for it."""
    from flows.review.routes import application

    described = application(None, None).openapi()

    def fields(schema, under=""):
        if "$ref" in schema:
            schema = described["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        yield from (f"{under[:-1]}={choice}" for choice in schema.get("enum", ()))
        for option in schema.get("anyOf", ()):
            yield from fields(option, under)
        for name, inner in schema.get("properties", {}).items():
            yield under + name + "!" * (name in schema.get("required", ()))  # "!": it must be given
            yield from fields(inner, f"{under}{name}.")

    def body(call):
        return call.get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema", {})

    return {
        f"{method.upper()} {path}": sorted(fields(body(call)))
        for path, calls in described["paths"].items()
        for method, call in calls.items()
    }


def table_columns(folder):
    tables = sorted(Path(folder, "tables").glob("*.csv"))
    return {path.stem: next(csv.reader(path.read_text(encoding="utf-8-sig").splitlines())) for path in tables}


def released(version):
    return json.loads(Path(__file__).with_name(f"interface-{version}.json").read_text(encoding="utf-8"))


def lost(then, now):
    """For each command or table, the flags or columns that it no longer has."""
    missing = {name: set(entries) - set(now.get(name, ())) for name, entries in then.items()}
    return {name: entries for name, entries in missing.items() if entries or name not in now}


if __name__ == "__main__":
    record = {"names": public_names(), "keys": study_keys(), "commands": commands(), "routes": routes()}
    tables = {name: columns for folder in sys.argv[1:] for name, columns in table_columns(folder).items()}
    lines = [
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        if isinstance(entries, dict)
        else f"{json.dumps(part)}: {json.dumps(entries, indent=1)}"
        for part, entries in (record | {"tables": tables}).items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
