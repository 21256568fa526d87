"""A line's diagnostics, its methods side by side, and what its reserve is sensitive to."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from reports_templates.charts import diagnostics as charts
from reports_templates.charts.as_svg import image
from reports_templates.formats import Formats, factor, label, signed_percent
from reports_templates.method_names import method_name
from reports_templates.page import columns
from reports_templates.page.detail import Detail
from reports_templates.page.html_table import Column, table, triangle
from reports_templates.page.link_view import SHADES
from rssm_model.exhibits.diagnostics import frequency_and_severity, link_residuals, ratio_triangles
from rssm_model.exhibits.link_ratios import shades
from rssm_model.exhibits.methods import by_year, methods_by_origin
from rssm_model.exhibits.sensitivities import sensitivities
from rssm_model.valuation import totals
from rssm_model.valuation.line_result import LineResult

RATIO_TITLES = {
    "paid_to_reported": "Paid to reported",
    "closure_rate": "Closed claims to reported claims",
    "average_case_reserve": "Case reserve for each open claim",
    "average_reported": "Reported losses for each reported claim",
}
_METHODS_ACROSS = 7  # so that the table fits the paper


def diagnostics(result: LineResult, detail: Detail) -> Iterator[tuple[str, Markup]]:
    experience = result.experience
    if claims := frequency_and_severity(result):
        per = "unit of exposure" if experience.premium_kind == "exposure" else "million of premium"
        titles = {"frequency": f"Claims for each {per}", "severity": "Ultimate cost of a claim"}
        panels = {titles[name]: values for name, values in claims.items()}
        chart = charts.by_origin(panels, experience.origin_labels, experience.calendar.per_year, "By origin")
        yield "Frequency and severity, in the extracts' own units", image(chart)
    for basis in experience.bases:
        if len((found := link_residuals(experience, basis)).residual):
            yield f"Residuals of the {basis} link ratios", image(charts.residuals(found, experience))
    for name, cells in ratio_triangles(experience).items():
        amounts = name.startswith("average")
        spec = ".1%" if not amounts else ",.0f" if np.nanmax(np.abs(cells)) >= 100 else ",.2f"
        shown, classes = detail.latest(cells, experience), SHADES[shades(cells) + 3]
        title = RATIO_TITLES[name] + ", in the extracts' own units" * amounts
        yield title, triangle(shown, experience.origin_labels, experience.ages, spec, classes)


def method_totals(result: LineResult, units: Formats) -> Markup:
    """A row for each method, with its figures on each basis."""
    rows: dict[str, dict[str, Any]] = {}
    for each in totals.method_totals(result).to_dict("records"):
        figures = {f"{name}_{each['basis']}": each[name] for name in ("ultimate", "reserve", "difference")}
        rows.setdefault(each["method"], {"method": method_name(result, each["method"])}).update(figures)
    reserve = "Unpaid" if "paid" in result.experience.bases else "IBNR"
    layout = [Column("method", "Method")]
    for basis in result.experience.bases:
        layout.append(Column(f"ultimate_{basis}", f"Ultimate, on {basis}", units.amount))
        layout.append(Column(f"reserve_{basis}", f"{reserve}, on {basis}", units.amount))
        layout.append(Column(f"difference_{basis}", "Against selected", units.change))
    return table({column.key: [row.get(column.key) for row in rows.values()] for column in layout}, layout)


def methods_side_by_side(result: LineResult, units: Formats) -> Iterator[tuple[str, Markup]]:
    """For each basis, a row for each origin and a column for each method; first by year, if that differs."""
    experience, rows = result.experience, methods_by_origin(result)
    total = {name: [values.sum()] for name, values in rows.items()} | {"name": ["Total"]}
    views = {"origin": rows.assign(name=np.array(columns.period_labels(result))[rows["origin_index"]])}
    if experience.calendar.per_year > 1:
        years = by_year(rows, result)
        views = {"year": years.assign(name=years["year"].astype(str))} | views
    for period, shown in views.items():
        for basis in experience.bases:
            lead = [
                Column("name", period.capitalize()),
                Column(basis, f"{label(basis)} to date", units.amount),
                Column("selected", "Selected", units.amount),
            ]
            methods = [
                Column(f"{each.method}_{basis}", method_name(result, each.method, basis), units.amount)
                for each in result.estimates
                if each.basis == basis
            ]
            blocks = np.array_split(np.arange(len(methods)), max(-(-len(methods) // _METHODS_ACROSS), 1))
            tables = (table(shown, [*lead, *(methods[at] for at in block)], total) for block in blocks)
            yield f"Ultimates by {period}, on {basis}", Markup().join(tables)


def sensitivity_table(result: LineResult, units: Formats) -> Markup:
    rows = sensitivities(result)
    layout = [
        Column("what", "If"),
        Column("effect", "The reserve moves by", units.change),
        Column("share", "Share of it", signed_percent),
    ]
    return table(rows.assign(what=described_changes(rows, result)), layout)


def described_changes(rows: pd.DataFrame, result: LineResult) -> list[str]:
    """The rows of `sensitivities`, in words."""

    def described(row: Any) -> str:
        if row.assumption == "tail":
            return f"The tail factor were {row.change:.0%} higher"
        if row.assumption == "inflation":
            return f"Future payments inflated by {row.change:.0%} a year more"
        if row.assumption == "apriori":
            return f"Every a priori were multiplied by {1 + row.change:g}"
        origin = result.experience.origin_labels[row.origin_index]
        kind = f"{row.measure} {row.basis}".strip()
        ratio = f" ({factor(row.ratio)})" if factor(row.ratio) else ""
        return f"The {kind} link ratio of {origin} from {row.age} months{ratio} were left out"

    return [described(row) for row in rows.itertuples()]
