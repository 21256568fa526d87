"""Gluck's generalized Cape Cod, Benktander and the expected loss ratio method."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.bornhuetter_ferguson import bornhuetter_ferguson
from rssm_model.development.developed import Developed
from rssm_model.deviance import tweedie_deviance
from rssm_model.method import CannotFit, Estimate, MethodInput
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.wording import named_segments

DECAYS = np.arange(20, 0, -1) / 20  # from 1 down, so that a tie goes to the steadier
USUAL_DECAY = 0.75


def generalized_cape_cod(given: MethodInput) -> Estimate:
    """BF on each segment's own loss ratios, averaged with weights used premium × decay^(years apart)."""
    developed, decay = given.developed, given.settings.cape_cod.decay
    require_used_premium(given)
    years_apart = given.experience.grid.years_apart
    tables, notes = {}, []
    if decay is None:
        deviance = _left_out_deviance(developed.observed, developed.used_premium, years_apart)
        if deviance is None:
            decay = USUAL_DECAY
            message = f"Too few origins to cross-validate the generalized Cape Cod; its decay is {decay}."
            notes.append(Note("cape_cod_decay", message, "info"))
        else:
            decay = float(DECAYS[np.argmin(deviance)])
            tables["cape_cod_decay"] = pd.DataFrame(
                {"decay": DECAYS, "deviance": deviance, "selected": decay == DECAYS}
            )
    ratios = decayed_loss_ratios(given.experience, developed, decay)
    notes += borrowed_ratio_notes(given, "generalized Cape Cod")
    return bf_estimate("generalized_cape_cod", given, ratios / developed.on_level, tables, notes)


def decayed_loss_ratios(experience: Experience, developed: Developed, decay: float) -> Floats:
    """(S, O) on-level loss ratios: each segment's mean, with weights that fall by `decay` a year."""
    weight = developed.used_premium
    return decayed_ratio(experience, developed.observed * weight, weight, decay)


def decayed_ratio(experience: Experience, amounts: Floats, weight: Floats, decay: float) -> Floats:
    """(S, O) the ratio over all origins, the nearer counting for more; the line's if a segment has none."""
    # With no decay at all an origin without weight would have no neighbour to learn from.
    nearness = np.maximum(decay**experience.grid.years_apart, 1e-200)
    amounts, weight = amounts @ nearness, weight @ nearness
    return divide(amounts, weight, divide(amounts.sum(axis=0), weight.sum(axis=0)))


def benktander(given: MethodInput) -> Estimate:
    """BF again, with the BF ultimate as the expectation."""
    return _on_expected("benktander", given, given.settings.cape_cod.iterations)


def expected_loss_ratio(given: MethodInput) -> Estimate:
    """Premium × the expected loss ratio, whatever has emerged."""
    return _on_expected("expected_loss_ratio", given, iterations=0)


def bf_estimate(
    method: str,
    given: MethodInput,
    apriori: Floats,
    tables: dict[str, pd.DataFrame],
    notes: list[Note],
    iterations: int = 1,
) -> Estimate:
    """The estimate that follows from an a priori at each origin's own rate and cost level."""
    developed, premium = given.developed, given.experience.priced
    if not premium.any():
        raise CannotFit("it needs premium, and losses that are not negative")
    ultimate = bornhuetter_ferguson(
        developed.latest, developed.cdf, premium, apriori, iterations, developed.assumed
    )
    return Estimate(
        method, developed.basis, ultimate, apriori, tables=tables, notes=tuple(notes), iterations=iterations
    )


def require_used_premium(given: MethodInput) -> None:
    if not (given.developed.used_premium > 0).any():
        raise CannotFit("no origin has both positive premium and a usable loss ratio")


def borrowed_ratio_notes(given: MethodInput, title: str) -> list[Note]:
    """Tell of the segments that need a loss ratio and have none of their own."""
    experience = given.experience
    bare = (experience.premium > 0).any(axis=1) & ~(given.developed.used_premium > 0).any(axis=1)
    if not bare.any():
        return []
    message = (
        f"The {title} gives the line's {given.developed.basis} loss ratio to segments with no usable "
        f"origin: {named_segments(experience, bare)}."
    )
    return [Note("borrowed_loss_ratio", message, "info")]


def _on_expected(method: str, given: MethodInput, iterations: int) -> Estimate:
    """On the typed loss ratios, and the RSSM's where none is typed."""
    settings = given.settings.cape_cod
    ratios = values_by_origin(given.experience, settings.expected_by_origin)
    if settings.expected_loss_ratio is not None:
        ratios = np.nan_to_num(ratios, nan=settings.expected_loss_ratio)
    typed = np.broadcast_to(~np.isnan(ratios), given.apriori.shape).copy()
    estimate = bf_estimate(method, given, np.where(typed, ratios, given.apriori), {}, [], iterations)
    return replace(estimate, typed=typed)


def values_by_origin(experience: Experience, values: dict[str, float]) -> Floats:
    """(O,) values typed by period, NaN where there is none.

    A quarter takes its own value in preference to its year's; a year takes the mean of its quarters.
    """
    spans = {period: experience.calendar.span(period) for period in values}
    found = np.full(len(experience.origins), np.nan)
    for length in sorted({last - first for first, last in spans.values()}, reverse=True):
        periods = [period for period, (first, last) in spans.items() if last - first == length]
        covered = np.array([experience.within(period) for period in periods])
        total = np.array([values[period] for period in periods]) @ covered
        np.divide(total, covered.sum(axis=0), out=found, where=covered.any(axis=0))
    return found


def _left_out_deviance(observed: Floats, weight: Floats, years_apart: Floats) -> Floats | None:
    """For each decay, the mean Poisson deviance of predicting each origin from the segment's others."""
    scored = (weight > 0) & ((weight > 0).sum(axis=1, keepdims=True) > 2)
    floor = 0.01 * np.average(observed, weights=weight)  # or one zero prediction would decide it
    if not scored.any() or floor == 0:
        return None
    deviances = []
    for decay in DECAYS:
        nearness = np.where(years_apart > 0, decay**years_apart, 0.0)
        predicted = ((observed * weight) @ nearness)[scored] / (weight @ nearness)[scored]
        unit = tweedie_deviance(observed[scored], np.maximum(predicted, floor), 1.0)
        deviances.append(np.average(unit, weights=weight[scored]))
    return np.array(deviances)
