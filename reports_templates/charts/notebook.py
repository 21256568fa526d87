"""The report's charts as matplotlib figures."""

from matplotlib.figure import Figure

from reports_templates.charts import diagnostics, figures
from reports_templates.charts.as_matplotlib import figure
from reports_templates.charts.chart import Chart
from reports_templates.content import StudyContent
from reports_templates.page.columns import period_labels
from reports_templates.page.report import formats_for
from rssm_model.exhibits.diagnostics import link_residuals
from rssm_model.valuation import totals
from schemas.refusal import Refusal


def figures_of(content: StudyContent, line: str | None = None) -> dict[str, Figure]:
    """By title: the ultimates, loss ratios, development and residuals of one line, or of each."""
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
        charts |= {f"{result.line}: {name}": chart for name, chart in found.items()}
    return {title: figure(chart, title) for title, chart in charts.items()}
