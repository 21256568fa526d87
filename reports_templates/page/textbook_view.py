"""From the plain chain ladder to a line's selected reserve: a waterfall, and its steps as tables."""

from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from reports_templates.charts.as_svg import image
from reports_templates.charts.waterfall import waterfall
from reports_templates.formats import Formats
from reports_templates.page.html_table import Column, table
from rssm_model.exhibits.textbook import line_steps
from rssm_model.selection.textbook import STEPS
from rssm_model.valuation.line_result import LineResult

# A step below this share of the ultimate is the solver's rounding.
_LEAST_SHOWN = 1e-7


@dataclass(frozen=True)
class TextbookView:
    measure: str  # "unpaid", or "IBNR" on a line without paid losses
    basis: str  # of the chain ladder
    chart: Markup  # empty if no step moves the reserve
    steps: Markup
    by_origin: Markup
    by_segment: Markup
    why_outside: list[str]  # where the selection is outside both its paid and its reported figures


def textbook_view(result: LineResult, units: Formats) -> TextbookView:
    experience, least = result.experience, _LEAST_SHOWN * np.abs(result.selection.ultimate).sum()
    steps = {
        name: each
        for name, each in line_steps(result).items()
        if name == "chain_ladder" or np.abs(each).sum() > least
    }
    measure = "unpaid" if "paid" in experience.bases else "IBNR"
    selected = result.selection.ultimate - result.latest(experience.bases[0])
    last = f"Selected {measure}"
    titles, amounts = [STEPS[name].title for name in steps], [float(each.sum()) for each in steps.values()]
    chart = waterfall(
        f"From the plain chain ladder to the selected {measure}",
        [*titles, last],
        [*amounts, float(selected.sum())],
        units.amount,
        units.change,
    )
    rows = {
        "step": titles,
        "change": [np.nan, *amounts[1:]],
        "level": np.cumsum(amounts).tolist(),
        "off": [STEPS[name].turned_off_by for name in steps],
    }
    layout = [
        Column("step", "Step"),
        Column("change", "Adds", units.change),
        Column("level", f"{measure[0].upper()}{measure[1:]} after it", units.amount),
        Column("off", "Turned off by"),
    ]

    def across(heading: str, names: list[str], axis: int) -> Markup:
        shown = experience.present.any(axis=axis)
        cells = steps | {"selected": selected}
        columns = [
            Column(name, STEPS[name].title, units.amount if name == "chain_ladder" else units.change)
            for name in steps
        ]
        return table(
            {name: each.sum(axis=axis)[shown].tolist() for name, each in cells.items()}
            | {"name": np.array(names)[shown].tolist()},
            [Column("name", heading), *columns, Column("selected", last, units.amount)],
            {name: [each.sum()] for name, each in cells.items()} | {"name": ["Total"]},
        )

    segments = [experience.segment_name(at) for at in range(len(experience.segments))]
    moved = len(steps) > 1
    return TextbookView(
        measure,
        experience.bases[-1],
        image(chart) if moved else Markup(),
        table(rows, layout, {"step": [last], "level": [selected.sum()]}) if moved else Markup(),
        across("Origin", experience.origin_labels, 0) if moved else Markup(),
        across("Segment", segments, 1) if moved and experience.levels else Markup(),
        [note.message for note in result.notes if note.code == "outside_both_bases"],
    )
