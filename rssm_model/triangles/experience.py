"""Everything that is known about one line at a valuation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.grid.ages import Grid
from rssm_model.grid.exposure import Exposure, earned_by, even_shares, exposure_of, months_elapsed
from rssm_model.grid.periods import Calendar
from rssm_model.portfolio.rating import Rating
from schemas.base import BASES, Basis
from schemas.refusal import Refusal


@dataclass(frozen=True)
class Experience:
    """Cumulative triangles and earned premium of a line's S segments, for O origins and A ages.

    NaN is unknown and zero is zero. The valuation falls on the cells `[s, o, grid.position[o]]`; an
    origin's latest known cell may be earlier. An origin with premium and no losses is all zeros.
    """

    line: str
    levels: tuple[str, ...]
    segments: tuple[tuple[str, ...], ...]  # whole paths, sorted; ((),) when there are no levels
    calendar: Calendar
    valuation: int
    origins: Ints  # (O,) consecutive, ending with the period that holds the valuation
    present: Flags  # (S, O) the origin has premium or claims, and so a row in the results
    premium: Floats  # (S, O) earned up to the valuation, as booked; 0 where there is none
    booked: dict[Basis, Floats]  # (S, O, A) for each basis that the extract has
    capped: dict[Basis, Floats] | None = None  # the same with each claim capped
    counts: Floats | None = None  # (S, O, A) cumulative reported claims
    closed: Floats | None = None  # (S, O, A) cumulative closed claims
    measure: str = ""  # such as "expense"; empty for the whole loss
    peers: "Experience | None" = None  # other companies, as segments; they are in no total
    premium_kind: Literal["premium", "exposure"] = "premium"
    earning: Floats | None = None  # (S, O, M) premium by month, where the extract is finer than the origins
    written: Floats | None = None  # (S, O) premium written by the valuation, for underwriting origins
    policy_months: int = 12  # the term over which an underwriting origin earns
    prior_origin: int | None = None  # the origin that is an "and prior" row
    history_from: int | None = None  # the first month whose movements are known, if accidents are earlier
    unseen: dict[Basis, Floats] | None = None  # (S, O) estimated amounts from before `history_from`
    interpolated: Flags | None = None  # (S, O, A) cells read between the extract's own evaluations
    finer: "Experience | None" = None  # every evaluation of the extract, where some fall between the ages
    # (S, 12) each calendar month's cost over its origin's mean, where an origin is unfinished
    seasons: Floats | None = None
    rating: Rating | None = None  # the rate file's changes, and the cover that they are earned on
    at_ultimate: bool = False  # the losses are a panel's, and develop no further

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.calendar, self.origins, self.valuation)

    @cached_property
    def losses(self) -> dict[Basis, Floats]:
        """The triangles that models see: capped, and with what is estimated from before the history."""
        return self._with_unseen(self.capped or self.booked)

    @property
    def uncapped(self) -> dict[Basis, Floats]:
        """The same without the cap."""
        return self._with_unseen(self.booked)

    @property
    def is_adjusted(self) -> bool:
        """Whether `losses` differ from `booked`."""
        return bool(self.capped or self.unseen)

    @property
    def bases(self) -> tuple[Basis, ...]:
        return tuple(self.booked)

    @property
    def ages(self) -> Ints:
        """(A,) in months."""
        return self.grid.ages

    @cached_property
    def is_negative(self) -> bool:
        """Whether the line is of recoveries: nearly all of its amounts are below zero."""
        amounts = latest_values(self.booked[self.bases[0]]) if self.booked else np.zeros(1)
        return bool(-amounts.sum() > 0.5 * np.abs(amounts).sum() > 0)

    @property
    def has_premium(self) -> bool:
        return bool((self.premium > 0).any())

    @property
    def is_prior(self) -> Flags:
        """(O,) the "and prior" row, which is reserved but informs no factor or loss ratio."""
        return self.origins == self.prior_origin

    @property
    def priced(self) -> Floats:
        """(S, O) the premium to which a loss ratio can apply; 0 where only the chain ladder can."""
        return np.maximum(self.premium, 0) * ~self.is_prior * (not self.is_negative)

    @property
    def even_shares(self) -> Floats:
        """(M,) an origin's exposure by month, were the book level."""
        months = 0 if self.earning is None else self.earning.shape[-1]
        return even_shares(self.calendar, self.policy_months, months)

    @cached_property
    def exposure(self) -> Exposure:
        """Within each origin, as the booked premium shows it."""
        return exposure_of(self.grid, self.even_shares, self.earning, len(self.segments))

    @property
    def earned(self) -> Floats:
        """(S, O, A) the share of each origin's exposure that is earned by each age."""
        return self.exposure.earned(self.ages)

    @property
    def earned_share(self) -> Floats:
        """(O,) the share of a usual origin's exposure that is earned by the valuation."""
        return earned_by(self.exposure.usual, self.grid.elapsed)

    @property
    def season_so_far(self) -> Floats:
        """(S, O) the cost of each origin's months up to the valuation, over that of usual months."""
        if self.seasons is None:
            return np.ones(self.premium.shape)
        so_far = self.exposure.usual * months_elapsed(self.grid, len(self.exposure.usual))
        by_month = self.seasons[:, np.add.outer(self.origins, np.arange(so_far.shape[1])) % 12]
        return (by_month * so_far).sum(axis=-1) / so_far.sum(axis=-1) / (by_month @ self.exposure.usual)

    @property
    def origin_labels(self) -> list[str]:
        return [self.calendar.label(origin) for origin in self.origins]

    def position(self, basis: Basis) -> Ints:
        """(S, O) the age index of each origin's latest known cell; its valuation cell if none is known."""
        triangles = self.booked[basis]
        return np.where(np.isnan(triangles).all(axis=-1), self.grid.position, latest_position(triangles))

    def square(self) -> "Experience":
        """The line with one age for each origin period, counted back from the valuation."""
        if self.grid.is_square:
            return self
        columns = self.grid.position[::-1]
        return replace(
            self,
            calendar=replace(self.calendar, development_grain=None),
            peers=self.peers and self.peers.square(),
            finer=self.finer or replace(self, peers=None),
            interpolated=None if self.interpolated is None else self.interpolated[..., columns],
            **self.each_triangle(lambda triangles: triangles[..., columns]),
        )

    def earlier(self, months: int) -> "Experience":
        """The line as it stood a whole number of development steps before its valuation."""
        if months % self.grid.step or not 0 <= months < self.grid.elapsed[0]:
            raise ValueError(f"The line has no evaluation {months} months before its valuation.")
        grid = self.grid.earlier(months)
        size, ages = grid.past.shape
        shares = self.exposure.own[:, :size]
        then, now = (
            (shares * months_elapsed(at, shares.shape[-1])[:size]).sum(axis=-1) for at in (grid, self.grid)
        )
        written_then, written_now = (
            np.minimum(at.elapsed[:size], self.calendar.step) for at in (grid, self.grid)
        )
        return replace(
            self,
            valuation=grid.valuation,
            origins=grid.origins,
            present=self.present[:, :size],
            premium=self.premium[:, :size] * divide(then, now),
            peers=self.peers and self.peers.no_later_than(grid.valuation),
            earning=None if self.earning is None else self.earning[:, :size],
            written=None if self.written is None else self.written[:, :size] * written_then / written_now,
            unseen=self.unseen and {basis: amounts[:, :size] for basis, amounts in self.unseen.items()},
            interpolated=None
            if self.interpolated is None
            else self.interpolated[:, :size, :ages] & grid.past,
            finer=self.finer and self.finer.earlier(months),
            **self.each_triangle(lambda triangles: np.where(grid.past, triangles[:, :size, :ages], np.nan)),
        )

    def no_later_than(self, month: int) -> "Experience | None":
        """The line at its last evaluation on or before the end of `month`; None if it had not begun."""
        months = max(-((month - self.valuation) // self.grid.step), 0) * self.grid.step
        return self.earlier(months) if months < self.grid.elapsed[0] else None

    def each_triangle(self, change: Callable[[Floats], Floats]) -> dict[str, Any]:
        """Every field that holds triangles, with `change` applied: for `dataclasses.replace`."""
        return {
            "booked": {basis: change(triangles) for basis, triangles in self.booked.items()},
            "capped": self.capped and {basis: change(triangles) for basis, triangles in self.capped.items()},
            "counts": None if self.counts is None else change(self.counts),
            "closed": None if self.closed is None else change(self.closed),
        }

    def observed_cells(self) -> pd.DataFrame:
        """The extract's own cells: `segment_index`, `origin_index`, `age`, `paid` and `reported`.

        They are those at the grid's ages, unless these had to be read between other evaluations.
        """
        source = self if self.interpolated is None or self.finer is None else self.finer
        booked = source.booked
        known = (
            np.any([~np.isnan(triangles) for triangles in booked.values()], axis=0) & self.present[..., None]
        )
        segment, origin, age = np.nonzero(known)
        amounts: dict[str, Any] = {
            basis: booked[basis][known] if basis in booked else np.nan for basis in BASES
        }
        return pd.DataFrame(
            {"segment_index": segment, "origin_index": origin, "age": source.ages[age], **amounts}
        )

    def segment_name(self, index: int) -> str:
        return " / ".join(self.segments[index]) or self.line

    def under(self, path: Sequence[str]) -> Flags:
        """(S,) the segments at or below `path`."""
        chosen = np.array([segment[: len(path)] == tuple(path) for segment in self.segments])
        if not chosen.any():
            raise Refusal(f"Line {self.line!r} has no segment {list(path)}; check its spelling.")
        return chosen

    def within(self, period: str) -> Flags:
        """(O,) the origins that overlap a period written as in the study file."""
        first, last = self.calendar.span(period)
        return (self.origins + self.calendar.step > first) & (self.origins <= last)

    def _with_unseen(self, triangles: dict[Basis, Floats]) -> dict[Basis, Floats]:
        if self.unseen is None:
            return triangles
        return {basis: values + self.unseen[basis][..., None] for basis, values in triangles.items()}


def latest_position(triangles: Floats) -> Ints:
    """(S, O) the age index of each origin's latest known cell; in a square, its valuation cell if none is."""
    known = ~np.isnan(triangles)
    size = triangles.shape[-1]
    last = size - 1 - np.argmax(known[..., ::-1], axis=-1)
    return np.where(known.any(axis=-1), last, size - 1 - np.arange(triangles.shape[-2]))


def latest_values(triangles: Floats) -> Floats:
    """(S, O) each origin's latest known amount; 0 if none is known."""
    at = latest_position(triangles)[..., None]
    return np.nan_to_num(np.take_along_axis(triangles, at, axis=-1)[..., 0])


def carried_forward(triangles: Floats) -> Floats:
    """(S, O, A) with each unknown cell, and so each future one, at the last amount that is known."""
    known = np.where(np.isnan(triangles), 0, np.arange(triangles.shape[-1]))
    return np.nan_to_num(np.take_along_axis(triangles, np.maximum.accumulate(known, axis=-1), axis=-1))
