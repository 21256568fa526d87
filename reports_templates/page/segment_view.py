"""A segment's own panel: its loss ratios, reserves, triangles and factors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from markupsafe import Markup

from reports_templates.charts import svg as small_charts
from reports_templates.formats import Formats, factor, label
from reports_templates.page import columns
from reports_templates.page.html_table import Column, table, triangle
from rssm_model.review.line_result import LineResult
from rssm_model.triangles import Experience

_FACTOR_ROWS = {
    "own_factor": "Own",
    "parent_factor": "Parent's",
    "credibility": "Credibility",
    "selected_factor": "Selected",
    "cdf": "To ultimate",
}


@dataclass(frozen=True)
class SegmentView:
    anchor: str
    name: str
    charts: list[Markup]
    reserves: Markup
    triangles: list[tuple[str, Markup]]


def period_labels(result: LineResult) -> list[str]:
    """The origins, then the forecast periods."""
    experience = result.experience
    count = result.fits[result.lead_basis].fitted.shape[1]
    return [
        experience.calendar.label(experience.origins[0] + experience.calendar.step * at)
        for at in range(count)
    ]


def segment_view(
    result: LineResult,
    index: int,
    anchor: str,
    rows: pd.DataFrame | None,
    with_triangles: bool,
    units: Formats,
) -> SegmentView:
    """`rows` are its reserves by origin; None leaves them to the tables."""
    experience, labels = result.experience, period_labels(result)
    charts = [
        small_charts.observed_and_fitted(
            label(basis), fit.observed[index], fit.weight[index], fit.fitted[index], labels
        )
        for basis, fit in result.fits.items()
    ]
    triangles = []
    for basis in experience.bases if with_triangles else ():
        booked = np.where(experience.present[index, :, None], experience.booked[basis][index], np.nan)
        triangles.append(
            (label(basis), triangle(booked, experience.origin_labels, experience.ages, units.amount))
        )
        triangles.append(
            (
                f"{label(basis)} factors",
                factor_table(experience, result.developed[basis].tables["factors"], index),
            )
        )
    reserves = (
        Markup() if rows is None else table(rows, [Column("origin", "Origin"), *columns.reserves(units)])
    )
    return SegmentView(anchor, experience.segment_name(index), charts, reserves, triangles)


def factor_table(experience: Experience, factors: pd.DataFrame, index: int) -> Markup:
    """From each age to the next, and to ultimate. The last age's factor is the tail."""
    values = factors.loc[factors["segment_index"] == index, list(_FACTOR_ROWS)].to_numpy(float).T
    if np.isnan(values[1]).all():
        values = np.where(np.array(list(_FACTOR_ROWS))[:, None] == "credibility", np.nan, values)
    return triangle(values, list(_FACTOR_ROWS.values()), experience.ages, factor)
