"""One simulated line whose claims handling or costs change at a random date, with its true unpaid."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.periods import Calendar
from rssm_model.simulation.claims import Movements, claim_movements
from rssm_model.simulation.exposure import market_cycle, true_loss_ratios
from rssm_model.simulation.profiles import PROFILES, LineProfile
from rssm_model.triangles import Experience, experience_from_arrays
from schemas.base import Grain

Story = Literal["stable", "speed_by_origin", "speed_by_date", "inflation", "case_adequacy"]
STORIES: tuple[Story, ...] = get_args(Story)
YEARS = 10
_LONG_TAILED = tuple(profile for profile in PROFILES if profile.settle_years >= 1)


@dataclass(frozen=True)
class ChangingLine:
    experience: Experience  # with paid, reported, and counts of reported and closed claims
    unpaid: float  # what is paid after the valuation, up to the triangle's oldest age
    start: float  # when the change begins, in years from the first accident
    size: float  # the logarithm of the change in speed or adequacy, or the change in yearly inflation


def simulate_changing_line(
    seed: int, story: Story, *, claims: int = 20_000, grain: Grain = "quarter", size: float | None = None
) -> ChangingLine:
    """Ten years of one line, claim by claim. The seed picks the kind of business and the change.

    - `speed_by_origin`: accidents after the date are reported and settled sooner or later.
    - `speed_by_date`: from the date, every open claim is handled faster or slower.
    - `inflation`: from the date, costs rise faster or slower, for good. Case reserves are at the
      prices of the day.
    - `case_adequacy`: from the date, every case reserve is stronger or weaker.

    Speed and adequacy move by 20% to 50% over half a year to four years, and inflation by 4 to 10
    points. Each goes either way, unless `size` is given. The loss ratio drifts and shifts in every story.
    """
    rng = np.random.default_rng([seed, STORIES.index(story)])
    profile = _LONG_TAILED[seed % len(_LONG_TAILED)]
    start, length = rng.uniform(0.4, 0.8) * YEARS, rng.uniform(0.5, 4)
    drawn = rng.choice([-1, 1]) * (rng.uniform(0.04, 0.10) if story == "inflation" else rng.uniform(0.2, 0.4))
    size = 0.0 if story == "stable" else float(drawn if size is None else size)

    def ramp(years: Floats, kind: Story) -> Floats:
        return np.exp(size * (story == kind) * np.clip((years - start) / length, 0, 1))

    premium, accident = _accidents(rng, profile, claims)
    moves = claim_movements(
        rng, profile, np.full(len(accident), profile.severity), 1 / ramp(accident, "speed_by_origin")
    )
    # Work is done on a clock that runs at the speed of the day; claims are reported on the calendar's.
    days = np.linspace(0, 4 * YEARS, 4001)
    clock = np.cumsum(ramp(days, "speed_by_date")) * days[1]
    reported_at = accident + moves.report_years
    worked = np.interp(reported_at, days, clock)[moves.claim] + moves.years - moves.report_years[moves.claim]
    when = np.maximum(np.interp(worked, clock, days), reported_at[moves.claim])

    def prices(years: Floats) -> Floats:
        return np.exp(size * (story == "inflation") * np.maximum(years - start, 0))

    calendar = Calendar(grain)
    periods = YEARS * calendar.per_year
    origin = (accident * calendar.per_year).astype(np.int64)

    def square(claim: Ints, years: Floats, amounts: Floats) -> Floats:
        age = (years * calendar.per_year).astype(np.int64) - origin[claim]
        cells = np.bincount(
            origin[claim] * (periods + 1) + np.minimum(age, periods), amounts, periods**2 + periods
        )
        return cells.reshape(periods, -1)[:, :-1].cumsum(axis=1)

    dates = (np.add.outer(np.arange(periods), np.arange(periods)) + 1) / calendar.per_year
    paid = square(moves.claim, when, moves.paid / 100 * prices(when))
    case = square(moves.claim, when, moves.case_change / 100) * prices(dates) * ramp(dates, "case_adequacy")
    every, past = np.arange(len(accident)), dates <= YEARS + 1e-9
    counts, closed = (
        np.where(past, square(every, years, np.ones(len(every))), np.nan)[None]
        for years in (reported_at, _last_movement(moves, when))
    )
    experience = experience_from_arrays(
        premium.reshape(periods, -1).sum(axis=1), paid=paid, reported=paid + case, calendar=calendar
    )
    unpaid = paid[:, -1].sum() - np.trace(paid[::-1])
    return ChangingLine(replace(experience, counts=counts, closed=closed), float(unpaid), start, size)


def _accidents(rng: np.random.Generator, profile: LineProfile, claims: int) -> tuple[Floats, Floats]:
    """Premium by quarter, and the date of each accident in years."""
    quarters = 4 * YEARS
    volume = np.exp(rng.normal(0.04, 0.03) * np.arange(quarters) / 4)
    premium = volume / volume.sum() * claims * profile.severity / profile.loss_ratio
    loss_ratio = true_loss_ratios(rng, profile, np.zeros(1, np.int64), market_cycle(rng, quarters))[0]
    quarter = np.repeat(np.arange(quarters), rng.poisson(premium * loss_ratio / profile.severity))
    return premium, (quarter + rng.random(len(quarter))) / 4


def _last_movement(moves: Movements, when: Floats) -> Floats:
    last = np.zeros(len(moves.report_years))
    np.maximum.at(last, moves.claim, when)
    return last
