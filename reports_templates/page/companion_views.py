"""The other models' own accounts of a line's total triangle."""

from collections.abc import Iterator

import pandas as pd
from markupsafe import Markup

from reports_templates.charts import diagnostics as charts
from reports_templates.charts.as_svg import image
from reports_templates.formats import Formats, label
from reports_templates.method_names import method_name
from reports_templates.page.html_table import plain_table
from rssm_model.valuation.line_result import LineResult

_LEFT_TO_THE_TABLES = ("odp_glm", "glm_coefficients")  # one for every origin and age
_AS_TABLES = ("glm_summary", "glm_coefficients", "shrinkage_models", "shrinkage_reserve", "clark_curves")
_AS_CHARTS = ("kalman_runs", "glm_residuals", "shrinkage_factors")


def companion_diagnostics(result: LineResult, units: Formats) -> Iterator[tuple[str, Markup]]:
    runs: dict[str, dict[str, pd.DataFrame]] = {}
    for estimate in result.estimates:
        title = f"{method_name(result, estimate.method, estimate.basis)} on {estimate.basis}"
        for name, rows in estimate.tables.items():
            if name not in (*_AS_TABLES, *_AS_CHARTS) or (estimate.method, name) == _LEFT_TO_THE_TABLES:
                continue
            if "segment_index" in rows:
                rows = rows[rows["segment_index"] < 0].drop(columns="segment_index")
            if rows.empty:
                continue
            if name == "kalman_runs":
                runs.setdefault(estimate.method, {})[estimate.basis] = rows
            elif name == "glm_residuals":
                words = "standardized deviance residuals, and actual / fitted from 50% (blue) to 200% (red)"
                yield f"{title}: {words}", image(charts.glm_residuals(rows))
            elif name == "shrinkage_factors":
                yield f"{title}: factors", image(charts.shrinkage_factors(rows))
            else:
                yield f"{title}: {name.partition('_')[2]}, in the extracts' own units", plain_table(rows)
    for method, by_basis in runs.items():
        yield (
            f"{label(method)}: {units.ratio_name.lower()}s of the bagged runs, behind their mean",
            image(charts.bagged_runs(by_basis, result.experience, units)),
        )
