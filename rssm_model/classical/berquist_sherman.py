"""Berquist and Sherman's two adjustments: the chain ladder on history restated to today's practice."""

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.classical.sharing import shared_out, usual_factors
from rssm_model.classical.square import on_square
from rssm_model.method import CannotFit, Estimate, MethodInput
from rssm_model.notes import Note
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.triangles.factors import factors_to_oldest
from rssm_model.triangles.totals import line_total

_LEAST_CHANGE = 0.5  # in closed claims; a cell that would move by less keeps its payments


@on_square
def berquist_sherman_case(given: MethodInput) -> Estimate:
    """The reported chain ladder, had case reserves always been as adequate as they are today."""
    experience = given.experience
    if len(experience.bases) < 2:
        raise CannotFit("it needs both paid and reported losses")
    counts, closed = _counts(given)
    paid, reported = (line_total(experience.losses[basis]) for basis in ("paid", "reported"))
    years_ago = experience.grid.steps_ago / experience.grid.steps_per_year
    trend = given.settings.classical.severity_trend
    notes: tuple[Note, ...] = ()
    if trend is None and "loss_trend" in given.settings.adjustments.model_fields_set:
        trend = given.settings.adjustments.loss_trend
    if trend is None:
        trend = payment_trend(paid, closed, years_ago)
        message = (
            f"berquist_sherman_case assumes that claims cost {trend:+.1%} a year, as the payments for each "
            "closed claim do. Set `severity_trend` under [classical] to use your own."
        )
        notes = (Note("severity_trend", message, "info"),)
    restated = restate_case(paid, reported, counts - closed, (1 + trend) ** years_ago)
    return Estimate("berquist_sherman_case", "reported", _chain_ladder(given, restated), notes=notes)


@on_square
def berquist_sherman_settlement(given: MethodInput) -> Estimate:
    """The paid chain ladder, had claims always closed as quickly as they do today."""
    counts, closed = _counts(given)
    restated = restate_paid(line_total(given.experience.losses["paid"]), counts, closed)
    return Estimate("berquist_sherman_settlement", "paid", _chain_ladder(given, restated))


def restate_case(paid: Floats, reported: Floats, open_claims: Floats, inflation: Floats) -> Floats:
    """(O, A) paid + open claims × today's average case reserve at that age / `inflation` since the cell.

    An age with no claim open today keeps its amounts.
    """
    average = _latest_diagonal(divide(reported - paid, open_claims, np.nan))
    restated = paid + open_claims * average / inflation
    return np.where(np.isnan(restated), reported, restated)


def restate_paid(paid: Floats, counts: Floats, closed: Floats) -> Floats:
    """(O, A) what each origin had paid when it had closed today's share of its claims for that age.

    Between two evaluations, payments grow exponentially in the closed count; from nothing, in a line.
    """
    ultimate = (latest_values(counts) * factors_to_oldest(counts)[latest_position(counts)])[:, None]
    wanted = _latest_diagonal(divide(closed, ultimate, np.nan)) * ultimate
    # The two evaluations between which that many claims had closed; or the nearest two.
    passed = (wanted[:, :, None] > closed[:, None, :]).sum(axis=-1)
    lower = np.clip(passed - 1, 0, np.maximum(latest_position(closed)[:, None] - 1, 0))
    upper = np.minimum(lower + 1, paid.shape[1] - 1)
    few, many, less, more = (np.take_along_axis(t, at, 1) for t in (closed, paid) for at in (lower, upper))
    along = np.minimum(divide(wanted - few, many - few, np.nan), 2)  # at most one interval past the last
    positive = (less > 0) & (more > 0)
    curved = less * np.where(positive, divide(more, less), 1.0) ** np.maximum(along, -10)
    restated = np.where(positive, curved, less + np.maximum(along, 0) * (more - less))
    moved = (np.abs(wanted - closed) >= _LEAST_CHANGE) & ~np.isnan(restated + paid)
    return np.where(moved, restated, paid)


def payment_trend(paid: Floats, closed: Floats, years_ago: Floats) -> float:
    """The yearly growth of paid per closed claim, within each age and weighted by the claims closed."""
    usable = (paid > 0) & (closed > 0)
    weight = np.where(usable, closed, 0.0)
    centred = years_ago - divide((weight * years_ago).sum(axis=0), weight.sum(axis=0))
    severity = np.log(np.where(usable, divide(paid, closed), 1.0))
    return float(np.expm1(-divide((weight * centred * severity).sum(), (weight * centred**2).sum())))


def _counts(given: MethodInput) -> tuple[Floats, Floats]:
    experience = given.experience
    if experience.counts is None or experience.closed is None or not (experience.closed > 0).any():
        raise CannotFit("it needs counts of reported and closed claims")
    if experience.history_from is not None:
        raise CannotFit("the extract starts after its first accidents, so their claim counts are not whole")
    return line_total(experience.counts), line_total(experience.closed)


def _latest_diagonal(square: Floats) -> Floats:
    """(A,) by age."""
    return np.diagonal(square[::-1])


def _chain_ladder(given: MethodInput, restated: Floats) -> Floats:
    growth = factors_to_oldest(restated, usual_factors(given))[latest_position(restated)]
    return shared_out(given, latest_values(restated) * (growth - 1))
