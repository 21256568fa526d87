"""Each segment's own panel: its loss ratios, reserves, workings, triangles, link ratios and factors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from markupsafe import Markup

from reports_templates.charts.as_svg import image
from reports_templates.charts.chart import Chart, period_ticks
from reports_templates.charts.figures import observed_and_fitted, ratio_tick
from reports_templates.formats import Formats, label
from reports_templates.page import columns
from reports_templates.page.detail import Detail
from reports_templates.page.html_table import Column, table, triangle
from reports_templates.page.link_view import Factors
from reports_templates.page.workings_view import Workings
from rssm_model.valuation.line_result import LineResult


@dataclass(frozen=True)
class SegmentView:
    anchor: str
    name: str
    charts: list[Markup]
    reserves: Markup
    triangles: list[tuple[str, Markup]]
    workings: list[tuple[str, Markup]]


def segment_views(
    result: LineResult,
    anchors: Mapping[int, str],
    reserves: pd.DataFrame,
    factors: Sequence[Factors],
    workings: Workings,
    detail: Detail,
    units: Formats,
) -> list[SegmentView]:
    """A panel for each segment in `anchors`. `reserves` has the line's rows, by segment and origin."""
    experience, labels = result.experience, columns.period_labels(result)
    origins = labels[: len(experience.origins)]
    layout = [Column("origin", "Origin"), *columns.reserves(units, experience.has_premium)]
    by_column = {column.key: reserves[column.key].tolist() for column in layout if column.key in reserves}
    starts = np.searchsorted(reserves["segment_index"].to_numpy(), np.arange(len(experience.segments) + 1))
    views, axes = [], (period_ticks(labels, experience.calendar.per_year, 4), ratio_tick(units))
    titles = [each.title_of_losses(result) or each.title for each in factors]
    for at, anchor in sorted(anchors.items()):
        panels = [
            observed_and_fitted(label(basis), fit.observed[at], fit.weight[at], fit.fitted[at], *axes)
            for basis, fit in result.fits.items()
            if experience.priced[at].any()
        ]
        charts = [image(Chart("Observed against fitted", [panel], height=180)) for panel in panels]
        triangles = []
        for title, each in zip(titles, factors, strict=True) if detail.triangles else ():
            losses = np.where(experience.present[at, :, None], each.losses[at], np.nan)
            triangles.append((title, triangle(losses * units.scale, origins, experience.ages, ",.0f")))
            name = f"{each.title} {'link ratios and ' * detail.links}factors"
            triangles.append((name, each.of_segment(at, detail.links)))
        rows = {key: values[starts[at] : starts[at + 1]] for key, values in by_column.items()}
        shown = table(rows, layout) if detail.reserves else Markup()
        worked = workings.of_segment(at) if detail.workings else []
        views.append(SegmentView(anchor, experience.segment_name(at), charts, shown, triangles, worked))
    return views
