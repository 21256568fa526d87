"""The names that the manual promises to keep are the public ones, no more and no fewer."""

import re
from importlib import import_module
from pathlib import Path

from tests.release import interface

ROOT = Path(__file__).parents[2]


def listed():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8").partition("## The public names")[2]
    rows = re.findall(r"(?m)^- `([\w.]+)`: (.*)", page)
    return {f"{module}:{name}" for module, names in rows for name in re.findall(r"`(\w+)`", names)}


def exported():
    """Every `__all__` of the two packages, so that a new module cannot become public unseen."""
    files = [file for package in ("rssm", "rssm_model") for file in (ROOT / package).rglob("*.py")]
    modules = [
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for file in files
        if "\n__all__ = " in file.read_text(encoding="utf-8")
    ]
    return {f"{module}:{name}" for module in modules for name in import_module(module).__all__}


def test_the_list_is_the_public_names():
    assert listed() == exported() | set(interface.public_names())
