"""Since last quarter: the bridge, and actual against expected."""

from dataclasses import dataclass

import pandas as pd
from markupsafe import Markup

from reports_templates.charts import figures as charts
from reports_templates.charts.as_svg import image
from reports_templates.formats import Formats
from reports_templates.page import columns
from reports_templates.page.html_table import Column, table
from rssm_model.movement.movement import actual_and_expected, bridge


@dataclass(frozen=True)
class MovementView:
    measure: str  # what the chart follows: unpaid, or the ultimate where payments are unknown
    chart: Markup
    bridge: Markup
    emergence: Markup  # actual against expected
    prior_years: Markup


def movement_view(rows: pd.DataFrame, groups: pd.Series, heading: str, units: Formats) -> MovementView:
    """`groups` names each row's line or origin, by which actual is set against expected."""
    steps = bridge(rows)
    measure = "unpaid" if steps["unpaid"].notna().all() else "ultimate"
    names = [columns.step_name(step) for step in steps["step"]]
    known = [each for each in ("unpaid", "ultimate") if steps[each].notna().all()]
    across = dict(zip(steps["step"], steps[known].to_numpy().tolist(), strict=True))
    layout = [
        Column(step, name, units.amount if step in ("opening", "closing") else units.change)
        for step, name in zip(steps["step"], names, strict=True)
    ]
    return MovementView(
        measure,
        image(charts.waterfall(names, steps[measure].tolist(), units)),
        table(across | {"name": [each.capitalize() for each in known]}, [Column("name", "Bridge"), *layout]),
        table(
            actual_and_expected(rows, groups),
            [
                Column("name", heading),
                *columns.actual_and_expected(units),
                Column("prior_development", "Change in earlier ultimates", units.change),
            ],
            actual_and_expected(rows, pd.Series("Total", rows.index)),
        ),
        _prior_years(rows, groups, heading, units),
    )


def _prior_years(rows: pd.DataFrame, groups: pd.Series, heading: str, units: Formats) -> Markup:
    """The accounting view. The year to date is known only if the last year-end was valued."""
    layout = [
        Column("prior_years_development", "Since the earlier valuation", units.change),
        Column("prior_years_to_date", "Year to date", units.change),
    ]
    amounts = rows[[column.key for column in layout]]
    by_group = amounts.groupby(groups.rename("name")).sum(skipna=False).reset_index()
    total = {name: [values.sum(skipna=False)] for name, values in amounts.items()} | {"name": ["Total"]}
    return table(by_group, [Column("name", heading), *layout], total)
