"""The report's charts as matplotlib figures."""

from matplotlib.figure import Figure

from reports_templates.charts import diagnostics, figures, profit
from reports_templates.charts.as_matplotlib import figure
from reports_templates.charts.chart import Chart
from reports_templates.content import StudyContent
from reports_templates.formats import Formats
from reports_templates.page.columns import period_labels
from reports_templates.page.profit_words import level_name
from reports_templates.report import formats_for
from rssm_model.exhibits.diagnostics import link_residuals
from rssm_model.valuation import totals
from schemas.refusal import Refusal


def figures_of(content: StudyContent, line: str | None = None) -> dict[str, Figure]:
    """By title: the ultimates, loss ratios, development, residuals and profit of a line, or of each."""
    if line is not None and line not in content.results:
        raise Refusal(f"There is no line {line!r}; the lines are {', '.join(content.results)}.")
    units = formats_for(content)
    charts: dict[str, Chart] = {}
    for result in content.results.values() if line is None else [content.results[line]]:
        experience, labels = result.experience, period_labels(result)
        rows = totals.summed(totals.reserves(result), "origin_index")
        origins = [labels[at] for at in rows["origin_index"]]
        found = {"ultimates": figures.ultimates(rows, origins, experience.calendar.per_year, units)}
        if experience.priced.any():
            found[f"{units.ratio_name.lower()}s"] = figures.line_loss_ratios(result, labels, units)
        found["development"] = figures.development(result)
        if len((residuals := link_residuals(experience, result.lead_basis)).residual):
            found[f"residuals of the {result.lead_basis} link ratios"] = diagnostics.residuals(
                residuals, experience
            )
        found |= _profitability(content, result.line, units)
        charts |= {f"{result.line}: {name}": chart for name, chart in found.items()}
    return {title: figure(chart, title) for title, chart in charts.items()}


def _profitability(content: StudyContent, line: str, units: Formats) -> dict[str, Chart]:
    analysis, charts = content.pricing.analyses[line], {}
    if len(analysis.drivers):
        year = analysis.drivers["year"].iloc[-1]
        charts[f"drivers of {year}"] = profit.latest_drivers(analysis.drivers, units)
    for at, row in enumerate(analysis.findings.itertuples()):
        periods = analysis.finding_periods[analysis.finding_periods["finding"] == at]
        charts[f"{row.cause} in {level_name(row)}"] = profit.finding(periods, row.cause)
    forecast = content.pricing.lines[line].profitability["forecast_loss_ratio"].iloc[0]
    for by in dict.fromkeys(analysis.slices.get("by", ())):
        rows = analysis.slices[analysis.slices["by"] == by]
        if len(largest := list(rows[rows["annual_premium"] > 0].nlargest(4, "annual_premium")["level"])):
            years = analysis.slice_years[analysis.slice_years["by"] == by]
            charts[f"forecasts by {by}"] = profit.ranked_levels(rows, forecast, units)
            charts[f"observed and fitted, by {by}"] = profit.level_years(years, largest, units)
    return charts
