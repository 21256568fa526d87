"""The study's report: one HTML file that needs nothing else."""

from pathlib import Path
from typing import Any

import pandas as pd
from markupsafe import Markup

from reports_templates.charts import figures as charts
from reports_templates.content import StudyContent
from reports_templates.environment import render
from reports_templates.formats import Formats, number
from reports_templates.page import columns, sentences
from reports_templates.page.html_table import Column, link, markup_column, table
from reports_templates.page.line_view import Detail, line_view
from reports_templates.page.movement_view import movement_view
from rssm_model.grid.periods import last_day
from rssm_model.review import totals

# What keeps the page under 10 MB: segment panels, their rows of reserves, and their triangles' cells.
_MOST_PANELS, _MOST_ROWS, _MOST_CELLS = 1000, 15_000, 260_000
_YEARS_SHOWN = 7


def formats_for(content: StudyContent) -> Formats:
    lines = content.review.lines
    return Formats.for_size(content.study.report, lines["ultimate"].abs().sum() if len(lines) else 0)


def render_report(content: StudyContent, company_templates: Path | None = None) -> str:
    units, review = formats_for(content), content.review
    anchors = {line: f"line-{number}" for number, line in enumerate(content.results, start=1)}
    detail = _detail(content)
    with charts.style():
        lines = [
            line_view(content, result, anchors[line], detail, units)
            for line, result in content.results.items()
        ]
        book = _book(content, anchors, units) if content.results else {}
    context = {
        "content": content,
        "study": content.study,
        "total": None if review.book is None else review.book.iloc[0],
        "earlier": None if review.earlier is None else last_day(review.earlier),
        "attention": sentences.attention(content, anchors, units),
        "book": book,
        "lines": lines,
        "detail": detail,
        "checks": table(
            content.checks, [Column(key, key.capitalize()) for key in ("check", "line", "outcome", "detail")]
        ),
        "reconciliation": _reconciliation(content.reconciliation),
    }
    return render("report.html", context, units, company_templates)


def _detail(content: StudyContent) -> Detail:
    lines = [result.experience for result in content.results.values() if result.experience.levels]
    each = (
        _MOST_PANELS
        if sum(len(line.segments) for line in lines) <= _MOST_PANELS
        else _MOST_PANELS // len(lines)
    )
    rows = [min(len(line.segments), each) * len(line.origins) for line in lines]
    cells = sum(
        count * len(line.bases) * (len(line.ages) / 2 + 5) for count, line in zip(rows, lines, strict=True)
    )
    return Detail(each, sum(rows) <= _MOST_ROWS, cells <= _MOST_CELLS)


def _book(content: StudyContent, anchors: dict[str, str], units: Formats) -> dict[str, Any]:
    """The tables with a row for each line. Nothing is added across lines while one is missing."""
    review, results = content.review, content.results.values()

    def named(rows: pd.DataFrame, part: str = "") -> pd.DataFrame:
        return rows.assign(
            name=markup_column((link(anchors[line] + part, line) for line in rows["line"]), rows.index)
        )

    line = Column("name", "Line")
    total = None if review.book is None else review.book.assign(name="Book")
    measure = "unpaid" if review.lines["unpaid"].notna().any() else "ultimate"
    headline = [
        line,
        Column("ibnr", "IBNR", units.amount),
        Column(measure, measure.capitalize(), units.amount),
        Column("p05", "5%", units.amount),
        Column("p95", "95%", units.amount),
        Column(f"{measure}_change", "Change", units.change),
    ]
    outlook = pd.concat([rows[:1].assign(line=name) for name, rows in review.profitability.items()])
    book: dict[str, Any] = {
        "headline": table(named(review.lines), headline, total),
        "reserves": table(named(review.lines), [line, *columns.reserves(units)], total),
        "ranges": table(named(review.lines), [line, *columns.percentiles(units)], total)
        if review.lines["p05"].notna().any()
        else "",
        "profitability": table(
            named(outlook.reset_index(drop=True), "-ratios"), [line, *columns.profitability(units)]
        ),
        "has_expenses": outlook["combined_ratio"].notna().all(),
        "payments": _payments(totals.payments_by_year(results), total is not None, units),
        "chart": "",
        "by_origin": "",
        "movement": None,
    }
    if total is not None:
        by_origin = totals.book_by_origin(results)
        labels = [content.calendar.label(origin) for origin in by_origin["origin"]]
        book["chart"] = charts.ultimates(by_origin, labels, units)
        book["by_origin"] = table(
            by_origin.assign(name=labels), [Column("name", "Origin"), *columns.reserves(units)], total
        )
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
