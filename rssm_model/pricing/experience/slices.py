"""The line's forecast and result, shared out among the levels of each attribute."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rssm_model.arrays import Floats, divide
from rssm_model.grid.periods import Calendar, last_day
from rssm_model.parts.claims import CATASTROPHE
from rssm_model.pricing.experience.cells import Cells, Factor
from rssm_model.pricing.experience.model import Model
from rssm_model.pricing.experience.relativities import on_course, yearly, years_of
from rssm_model.pricing.result import LinePricing
from rssm_model.uncertainty.next_year import forecast_quantile
from rssm_model.valuation.line_result import LineResult

GROWTH_YEARS = 3


def next_year(model: Model, result: LineResult, pricing: LinePricing) -> tuple[Floats, Floats]:
    """(C,) each combination's part of the line's annual premium, and of the losses forecast for it."""
    cells, table = model.cells, pricing.profitability
    annual = np.nan_to_num(table["annual_premium"].to_numpy(float))

    def by_segment(values: Floats) -> Floats:
        return np.bincount(cells.segment, values, len(annual) - 1)[cells.segment]

    recent, in_force = (np.maximum(cells.recent[name].to_numpy(), 0) for name in ("premium", "in_force"))
    mix = np.where(by_segment(recent) > 0, recent, in_force)
    premium = divide(mix, by_segment(mix)) * (annual[1:] * ~pricing.closed)[cells.segment]
    premium = premium * divide(annual[0], premium.sum())
    losses = premium * model.relativity[:, -1] * (1 + result.load_of("catastrophe"))[cells.segment]
    return premium, losses * divide(annual[0], losses.sum()) * table["forecast_loss_ratio"].iloc[0]


def slices(model: Model, by: Sequence[str], result: LineResult, pricing: LinePricing) -> pd.DataFrame:
    """A row for each level of each attribute. Each attribute's rows add up to the line's.

    Claims that match no policy have a row without premium. What such claims will cost next year is in the
    line's forecast, and so is spread over the levels that have premium.
    """
    cells, line, costs = model.cells, pricing.profitability.select_dtypes(float).iloc[0], pricing.costs
    premium, losses = next_year(model, result, pricing)
    ratio, open_now = divide(losses, premium), ~pricing.closed[cells.segment]
    rows_of_costs: Any = 1 + cells.segment
    outgo = premium * costs.combined(ratio, rows_of_costs)
    outgo += premium * (line["combined_ratio"] - divide(outgo.sum(), premium.sum()))
    indicated = pricing.indication.select_dtypes(float).iloc[0]
    later = divide(indicated["loss_ratio"], line["forecast_loss_ratio"], 1.0)
    needed = premium * (1 + costs.change(ratio * later, rows_of_costs))
    needed *= (1 + indicated["indicated_change"]) * divide(premium.sum(), needed.sum())

    lately = np.clip(1 - (result.experience.valuation - 11 - cells.periods) / cells.calendar.step, 0, 1)
    observed, earned = (
        each @ lately * open_now for each in (_developed(cells, result, catastrophes=True), cells.on_level)
    )
    observed *= divide(line["observed_loss_ratio"] * earned.sum(), observed.sum(), 1.0)
    claims, by_year = cells.claims, yearly(cells, cells.on_level)
    earlier = by_year[:, max(by_year.shape[1] - 1 - GROWTH_YEARS, 0)] * (by_year.shape[1] > GROWTH_YEARS)
    count, booked = (
        np.bincount(claims["combination"], claims[name], len(premium)) for name in ("count", "amount")
    )

    def rows(number: int, factor: Factor) -> pd.DataFrame:
        own, effect = factor.sums(premium), np.exp(model.effect(number))
        forecast, combined = (divide(factor.sums(each), own, np.nan) for each in (losses, outgo))
        error = _error(model, number, factor.sums(losses), line)
        others = divide((losses / effect[factor.level]).sum(), losses.sum(), np.nan)
        return pd.DataFrame(
            {
                "by": factor.name,
                "level": factor.labels,
                "annual_premium": own,
                "exposure": factor.sums(cells.recent["exposure"].to_numpy() * open_now),
                "claims": factor.sums(count) if cells.has_counts else np.nan,
                "observed_loss_ratio": divide(factor.sums(observed), factor.sums(earned), np.nan),
                "forecast_loss_ratio": forecast,
                "forecast_p05": forecast_quantile(forecast, error, 0.05),
                "forecast_p95": forecast_quantile(forecast, error, 0.95),
                "relativity": np.where(factor.sums(by_year).any(axis=1), effect * others, np.nan),
                "combined_ratio": combined,
                "underwriting_result": own - factor.sums(outgo),
                "indicated_change": divide(factor.sums(needed), own, np.nan) - 1,
                "booked_losses": factor.sums(booked),
                "share": divide(own, premium.sum(), np.nan),
                "earlier_share": divide(factor.sums(earlier), earlier.sum(), np.nan),
                "still_written": factor.sums(cells.recent["in_force"].to_numpy() * open_now) > 0,
            }
        )

    number = {factor.name: at for at, factor in enumerate(cells.factors)}
    return pd.concat([rows(number[name], cells.factors[number[name]]) for name in by], ignore_index=True)


def slice_years(model: Model, by: Sequence[str], result: LineResult) -> pd.DataFrame:
    """Each level's loss ratio at today's rates in each year, without catastrophes: observed and fitted."""
    cells = model.cells
    observed = _developed(cells, result, catastrophes=False) * (cells.on_level > 0)
    fitted = on_course(observed, np.maximum(cells.on_level, 0) * model.relativity)
    last = np.searchsorted(years_of(cells), np.arange(years_of(cells)[-1] + 1), side="right") - 1
    ends = np.minimum(cells.periods[last] + cells.calendar.step - 1, result.experience.valuation)
    years = Calendar("year", cells.calendar.year_end)
    labels = [
        years.label(years.origin_of(end)) if years.origin_of(end) + 11 == end else f"to {last_day(end):%b %Y}"
        for end in ends
    ]
    tables = []
    for factor in (factor for factor in cells.factors if factor.name in by):
        premium, *losses = (
            factor.sums(yearly(cells, each)).ravel() for each in (cells.on_level, observed, fitted)
        )
        keys = pd.MultiIndex.from_product(
            [[factor.name], factor.labels, labels], names=["by", "level", "year"]
        )
        ratios = {
            name: divide(each, premium, np.nan)
            for name, each in zip(("observed", "fitted"), losses, strict=True)
        }
        tables.append(keys.to_frame(index=False).assign(premium=premium, **ratios))
    return pd.concat(tables, ignore_index=True)


def _developed(cells: Cells, result: LineResult, catastrophes: bool) -> Floats:
    """(C, T) losses, with all but the catastrophes developed to their segment's ultimate."""
    claims, basis = cells.claims, result.lead_basis
    struck = (claims["apart"] == CATASTROPHE).to_numpy()
    ultimate = result.chain_ladder - result.ultimate_of("catastrophe")
    factor = cells.ratio(ultimate, result.latest(basis) - result.latest_of(basis, "catastrophe"))
    ordinary, events = (cells.total(claims, claims["amount"] * which) for which in (~struck, struck))
    return cells.developed(ordinary) * factor[cells.segment] + events * catastrophes


def _error(model: Model, factor: int, losses: Floats, line: pd.Series) -> Floats:
    """(L,) the standard error of next year's outcome, as a share of the forecast.

    It is the line's, with the level's chance in the place of the line's, and the doubt in its relativity.
    """
    sigma = np.log(divide(line["forecast_p95"], line["forecast_p05"], np.nan)) / (2 * ndtri(0.95))
    share = divide(losses, losses.sum())
    chance = model.process / line["annual_premium"]
    doubt = np.sum([component.fitted.learned[factor].doubt for component in model.components], axis=0)
    own = chance * (divide(np.ones(1), share, np.nan) - 1) + doubt * (1 - share)
    return np.sqrt(np.maximum(np.expm1(sigma**2), chance) + own)
