"""A line's valuation, taken on to next year's result and to the rates that it needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.notes import Note
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.pricing.costs import Costs, cost_notes, costs_of
from rssm_model.pricing.dates import day_at
from rssm_model.pricing.forecast import Forecast, forecast_line
from rssm_model.pricing.indication import indication_table, no_indication, reinsurance_cost
from rssm_model.pricing.profitability import no_profitability, profitability_table
from rssm_model.pricing.result import LinePricing, Workings
from rssm_model.pricing.steps import steps_of, steps_table
from rssm_model.pricing.textbook import textbook_of
from rssm_model.selection.picks import describe, pick_notes
from rssm_model.selection.precedence import not_lapsed, standing
from rssm_model.valuation.line_result import LineResult
from schemas.overrides import Override

NOT_TOLD_APART = (
    "There is no rate history and no exposure, so rates and costs could not be told apart: the forecast "
    "takes the loss ratio as it was booked."
)


def price_line(
    result: LineResult,
    overrides: Sequence[Override] = (),
    portfolio: Portfolio | None = None,
    *,
    unallocated: float | None = None,
    treaty_cost: float | None = None,
) -> LinePricing:
    """`overrides` are the line's, of any kind. Without a `portfolio` there are no exposures, terms or audits.

    The last two need the whole book: the ratio that `[unallocated]` measures where none is typed, and the
    net cost of the treaties over the line's premium.
    """
    experience, settings = result.experience, result.settings
    picks = [each for each in overrides if each.is_pricing]
    overrides, on_picks = not_lapsed(picks, experience), pick_notes(experience, picks)
    forecast = forecast_line(result, portfolio, overrides)
    if not isinstance(forecast, Forecast):
        return _without_premium(result, overrides, (*on_picks, *forecast))

    unallocated = unallocated if settings.unallocated.ratio is None else settings.unallocated.ratio
    handling = settings.profitability.claims_handling_ratio
    if unallocated is not None and "claims_handling_ratio" not in settings.profitability.model_fields_set:
        handling = unallocated
    year, new = forecast.next_year(), forecast.at_new_rates()
    costs = costs_of(experience, settings, year.premium, year.average_premium, year.loss_ratio, handling)
    if experience.premium_kind == "exposure":
        costs = replace(costs, fixed=costs.fixed * np.nan)
    reinsurance = reinsurance_cost(forecast, new, treaty_cost)
    new_costs = costs_of(
        experience, settings, new.premium, new.average_premium, new.loss_ratio, handling, reinsurance
    )
    steps = steps_of(forecast, new)
    textbook = textbook_of(forecast, new, steps, new_costs, overrides)

    premium, trends, rates = forecast.premium, forecast.trends, forecast.new_rates
    return LinePricing(
        profitability=profitability_table(result, forecast, year, costs),
        indication=indication_table(forecast, new, new_costs, textbook, overrides),
        costs=costs,
        loss_trend=trends.loss.past,
        premium_trend=trends.premium.past,
        closed=premium.closed,
        told_apart=trends.told_apart,
        steps=steps_table(forecast, steps, textbook.chosen),
        trends=trends.table,
        workings=Workings(
            day_at(rates.start).isoformat(), rates.months, rates.term, trends.loss, trends.premium,
            day_at(trends.turn).isoformat(), forecast.outlier_load, forecast.model_factor,
            float(textbook.own_change[0]), float(textbook.complement[0]),
            experience.calendar.year_end, trends.points,
        ),
        headline=() if trends.told_apart else (NOT_TOLD_APART,),
        notes=(
            *_pick_notes(result, overrides),
            *on_picks,
            *forecast.notes,
            *([] if trends.told_apart else [Note("not_told_apart", NOT_TOLD_APART, "info")]),
            *_catastrophe_notes(result),
            *cost_notes(experience, settings, unallocated),
            *textbook.notes,
        ),
    )  # fmt: skip


def _without_premium(
    result: LineResult, overrides: Sequence[Override], notes: tuple[Note, ...]
) -> LinePricing:
    experience, given = result.experience, result.settings.profitability
    size = len(experience.segments)
    unknown = np.full(1 + size, np.nan)
    costs = Costs(
        unknown, unknown, unknown, given.claims_handling_ratio, given.target_combined_ratio, unknown
    )
    return LinePricing(
        no_profitability(size), no_indication(experience, overrides), costs, 0.0, 0.0,
        np.zeros(size, bool), False, pd.DataFrame(), pd.DataFrame(), notes=notes,
    )  # fmt: skip


def _pick_notes(result: LineResult, overrides: Sequence[Override]) -> Iterator[Note]:
    for pick in overrides:
        if standing(overrides, pick.kind, result.experience.calendar, pick.segment) is pick:
            place = f" for {' / '.join(pick.segment)}" if pick.segment else ""
            yield Note(
                "pricing_pick", f"{pick.author} picked the {describe(pick)}{place}: {pick.reason}", "info"
            )


def _catastrophe_notes(result: LineResult) -> Iterator[Note]:
    given, listed = result.settings.indication, result.settings.catastrophes
    if given.catastrophe_ratio is None and given.catastrophe_per_exposure is None:
        return
    if listed.load is not None:
        message = (
            "The modelled catastrophes are added to the `load` of [catastrophes], as being of other perils."
        )
    elif result.ultimate_of("catastrophe").any():
        message = (
            "The modelled catastrophes take the place of the load from past ones. If they are of other "
            "perils, give a `load` under [catastrophes] too."
        )
    else:
        message = (
            "The modelled catastrophes are added to all of the experience. If that holds any, list them "
            "under [catastrophes], or they count twice."
        )
    yield Note("modelled_catastrophes", message, "info")
