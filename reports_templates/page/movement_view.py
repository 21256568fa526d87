"""Since last quarter: the bridge, and actual against expected."""

from dataclasses import dataclass

import pandas as pd
from markupsafe import Markup

from reports_templates.charts import figures as charts
from reports_templates.formats import Formats
from reports_templates.page import columns
from reports_templates.page.html_table import Column, table
from rssm_model.review.movement import actual_and_expected, bridge


@dataclass(frozen=True)
class MovementView:
    measure: str  # what the chart follows: unpaid, or the ultimate where payments are unknown
    chart: Markup
    bridge: Markup
    emergence: Markup


def movement_view(rows: pd.DataFrame, groups: pd.Series, heading: str, units: Formats) -> MovementView:
    """`groups` names each row's line or origin, by which actual is set against expected."""
    steps = bridge(rows).set_index("step").loc[list(columns.STEP_NAMES)]
    measure = "unpaid" if steps["unpaid"].notna().all() else "ultimate"
    names = list(columns.STEP_NAMES.values())
    across = steps[["unpaid", "ultimate"]].T.dropna().assign(name=lambda table: table.index.str.capitalize())
    levels = ("opening", "closing")
    layout = [
        Column(step, name, units.amount if step in levels else units.change)
        for step, name in columns.STEP_NAMES.items()
    ]
    return MovementView(
        measure,
        charts.waterfall(names, steps[measure].tolist(), units),
        table(across, [Column("name", "Bridge"), *layout]),
        table(
            actual_and_expected(rows, groups),
            [
                Column("name", heading),
                *columns.emergence(units),
                Column("prior_development", "Change in earlier ultimates", units.change),
            ],
            actual_and_expected(rows, pd.Series("Total", rows.index)),
        ),
    )
