"""What a paid triangle without noise shows exactly.

The search fits smooth curves, and takes what they miss for noise. So it follows a change only in part, even
where nothing is in doubt. Each function here tests a sharper account of the triangle, and gives None unless
that holds but for rounding.
"""

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.change.line_triangle import ROUNDING, LineTriangle
from rssm_model.triangles.experience import latest_position, latest_values

# The search may miss the origins' costs by this share of unpaid. More is a change in cost, not in timing.
_MOST_MISSED = 0.3
_FIRST_YEARS = 3


def starts_without_noise(triangle: LineTriangle) -> bool:
    """Whether the first years' origins share one pattern up to the end of those years."""
    early = triangle.dates <= triangle.starts[0] + _FIRST_YEARS + triangle.step
    moved = np.where(early & triangle.usable, np.diff(triangle.cumulative, prepend=0.0), np.nan)
    ratios = divide(moved[:, 1:], moved[:, :1], np.nan)
    apart = np.abs(divide(ratios[1:], ratios[:1], np.nan) - 1)
    apart = apart[~np.isnan(apart) & (ratios[:1] != 0)]
    return len(apart) >= _FIRST_YEARS and bool(apart.max() < ROUNDING)


def exact_prices(paid: LineTriangle) -> tuple[Floats, float] | None:
    """If each payment is its origin's size × its age's share × its date's prices: (O, A) cumulative payments
    over those at the first dates' inflation, and the change in the yearly rate. The latest rate goes on.
    """
    moved = np.diff(paid.cumulative, prepend=0.0)
    seen = paid.usable & (moved > 0)
    dates, date = np.unique(paid.dates[seen], return_inverse=True)
    if (paid.usable & (moved != 0) & ~seen).any() or len(dates) < 4 or not starts_without_noise(paid):
        return None
    (origin, age), (origins, ages) = np.nonzero(seen), seen.shape
    # Prices are level over the first two dates: a steady rate is part of the sizes and the shares.
    columns = np.c_[np.eye(origins)[origin], np.eye(ages)[age], np.eye(len(dates))[date, 2:]]
    weighted = columns.T * moved[seen]
    logs = np.linalg.lstsq(weighted @ columns, weighted @ np.log(moved[seen]), rcond=1e-12)[0]
    if np.abs(np.exp(columns @ logs) - moved[seen]).sum() > ROUNDING * moved[seen].sum():
        return None
    prices = np.r_[0.0, 0.0, logs[origins + ages :]]
    before, rate = (np.diff(prices) / np.diff(dates))[-2:]
    # A rate that began within the period before has half its effect there. Beyond that it may be a jolt.
    if abs(rate - before) > abs(before) + 10 * ROUNDING or before * rate < -ROUNDING:
        return None
    shares = np.exp(logs[origins : origins + ages]) * seen.any(axis=0)
    index = np.exp(np.interp(paid.dates, dates, prices) + rate * np.maximum(paid.dates - dates[-1], 0))
    return divide((shares * index).cumsum(axis=1), shares.cumsum(), 1.0), float(rate)


def steady_costs(paid: LineTriangle, timing: Floats | None) -> Floats | None:
    """(O,) each origin's cost, if the first years' grew at one rate and timing accounts for all the rest.

    `timing` (O, A) is the search's. Growth is read at the first age, or else from the oldest ultimates.
    """
    year = int(np.searchsorted(paid.starts, paid.starts[0] + 1 - 1e-9))
    past, first = paid.dates <= 0, _FIRST_YEARS * year + 1
    if len(past) <= first or not (paid.usable & (paid.cumulative > 0))[past].all():
        return None
    latest, rough = latest_values(paid.cumulative), paid.chain_ladder(timing)
    years, season = np.divmod(np.arange(len(past)), year)
    for amounts, rounding in ((paid.cumulative[:, 0], ROUNDING), (rough, 5 * ROUNDING)):
        logs = np.log(amounts / paid.exposure)[:first]
        growth = logs[year:] - logs[:-year]
        if np.ptp(growth) > rounding:
            continue
        costs = paid.exposure * np.exp(logs[season] + growth[0] * years)
        costs *= latest[0] / costs[0]
        near = np.abs(rough - costs).sum() <= _MOST_MISSED * np.abs(rough - latest).sum()
        if near and (latest <= costs * (1 + rounding)).all() and _moves_as_speed(paid, costs, rounding):
            return costs
    return None


def _moves_as_speed(paid: LineTriangle, costs: Floats, rounding: float) -> bool:
    """Whether each origin's share paid at the first age differs from the last one's as a speed would.

    An origin is dearer or cheaper instead if its link ratio has not moved too, or it breaks a steady course.
    """
    first, second = paid.cumulative[:, :2].T
    moves = np.diff(np.log(first / costs))
    moved = np.abs(moves) > rounding
    steps = np.diff(np.log(second / first)[~np.isnan(second)])
    since = slice(int(np.argmax(moved)), len(steps))
    if moved[since].any() and steps[since].sum() * moves[since].sum() > 0:
        return False  # origins that pay more at once should have less to follow
    links = np.pad(np.abs(steps) > rounding / 10, (0, len(moves) - len(steps)), "edge")
    on_course = np.abs(moves[2:] - moves[1:-1]) <= np.abs(moves[1:-1]) + rounding
    return bool((links | ~moved).all() and on_course[moved[:-2] & moved[1:-1]].all())


def timing_to(triangle: LineTriangle, costs: Floats, timing: Floats | None) -> Floats:
    """(O, A) the timing that brings each origin to its cost. What is left emerges as `timing` has it."""
    usual = triangle.shares(timing)
    so_far = np.take_along_axis(usual, latest_position(triangle.cumulative)[:, None], axis=1)
    left = 1 - latest_values(triangle.cumulative) / costs
    later = 1 - left[:, None] * divide(1 - usual, 1 - so_far)
    shares = np.where(np.isnan(triangle.cumulative), later, triangle.cumulative / costs[:, None])
    return shares / shares.mean(axis=0)


def _case_per_unpaid(paid: LineTriangle, reported: LineTriangle, costs: Floats) -> tuple[Floats, Floats]:
    """(O, A) each case reserve, and what it would be at the oldest origin's ratio to unpaid at that age."""
    case, unpaid = reported.cumulative - paid.cumulative, costs[:, None] - paid.cumulative
    return case, unpaid * divide(case[0], unpaid[0], 1.0)


def case_follows_unpaid(paid: LineTriangle, reported: LineTriangle, costs: Floats) -> bool:
    """Whether case reserves are the same share of unpaid in every origin, at each age."""
    case, usual = _case_per_unpaid(paid, reported, costs)
    return bool(np.nansum(np.abs(case - usual)) <= 50 * ROUNDING * np.nansum(np.abs(case)))


def reported_costs(
    paid: LineTriangle, reported: LineTriangle, costs: Floats, timing: Floats | None
) -> Floats | None:
    """(O,) paid's `costs` on reported's scale; None if some origin's case reserves say otherwise.

    Reported may keep its own pattern, or case reserves may move with unpaid. Anything between is timing.
    """
    if not (reported.usable & (reported.cumulative > 0))[reported.dates <= 0].all():
        return None
    latest = latest_values(reported.cumulative)
    own = costs * latest[0] / costs[0]
    unpaid = own - latest_values(paid.cumulative)
    case, usual = map(latest_values, _case_per_unpaid(paid, reported, own))
    level = np.median(case[usual > 0] / usual[usual > 0]) if (usual > 0).any() else 1.0
    misses = np.array([reported.chain_ladder(timing) - own, case - level * usual])
    least = np.abs(np.clip(0, misses.min(axis=0), misses.max(axis=0)))
    return own if (least <= _MOST_MISSED / 2 * np.abs(unpaid) + 5 * ROUNDING * own).all() else None
