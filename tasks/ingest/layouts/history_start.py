"""Extracts of movements whose history begins after their first accidents."""

from datetime import timedelta

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.periods import first_day, last_day, month_of
from schemas.refusal import Refusal
from tasks.ingest.layouts.line_work import LineWork

_LEAST_GAP = 4  # months from the first accident to the first movement, below which nothing is suspected
_CHANCE = 0.001  # of so long a silence in a complete history, below which it is taken to be incomplete
_LUMP = 3.0  # an opening balance is this many times any later period's payments on equally old accidents


def settle_history(accident: Ints, booked: Ints, paid: Floats, work: LineWork) -> int | None:
    """Set `work.history_from` if movements before some month are missing. All three arrays are by movement.

    Where the first movements bring earlier amounts forward, amounts to date are whole from then on. The
    month of those movements is then returned instead: only the evaluations before it are unknown.
    """
    source, setting = work.claims_source, work.rows.layout.setting
    stated = work.own(source.history_from)
    if work.prior_origin is not None:
        own = accident >= work.prior_origin + work.calendar.step
        accident, booked, paid = accident[own], booked[own], paid[own]
    if not len(accident):
        return None
    first, oldest = int(booked.min()), int(accident.min())
    if stated in (None, "complete") and not _starts_late(accident, booked, paid, work.month):
        return None
    if stated == "complete":
        work.findings.inform(
            "settled_history",
            f"Nothing was booked before {first_day(first):%B %Y}, and that is taken as true, as "
            'history_from = "complete" says.',
        )
        return None
    rhythm = _rhythm(booked)
    start = month_of(stated + timedelta(days=1)) if stated else first - rhythm + 1
    if start > work.month:
        raise Refusal(f"history_from = {stated} leaves line {work.line!r} no history by {work.valuation}.")
    if start <= oldest:
        return None
    opening = source.opening_balances
    if opening is None:
        opening = _opens_with_balances(accident, booked, paid, first, rhythm)
    found = (
        f"The movements begin in {first_day(first):%B %Y}, though accidents begin in "
        f"{first_day(oldest):%B %Y}"
    )
    if opening:
        done = (
            f"Those of the first month are taken as balances brought forward, so amounts to date are unknown "
            f"before {last_day(first)}."
        )
        fix = setting("opening_balances = true") + " if that is right, or false if they are not balances"
        settled = source.opening_balances is not None
    else:
        work.history_from = start
        done = (
            f"What moved before {first_day(start)} is taken as unknown, not zero, and development is "
            "estimated from the later movements. Paid and reported of the older origins lack the earlier "
            "amounts."
        )
        fix = (
            setting(f"history_from = {first_day(start)}") + ' if that is right, or "complete" if none is lost'
        )
        settled = stated is not None
    if settled:
        work.findings.inform("settled_history", f"{found}, as the study file says. {done}")
    else:
        work.findings.warn("history_starts_late", f"{found}. {done} Set {fix}.")
    return first if opening else None


def _rhythm(booked: Ints) -> int:
    """The usual months from one booking to the next: 12 in an extract that is summed by year."""
    gaps = np.diff(np.flatnonzero(np.bincount(booked - booked.min())))
    return int(min(np.median(gaps), 12)) if len(gaps) else 1


def _starts_late(accident: Ints, booked: Ints, paid: Floats, valuation: int) -> bool:
    """Whether the early accidents stay silent far longer than the later ones ever do."""
    first, oldest = int(booked.min()), int(accident.min())
    if first - oldest < _LEAST_GAP:
        return False
    begins = np.full(valuation - oldest + 1, valuation + 1, booked.dtype)
    np.minimum.at(begins, accident - oldest, booked)
    month = oldest + np.flatnonzero(begins <= valuation)  # the months that had accidents
    delay = begins[month - oldest] - month
    later = month >= first
    if later.sum() < 2:
        return False
    chance = 1.0
    for silence in np.minimum(first - month[~later], max((valuation - first) // 2, 1)):
        # Only accidents old enough to have been silent so long say how often that happens.
        could = later & (valuation - month >= silence)
        chance *= (1 + (delay[could] >= silence).sum()) / (1 + could.sum())
    longest = int(delay[later].max())
    if first - oldest <= longest:
        return False
    overdue = np.abs(paid[accident < first - max(2 * longest, longest + 9)]).sum()
    several = (first - month[~later] > longest).sum() > 2
    return bool((chance < _CHANCE and several) or overdue > 0.02 * np.abs(paid).sum())


def _opens_with_balances(accident: Ints, booked: Ints, paid: Floats, first: int, rhythm: int) -> bool:
    old = booked - accident >= min(12, (first - int(accident.min())) // 2)
    by_period = np.abs(np.bincount(-((first - booked[old]) // rhythm), paid[old]))
    following = by_period[1 : 1 + max(24 // rhythm, 2)]
    if len(following) < 2 or by_period[0] <= _LUMP * following.max():
        return False
    # One large payment is not a book brought forward: most of the older accidents must have a part in it.
    opening = np.unique(accident[(booked == first) & (paid != 0)])
    return len(opening) > max(1, len(np.unique(accident[accident < first])) / 2)
