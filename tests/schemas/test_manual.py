"""The manual's settings are the schema's, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest

from schemas.base import Settings
from schemas.liability import MeasureTables
from schemas.overrides import OverridesFile
from schemas.study import Study

ROOT = Path(__file__).parents[2]
PAGES = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
BLOCKS = [block for text in PAGES.values() for block in re.findall(r"```toml\n(.*?)```", text, re.DOTALL)]


def table_of(annotation):
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Settings):
        return annotation
    return next(filter(None, map(table_of, get_args(annotation))), None)


TABLES = {name: table for name, field in Study.model_fields.items() if (table := table_of(field.annotation))}
TABLES["override"] = table_of(OverridesFile.model_fields["override"].annotation)
# These take the keys of another table, which the manual lists once.
SHARED = {"peers": "claims", "premium": "claims", "ceded": "measures"}


def sections(table):
    """The text under each header of the table, such as [claims], [measures.expense] or [[reinsurance]]."""
    header = (
        rf"(?m)^(?:# )?\[+{table}(?:\.\w+)?\]+.*\n"
        if table == "measures"
        else rf"(?m)^(?:# )?\[+{table}\]+.*\n"
    )
    return [re.split(r"(?m)^(?:# )?\[", part)[0] for block in BLOCKS for part in re.split(header, block)[1:]]


def as_listed(value):
    return [as_listed(each) for each in value] if isinstance(value, tuple) else value


def keys_shown(table):
    keys = {key for text in sections(table) for key in re.findall(r"(?m)^(?:# )?(\w+) = ", text)}
    return keys | {key for block in BLOCKS for key in re.findall(rf"\[{table}\.(\w+)\]", block)}


@pytest.mark.parametrize("table", TABLES)
def test_every_key_is_in_the_manual_under_its_own_table(table):
    known = {field.alias or name for name, field in TABLES[table].model_fields.items()}
    if table in ("measures", "ceded"):  # their tables of settings are named in the text beside them
        assert all(f"`{name}`" in PAGES[ROOT / "docs/parts.md"] for name in MeasureTables.model_fields)
        known -= MeasureTables.model_fields.keys()
    assert known - keys_shown(table) - keys_shown(SHARED.get(table, table)) == set()
    assert table == "measures" or keys_shown(table) - known == set()


@pytest.mark.parametrize(
    "table",
    [
        name
        for name in TABLES
        if name in Study.model_fields and isinstance(Study.model_fields[name].default, Settings)
    ],
)
def test_the_values_shown_are_the_defaults_and_the_commented_ones_are_accepted(table):
    model, fullest = TABLES[table], max(sections(table), key=lambda text: text.count("\n"))
    assert {key: as_listed(model().model_dump()[key]) for key in tomllib.loads(fullest)} == tomllib.loads(
        fullest
    )
    values = tomllib.loads(re.sub(r"(?m)^# (?=\w+ = )", "", fullest))
    if table == "discount":  # a rate and a curve exclude each other
        assert model.model_validate({"yield_curve": values.pop("yield_curve")}) == model()
    assert model.model_validate(values).model_fields_set == set(values)


def test_the_overrides_examples_are_accepted():
    examples = [block for block in BLOCKS if "[[override]]" in block]
    assert examples and all(OverridesFile.model_validate(tomllib.loads(each)).override for each in examples)


def test_every_link_between_pages_leads_to_a_heading():
    broken = []
    for page, text in PAGES.items():
        for path, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / path).resolve() if path else page
            headings = re.findall(r"(?m)^#+ (.*)", PAGES.get(target, ""))
            anchors = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            if not target.exists() or (heading and heading not in anchors):
                broken.append(f"{page.name}: {path}#{heading}")
    assert broken == []
