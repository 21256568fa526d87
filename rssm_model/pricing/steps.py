"""The exhibit's rows: each year's booked premium and losses, projected to the new rates."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.pricing.dates import day_at, financial_years
from rssm_model.pricing.forecast import Forecast, Outlook
from rssm_model.triangles.experience import latest_values

Steps = dict[str, Floats]  # each column of indication_steps.csv, as (1 + S, Y) with the line first


def steps_of(forecast: Forecast, outlook: Outlook) -> Steps:
    """The line's rows leave out closed segments, and origins in which it has no premium.

    No row has the premium of an origin whose losses are unknown, which would read as a year without any.

    projected_premium = earned_premium × audit_factor × rate_factor × premium_factor
    projected_losses = (ultimate − set_apart) × trend_factor × benefit_factor
    experience_ratio = experience_losses × trend_factor × benefit_factor × mix_factor / projected_premium
    """
    experience, premium, losses = forecast.experience, forecast.premium, forecast.losses
    trends, yearly, written = forecast.trends, forecast.yearly, ~premium.closed
    priced = (written @ premium.booked > 0) | (premium.closed[:, None] & (premium.booked > 0))
    priced = priced & ~((premium.booked > 0) & (losses.emerged == 0) & (losses.ultimate == 0))
    _, in_year = financial_years(experience)

    def summed(amounts: Floats) -> Floats:
        own = (amounts * priced) @ in_year
        return np.vstack([written @ own, own])

    def mean(values: Floats, weights: Floats = premium.on_level) -> Floats:
        """A segment without premium takes the line's."""
        means = divide(summed(values * weights), summed(weights), np.nan)
        return np.where(np.isnan(means), means[0], means)

    booked, on_level = summed(premium.booked), summed(premium.on_level)
    end = outlook.dates[:, None]
    dates = np.nan_to_num(mean(premium.dates), nan=outlook.dates[0])
    step = np.ones(dates.shape) if trends.premium_step is None else mean(trends.premium_step[None])
    premium_factor = step * trends.premium_factor(dates, end)
    projected, trend = on_level * premium_factor, trends.loss_factor(dates, end)

    relative, shares = forecast.relativities, outlook.shares
    coming = np.r_[np.average(outlook.benefits, weights=shares * relative), outlook.benefits]
    benefit = coming[:, None] / mean(forecast.benefits, premium.on_level * relative[:, None])
    mix = np.ones(dates.shape)
    mix[0] = shares @ relative / mean(forecast.past_relativities @ in_year.T)[0]

    of_line = np.full(len(in_year.T), np.nan)
    of_line[forecast.series.used] = forecast.limited * (shares @ (relative * outlook.scale))
    own = divide(yearly.actual, yearly.expected, np.nan) * outlook.scale[:, None]
    ratio = np.vstack([of_line, own if len(own) > 1 else of_line])
    weight = np.zeros(len(of_line))
    weight[forecast.series.used] = forecast.level.weights

    ordinary, nothing = summed(losses.ordinary), np.full(dates.shape, np.nan)
    past, future = trends.loss_years(dates, end)
    premium_past, premium_future = trends.premium_years(dates, end)
    return {
        "earned_premium": booked,
        "audit_factor": mean(premium.audit, premium.booked),
        "rate_factor": mean(premium.rate, premium.booked * premium.audit),
        "premium_step": step,
        "premium_past_years": premium_past,
        "premium_future_years": premium_future,
        "premium_factor": premium_factor,
        "projected_premium": projected,
        "exposure": nothing if premium.exposure is None else summed(premium.exposure),
        "claims": nothing if experience.counts is None else summed(latest_values(experience.counts)),
        "booked_losses": summed(losses.booked),
        "development_factor": divide(summed(losses.ultimate), summed(losses.booked), np.nan),
        "ultimate": summed(losses.ultimate),
        "set_apart": summed(losses.ultimate - losses.ordinary),
        "average_accident_date": dates,
        "past_years": past,
        "future_years": future,
        "trend_factor": trend,
        "benefit_factor": benefit,
        "projected_losses": ordinary * trend * benefit,
        "loss_ratio": divide(ordinary * trend * benefit, projected, np.nan),
        "experience_losses": ratio * projected / (trend * benefit * mix),
        "mix_factor": mix,
        "experience_ratio": ratio,
        "weight": np.broadcast_to(weight, dates.shape),
    }


def steps_table(forecast: Forecast, steps: Steps, chosen: Floats) -> pd.DataFrame:
    """A row for the line and each segment in each year that it has premium or losses. `chosen` is (Y,)."""
    row, year = np.nonzero((steps["earned_premium"] > 0) | (steps["ultimate"] != 0))
    columns = {name: values[row, year] for name, values in steps.items()}
    dates, position = np.unique(columns["average_accident_date"], return_inverse=True)
    days = pd.array([day_at(date).isoformat() for date in dates], dtype="str").take(position)
    years, _ = financial_years(forecast.experience)
    return pd.DataFrame({"segment_index": row - 1, "year": years[year], **columns}).assign(
        average_accident_date=days, textbook_year=chosen[year]
    )
