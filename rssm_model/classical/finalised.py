"""Payments per claim finalised: how many claims there will be, when they close, and what each then costs."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import xlogy

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.method import CannotFit, Estimate, MethodInput
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.triangles.factors import factors_to_oldest

FEWEST_CLOSED = 20  # neighbouring ages share an average payment until it rests on this many claims
_STEEPEST_TREND = 0.3  # a year, as a logarithm


def counts_to_ultimate(experience: Experience) -> Floats:
    """(S, O) the factor on each origin's latest count, by the whole line's chain ladder, without a tail."""
    assert experience.counts is not None
    cdf = factors_to_oldest(experience.counts[:, ~experience.is_prior])
    known = ~np.isnan(experience.counts).all(axis=-1)
    position = np.where(known, latest_position(experience.counts), experience.grid.position)
    return cdf[position] * experience.earned_share


def ultimate_counts(experience: Experience) -> Floats:
    """(S, O) reported counts, developed for the exposure earned so far."""
    assert experience.counts is not None
    return latest_values(experience.counts) * np.maximum(counts_to_ultimate(experience), 1)


def payments_per_claim_finalised(given: MethodInput) -> Estimate:
    """Paid to date, plus the claims still to close at each age times the payments per claim closed there.

    The claims not yet closed close as the line's have, age by age. Payments per claim are the line's at
    that age, times the segment's own level, and grow with the calendar at `severity_trend`. Claims still
    open at the last age cost what the last ages' did.
    """
    experience, grid = given.experience, given.experience.grid
    if given.developed.basis != "paid":
        raise CannotFit("it projects payments")
    if experience.counts is None or experience.closed is None:
        raise CannotFit("the extract has no counts of reported and closed claims")
    paid, closed = (
        np.diff(each, axis=-1, prepend=0.0) for each in (experience.losses["paid"], experience.closed)
    )
    known = ~np.isnan(paid + closed) & ~experience.is_prior[:, None]
    paid, closed = np.where(known, paid, 0.0), np.where(known, np.maximum(closed, 0), 0.0)
    if not closed.any() or paid.sum() <= 0:
        raise CannotFit("no claim has been paid and closed")

    band, years = _bands(closed.sum(axis=(0, 1))), -grid.steps_ago / grid.steps_per_year
    trend = given.settings.counts.severity_trend
    trend = _fitted_trend(paid, closed, band, years) if trend is None else trend
    index = (1 + trend) ** years  # (O, A)
    cost = _cost_by_age(paid, closed * index, band) * index
    level = divide(paid.sum(axis=(1, 2)), (closed * cost).sum(axis=(1, 2)), 1.0)

    ultimate, so_far = ultimate_counts(experience), latest_values(experience.closed)
    closing = _closing(experience, ultimate, closed, known)
    to_pay = np.maximum(ultimate - so_far, 0) * (closing * cost).sum(axis=-1) * level[:, None]
    message = f"Payments per claim finalised grow by {trend:.1%} a year, in the past and in the future."
    return Estimate(
        "payments_per_claim_finalised",
        "paid",
        given.developed.latest + to_pay,
        notes=(Note("finalised_trend", message, "info"),),
    )


def _closing(experience: Experience, ultimate: Floats, closed: Floats, known: Flags) -> Floats:
    """(O, A) the share of each origin's unclosed claims that closes at each age. The last takes the rest."""
    whole = divide(ultimate, experience.earned_share)[..., None]
    before = np.nan_to_num(np.pad(experience.closed, ((0, 0), (0, 0), (1, 0)))[..., :-1])  # type: ignore[arg-type]
    rate = np.clip(divide(closed.sum(axis=(0, 1)), ((whole - before) * known).sum(axis=(0, 1))), 0, 1)
    rate = np.where(experience.grid.past, 0.0, rate)
    rate[:, -1] = 1.0
    return rate * np.cumprod(np.pad(1 - rate, ((0, 0), (1, 0)), constant_values=1)[:, :-1], axis=1)


def _bands(closed: Floats) -> Ints:
    """(A,) a number for each group of ages, made from the oldest down."""
    band, number, held = np.zeros(len(closed), np.int64), 0, 0.0
    for age in reversed(range(len(closed))):
        band[age], held = number, held + closed[age]
        if held >= FEWEST_CLOSED and closed[:age].sum() >= FEWEST_CLOSED:
            number, held = number + 1, 0.0
    return band


def _cost_by_age(paid: Floats, closed: Floats, band: Ints) -> Floats:
    """(A,) payments per claim closed."""
    payments, claims = (np.bincount(band, each.sum(axis=(0, 1))) for each in (paid, closed))
    return divide(np.maximum(payments, 0), claims)[band]


def _fitted_trend(paid: Floats, closed: Floats, band: Ints, years: Floats) -> float:
    """The yearly trend that maximises the over-dispersed Poisson likelihood of the line's payments."""
    paid, closed = paid.sum(axis=0, keepdims=True), closed.sum(axis=0, keepdims=True)
    paid = np.where(closed > 0, np.maximum(paid, 0), 0.0)

    def misfit(slope: float) -> float:
        weight = closed * np.exp(slope * years)
        return -float(xlogy(paid, weight * _cost_by_age(paid, weight, band)).sum() / max(paid.sum(), 1e-300))

    if abs(misfit(_STEEPEST_TREND) - misfit(0)) + abs(misfit(-_STEEPEST_TREND) - misfit(0)) < 1e-12:
        return 0.0  # one diagonal shows no trend
    bounds = (-_STEEPEST_TREND, _STEEPEST_TREND)
    return float(
        np.expm1(minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 1e-9}).x)
    )
