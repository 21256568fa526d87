"""The study's report: one HTML file that needs nothing else."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from markupsafe import Markup

from reports_templates.charts import figures as charts
from reports_templates.charts.as_svg import image
from reports_templates.content import StudyContent
from reports_templates.environment import render
from reports_templates.formats import Formats, number
from reports_templates.liability import liability_section, net_unpaid, ultimate_history
from reports_templates.page import attention, columns
from reports_templates.page.detail import detail_for
from reports_templates.page.html_table import Column, link, markup_column, table
from reports_templates.page.line_view import line_view
from reports_templates.page.movement_view import movement_view
from reports_templates.page.profit_view import ProfitView, profit_view
from reports_templates.pricing.section import indication_section
from rssm_model.grid.periods import last_day
from rssm_model.valuation import totals
from schemas.study import Study

_YEARS_SHOWN = 7
_NOT_ASSUMPTIONS = {"format_version", "study", "report", "schedule", "execution", "notify"}
_LOCATIONS = ("path", "url", "url_env", "query", "layout")  # these stand under Data, or may hold a secret
_NO_RATIOS = dict.fromkeys(("loss_ratio", "apriori_loss_ratio"), float("nan"))


def formats_for(content: StudyContent) -> Formats:
    lines = content.review.lines
    kind = next((result.experience.premium_kind for result in content.results.values()), "premium")
    return Formats.for_size(content.study.report, lines["ultimate"].abs().sum() if len(lines) else 0, kind)


def render_report(content: StudyContent, company_templates: Path | None = None) -> str:
    units, review = formats_for(content), content.review
    anchors = {line: f"line-{number}" for number, line in enumerate(content.results, start=1)}
    detail, notes = detail_for(content.results.values()), content.notes
    lines = [
        line_view(content, result, anchors[line], detail, units) for line, result in content.results.items()
    ]
    total, profit = _total(content), profit_view(content, anchors, net_unpaid(content), units)
    book = _book(content, anchors, profit, units) if content.results else {}
    items = attention.all_items(content, anchors, units)
    of_models = attention.once_each(notes[len(content.data_notes) :])
    context = {
        "content": content,
        "study": content.study,
        "total": None if total is None else total.assign(net_unpaid=net_unpaid(content)).iloc[0],
        "earlier": None if review.earlier is None else last_day(review.earlier),
        "attention": attention.first_screen(items),
        "inflation": attention.inflation_assumed(content),
        "all_attention": items,
        "evidence": attention.evidence(items),
        "profit": profit,
        "data_notes": [note for note in content.data_notes if not note.code.startswith("settled")],
        "settled": [note for note in notes if note.code.startswith("settled")],
        "model_warnings": [n for n in of_models if n.level == "warning" and not attention.is_solver_note(n)],
        "solver_notes": [note for note in of_models if attention.is_solver_note(note)],
        "book": book,
        "lines": lines,
        "detail": detail,
        "settings_given": list(_settings_given(content.study)),
        "liability": liability_section(content, units) if content.results else "",
        "indication": indication_section(content, units),
        "ultimate_history": ultimate_history(content, units),
        "checks": table(
            content.checks, [Column(key, key.capitalize()) for key in ("check", "line", "outcome", "detail")]
        ),
        "reconciliation": _reconciliation(content.reconciliation),
    }
    return render("report.html", context, units, company_templates)


def _settings_given(study: Study) -> Iterator[tuple[str, str]]:
    """Those that the study file gives and that can move a figure."""
    for name, values in study.model_dump(mode="json", exclude_unset=True, exclude=_NOT_ASSUMPTIONS).items():
        entries = values.items() if isinstance(values, dict) else enumerate(values or (), start=1)
        for key, value in entries:
            if key not in _LOCATIONS:
                yield f"{name}.{key}", json.dumps(value, ensure_ascii=False)


def _total(content: StudyContent) -> pd.DataFrame | None:
    """The book's row. While a line has no premium, the book has no loss ratio."""
    if content.review.book is None:
        return None
    priced = all(result.experience.has_premium for result in content.results.values())
    return content.review.book.assign(name="Book", **({} if priced else _NO_RATIOS))


def _book(
    content: StudyContent, anchors: dict[str, str], profit: ProfitView, units: Formats
) -> dict[str, Any]:
    """The tables with a row for each line. Nothing is added across lines while one is missing."""
    review, results = content.review, content.results.values()

    def named(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(
            name=markup_column((link(anchors[line], line) for line in rows["line"]), rows.index)
        )

    line = Column("name", "Line")
    total = _total(content)
    priced = [result.line for result in results if result.experience.has_premium]
    outlook = [content.pricing.lines[line].profitability["combined_ratio"].iloc[0] for line in priced]
    figures = columns.reserves(units, bool(priced))
    book: dict[str, Any] = {
        "headline": profit.answers.by_line,
        "reserves": table(named(review.lines), [line, *figures], total),
        "ranges": table(named(review.lines), [line, *columns.percentiles(units)], total)
        if review.lines["p05"].notna().any()
        else "",
        "profitability": profit.outlook,
        "has_expenses": units.by_exposure or pd.notna(outlook).all(),
        "has_premium": len(priced) == len(results),
        "payments": _payments(totals.payments_by_year(results), total is not None, units),
        "chart": "",
        "by_origin": "",
        "movement": None,
    }
    if total is not None:
        by_origin = totals.book_by_origin(results)
        priors = {result.experience.prior_origin for result in results}
        labels = [content.calendar.label(at) + " and prior" * (at in priors) for at in by_origin["origin"]]
        if not book["has_premium"]:
            by_origin = by_origin.assign(**_NO_RATIOS)
        book["chart"] = image(charts.ultimates(by_origin, labels, content.calendar.per_year, units))
        book["by_origin"] = table(by_origin.assign(name=labels), [Column("name", "Origin"), *figures], total)
    if review.whole_movement:
        moved = pd.concat(
            [rows.assign(line=name) for name, rows in review.movements.items()], ignore_index=True
        )
        book["movement"] = movement_view(moved, moved["line"], "Line", units)
    return book


def _payments(by_year: pd.DataFrame, with_total: bool, units: Formats) -> Markup:
    if by_year.empty:
        return Markup()
    names = [f"Year {year}" if year <= _YEARS_SHOWN else "Later" for year in by_year.index]
    rows = by_year.groupby(pd.Index(names), sort=False).sum().T.assign(Total=by_year.sum())
    layout = [Column("name", "Line"), *(Column(name, name, units.amount) for name in rows)]
    return table(
        rows.assign(name=rows.index),
        layout,
        rows.sum().to_frame().T.assign(name="Book") if with_total else None,
    )


def _reconciliation(rows: pd.DataFrame) -> Markup:
    """To the cent and in the extracts' own units, since it is checked against the ledger."""
    names = [Column(key, key.capitalize()) for key in ("extract", "line", "item")]
    amounts = {"paid": "Paid", "reported": "Reported", "earned_premium": "Premium"}
    exact = [Column(key, heading, lambda value: number(value, ",.2f")) for key, heading in amounts.items()]
    return table(rows, [*names, Column("rows", "Rows", number), *exact])
