"""Templates choose and lay out. Every figure is worked out before it reaches them."""

from pathlib import Path

import pytest
from jinja2 import Environment, nodes

import reports_templates

ROOT = Path(reports_templates.__file__).parent
ARITHMETIC = (nodes.Add, nodes.Sub, nodes.Mul, nodes.Div, nodes.FloorDiv, nodes.Pow, nodes.Mod, nodes.Neg)
SUMS = {"sum", "abs", "round", "min", "max"}


def sums_in(text):
    """The lines on which a template does arithmetic."""
    tree = Environment().parse(text)
    filters = [node for node in tree.find_all(nodes.Filter) if node.name in SUMS]
    return [node.lineno for node in (*tree.find_all(ARITHMETIC), *filters)]


@pytest.mark.parametrize("path", sorted(ROOT.rglob("*.html")), ids=lambda path: path.name)
def test_a_template_computes_nothing(path):
    assert sums_in(path.read_text(encoding="utf-8")) == []


def test_arithmetic_would_be_found():
    assert sums_in("{{ paid | amount }}\n{{ (ultimate - paid) | amount }}\n{{ rows | sum }}") == [2, 3]
