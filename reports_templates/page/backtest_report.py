"""The backtest's report."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import pandas as pd
from markupsafe import Markup

from reports_templates.charts import diagnostics as diagnostic_charts
from reports_templates.charts.as_svg import image
from reports_templates.environment import render
from reports_templates.formats import Formats, label, number, percent, signed_percent
from reports_templates.method_names import ADJUSTED
from reports_templates.page.html_table import Column, table
from rssm_model.backtest import calibration, error_by_method, pp_points
from rssm_model.backtest.summaries import runs_adjusted
from rssm_model.notes import Note
from schemas.study import Study

_METHOD = [Column("method", "Method"), Column("basis", "Basis")]


@dataclass(frozen=True)
class BacktestContent:
    study: Study
    as_of: date
    scored_at: date
    scores: pd.DataFrame  # as in backtest.csv
    notes: list[Note]
    forecasts: pd.DataFrame = field(default_factory=pd.DataFrame)  # as in forecast.csv


def render_backtest(content: BacktestContent, company_templates: Path | None = None) -> str:
    adjusted = runs_adjusted(content.scores)
    names = content.scores["method"].map(lambda name: label(name) + f" ({ADJUSTED})" * (name in adjusted))
    scores = content.scores.assign(method=names)
    units = Formats.for_size(content.study.report, error_by_method(scores, by=())["actual"].max())
    points = pp_points(scores)
    plot = image(diagnostic_charts.pp_plot(points)) if len(points) else Markup()
    coverage = [
        Column("segments", "Segments", number),
        Column("ks", "KS distance", percent),
        Column("ks_critical", "5% critical value", percent),
        Column("coverage_90", "Inside the 90% range", percent),
        Column("below_p05", "Below it", percent),
        Column("above_p95", "Above it", percent),
    ]
    levels = list(content.study.study.segments)
    context = {
        "content": content,
        "study": content.study,
        "errors": _errors(scores, units),
        "forecasts": _forecasts(content.forecasts, levels, units),
        "pp_plot": plot,
        "calibration": table(calibration(scores), [*_METHOD, *coverage]),
        "lines": [
            (line, _errors(rows, units), _segments(rows, levels, units))
            for line, rows in scores.groupby("line")
        ],
    }
    return render("backtest.html", context, units, company_templates)


def _errors(scores: pd.DataFrame, units: Formats) -> Markup:
    figures = [
        Column("segments", "Segments", number),
        Column("mean_error", "Mean error", percent),
        Column("unpaid_error", "Error on unpaid", percent),
        Column("median_error", "Median error", percent),
        Column("bias", "Mean bias", signed_percent),
        Column("predicted", "Predicted", units.amount),
        Column("actual", "Actual", units.amount),
        Column("total_bias", "Bias of the total", signed_percent),
    ]
    return table(
        error_by_method(scores, by=()).sort_values("mean_error", kind="stable"), [*_METHOD, *figures]
    )


def _forecasts(rows: pd.DataFrame, levels: list[str], units: Formats) -> Markup:
    """Each line's forecast loss ratio against what followed."""
    layout = [
        Column("line", "Line"),
        Column("premium", "Premium", units.amount),
        Column("recent", "Mean of the last three years", percent),
        Column("forecast", "Forecast", percent),
        Column("actual", "Outcome", percent),
        Column("percentile", "Its percentile", percent),
    ]
    return table(rows[rows.reindex(columns=levels).isna().all(axis=1)], layout)


def _segments(scores: pd.DataFrame, levels: list[str], units: Formats) -> list[tuple[str, Markup]]:
    """For each basis, a row for each segment and a column for each method's bias."""
    if not levels:
        return []
    named = scores.drop(columns=levels).assign(
        segment=[" / ".join(path) for path in scores[levels].to_numpy()]
    )
    selected = named[named["method"] == label("selected")].set_index("segment")[["actual", "percentile"]]
    tables = []
    for basis, rows in error_by_method(named, by=("segment",)).groupby("basis"):
        methods = [
            method
            for method in rows["method"].unique()
            if method not in (label("mack"), label("odp_bootstrap"))
        ]
        wide = rows.pivot(index="segment", columns="method", values="bias").join(selected).reset_index()
        layout = [Column("segment", "Segment"), Column("actual", "Actual", units.amount)]
        layout += [
            Column("percentile", "Percentile", percent),
            *(Column(name, name, signed_percent) for name in methods),
        ]
        tables.append((f"Bias by segment, methods on {basis}", table(wide, layout)))
    return tables
