"""The review page's small charts."""

from dataclasses import replace

import numpy as np
from markupsafe import Markup

from reports_templates.charts.as_svg import image
from reports_templates.charts.chart import (
    BLUE,
    GREY,
    ORANGE,
    Chart,
    Panel,
    Series,
    percent_tick,
    period_ticks,
)
from reports_templates.charts.figures import ratio_tick
from reports_templates.formats import Formats, label
from reports_templates.pricing.trends import trend_chart
from reports_templates.review.shown import Shown
from rssm_model.arrays import Floats, divide
from rssm_model.exhibits.workings import factor_workings

_COLOURS = {"Last valuation": GREY, "Model": ORANGE, "Selected": BLUE}


def charts_of(shown: Shown, units: Formats) -> list[tuple[str, Markup, bool]]:
    """Each chart's title and image, and whether it waits for a refit."""
    scope, result = shown.scope, shown.part
    if (pricing := shown.pricing) and pricing.workings and len(pricing.trends):
        chart = trend_chart(scope.line, pricing.trends, pricing.workings, "exposure" in pricing.indication)
        return [
            (
                "Trends, each over its mean of 100",
                image(replace(chart, height=130)),
                scope.line in shown.waiting,
            )
        ]
    experience, model = result.experience, shown.model and scope.part_of(shown.model)
    per_year, waiting = experience.calendar.per_year, scope.line in shown.waiting
    origins = period_ticks(experience.origin_labels, per_year, 5)
    ages = period_ticks([str(age) for age in experience.ages], experience.grid.steps_per_year, 6)
    premium = scope.by_origin(experience, experience.premium)
    ultimates, premiums, emerged = {}, {}, {}
    if (then := shown.earlier_ultimates) is not None:
        ultimates["Last valuation"], premiums["Last valuation"] = then, shown.earlier_premium
    for name, each in (("Model", model), ("Selected", result)):
        if each is not None:
            ultimates[name] = scope.by_origin(experience, each.selection.ultimate)
            emerged[name] = 1 / factor_workings(each, scope.basis, scope.segment).to_ultimate

    by_origin = {"Ultimate": Panel("", _lines(ultimates), units.money, origins)}
    if experience.has_premium:
        ratios = {name: divide(each, premiums.get(name, premium), np.nan) for name, each in ultimates.items()}
        by_origin = {
            f"Ultimate {units.ratio_name.lower()}": Panel("", _lines(ratios), ratio_tick(units), origins)
        }
    panels = [(title, panel, waiting) for title, panel in by_origin.items()]
    title = f"{label(scope.basis)}, as a share of ultimate by age"
    panels.append((title, Panel("", _lines(emerged), percent_tick, ages), False))
    if model and np.abs(moved := ultimates["Selected"] - ultimates["Model"]).max() >= 0.005:
        bars = [Series("bars", np.arange(len(moved)), moved, BLUE)]
        panels.append(("Change from the model", Panel("", bars, units.money, origins), waiting))
    return [(title, image(Chart(title, [panel], 165, 370)), waits) for title, panel, waits in panels]


def _lines(values: dict[str, Floats]) -> list[Series]:
    return [
        Series(
            "line" if name == "Selected" else "dashes",
            np.arange(len(each)),
            each,
            _COLOURS[name],
            name,
            size=0.8,
        )
        for name, each in values.items()
    ]
