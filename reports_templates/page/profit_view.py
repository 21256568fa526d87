"""The report's section on profitability: the book, then each line's drivers, findings and slices."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
from markupsafe import Markup

from reports_templates.charts import profit as charts
from reports_templates.charts.as_svg import image
from reports_templates.content import StudyContent
from reports_templates.formats import Formats, number, percent, signed_percent
from reports_templates.page import columns, profit_words
from reports_templates.page.html_table import Column, link, markup_column, table
from reports_templates.page.profit_answers import Answers, answers, book_calendar, book_row, line_rows
from rssm_model.grid.periods import first_day
from rssm_model.pricing.result import LineAnalysis

_SMALL_CHARTS = 12  # of an attribute's largest levels
_OPEN_ROWS = 8  # a longer table of levels is folded


@dataclass(frozen=True)
class FindingView:
    anchor: str
    sentence: str
    chart: Markup
    claims: Markup


@dataclass(frozen=True)
class AttributeView:
    anchor: str
    name: str
    sentences: list[str]
    ranked: Markup
    left_out: int  # of the ranking
    table: Markup
    is_long: bool
    years: Markup


@dataclass(frozen=True)
class LineProfit:
    anchor: str
    name: str
    sentence: str
    waterfall: Markup
    drivers: Markup
    findings: list[FindingView]
    searched: bool  # the line has levels or segments in which a change could be found
    attributes: list[AttributeView]


@dataclass(frozen=True)
class ProfitView:
    answers: Answers
    outlook: Markup  # a row for each line
    changes: Markup
    calendar: Markup
    lines: list[LineProfit]


def profit_view(
    content: StudyContent, anchors: Mapping[str, str], net: float | None, units: Formats
) -> ProfitView:
    """`net` is the book's unpaid amount after reinsurance, if it has any."""
    rows = line_rows(content)
    book = book_row(content, rows)
    lines = [_line(content, line, anchors[line], units) for line in rows["line"]]
    names = markup_column((link(each.anchor, each.name) for each in lines), rows.index)
    rows = columns.with_forecast_ranges(rows, units).assign(name=names)
    ratios = [
        each for each in columns.profitability(units) if not each.key.startswith(("rank", "rate_change"))
    ]
    if not units.by_exposure:
        ratios += [
            Column("target", "Target combined", percent),
            Column("rate_need", "Rate need", signed_percent),
        ]
    changes = [
        Column("year", "Year"),
        Column("earlier_loss_ratio", "Year before", units.ratio),
        *_driver_columns(rows, units),
        Column("loss_ratio", units.ratio_name, units.ratio),
    ]
    total, line = None if book is None or len(rows) < 2 else book.to_frame().T, Column("name", "Line")
    return ProfitView(
        answers(content, rows, book, anchors, net, units),
        table(rows, [line, *ratios], total),
        table(rows, [line, *changes], total) if rows["loss_ratio"].notna().any() else Markup(),
        _calendar(content, units),
        lines,
    )


def _driver_columns(rows: pd.DataFrame, units: Formats) -> list[Column]:
    """Of the drivers that did anything."""
    write = charts.write_points(units)
    return [
        Column(key, name, lambda value: "" if pd.isna(value) else write(value))
        for key, name in charts.DRIVER_NAMES.items()
        if rows[key].abs().max() > charts.NOTHING * rows["loss_ratio"].abs().max()
    ]


def _calendar(content: StudyContent, units: Formats) -> Markup:
    if (rows := content.pricing.tables.get("calendar_result")) is None:
        return Markup()
    total = book_calendar(content) if len(rows) > 1 else None
    layout = [
        Column("line", "Line"),
        Column("period", "Period"),
        Column("earned_premium", "Earned premium", units.amount),
        Column("current_origins", "Losses of current origins", units.amount),
        Column("earlier_origins", "Of earlier origins", units.change),
        Column("expenses", "Expenses", units.amount),
        Column("underwriting_result", "Underwriting result", units.change),
        Column("combined_ratio", "Combined", percent),
    ]
    return table(rows, layout, None if total is None else total.to_frame().T)


def _line(content: StudyContent, line: str, anchor: str, units: Formats) -> LineProfit:
    analysis = content.pricing.analyses[line]
    drivers, slices = analysis.drivers, analysis.slices
    sentence, waterfall, by_year = "", Markup(), Markup()
    if len(drivers):
        last, cause = drivers.iloc[-1], profit_words.main_cause(drivers, units)
        sentence = profit_words.change_sentence(
            last["earlier_loss_ratio"], last["loss_ratio"], str(last["year"]), content, units
        )
        sentence += f" The main cause is {cause}." * bool(cause)
        waterfall = image(charts.latest_drivers(drivers, units))
        rows = drivers.pivot(index=["year", "loss_ratio"], columns="driver", values="points").reset_index()
        layout = [*_driver_columns(rows, units), Column("loss_ratio", units.ratio_name, units.ratio)]
        by_year = table(rows, [Column("year", "Year"), *layout])
    forecast = content.pricing.lines[line].profitability["forecast_loss_ratio"].iloc[0]
    return LineProfit(
        f"{anchor}-profit",
        line,
        sentence,
        waterfall,
        by_year,
        [_finding(analysis, at, anchor, units) for at in range(len(analysis.findings))],
        len(slices) > 1 or len(content.results[line].experience.segments) > 1,
        [_attribute(analysis, by, forecast, anchor, units) for by in dict.fromkeys(slices.get("by", ()))],
    )


def _finding(analysis: LineAnalysis, at: int, anchor: str, units: Formats) -> FindingView:
    row, periods, claims = analysis.findings.iloc[at], analysis.finding_periods, analysis.finding_claims
    shown = Markup()
    if len(claims):
        claims = claims[claims["finding"] == at]
        claims = claims.assign(month=[f"{first_day(month):%Y-%m}" for month in claims["accident_month"]])
        layout = [Column("claim_id", "Its largest claims since"), Column("month", "Accident")]
        shown = table(claims, [*layout, Column("amount", "To date", units.amount)])
    chart = image(charts.finding(periods[periods["finding"] == at], row["cause"]))
    return FindingView(
        profit_words.finding_anchor(anchor, at), profit_words.finding_sentence(row, units), chart, shown
    )


def _attribute(
    analysis: LineAnalysis, by: str, forecast: float, anchor: str, units: Formats
) -> AttributeView:
    rows = analysis.slices[analysis.slices["by"] == by].sort_values("forecast_loss_ratio", ascending=False)
    priced = rows[rows["annual_premium"] > 0]
    largest = priced.nlargest(_SMALL_CHARTS, "annual_premium", keep="first").index
    years = analysis.slice_years[analysis.slice_years["by"] == by]
    sentences = [
        profit_words.level_sentence(row, units) for row in profit_words.dearest(rows).head(2).itertuples()
    ]
    if len(gone := priced.loc[~priced["still_written"], "level"]):
        sentences.append(f"No longer written, but in the last twelve months' mix: {', '.join(gone)}.")
    stopped = ~rows["still_written"] & rows["relativity"].notna()
    named = rows.assign(name=rows["level"].where(~stopped, rows["level"] + " (no longer written)"))
    layout = [
        Column("name", by.replace("_", " ").capitalize()),
        Column("annual_premium", f"Annual {units.premium_name.lower()}", units.premium),
        Column("share", "Share", lambda value: number(value, ".0%")),
        Column("claims", "Claims, all years", number),
        Column("observed_loss_ratio", "Observed", units.ratio),
        Column("forecast_loss_ratio", "Forecast", units.ratio),
        Column("forecast_range", "Forecast range", str),
        Column("relativity", "Relativity", lambda value: number(value, ".2f")),
        Column("combined_ratio", "Combined", percent),
        Column("underwriting_result", "Underwriting result", units.change),
        Column("indicated_change", "Indicated change", signed_percent),
    ]
    named = columns.with_forecast_ranges(named.assign(rate_change_p05=None, rate_change_p95=None), units)
    return AttributeView(
        profit_words.attribute_anchor(anchor, analysis.slices, by),
        by.replace("_", " "),
        sentences,
        image(charts.ranked_levels(rows, forecast, units)) if len(priced) else Markup(),
        max(len(priced) - charts.MOST_RANKED, 0),
        table(named, layout[: -3 if units.by_exposure else None]),
        len(rows) > _OPEN_ROWS,
        image(charts.level_years(years, list(priced["level"][priced.index.isin(largest)]), units)),
    )
