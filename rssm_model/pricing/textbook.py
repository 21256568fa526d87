"""The textbook's answer: chosen years added up, weighed against a complement by the root of their claims."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.notes import Note
from rssm_model.pricing.costs import Costs, mean_of_segments, per_premium
from rssm_model.pricing.dates import financial_years
from rssm_model.pricing.forecast import Forecast, Outlook
from rssm_model.pricing.steps import Steps
from rssm_model.selection.precedence import standing
from schemas.overrides import Override
from schemas.refusal import Refusal

USUAL_YEARS = 5


@dataclass(frozen=True)
class Textbook:
    """Arrays are (1 + S,), the line first. `change` = (1 + the blend of the two changes) × `balance` − 1."""

    chosen: Flags  # (Y,)
    ordinary: Floats  # the chosen years' projected losses over their projected premium
    loss_ratio: Floats  # with the loads
    own_change: Floats
    claims: Floats
    credibility: Floats
    complement: Floats  # a segment's is the line's answer
    balance: Floats  # brings the segments' changes to the line's
    change: Floats
    notes: tuple[Note, ...]


def textbook_of(
    forecast: Forecast, outlook: Outlook, steps: Steps, costs: Costs, overrides: Sequence[Override]
) -> Textbook:
    given, chosen = forecast.settings.indication, _chosen_years(forecast, steps, overrides)
    losses, premium, claims = (
        np.where(chosen, steps[name], 0).sum(axis=1)
        for name in ("projected_losses", "projected_premium", "claims")
    )
    ordinary = divide(losses, premium, np.nan)
    loss_ratio = ordinary * (1 + outlook.large_load + outlook.catastrophe_load) + outlook.modelled
    if given.claims is not None:
        share = claims if claims[0] > 0 else premium
        claims = given.claims * share / share[0]
    credibility = np.minimum(np.sqrt(np.maximum(claims, 0) / given.full_credibility), 1)
    own, complement, notes = costs.change(loss_ratio), _complement(forecast, outlook, costs, ordinary[0]), []
    has_answer = np.isfinite(own[0])
    if np.isnan(claims[0]) and has_answer:
        message = (
            "The extract has no claim counts, so the textbook's answer takes its years as fully credible. "
            "Give `claims` under [indication] to weigh them."
        )
        notes.append(Note("textbook_without_counts", message, "info"))
    elif np.isnan(complement) and credibility[0] < 1 and has_answer:
        message = (
            "With exposures alone there are no rates to serve as a complement, so the textbook's answer "
            "takes the line's years as fully credible. Give `complement_loss_cost` under [indication]."
        )
        notes.append(Note("textbook_without_complement", message, "info"))
        credibility[0] = 1.0
    credibility = np.nan_to_num(credibility, nan=1.0) * (premium > 0)

    def blended(row: int | slice, other: float) -> Floats:
        weight = credibility[row]
        return np.where(weight > 0, weight * own[row], 0) + np.where(weight < 1, (1 - weight) * other, 0)

    line = float(blended(0, complement))
    if len(own) == 2:  # the one segment is the line
        complements, balance, change = np.full(2, complement), np.ones(2), np.full(2, line)
        credibility[1] = credibility[0]
    else:
        segments = 1 + blended(slice(1, None), line)
        factor = divide(np.asarray(1 + line), mean_of_segments(segments, outlook.premium), 1.0)
        complements = np.r_[complement, np.full(len(segments), line)]
        balance, change = np.r_[1.0, np.full(len(segments), factor)], np.r_[line, segments * factor - 1]
    return Textbook(
        chosen, ordinary, loss_ratio, own, claims, credibility, complements, balance, change, tuple(notes)
    )


def _chosen_years(forecast: Forecast, steps: Steps, overrides: Sequence[Override]) -> Flags:
    """Those asked for, or else the latest whole years, which no season tilts."""
    experience, (years, in_year) = forecast.experience, financial_years(forecast.experience)
    priced, pick = steps["earned_premium"][0] > 0, standing(overrides, "years", experience.calendar)
    if asked := (pick.years if pick else forecast.settings.indication.years):
        if unknown := sorted(set(asked) - set(years[priced])):
            raise Refusal(
                f"Line {experience.line!r}: {'an override of' if pick else '[indication]'} years names "
                f"{unknown[0]}, in which it has no premium. Its years are {years[priced][0]} to "
                f"{years[priced][-1]}."
            )
        return np.isin(years, asked)
    ended = (forecast.premium.months.max(axis=1) < forecast.premium.end) @ in_year
    whole = priced & (ended == experience.calendar.per_year)
    usable = whole if whole.any() else priced
    return usable & (np.cumsum(usable[::-1])[::-1] <= USUAL_YEARS)


def _complement(forecast: Forecast, outlook: Outlook, costs: Costs, ordinary: float) -> float:
    """The line's, as a change. Unless given, it is the trend in the loss ratio since rates last changed."""
    experience, given, trends = forecast.experience, forecast.settings.indication, forecast.trends
    if given.complement_loss_cost is not None:
        if np.isnan(outlook.average_premium[0]):
            raise Refusal(
                f"Line {experience.line!r}: [indication] complement_loss_cost needs exposures. Map "
                "`exposure` under [premium] columns, or give `complement`, which is a change."
            )
        cost = per_premium(experience, "", None, given.complement_loss_cost, outlook.average_premium)[0]
        catastrophes = np.nan_to_num(ordinary) * outlook.catastrophe_load[0] + outlook.modelled[0]
        return float(costs.change(cost / (1 + costs.handling) + catastrophes, 0))
    if experience.premium_kind == "exposure":
        if given.complement is not None:
            raise Refusal(
                f"Line {experience.line!r}: [indication] complement is a change in rates, and the line has "
                "exposures alone. Give `complement_loss_cost`."
            )
        return np.nan
    if given.complement is not None:
        return given.complement
    last, start = forecast.premium.last_change, forecast.new_rates.start
    years = 1.0 if last is None else max(start - last, 0) / 12
    return float(((1 + trends.loss.future) / (1 + trends.premium.future)) ** years - 1)
