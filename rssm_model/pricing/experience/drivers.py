"""Why each financial year's selected loss ratio differs from that of the year before.

Large claims and catastrophes come out first. What is left is a product, whose terms change in turn:

    rate level × trend × mix × frequency × severity × other
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.development.on_level import levels_of
from rssm_model.grid.periods import Calendar
from rssm_model.parts.claims import CATASTROPHE
from rssm_model.portfolio.rating import has_rates
from rssm_model.pricing.experience.cells import Cells, share_reported
from rssm_model.pricing.experience.model import Model
from rssm_model.pricing.result import LinePricing
from rssm_model.valuation.line_result import LineResult

DRIVERS = ("rate", "trend", "mix", "frequency", "severity", "large", "catastrophe", "other")
_IN_TURN = ("rate", "trend", "mix", "frequency", "severity")
_OWN_SPREAD = 0.05  # of a combination's loss ratio, about what its levels give it
_FEWEST_CHANGES = 3  # with fewer, a trend cannot be told from a step


@dataclass(frozen=True)
class _Years:
    """Sums the line's origins, or the cells' periods, into Y financial years."""

    labels: list[int]
    of_origins: Floats  # (O, Y)
    of_periods: Floats  # (T, Y)
    apart: Floats  # (Y − 1,) the time between their middles, in years

    @classmethod
    def of(cls, result: LineResult, cells: Cells) -> "_Years":
        experience, calendar = result.experience, Calendar("year", cells.calendar.year_end)
        years = calendar.origins(int(cells.periods[0]), experience.valuation)
        middles = years + np.minimum(experience.valuation + 1 - years, 12) / 2
        return cls(
            [int(calendar.label(year)) for year in years],
            1.0 * (calendar.origin_of(experience.origins)[:, None] == years) * ~experience.is_prior[:, None],
            1.0 * (calendar.origin_of(cells.periods)[:, None] == years),
            np.diff(middles) / 12,
        )


def drivers(cells: Cells, model: Model, result: LineResult, pricing: LinePricing) -> pd.DataFrame:
    """`year`, `driver` and `points`, with the `earlier_loss_ratio` and `loss_ratio` at either end."""
    years, claims = _Years.of(result, cells), cells.claims

    def of_line(amounts: Floats) -> Floats:
        return amounts.sum(axis=0) @ years.of_origins

    premium = of_line(result.experience.premium)
    apart = {"large": result.ultimate_of("large", "excess"), "catastrophe": result.ultimate_of("catastrophe")}
    ordinary = (result.selection.ultimate - sum(apart.values())) @ years.of_origins  # (S, Y)
    apart = {name: of_line(amounts) for name, amounts in apart.items()}
    amounts = (
        cells.developed(cells.total(claims, claims["amount"] * (claims["apart"] == ""))) @ years.of_periods
    )
    if not apart["catastrophe"].any():  # but claims may have event codes
        coded = cells.total(claims, claims["amount"] * (claims["apart"] == CATASTROPHE)) @ years.of_periods
        coded = cells.by_segment(coded, len(ordinary))
        ordinary, apart["catastrophe"] = ordinary - coded, coded.sum(axis=0)
    losses = amounts * divide(ordinary, cells.by_segment(amounts, len(ordinary)))[cells.segment]

    steps = _steps(cells, model, result, pricing, years, losses, ordinary.sum(axis=0))
    whole, level = (
        divide(each, premium, np.nan) for each in (of_line(result.selection.ultimate), ordinary.sum(axis=0))
    )
    points, running = {name: np.diff(divide(each, premium)) for name, each in apart.items()}, level[:-1]
    for name in _IN_TURN:
        points[name] = running * np.expm1(steps[name])
        running = running + points[name]
    points["other"] = level[1:] - running
    table = pd.DataFrame(
        {
            "year": np.repeat(years.labels[1:], len(DRIVERS)),
            "driver": list(DRIVERS) * len(years.apart),
            "points": np.column_stack([points[name] for name in DRIVERS]).ravel().round(12) + 0.0,
            "earlier_loss_ratio": np.repeat(whole[:-1], len(DRIVERS)),
            "loss_ratio": np.repeat(whole[1:], len(DRIVERS)),
        }
    )
    return table.dropna(subset=["loss_ratio", "earlier_loss_ratio"], ignore_index=True)


def _steps(
    cells: Cells,
    model: Model,
    result: LineResult,
    pricing: LinePricing,
    years: _Years,
    losses: Floats,
    total: Floats,
) -> dict[str, Floats]:
    """(Y − 1,) logarithms. `losses` (C, Y) are the ordinary ones at ultimate, and `total` (Y,) the line's."""
    on_level, audited = (each @ years.of_periods for each in (cells.on_level, cells.audited))
    premium = on_level.sum(axis=0)

    def fitted(relativity: Floats) -> Floats:
        """From the model's periods to (C, Y). Years before those have its first."""
        earlier = np.repeat(relativity[:, :1], len(cells.periods) - relativity.shape[1], axis=1)
        return np.hstack([earlier, relativity]) @ (years.of_periods / years.of_periods.sum(axis=0))

    exposure = on_level if cells.exposure is None else cells.exposure @ years.of_periods
    rate, volume = _rate(on_level, audited), _volume(on_level, exposure)
    mix = _mix(losses, on_level, volume, fitted(model.relativity))
    # From here on, each change is with the mix held, and for a unit of exposure where there is any.
    price = np.log(divide(np.maximum(on_level, 0).sum(axis=0)[1:], volume.sum(axis=0), 1.0))
    benefits = _benefits(result, years)
    cost = _change(total, premium) - mix + price - benefits
    loss_trend, premium_trend = _trends(pricing, cost, price, years.apart, cells.exposure is not None)
    if cells.exposure is None:
        price = premium_trend * years.apart
        cost = cost + price
    elif not has_rates(result.experience.rating, result.settings.adjustments):
        rate = rate - (price - premium_trend * years.apart)  # all that shows of the rates is the price
    steps = {
        "rate": rate,
        "trend": (loss_trend - premium_trend) * years.apart + benefits,
        "mix": mix + _change(premium, audited.sum(axis=0)) - _rate(on_level, audited),
    }
    if not cells.has_counts:
        return steps | {"frequency": 0 * mix, "severity": 0 * mix}
    counts = _ordinary_counts(cells, result) @ years.of_periods
    number = _change(counts.sum(axis=0), premium) + price
    number = number - _mix(counts, on_level, volume, fitted(model.components[0].relativity(model.cells)))
    size = cost - number
    of_number = _frequency_trend(loss_trend, number / years.apart, size / years.apart) * years.apart
    return steps | {"frequency": number - of_number, "severity": size - loss_trend * years.apart + of_number}


def _ordinary_counts(cells: Cells, result: LineResult) -> Floats:
    """(C, T) at ultimate. Young periods lose as many claims to the threshold as older ones went on to."""
    claims, per_year = cells.claims[cells.claims["apart"] != CATASTROPHE], cells.calendar.per_year
    count, is_large = claims["count"].fillna(0), claims["apart"] != ""
    every = divide(cells.total(claims, count), share_reported(result.experience, cells))
    ordinary, threshold = (
        every - cells.total(claims, count * is_large),
        result.settings.large_losses.threshold,
    )
    if threshold is None:
        return ordinary
    large = cells.totals(claims[is_large], cells.history(claims[is_large]) > threshold).sum(axis=0)
    periods, turned, of_all = len(cells.periods), *np.zeros((2, len(cells.periods)))
    for years in range(1, min(len(large), -(-periods // per_year))):
        begun = periods - years * per_year
        turned[-begun:] += (large[years - 1] - large[years])[:begun]
        of_all[-begun:] += every.sum(axis=0)[:begun]
    to_turn = divide(turned, of_all)
    for period in range(per_year, periods):
        to_turn[period] += to_turn[period - per_year]
    return ordinary - every * np.clip(to_turn, 0, 1)


def _change(amounts: Floats, per: Floats) -> Floats:
    """(Y − 1,) in the logarithm of a ratio; 0 where either year has none."""
    return np.nan_to_num(np.diff(np.log(divide(np.where(amounts > 0, amounts, np.nan), per, np.nan))))


def _rate(on_level: Floats, charged: Floats) -> Floats:
    """(Y − 1,) what the next year's rates alone do to the loss ratio of each year's own business."""
    level = divide(charged, on_level)
    both = (level[:, 1:] > 0) & (level[:, :-1] > 0)
    then, now = ((on_level[:, :-1] * each * both).sum(axis=0) for each in (level[:, :-1], level[:, 1:]))
    return np.log(divide(then, now, 1.0))


def _volume(premium: Floats, exposure: Floats) -> Floats:
    """(C, Y − 1) next year's business at each year's prices. What is new has its own, less their change."""
    premium, exposure = np.maximum(premium, 0), np.maximum(exposure, 0)
    known = (premium[:, :-1] > 0) & (premium[:, 1:] > 0) & (exposure[:, :-1] > 0) & (exposure[:, 1:] > 0)
    repriced = divide(premium, exposure)[:, :-1] * exposure[:, 1:] * known
    back = divide(repriced.sum(axis=0), (premium[:, 1:] * known).sum(axis=0), 1.0)
    return np.where(known, repriced, premium[:, 1:] * back)


def _mix(amounts: Floats, premium: Floats, volume: Floats, fitted: Floats) -> Floats:
    """(Y − 1,) what the next year's `volume` alone does to each year's amounts over its premium.

    A combination's ratio is the `fitted` one, moved towards its own as far as the noise allows.
    """
    premium = np.maximum(premium, 0)
    own = divide(amounts, premium)
    own = own / divide((own * premium).sum(axis=0), premium.sum(axis=0), 1.0).clip(1e-300)
    both = premium[:, :-1] * (premium[:, 1:] > 0)
    # The rest of the line's change takes a new combination's ratio back to the year before it began.
    moved = divide((both * own[:, 1:]).sum(axis=0), (both * own[:, :-1]).sum(axis=0), 1.0).clip(1e-3)
    is_new = premium[:, :-1] == 0
    ratio, weight = (
        np.where(is_new, own[:, 1:] / moved, own[:, :-1]),
        np.where(is_new, premium[:, 1:], premium[:, :-1]),
    )
    fitted = (fitted / divide((fitted * premium).sum(axis=0), premium.sum(axis=0), 1.0))[:, :-1]
    squares = divide((own[:, 1:] / moved - own[:, :-1]) ** 2 * both * premium[:, 1:], both + premium[:, 1:])
    seen = squares[(both > 0) & (own[:, 1:] + own[:, :-1] > 0)]
    # Where most ratios do not move at all, the others' moves are real, and no noise.
    noise = squares[both > 0].mean() if len(seen) and np.median(seen) > 1e-6 * premium.mean() else 0.0
    ratio = fitted + (ratio - fitted) * divide(weight, weight + noise / _OWN_SPREAD**2)
    then, now = (divide((each * ratio).sum(axis=0), each.sum(axis=0)) for each in (premium[:, :-1], volume))
    return np.log(divide(now, then * (now > 0), 1.0))


def _benefits(result: LineResult, years: _Years) -> Floats:
    """(Y − 1,) what changes in benefits added to costs."""
    adjustments, priced = result.settings.adjustments, result.experience.priced
    if not adjustments.benefit_changes:
        return np.zeros(len(years.apart))
    to_today = levels_of(result.experience, adjustments.model_copy(update={"loss_trend": 0.0})).cost
    level, weight = (
        divide((priced / to_today) @ years.of_origins, priced @ years.of_origins),
        priced @ years.of_origins,
    )
    weight = weight[:, :-1] * (level[:, 1:] > 0)
    return np.log(divide((weight * level[:, 1:]).sum(axis=0), (weight * level[:, :-1]).sum(axis=0), 1.0))


def _trends(
    pricing: LinePricing, cost: Floats, price: Floats, apart: Floats, by_exposure: bool
) -> tuple[float, float]:
    """The indication's loss and premium trends, as logarithms.

    A fitted trend also takes in steps and shifts of mix. So here it is kept to what most years show.
    """

    def lasting(trend: float, changes: Floats) -> float:
        if len(changes) < _FEWEST_CHANGES:
            return 0.0
        middle = np.median(changes / apart)
        reach = 3 * np.median(np.abs(changes / apart - middle))  # two standard deviations
        return float(np.clip(trend, min(middle - reach, 0), max(middle + reach, 0)))

    loss, premium = np.log1p([pricing.loss_trend, pricing.premium_trend])
    if (used := pricing.workings) and by_exposure and used.premium_trend.source == "fitted":
        premium = lasting(premium, price)
    if used and used.loss_trend.source == "fitted":
        loss = lasting(loss, cost if by_exposure else cost + premium * apart)
    return loss, premium


def _frequency_trend(loss_trend: float, number: Floats, size: Floats) -> float:
    """The part of the loss trend that is in frequency, from how each has moved in most years."""
    if len(number) < _FEWEST_CHANGES:
        return 0.0
    usual = np.median([number, size], axis=1)
    return float(usual[0] + (loss_trend - usual.sum()) * divide(abs(usual[0]), np.abs(usual).sum() + 1e-6))
