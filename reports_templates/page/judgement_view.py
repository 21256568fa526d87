"""A line's overrides and picks, each with who made it, why, and whether it is in force."""

from typing import Any

from markupsafe import Markup

from reports_templates.formats import Formats, label
from reports_templates.page.html_table import Column, table
from rssm_model.valuation.line_result import LineResult

_WHO_AND_WHY = [
    Column("reason", "Reason"),
    Column("author", "Author"),
    Column("rolled_forward_from", "Rolled forward from"),
    Column("status", "Status"),
]


def overrides(result: LineResult, units: Formats) -> Markup:
    rows = result.selection.tables["overrides"]
    writers = [units.ratio if what == "apriori_loss_ratio" else units.amount for what in rows["what"]]
    figures = {
        name: [write(value) for write, value in zip(writers, rows[name], strict=True)]
        for name in ("model_figure", "override")
    }
    changed = [": ".join(map(label, what.split(": "))) for what in rows["what"]]
    layout = [
        Column("measure", "Measure"),
        Column("segment", "Segment"),
        Column("origin", "Origin"),
        Column("what", "Overrides"),
        Column("model_figure", "Model's figure", str),
        Column("override", "Override", str),
        Column("effect", "Effect on the ultimate", units.change),
        *_WHO_AND_WHY,
    ]
    return table({name: rows[name].tolist() for name in rows} | figures | {"what": changed}, layout)


def pick_rows(result: LineResult) -> list[dict[Any, Any]]:
    """Choices on the development pattern, which reach every method."""
    return [
        ({"measure": measure} if measure else {}) | row
        for measure, part in (result.measures or {"": result}).items()
        for row in part.selection.tables["picks"].to_dict("records")
    ]


def picks(result: LineResult) -> Markup:
    rows = pick_rows(result)
    layout = [Column(key, key.capitalize()) for key in ("measure", "segment", "basis")]
    layout += [Column("what", "Pick"), *_WHO_AND_WHY]
    return table({column.key: [row.get(column.key) for row in rows] for column in layout}, layout)
