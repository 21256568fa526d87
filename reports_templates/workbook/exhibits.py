"""The sheets that show the exhibits and the judgement as they were published. They hold no formulas."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from reports_templates.content import StudyContent
from reports_templates.formats import label
from reports_templates.liability import liability_sheets
from reports_templates.method_names import method_heading
from reports_templates.page.exhibit_views import RATIO_TITLES, described_changes
from reports_templates.page.judgement_view import pick_rows
from reports_templates.page.link_view import factors_of
from reports_templates.workbook.live import by_age
from reports_templates.workbook.sheet import Numbers, Sheet
from reports_templates.workbook.textbook import textbook_sheet
from rssm_model.exhibits.diagnostics import link_residuals, ratio_triangles
from rssm_model.exhibits.methods import by_year, methods_by_origin
from rssm_model.exhibits.sensitivities import sensitivities

_AMOUNTS_FROM = 100  # a column that reaches this is written without decimals


def exhibit_sheets(content: StudyContent) -> Iterator[Sheet]:
    """Those that have something in them."""
    sheets = [
        textbook_sheet(content),
        _link_ratios(content),
        _diagnostics(content),
        *_methods(content),
        _sensitivities(content),
    ]
    results = content.results.items()
    overrides = [
        row | {"line": line}
        for line, each in results
        for row in each.selection.tables["overrides"].to_dict("records")
    ]
    picks = [row | {"line": line} for line, result in results for row in pick_rows(result)]
    for title, rows in (("Overrides", overrides), ("Picks", picks)):
        if rows:
            sheets.append(frame_sheet(title, pd.DataFrame(rows).set_index("line").reset_index()))
    sheets += [frame_sheet(title, rows) for title, rows in liability_sheets(content).items()]
    return (sheet for sheet in sheets if sheet.last_row > 1)


def frame_sheet(title: str, rows: pd.DataFrame) -> Sheet:
    """Any table, headed by its own column names."""
    columns, cells = {}, {}
    for at, (name, values) in enumerate(rows.items()):
        key, style = f"column{at}", "text"
        if pd.api.types.is_numeric_dtype(values):
            cells[key] = values.to_numpy(float, na_value=np.nan)
            small = np.abs(cells[key][cells[key] != 0]) < _AMOUNTS_FROM
            usual = "whole" if not pd.api.types.is_float_dtype(values) else "amount"
            # A column of overrides holds both loss ratios and amounts.
            style = "factor" if usual == "amount" and small.any() and small.all() else usual
            if style == "amount" and name in ("model_figure", "override"):
                cells[key] = Numbers(
                    cells[key], styles=np.where(np.abs(cells[key]) < 10, "ratio", "amount").tolist()
                )
        else:
            cells[key] = [None if pd.isna(value) else str(value) for value in values.tolist()]
        columns[key] = (label(str(name)), style)
    sheet = Sheet(title, columns)
    sheet.add(len(rows), cells)
    return sheet


def _triangle_sheet(title: str, second: str, content: StudyContent) -> Sheet:
    keys = {"line": ("Line", "text"), "what": (second, "text"), "row": ("Origin", "text")}
    return Sheet(title, keys | by_age(content, "factor"))


def _link_ratios(content: StudyContent) -> Sheet:
    sheet = _triangle_sheet("Link ratios", "Basis", content)
    for line, result in content.results.items():
        for factors in factors_of(content, result):
            shown = factors.rows_of_line()
            styles = np.where(shown.classes == "", "factor", shown.classes)
            styles[shown.names.index("Selected")] = "selected"
            cells = {
                f"age{age}": Numbers(shown.values[:, at], styles=styles[:, at].tolist())
                for at, age in enumerate(factors.experience.ages)
            }
            sheet.add(len(shown.names), {"line": line, "what": factors.title, "row": shown.names} | cells)
    return sheet


def _diagnostics(content: StudyContent) -> Sheet:
    sheet = _triangle_sheet("Diagnostics", "Diagnostic", content)
    for line, result in content.results.items():
        experience = result.experience
        shown = [
            (RATIO_TITLES[name], cells, "number" if name.startswith("average") else "ratio")
            for name, cells in ratio_triangles(experience).items()
        ]
        for basis in experience.bases:
            found, cells = link_residuals(experience, basis), np.full(experience.grid.past.shape, np.nan)
            cells[found.origin_index, found.age_index] = found.residual
            shown += [(f"Residual, {basis}", cells, "number")] * bool(len(found.residual))
        for title, cells, style in shown:
            styles = [style] * len(cells)
            by_column = {
                f"age{age}": Numbers(cells[:, at], styles=styles) for at, age in enumerate(experience.ages)
            }
            sheet.add(len(cells), {"line": line, "what": title, "row": experience.origin_labels} | by_column)
    return sheet


def _methods(content: StudyContent) -> list[Sheet]:
    results = content.results.values()
    columns: dict[str, tuple[str, str]] = {
        basis: (f"{label(basis)} to date", "amount") for each in results for basis in each.experience.bases
    }
    columns["selected"] = ("Selected ultimate", "amount")
    for estimate in (each for result in results for each in result.estimates):
        columns[f"{estimate.method}_{estimate.basis}"] = (
            method_heading(results, estimate.method, estimate.basis),
            "amount",
        )
    origins, years = (
        Sheet(
            f"Methods by {period}",
            {"line": ("Line", "text"), "name": (period.capitalize(), "text")} | columns,
        )
        for period in ("origin", "year")
    )
    for result in results:
        rows = methods_by_origin(result)
        names = [result.experience.origin_labels[at] for at in rows["origin_index"]]
        origins.add(len(rows), {"line": result.line, "name": names} | _arrays(rows))
        if content.calendar.per_year > 1:
            rows = by_year(rows, result)
            years.add(len(rows), {"line": result.line, "name": list(map(str, rows["year"]))} | _arrays(rows))
    return [origins, years]


def _sensitivities(content: StudyContent) -> Sheet:
    columns = {"line": ("Line", "text"), "what": ("If", "text")}
    sheet = Sheet(
        "Sensitivities",
        columns | {"effect": ("The reserve moves by", "amount"), "share": ("Share of it", "ratio")},
    )
    for line, result in content.results.items():
        rows = sensitivities(result)
        sheet.add(
            len(rows),
            {"line": line, "what": described_changes(rows, result)} | _arrays(rows[["effect", "share"]]),
        )
    return sheet


def _arrays(rows: pd.DataFrame) -> dict[str, Any]:
    return dict(zip(rows.columns, rows.to_numpy(float).T, strict=True))
