"""The manual's settings are the schema's."""

import re
import tomllib
from pathlib import Path

import pytest

from schemas.base import Settings
from schemas.overrides import OverridesFile
from schemas.study import Study

DOCS = Path(__file__).parents[2] / "docs"
TABLES = {
    name: field.annotation
    for name, field in Study.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, Settings)
}


def blocks(*pages):
    text = "".join((DOCS / page).read_text(encoding="utf-8") for page in pages)
    return re.findall(r"```toml\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("table", TABLES)
def test_every_key_is_in_the_manual(table):
    text = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    assert [key for key in TABLES[table].model_fields if not re.search(rf"\b{key}\b", text)] == []


def test_the_values_shown_are_the_defaults_and_the_commented_ones_are_accepted():
    shown = "".join(
        block for block in blocks("study-file.md", "quarter-end.md") if "[[override]]" not in block
    )
    for table, values in tomllib.loads(shown).items():
        assert TABLES[table].model_validate(values).model_dump() == TABLES[table]().model_dump()
    for table, values in tomllib.loads(re.sub(r"(?m)^# ", "", shown)).items():
        assert TABLES[table].model_validate(values).model_fields_set == set(values)


def test_the_overrides_example_is_accepted():
    (example,) = (block for block in blocks("study-file.md") if "[[override]]" in block)
    assert OverridesFile.model_validate(tomllib.loads(example)).override[0].apriori_loss_ratio == 0.82
