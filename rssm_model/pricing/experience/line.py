"""A line's slices, findings and drivers. None of them moves its reserves or its indication."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rssm_model.arrays import divide
from rssm_model.notes import Note
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.portfolio.rating import rate_changes_of
from rssm_model.pricing.experience.cells import cells_of
from rssm_model.pricing.experience.clusters import policy_cover
from rssm_model.pricing.experience.drivers import drivers
from rssm_model.pricing.experience.findings import findings
from rssm_model.pricing.experience.model import Model, fit_model
from rssm_model.pricing.experience.slices import next_year, slice_years, slices
from rssm_model.pricing.result import LineAnalysis, LinePricing
from rssm_model.valuation.line_result import LineResult


def analyse_line(result: LineResult, pricing: LinePricing, portfolio: Portfolio | None) -> LineAnalysis:
    """Nothing is found in a line without premium."""
    experience = result.experience
    if portfolio is None or portfolio.claims is None or not experience.priced.any():
        return LineAnalysis()
    changes = rate_changes_of(experience.rating, result.settings.adjustments)
    cells = cells_of(result, portfolio, changes)
    model = fit_model(result, cells, policy_cover(portfolio, changes))
    found, periods, claims = findings(model, next_year(model, result, pricing)[1])
    analysis = LineAnalysis(
        findings=found,
        finding_periods=periods,
        finding_claims=claims,
        drivers=drivers(cells, model, result, pricing),
        notes=(*_notes(model), *_late_claims(model, result)),
    )
    if not (by := portfolio.by):
        return analysis
    return replace(
        analysis, slices=slices(model, by, result, pricing), slice_years=slice_years(model, by, result)
    )


def _notes(model: Model) -> Iterator[Note]:
    if all(len(factor.labels) == 1 for factor in model.cells.factors):
        return
    if len(model.components) == 1:
        message = "There are no claim counts, so levels and segments are compared on their losses alone."
        yield Note("slices_without_counts", message, "info")
    if model.clustered >= 1:
        message = (
            "Some claims came in clusters, from one policy or in one month. In comparing frequencies they "
            f"count as {model.clustered:,.0f} fewer than they are. Their cost is kept."
        )
        yield Note("slices_clusters", message, "info")
    if not all(component.fitted.converged for component in model.components):
        yield Note("slices_not_converged", "The fit of the levels did not converge, so they are approximate.")


def _late_claims(model: Model, result: LineResult) -> Iterator[Note]:
    """A level's own pace counts only as far as it is credible, and the rest can pass for a change.

    That is possible where the line's IBNR in those periods would make up what the lower side lacks.
    """
    cells, ultimate = model.cells, result.selection.ultimate.sum(axis=0)
    still_to_come = 1 - cells.ratio(result.latest(result.lead_basis).sum(axis=0), ultimate)
    expected = cells.on_level * model.relativity
    for step in (step for step in model.steps if step.cause != "frequency"):
        since = expected[:, step.start :]
        lacking = since[step.within(cells) == (step.size < 0)].sum() * np.expm1(abs(step.credible))
        in_view = since.sum(axis=0) * (1 - still_to_come[step.start :])
        if since.sum(axis=0) @ still_to_come[step.start :] >= lacking * divide(in_view.sum(), since.sum()):
            factor = cells.factors[step.factor]
            message = (
                f"The change in {step.cause} of {factor.name} “{factor.labels[step.level]}” lies in periods "
                "that are still developing. The level's own pace is allowed for, as far as its history shows "
                "it. If its claims now grow sooner or later than they did, the change is not real."
            )
            yield Note("change_may_be_development", message)
