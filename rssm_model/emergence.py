"""The level and pattern of thin losses: large claims, the excess of a cap, or a reinsurance layer.

Most of their cells are empty, so they have no link ratios. The additive method takes what moved at each
age per unit of exposure, and then

    ultimate = latest + level × exposure × (1 − share emerged)

A segment's figures lean on the line's, and the line's pattern on that of ordinary losses. How far depends
on the number of claims, which is counted from the scatter between origins: amounts that never vary are
worth any number of claims.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.development.developed import Developed
from rssm_model.grid.exposure import by_season, earned_by
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import carried_forward
from schemas.base import Basis

ORDINARY_CLAIMS = 1.0  # in the line's pattern, that of ordinary losses counts as this many claims
LINE_CLAIMS = 30.0  # in the pattern of a segment or a season, the line's counts as this many
LEAST_SPREAD = 0.1  # the variance between segments' levels, over their parent's, is at least this


@dataclass(frozen=True)
class Moves:
    """M movements of a line's losses."""

    segment: Ints
    origin: Ints
    age: Ints  # in months, from 1
    amounts: dict[Basis, Floats]  # the basis on which the losses are valued comes last
    occurred: Ints | None = None  # the month of the claim within its origin, from 0

    @classmethod
    def of_triangles(cls, triangles: Mapping[Basis, Floats], ages: Ints) -> "Moves":
        """From cumulative (S, O, A) amounts. A step over unknown cells falls at its end."""
        steps = {basis: np.diff(carried_forward(each), prepend=0.0) for basis, each in triangles.items()}
        at = np.nonzero(np.any([np.abs(each) > 1e-6 for each in steps.values()], axis=0))
        return cls(at[0], at[1], ages[at[2]], {basis: each[at] for basis, each in steps.items()})


@dataclass(frozen=True)
class Pattern:
    """The share of ultimate that has emerged by each month of age, from 0 to the line's oldest, T.

    Row 0 is for a whole origin. An origin that is unfinished, or holds an event, has a row of its own, for
    the losses that have occurred by the valuation.
    """

    shares: dict[Basis, Floats]  # (S, rows, T + 1)
    row: Ints  # (O,)

    def at(self, basis: Basis, ages: Ints) -> Floats:
        """(S, O, K) at the ages (O, K). Losses without case reserves are reported as they are paid."""
        shares = self.shares.get(basis, next(iter(self.shares.values())))
        return shares[:, self.row[:, None], np.clip(ages, 0, shares.shape[-1] - 1)]

    def of_whole_origin(self, basis: Basis, ages: Ints) -> Floats:
        """(S, P, K) the same at the ages (P, K), with the months of each origin that are still to come."""
        return Pattern(self.shares, np.zeros(len(ages), int)).at(basis, ages)


@dataclass(frozen=True)
class Emergence:
    level: Floats  # (S,) the ultimate per unit of exposure
    season: Floats  # (S, O) how much more of it an unfinished origin's months bring than their exposure
    pattern: Pattern
    emerged: Floats  # (S, O) the share at the valuation, on the basis on which the losses are valued

    def expected(self, exposure: Floats) -> Floats:
        """(S, O) the a priori ultimate."""
        return self.level[:, None] * self.season * np.maximum(exposure, 0)


def emergence_of(
    moves: Moves,
    experience: Experience,
    exposure: Floats,
    developed: Mapping[Basis, Developed],
    tails: Mapping[Basis, Floats] | None = None,
) -> Emergence:
    """`exposure` (S, O) is earned by the valuation. `developed` and the further `tails` (S, 1) are those of
    the ordinary losses, which the pattern leans on and takes its tail from.
    """
    grid, lead = experience.grid, list(moves.amounts)[-1]
    months = np.arange(grid.ages[-1] + 1)
    earned = np.r_[0, earned_by(developed[lead].usual_exposure(experience), months[1:])]
    own_shape = experience.exposure.earned_now(grid)
    whole = divide(
        np.maximum(exposure, 0), np.where(experience.exposure.unusual, own_shape, earned[grid.elapsed])
    )
    history = _History(moves, whole, _known(experience), grid.ages)
    ordinary = {
        basis: _by_month(1 / (developed[basis].cdf_by_age * (tails or {}).get(basis, 1.0)), grid.ages)
        for basis in moves.amounts
    }
    before_tail = ordinary[lead][:, -1:]

    noise, rates = history.noise(), history.rates()
    claims = np.maximum(history.by_cell().sum(axis=1, keepdims=True), 0)
    on_line = divide(claims.sum(), claims.sum() + ORDINARY_CLAIMS * noise)
    on_own = divide(claims, claims + LINE_CLAIMS * noise)

    def leaning(rates: Mapping[Basis, Floats], basis: Basis, on: Floats, weight: Floats) -> Floats:
        """The pattern of `rates` (S + 1, T + 1), whose last row is the line's."""
        by_age = rates[lead].cumsum(axis=1)
        # Amounts may come and go again, as the excess of a cap does when its claim is set apart as large.
        total = np.maximum(by_age[:, -1:], 1e-4 * by_age.max(axis=1, keepdims=True))
        shares = 1 - divide(by_age[:, -1:] - rates[basis].cumsum(axis=1), total)
        of_line = on + weight * (total[-1] > 0) * (shares[-1] * before_tail - on)
        return of_line + on_own * (total[:-1] > 0) * (shares[:-1] * before_tail - of_line)

    rows = {basis: [leaning(rates, basis, ordinary[basis], on_line)] for basis in moves.amounts}
    used = whole * (np.diff(rows[lead][0], prepend=0.0) @ history.known.T)
    level = credible_levels(history.by_cell(), used, experience.segments)

    row, season = np.zeros(len(grid.origins), int), np.ones(whole.shape)
    for origin in np.flatnonzero(earned[grid.elapsed] < 1):
        elapsed, row[origin] = grid.elapsed[origin], len(rows[lead])
        shares = {basis: unfinished_shares(each[0], earned, elapsed) for basis, each in rows.items()}
        if moves.occurred is not None:
            # The older origins' claims of the same months show how this origin's will go.
            early, weight = (
                history.rates(moves.occurred < elapsed),
                divide(claims.sum(), claims.sum() + LINE_CLAIMS * noise),
            )
            shares = {basis: leaning(early, basis, each, weight) for basis, each in shares.items()}
            own = divide(early[lead].sum(axis=1), rates[lead].sum(axis=1) * earned[elapsed], 1.0)
            of_line = 1 + weight * (max(own[-1], 0) - 1)
            season[:, origin] = of_line + on_own[:, 0] * (np.maximum(own[:-1], 0) - of_line)
        for basis, each in shares.items():
            rows[basis].append(each)
    pattern = Pattern({basis: np.stack(each, axis=1) for basis, each in rows.items()}, row)
    return Emergence(level, season, pattern, pattern.at(lead, grid.elapsed[:, None])[..., 0])


def credible_levels(amounts: Floats, exposure: Floats, segments: Sequence[tuple[str, ...]]) -> Floats:
    """(S,) amounts per unit of exposure, both (S, O), by Bühlmann-Straub credibility at each level of
    segments in turn. Applied to the exposure, they give back the line's total.
    """
    exposure = np.maximum(exposure, 0)
    actual, size = np.maximum(amounts.sum(axis=1), 0), exposure.sum(axis=1)
    noise = _dispersion(amounts, divide(actual, size)[:, None] * exposure, divide(exposure, size[:, None]))
    level, parents = np.full(len(size), divide(actual.sum(), size.sum())), 1
    for depth in range(1, len(segments[0]) + 1):
        node = pd.factorize(pd.Series([path[:depth] for path in segments]))[0]
        expected, found = np.bincount(node, level * size), np.bincount(node, actual)
        freedom, parents = len(expected) - parents, len(expected)
        beyond_noise = divide((found - expected) ** 2, expected).sum() - freedom * noise
        spread = divide(beyond_noise, expected.sum() - divide(expected @ expected, expected.sum()))
        weight = expected * max(float(spread), LEAST_SPREAD) * (freedom > 0)
        level = level * (1 + divide(weight, weight + noise) * (divide(found, expected, 1.0) - 1))[node]
    return level * divide(np.maximum(amounts.sum(), 0), level @ size)


def unfinished_shares(whole: Floats, earned: Floats, elapsed: int) -> Floats:
    """(S, T + 1) the pattern of an origin's first `elapsed` months, from that of a `whole` one.

    `earned` (T + 1,) is the share of an origin's exposure by each age. Where `by_season` cannot be trusted,
    the losses are read as those of a whole origin of the same mean age.
    """
    months, span = np.arange(len(earned)), max(int((earned < 1).sum()), elapsed + 1)
    older = months + np.clip(months - elapsed, 0, span - elapsed) // 2
    of_earned = np.minimum(divide(whole, earned), whole.max(axis=1, keepdims=True))
    by_mean_age = of_earned[:, np.minimum(older, months[-1])]
    exact, trust = by_season(whole, earned, elapsed)
    return by_mean_age + trust * (months > elapsed) * (exact - by_mean_age)


def still_to_emerge(left: Floats, expected: Floats, now: Floats, later: Floats) -> Floats:
    """(S, O, K) how much of `left` (S, O) has emerged once a pattern has gone from `now` to `later`.

    The `expected` (S, O) ultimate follows the pattern wherever it goes, even past its end and back. The rest
    follows it from nothing to all, or falls at once if the pattern has ended.
    """
    to_go = 1 - now[..., None]
    ended = np.abs(to_go) < 1e-9
    moved = later - now[..., None]
    steady = np.where(ended, 1.0, np.clip(moved / np.where(ended, 1.0, to_go), 0, 1))
    return expected[..., None] * (moved - steady * to_go) + steady * left[..., None]


@dataclass(frozen=True)
class _History:
    moves: Moves
    exposure: Floats  # (S, O) of each origin as a whole
    known: Flags  # (O, T + 1) the months of age whose movements are in `moves`
    ages: Ints  # (A,) of the line's grid

    def added(self, basis: Basis, place: Ints, size: int, only: Flags | bool = True) -> Floats:
        """(S, size) the known movements of each segment, each added in at its `place`."""
        moves, count = self.moves, len(self.exposure)
        amounts = moves.amounts[basis] * (self.known[moves.origin, moves.age] & only)
        return np.bincount(moves.segment * size + place, amounts, count * size).reshape(count, size)

    def by_cell(self) -> Floats:
        """(S, O) on the basis on which the losses are valued."""
        return self.added(list(self.moves.amounts)[-1], self.moves.origin, len(self.known))

    def rates(self, only: Flags | bool = True) -> dict[Basis, Floats]:
        """(S + 1, T + 1) the movement in each month per unit of exposure: each segment's, then the line's."""
        moves, volume = self.moves, self.exposure @ self.known
        moved = {basis: self.added(basis, moves.age, volume.shape[1], only) for basis in moves.amounts}
        lead = list(moved.values())[-1]
        usual = volume @ divide(lead.sum(axis=0), volume.sum(axis=0))
        relative = divide(np.maximum(lead.sum(axis=1), 0), usual)  # so that a change of mix is no pattern
        line = {basis: divide(each.sum(axis=0), relative @ volume) for basis, each in moved.items()}
        if len(line) == 2:
            # Other origins lie behind paid than behind reported, so the two are made to end as far apart as
            # the oldest origin's do.
            oldest = int(np.argmax(self.known.sum(axis=1)))
            case = (moves.amounts["reported"] - moves.amounts["paid"]) @ ((moves.origin == oldest) & only)
            paid = line["reported"].sum() - divide(case, relative @ self.exposure[:, oldest])
            scale = (
                float(divide(paid, line["paid"].sum(), 1.0))
                if paid > 1e-3 * np.abs(line["paid"]).sum()
                else 1.0
            )
            line["paid"], moved["paid"] = scale * line["paid"], scale * moved["paid"]
        return {
            basis: np.vstack([divide(each, volume, np.outer(relative, line[basis])), line[basis]])
            for basis, each in moved.items()
        }

    def noise(self) -> float:
        """The variance of a cell's movement over its mean: about the size of one claim."""
        moves, size = self.moves, len(self.ages)
        unknown_by = (~self.known[:, 1:]).cumsum(axis=1)[:, self.ages - 1]
        exposure = self.exposure[..., None] * (np.diff(unknown_by, prepend=0) == 0)
        weight = divide(exposure, exposure.sum(axis=1, keepdims=True))
        cell = moves.origin * size + np.searchsorted(self.ages, moves.age)
        moved = np.array(
            [self.added(basis, cell, exposure[0].size).reshape(exposure.shape) for basis in moves.amounts]
        )
        moved = moved * (exposure > 0)
        return _dispersion(moved, weight * moved.sum(axis=-2, keepdims=True), weight)


def _dispersion(amounts: Floats, fitted: Floats, leverage: Floats) -> float:
    return float(divide(((amounts - fitted) ** 2).sum(), (np.abs(fitted) * (1 - leverage)).sum()))


def _known(experience: Experience) -> Flags:
    """(O, T + 1) An "and prior" row is no guide, nor is the balance with which a late history opens."""
    grid = experience.grid
    ages = np.arange(grid.ages[-1] + 1)
    known = (ages > 0) & (ages <= grid.elapsed[:, None]) & ~experience.is_prior[:, None]
    if (start := experience.history_from) is not None:
        opening = grid.ages[
            np.minimum(np.searchsorted(grid.ages, start + 1 - grid.origins), len(grid.ages) - 1)
        ]
        known &= (grid.origins >= start)[:, None] | (ages > opening[:, None])
    return known


def _by_month(shares: Floats, ages: Ints) -> Floats:
    """(S, T + 1) from (S, A), rising in straight lines, and to no more than the last."""
    rising = np.minimum(np.maximum.accumulate(shares, axis=1), np.minimum(shares[:, -1:], 1))
    return np.array([np.interp(np.arange(ages[-1] + 1), [0, *ages], [0, *each]) for each in rising])
