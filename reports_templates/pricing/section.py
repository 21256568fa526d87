"""The report's section on the rate indication. Each line's exhibit reads down the page, as a filing does."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from markupsafe import Markup

from reports_templates.charts.as_svg import image
from reports_templates.content import StudyContent
from reports_templates.environment import render
from reports_templates.formats import Formats, number, percent, signed_percent
from reports_templates.page.html_table import Column, link, markup_column, table
from reports_templates.pricing import exhibit, wording
from reports_templates.pricing.trends import trend_chart, trend_table
from rssm_model.pricing.result import LinePricing, Workings
from rssm_model.valuation.line_result import LineResult

_MOST_SEGMENTS_OPEN = 12


def indication_section(content: StudyContent, units: Formats) -> Markup:
    """The section, with the id "indication"; empty if no line has premium."""
    anchors = {line: f"line-{at}-indication" for at, line in enumerate(content.results, start=1)}
    priced = {line: own for line, own in content.pricing.lines.items() if own.workings}
    if not priced:
        return Markup()
    parts = [_aside(wording.introduction(units))]
    if len(priced) > 1:
        rows = pd.concat([own.indication[:1] for own in priced.values()], ignore_index=True)
        names = markup_column((link(anchors[line], line) for line in priced), rows.index)
        parts.append(_answers(rows.assign(name=names), "Line", units))
    for line, own in priced.items():
        assert own.workings is not None
        parts.append(Markup('<h3 id="{}">{}</h3>').format(anchors[line], line))
        parts += _of_line(content.results[line], own, own.workings, units)
    return Markup('<section id="indication" class="page">\n<h2>Rate indication</h2>\n{}\n</section>').format(
        Markup("\n").join(parts)
    )


def _of_line(result: LineResult, own: LinePricing, workings: Workings, units: Formats) -> Iterator[Markup]:
    row, years = own.indication.iloc[0], own.steps[own.steps["segment_index"] < 0]
    yield Markup("<p>{}</p>").format(wording.answer(row, workings, units))
    yield Markup(render("indication_notes.html", {"items": own.notes}, units, None))
    yield _titled(
        f"1. {units.premium_name}", exhibit.premium(years, units), wording.premium_trend(workings, years)
    )
    yield _titled(
        "2. Losses", exhibit.losses(years, result.lead_basis, units), wording.loss_trend(workings, row)
    )
    yield _titled("3. What each year counts for", exhibit.weights(years, units), wording.weights(units))
    yield _titled("4. The rates that are needed", exhibit.answers(row, workings, result, units), "", "narrow")
    if len(result.experience.segments) > 1:
        rows = own.indication[1:].assign(
            name=list(map(result.experience.segment_name, range(len(own.closed))))
        )
        rows = rows[rows["premium"] > 0].sort_values("loss_ratio", ascending=False, kind="stable")
        segments = _answers(rows, "Segment", units, own.indication[:1].assign(name="Line"))
        if len(rows) > _MOST_SEGMENTS_OPEN:
            segments = Markup("<details><summary>All {} segments</summary>{}</details>").format(
                len(rows), segments
            )
        yield _titled("5. By segment", segments, wording.SEGMENTS)
    if len(own.trends):
        chart = image(trend_chart(result.line, own.trends, workings, "exposure" in row))
        yield _titled("Trends", chart + trend_table(own.trends, "exposure" in row), wording.TRENDS)


def _answers(rows: pd.DataFrame, what: str, units: Formats, total: pd.DataFrame | None = None) -> Markup:
    def ranged(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(range=list(map(wording.between, rows["change_p05"], rows["change_p95"])))

    def rate(value: float) -> str:
        return number(value * units.amounts_in, ",.2f")

    columns = [
        Column("name", what),
        Column("premium", f"{units.premium_name} in force", units.premium),
        *[Column("relativity", "Relativity", lambda value: number(value, ".3f"))] * (total is not None),
        Column("loss_ratio", f"Projected {units.ratio_name.lower()}", units.ratio),
        Column("indicated_change", "Indicated change", signed_percent),
        Column("range", "90% range", str),
        Column("indicated_rate", "Indicated rate", rate),
        Column("textbook_change", "Textbook change", signed_percent),
        *[Column("textbook_rate", "Textbook rate", rate)] * units.by_exposure,
        *[Column("credibility", "Its credibility", percent)]
        * bool(np.isfinite(rows["textbook_claims"]).any()),
        Column("selected_change", "Selected", signed_percent),
    ]
    return table(ranged(rows), columns, None if total is None else ranged(total))


def _titled(title: str, body: Markup, aside: str, look: str = "") -> Markup:
    return Markup('<h4>{}</h4>{}<div class="{}">{}</div>').format(title, _aside(aside), look, body)


def _aside(words: str) -> Markup:
    return Markup('<p class="aside">{}</p>').format(words) if words else Markup()
