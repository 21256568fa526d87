"""Trends in losses and in premium: what the years show, and what is used."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.development.on_level import trend_factor
from rssm_model.grid.exposure import months_elapsed
from rssm_model.grid.periods import first_day, last_day
from rssm_model.notes import Note
from rssm_model.portfolio.days import day_in_months
from rssm_model.pricing.dates import MOST_YEARS_AHEAD, financial_years
from rssm_model.pricing.losses import Losses
from rssm_model.pricing.premium import Premium
from rssm_model.pricing.walk import FEWEST_YEARS, Slope, fit_slope
from rssm_model.pricing.yearly import Series, by_year
from rssm_model.selection.precedence import standing
from rssm_model.triangles import Experience
from schemas.line import LineSettings
from schemas.overrides import Override
from schemas.refusal import Refusal

WINDOWS = (3, 5, 7, 10)  # of years, beside all of them
# How far a trend is expected to lie from its complement, a year. Costs may go their own way for years. A loss
# ratio at the rates that were charged may not, since rates follow costs.
COST_SPREAD, LOSS_RATIO_SPREAD = 0.07, 0.035
_NOTABLE = 0.02  # a year: a trend, or a gap between two, that a reader must not miss
_PASSES = 3  # a trend moves the parts of a year to its middle, and so must be fitted again
_COLUMNS = ("quantity", "years", "trend", "standard_error", "selected", "credibility", "trend_used")


@dataclass(frozen=True)
class Trend:
    """A year, as fractions."""

    past: float
    future: float
    source: str  # "fitted", "stated", "picked", "adjustments" or "none"
    error: float = 0.0  # the doubt left in a fitted trend
    credibility: float = 1.0


@dataclass(frozen=True)
class Trends:
    loss: Trend
    premium: Trend
    turn: float  # the month at which the future steps begin
    turn_is_stated: bool
    # (O,) the latest average premium over each origin's; None where a trend takes the place of that
    premium_step: Floats | None
    premium_date: float  # the average accident date of the latest average premium
    told_apart: bool  # there is a rate history or exposure, which tells rates from costs
    table: pd.DataFrame
    points: pd.DataFrame  # quantity, year, date, value: each year as the fits saw it, over their mean
    notes: tuple[Note, ...]

    def loss_years(self, start: Floats | float, end: Floats | float) -> tuple[Floats, Floats]:
        """The years at the past trend, and at the future one, from accidents at `start` to those at `end`."""
        return self._years(np.asarray(start, float), end)

    def premium_years(self, start: Floats | float, end: Floats | float) -> tuple[Floats, Floats]:
        start = np.asarray(start, float)
        if self.premium_step is None:
            return self._years(start, end)
        return 0 * start, 0 * start + (end - self.premium_date) / 12

    def loss_factor(self, start: Floats | float, end: Floats | float) -> Floats:
        past, future = self.loss_years(start, end)
        return trend_factor(self.loss.past, past) * trend_factor(self.loss.future, future)

    def premium_factor(self, start: Floats | float, end: Floats | float) -> Floats:
        """Without `premium_step`, which goes by origin."""
        past, future = self.premium_years(start, end)
        return trend_factor(self.premium.past, past) * trend_factor(self.premium.future, future)

    def _years(self, start: Floats, end: Floats | float) -> tuple[Floats, Floats]:
        """Unless a date is stated, all of the experience has the past trend."""
        turn = np.maximum(start, self.turn) if self.turn_is_stated else 0 * start + self.turn
        turn = np.minimum(turn, np.maximum(end, start))
        return (turn - start) / 12, (end - turn) / 12


def trends_of(
    experience: Experience,
    settings: LineSettings,
    premium: Premium,
    losses: Losses,
    known: Floats,
    overrides: Sequence[Override],
    term: int,
) -> Trends:
    """`known` (S, O) is what benefits, and the season of an unfinished origin, do to its cost."""
    given, written = settings.indication, ~premium.closed
    latest = premium.latest_year.sum(axis=-1)
    latest_date = float(np.average(premium.dates, weights=latest))
    turn = _turn(experience, settings, premium)
    fitted: dict[str, Series] = {}

    def fit(
        quantity: str, actual: Floats, volume: Floats, emerged: Floats, early: Floats, net: float
    ) -> None:
        """An origin's amount holds `early` years more of the trend than its date does, less `net`."""
        slope = 0.0
        for _ in range(_PASSES):
            level = np.exp(slope * (premium.dates - turn) / 12 + (slope - net) * early)
            yearly = by_year(experience, actual, volume, level, emerged, premium.dates)
            series = yearly.of_line(yearly.plain_relativities()[:, None], written)
            years = (series.dates - turn) / 12
            series = replace(series, ratio=series.without_outliers(settings.rssm) * np.exp(slope * years))
            fitted[quantity] = series
            if (found := _slope(series)) is None:
                break
            slope = found.value

    step, nothing = _premium_steps(premium), np.zeros(latest.shape)
    if premium.exposure is not None:
        paid_for = (premium.exposure > 0) & (premium.on_level > 0)
        fit("average_premium", premium.on_level, premium.exposure * paid_for, paid_for * 1.0, nothing, 0.0)
    stated, source = _stated("premium_trend", given.premium_trend, overrides, experience)
    of_premium = _used(
        stated, source, given.future_premium_trend, fitted.get("average_premium"), 0.0, COST_SPREAD
    )

    # Losses are fitted for each exposure where there are any, and else on premium less its stated trend.
    volume = (
        premium.on_level
        * losses.repair
        * (trend_factor(of_premium.past, (turn - premium.dates) / 12) if step is None else step)
    )
    early, net = whole_origin_lag(experience, premium, losses), np.log1p(of_premium.past)
    in_reserves = np.log1p(settings.adjustments.loss_trend)
    fit("loss_cost", losses.developed / known, volume, losses.emerged, early, net + in_reserves)
    if losses.counts is not None:
        counts, emerged = losses.counts
        fit("frequency", counts, volume, emerged * (losses.emerged > 0), early, net)
        cost, frequency = fitted["loss_cost"], fitted["frequency"]
        if (cost.used == frequency.used).all():
            fitted["severity"] = replace(cost, ratio=divide(cost.ratio, frequency.ratio))

    told_apart = premium.has_history or step is not None or experience.premium_kind == "exposure"
    stated, source = _stated("loss_trend", given.loss_trend, overrides, experience)
    if stated is None and "loss_trend" in settings.adjustments.model_fields_set:
        stated, source = settings.adjustments.loss_trend, "adjustments"
    elif stated is None and (settings.rssm.offset or settings.rssm.index):
        stated, source = 0.0, "none"  # the actuary's own terms carry the RSSM's forecast
    of_losses = _used(
        stated, source, given.future_loss_trend, fitted["loss_cost"], net + _rate_slope(premium),
        COST_SPREAD if told_apart else LOSS_RATIO_SPREAD,
    )  # fmt: skip

    if given.average_premium is not None:
        if step is None or premium.exposure is None:
            raise Refusal(
                f"Line {experience.line!r}: [indication] average_premium needs exposures beside the premium. "
                "Map `exposure` under [premium] columns, or remove the key."
            )
        step = step * given.average_premium / average_premiums(premium, premium.annual)[0]
        latest_date = turn + term / 2
    elif of_premium.source != "fitted":
        step = None
    used = {"loss_cost": of_losses, "average_premium": of_premium}
    return Trends(
        of_losses, of_premium, turn, given.future_from is not None, step, latest_date, told_apart,
        _table(fitted, used), _points(experience, fitted),
        tuple(_notes(of_losses, of_premium, fitted, told_apart, premium)),
    )  # fmt: skip


def whole_origin_lag(experience: Experience, premium: Premium, losses: Losses) -> Floats:
    """(S, O) years from the average date of an unfinished origin to that of the whole origin.

    Its pattern is of whole origins, so its chain ladder has the cost of the whole origin's average date, but
    for the trend that reserving was told of.
    """
    usual = np.tile(experience.exposure.usual, (len(premium.booked), 1))
    elapsed, middle = months_elapsed(experience.grid, usual.shape[1]), np.arange(usual.shape[1]) + 0.5
    if experience.calendar.origin_basis == "underwriting":  # each segment has its own terms and renewals
        finished = ((premium.on_level * elapsed.all(axis=1))[..., None] * premium.by_month).sum(axis=1)
        usual = divide(finished, finished.sum(axis=1, keepdims=True), usual)
    whole, so_far = (usual @ middle)[:, None], usual[:, None] * elapsed
    return (whole - divide(so_far @ middle, so_far.sum(axis=-1), whole)) / 12 * ~losses.judged


def average_premiums(premium: Premium, annual: Floats) -> Floats:
    """(1 + S,) the latest premium for each exposure; the line's is on the mix of `annual` (S,)."""
    if premium.exposure is None:
        return np.full(1 + len(annual), np.nan)
    latest = premium.latest_year.sum(axis=-1) * (premium.exposure > 0)
    units = divide(latest * premium.exposure, premium.on_level).sum(axis=1)
    own = divide(latest.sum(axis=1), units, np.nan)
    known = np.isfinite(own)
    return np.r_[divide(annual[known].sum(), (annual / own)[known].sum(), np.nan), own]


def _premium_steps(premium: Premium) -> Floats | None:
    """(O,) the latest average premium over each origin's, for the same mix of segments."""
    if premium.exposure is None:
        return None
    known = (premium.exposure > 0) & (premium.on_level > 0)
    latest = np.nan_to_num(average_premiums(premium, premium.annual)[1:, None])
    known &= latest > 0
    steps = divide((premium.exposure * latest * known).sum(axis=0), (premium.on_level * known).sum(axis=0))
    origins = np.arange(len(steps))
    return np.interp(origins, origins[steps > 0], steps[steps > 0]) if steps.any() else None


def _turn(experience: Experience, settings: LineSettings, premium: Premium) -> float:
    if (day := settings.indication.future_from) is None:
        return premium.end - 6.0
    turn = day_in_months(day)
    if not experience.origins[0] <= turn <= experience.valuation + 12 * MOST_YEARS_AHEAD:
        raise Refusal(
            f"Line {experience.line!r}: [indication] future_from is {day}, and the experience runs from "
            f"{first_day(experience.origins[0])} to {last_day(experience.valuation)}. Correct it, or remove "
            "it."
        )
    return turn


def _stated(
    key: str, given: float | str | None, overrides: Sequence[Override], experience: Experience
) -> tuple[float | str | None, str]:
    pick = standing(overrides, key, experience.calendar)
    return (given, "stated") if pick is None else (getattr(pick, key), "picked")


def _used(
    stated: float | str | None,
    source: str,
    future: float | None,
    series: Series | None,
    complement: float,
    spread: float,
) -> Trend:
    """A stated trend as it is; a fitted one as far as it is credible, and else the `complement`, a slope."""
    if isinstance(stated, float):
        trend = Trend(stated, stated, source)
    elif series is None:
        trend = Trend(0.0, 0.0, "none")
    else:
        found = _slope(series)
        credibility = 0.0 if found is None else spread**2 / (spread**2 + found.error**2)
        rate = float(np.expm1(complement + credibility * (found.value - complement) if found else complement))
        trend = Trend(rate, rate, "fitted", spread * float(np.sqrt(1 - credibility)), credibility)
    return trend if future is None else replace(trend, future=future)


def _rate_slope(premium: Premium) -> float:
    """How fast the rates that were charged have risen, a year."""
    on_level = premium.on_level[~premium.closed]
    used = on_level.sum(axis=0) > 0
    dates = divide((on_level * premium.dates[~premium.closed]).sum(axis=0), on_level.sum(axis=0))[used] / 12
    if np.ptp(dates) < FEWEST_YEARS - 1.5:
        return 0.0
    level = (on_level / premium.rate[~premium.closed]).sum(axis=0)[used] / on_level.sum(axis=0)[used]
    return float(np.polyfit(dates - dates.mean(), np.log(level), 1)[0])


def _slope(series: Series, years: int = 0) -> Slope | None:
    """Of the latest `years`, or of all."""
    at = slice(-years or None, None)
    return fit_slope(series.dates[at] / 12, series.ratio[at], series.volume[at], series.seen[at])


def _table(fitted: dict[str, Series], used: dict[str, Trend]) -> pd.DataFrame:
    rows = []
    for quantity in ("frequency", "severity", "loss_cost", "average_premium"):
        size = len(fitted[quantity].ratio) if quantity in fitted else 0
        for years in (*(years for years in WINDOWS if years < size), size):
            if size and (found := _slope(fitted[quantity], years)):
                own = used.get(quantity) if years == size else None
                how = (True, own.credibility, own.past) if own and own.source == "fitted" else None
                trend, error = np.expm1(found.value), np.exp(found.value) * found.error
                rows.append((quantity, years, trend, error, *(how or (False, np.nan, np.nan))))
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"years": "int64", "selected": bool})


def _points(experience: Experience, fitted: dict[str, Series]) -> pd.DataFrame:
    years, _ = financial_years(experience)
    return pd.concat(
        [
            pd.DataFrame(
                {
                    "quantity": quantity,
                    "year": years[series.used],
                    "date": series.dates,
                    "value": divide(series.ratio, np.average(series.ratio, weights=series.volume)),
                }
            )
            for quantity, series in fitted.items()
        ],
        ignore_index=True,
    )


def _notes(
    loss: Trend, of_premium: Trend, fitted: dict[str, Series], told_apart: bool, premium: Premium
) -> Iterator[Note]:
    series, found = fitted["loss_cost"], _slope(fitted["loss_cost"])
    what = "Losses" if told_apart else "Loss ratios"
    if loss.source == "fitted" and found is None:
        message = (
            f"No trend is stated, and too few years have losses to fit one, so {loss.past:+.1%} a year is "
            "used. Give `loss_trend` under [indication]."
        )
        yield Note("trend_not_fitted", message, "warning" if told_apart else "info")
    elif loss.source == "fitted" and found is not None:
        message = (
            f"No trend is stated. {what} have moved {np.expm1(found.value):+.1%} a year over "
            f"{len(series.ratio)} years, with a standard error of {found.error:.1%}. That is "
            f"{loss.credibility:.0%} credible, so the forecast and the indication use {loss.past:+.1%}. The "
            "reserves use no fitted trend."
        )
        yield Note(
            "fitted_trend", message, "warning" if abs(loss.past) > _NOTABLE and not told_apart else "info"
        )
    elif found is not None and abs(found.value - np.log1p(loss.past)) > max(3 * found.error, _NOTABLE):
        message = (
            f"A loss trend of {loss.past:+.1%} is used, but {what.lower()} have moved "
            f"{np.expm1(found.value):+.1%} a year, with a standard error of {found.error:.1%}."
        )
        yield Note("trend_against_the_data", message)
    if of_premium.source != "fitted" or abs(of_premium.future) < 5e-4:
        return
    message = (
        f"The average premium at today's rates is taken to move {of_premium.future:+.1%} a year, as fitted."
    )
    if not premium.has_history:
        message += (
            " There is no rate history, so if that came from changes in rates, set `premium_trend = 0`."
        )
    if loss.source == "adjustments":
        message += (
            " The `loss_trend` of [adjustments] is read as that of the cost for each exposure. If it is "
            "already net of premium's trend, state both under [indication]."
        )
    doubtful = abs(of_premium.future) > 0.005 and (loss.source == "adjustments" or not premium.has_history)
    yield Note("fitted_premium_trend", message, "warning" if doubtful else "info")
