"""A line's expected loss ratio at any coming date, for the line and for each of its segments.

The line's level is a weighted mean of its years, so it does not depend on how the book is cut. The RSSM
shares it among the segments. Whatever was set apart on the way is then loaded back.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.development.on_level import benefit_levels, trend_factor
from rssm_model.grid.periods import month_of
from rssm_model.notes import Note
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.portfolio.rating import rate_changes_of
from rssm_model.pricing.costs import per_premium
from rssm_model.pricing.dates import NewRates, financial_years, new_rates
from rssm_model.pricing.losses import Losses, losses_of
from rssm_model.pricing.premium import Premium, part_seasons, premium_of
from rssm_model.pricing.relativities import balanced, relativities, relativity_errors, with_own_terms
from rssm_model.pricing.renewals import on_own_renewals
from rssm_model.pricing.trends import Trends, average_premiums, trends_of, whole_origin_lag
from rssm_model.pricing.walk import Level, fit_level
from rssm_model.pricing.yearly import Series, Yearly, by_year
from rssm_model.triangles import Experience
from rssm_model.triangles.wording import named_origins
from rssm_model.valuation.line_result import LineResult
from schemas.line import LineSettings
from schemas.overrides import Override


@dataclass(frozen=True)
class Outlook:
    """One coming period. Arrays are (1 + S,), the line first, and amounts are shares of its premium."""

    dates: Floats  # the average accident date
    premium: Floats  # a year's, at today's rates and today's average premium
    average_today: Floats  # that premium for each exposure; NaN if unknown
    average_premium: Floats  # the same at `dates`
    benefits: Floats  # (S,) their level
    scale: Floats  # (S,) from a ratio of the forecast's years, at a relativity of 1
    ordinary: Floats
    large_load: Floats
    catastrophe_load: Floats
    modelled: Floats  # catastrophes

    @property
    def loss_ratio(self) -> Floats:
        return self.ordinary * (1 + self.large_load + self.catastrophe_load) + self.modelled

    @property
    def shares(self) -> Floats:
        """(S,) of the line's premium."""
        return self.premium[1:] / self.premium[0]


@dataclass(frozen=True)
class Forecast:
    """Ratios are of ordinary losses, at the valuation's benefits and at the costs of `trends.turn`."""

    experience: Experience
    settings: LineSettings
    premium: Premium
    losses: Losses
    benefits: Floats  # (S, O) each origin's level, over the valuation's
    trends: Trends
    new_rates: NewRates
    yearly: Yearly
    relativities: Floats  # (S,) next year's
    past_relativities: Floats  # (S, Y) each year's, with the same mean on today's mix
    series: Series  # the line's years, over those relativities
    limited: Floats  # (N,) their ratios, with outliers drawn back
    level: Level
    outlier_load: float
    model_factor: float  # what the actuary's own terms in the RSSM make of the weighted mean

    def next_year(self) -> Outlook:
        """The twelve months after the valuation, each with the premium of the same month of the last year."""
        premium, start = self.premium, self.experience.valuation + 1
        months, shares = start + np.arange(12), premium.next_year(start)
        date = float(np.average(shares @ (months + 0.5), weights=premium.annual))
        return self._outlook(months, shares, date, premium.annual)

    def at_new_rates(self) -> Outlook:
        rates = self.new_rates
        return self._outlook(rates.accident_months, rates.shares, rates.dates, self.premium.in_force)

    def of_origins(self, origins: Ints) -> Floats:
        """(S, N) the loss ratios of coming origins, at the rates in force at the valuation."""
        even, premium = self.experience.even_shares, self.premium
        outlooks = (
            self._outlook(months, even, float(even @ (months + 0.5)), premium.annual)
            for months in np.add.outer(origins, np.arange(len(even)))
        )
        return np.column_stack([each.loss_ratio[1:] * premium.approved for each in outlooks])

    def errors(self, outlook: Outlook) -> Floats:
        """(1 + S,) the standard error of the expected cost, as a share of it."""
        trends, series, level = self.trends, self.series, self.level
        ahead = max(outlook.dates[0] - series.dates[-1], 0) / 12
        past, future = trends.loss_years(level.weights @ series.dates, outlook.dates[0])
        trended = past + future * (self.settings.indication.future_loss_trend is None)
        variance = level.variance + ahead * level.yearly_variance + (trended * trends.loss.error) ** 2
        own = relativity_errors(self.yearly, self.relativities, outlook.shares)
        return np.sqrt(variance + self._load_variance() + np.r_[0, own**2])

    @property
    def notes(self) -> list[Note]:
        notes, (years, _) = [*self.premium.notes, *self.trends.notes], financial_years(self.experience)
        notes += self.new_rates.notes
        if (trimmed := self.limited != self.series.ratio).any():
            message = (
                f"The line's losses of {', '.join(map(str, years[self.series.used][trimmed]))} stand far "
                "from those around them. The trend and the level do not follow them, and what was trimmed "
                f"is spread over all years, as a load of {self.outlier_load:+.1%} on the forecast."
            )
            notes.append(Note("outlier_load", message, "info"))
        if self.new_rates.start < self.experience.valuation + 0.9:
            message = (
                f"The `effective_date` of {self.settings.indication.effective_date} has passed. If those "
                "rates were put in force, add them to the rate history and give the date of the next ones."
            )
            notes.append(Note("effective_date_passed", message))
        if self.experience.calendar.origin_basis == "report":
            message = (
                "Origins go by report date, so the forecast and the indication are for claims-made cover. "
                "They hold nothing for accidents that are reported after a policy has expired."
            )
            notes.append(Note("claims_made", message, "info"))
        if self.losses.follows_line:
            message = (
                "Pricing moves the segments' patterns so that together they develop as the whole line does, "
                "whichever `segments` are chosen. No reserve moves."
            )
            notes.append(Note("line_pattern", message, "info"))
        if self.losses.keeps_excess:
            message = (
                "The excess of `claim_cap` is steady from year to year, so pricing leaves it in the losses."
            )
            notes.append(Note("excess_kept", message, "info"))
        if (lost := self.losses.repair != 1).any():
            message = (
                f"In {named_origins(self.experience, lost)}, premium is under half of that on either side "
                "while losses go on as before. The forecast takes that for a fault in the premium, and "
                "fills it in. Check the extract."
            )
            notes.append(Note("lost_premium", message))
        changes = self.settings.adjustments.benefit_changes
        if coming := [str(each.date) for each in changes if month_of(each.date) > self.experience.valuation]:
            message = (
                f"The changes in benefits of {', '.join(sorted(set(coming)))} come after the valuation. They "
                "move no reserve, and count in the forecast and the indication for accidents from then on."
            )
            notes.append(Note("coming_benefit_changes", message, "info"))
        return notes

    def _outlook(self, months: Ints, shares: Floats, date: Floats | float, annual: Floats) -> Outlook:
        """`date` is the average accident date: each segment's, or one for all."""
        experience, given, trends = self.experience, self.settings.indication, self.trends
        benefits = (benefit_levels(experience, self.settings.adjustments, months) * shares).sum(axis=-1)
        own = np.broadcast_to(date, annual.shape)
        dates = np.r_[own[0] + np.average(own - own[0], weights=annual), own]
        scale = benefits * trends.loss_factor(trends.turn, own) / trends.premium_factor(trends.turn, own)
        level = self.level.weights @ self.limited * (1 + self.outlier_load) * self.model_factor
        ordinary = max(level, 0.0) * self.relativities * scale

        average = today = average_premiums(self.premium, annual)
        if experience.premium_kind == "exposure":
            average = today = np.ones(len(average))
        elif given.average_premium is not None:
            average = average * given.average_premium / average_premiums(self.premium, self.premium.annual)[0]
        average = average * trends.premium_factor(trends.premium_date, dates)
        modelled = per_premium(
            experience,
            "[indication] catastrophe",
            given.catastrophe_ratio,
            given.catastrophe_per_exposure,
            average,
        )

        def with_line(own: Floats, weights: Floats) -> Floats:
            return np.r_[divide(own @ weights, weights.sum()), own]

        large, catastrophes = (
            with_line(each, ordinary * annual)
            for each in (self.losses.large_load, self.losses.catastrophe_load)
        )
        premium, ordinary = np.r_[annual.sum(), annual], with_line(ordinary, annual)
        return Outlook(
            dates,
            premium,
            today,
            average,
            benefits,
            scale,
            ordinary,
            large,
            catastrophes,
            with_line(modelled[1:], annual),
        )

    def _load_variance(self) -> float:
        """Of the loads that were measured, as a share of the whole cost. Each is a mean of wild years."""
        series, written, (_, in_year) = self.series, ~self.premium.closed, financial_years(self.experience)
        apart, ordinary = (
            (written @ each @ in_year)[series.used] for each in (self.losses.measured, self.losses.ordinary)
        )
        usual = np.average(self.limited, weights=series.volume)
        expected = series.volume / series.seen * divide(ordinary.sum(), (series.volume / series.seen).sum())
        extra = divide(apart, expected) + divide(series.ratio - self.limited, usual)
        weights = series.volume / series.volume.sum()
        mean = weights @ extra
        return float(
            weights**2 @ (extra - mean) ** 2 * len(extra) / max(len(extra) - 1, 1) / (1 + max(mean, 0)) ** 2
        )


def forecast_line(
    result: LineResult, portfolio: Portfolio | None = None, overrides: Sequence[Override] = ()
) -> Forecast | tuple[Note, ...]:
    """The forecast; or, for a line with no premium to put one on, whatever notes say why."""
    experience, settings = result.experience, result.settings
    term = settings.adjustments.policy_months if portfolio is None else portfolio.policy_months
    rates = new_rates(experience, settings.indication, term)
    through = max(rates.start + rates.months, experience.valuation + 13)
    premium, losses = premium_of(experience, settings.adjustments, portfolio, through), losses_of(result)
    if not premium.annual.any() or not (premium.on_level * losses.emerged)[~premium.closed].any():
        return premium.notes
    if portfolio is not None and portfolio.dated:
        changes = rate_changes_of(experience.rating, settings.adjustments)
        rates = on_own_renewals(rates, experience, portfolio, changes)
    benefits = (benefit_levels(experience, settings.adjustments, premium.months) * premium.by_month).sum(
        axis=-1
    )
    known = benefits * part_seasons(experience, settings.adjustments, premium)
    trends = trends_of(experience, settings, premium, losses, known, overrides, term)

    volume, cost = _at_the_turn(experience, settings, premium, losses, trends, rates.dates.max())
    yearly = by_year(experience, losses.developed, volume, cost * known, losses.emerged, premium.dates)

    has_own_terms = bool(settings.rssm.offset or settings.rssm.index)
    if has_own_terms:
        # An offset is a loss ratio at the cost of the last origin, and before any approved change in rates.
        even = experience.even_shares
        last = experience.origins[-1] + even @ (np.arange(len(even)) + 0.5)
        net_trend = trends.loss_factor(trends.turn, last) / trends.premium_factor(trends.turn, last)
        today = net_trend * premium.approved[:, None]
        ratio, season = divide(losses.developed, volume * cost * known), premium.latest_year.sum(axis=-1)
        ahead = with_own_terms(
            experience, ratio * today, volume * losses.emerged, volume, season, settings.rssm
        )
        by_years = np.repeat(ahead[:, None] / today, 1 + len(yearly.seen), axis=1)
    else:
        by_years = relativities(experience, yearly, settings.rssm)
    # Each year is taken to today's mix by the relativities that held in that year.
    by_years = np.maximum(by_years, 1e-12)
    by_years = by_years * (premium.annual @ by_years[:, -1]) / (premium.annual @ by_years)
    series = yearly.of_line(by_years[:, :-1], ~premium.closed)
    limited = series.without_outliers(settings.rssm)
    level = fit_level(series.dates / 12, limited, series.volume, series.seen)
    load = float(divide(series.volume @ (series.ratio - limited), series.volume @ limited))
    mean = float(level.weights @ limited) * (1 + load)
    relative = by_years[:, -1]
    if not has_own_terms:
        relative = balanced(yearly, relative, premium.annual / premium.annual.sum(), mean)
    return Forecast(
        experience, settings, premium, losses, benefits, trends, rates, yearly, relative,
        by_years[:, :-1], series, limited, level, load, 1 / mean if has_own_terms and mean > 0 else 1.0,
    )  # fmt: skip


def _at_the_turn(
    experience: Experience,
    settings: LineSettings,
    premium: Premium,
    losses: Losses,
    trends: Trends,
    end: float,
) -> tuple[Floats, Floats]:
    """(S, O) each origin's premium at the average premium of `trends.turn`, and its costs over those of then.

    Both go by way of the later date `end`, so that they take the same steps of trend as the exhibit does.
    """
    step = 1.0 if trends.premium_step is None else trends.premium_step
    growth = step * trends.premium_factor(premium.dates, end) / trends.premium_factor(trends.turn, end)
    cost = trends.loss_factor(trends.turn, end) / trends.loss_factor(premium.dates, end)
    not_in_reserves = (
        (1 + trends.loss.past) / (1 + trends.premium.past) / (1 + settings.adjustments.loss_trend)
    )
    return premium.on_level * losses.repair * growth, cost * trend_factor(
        not_in_reserves - 1, whole_origin_lag(experience, premium, losses)
    )
