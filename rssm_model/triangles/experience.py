"""Everything that is known about one line at a valuation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.grid.periods import Calendar
from schemas.base import Basis
from schemas.refusal import Refusal


@dataclass(frozen=True)
class Experience:
    """Cumulative triangles and earned premium of a line's S segments, on one square grid (A = O).

    NaN is unknown and zero is zero. The valuation falls on the cells `[s, o, O - 1 - o]`; an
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

    @property
    def losses(self) -> dict[Basis, Floats]:
        """The triangles that models see."""
        return self.capped or self.booked

    @property
    def bases(self) -> tuple[Basis, ...]:
        return tuple(self.booked)

    @property
    def ages(self) -> Ints:
        """(A,) in months."""
        return (self.valuation + 1 - self.origins)[::-1]

    @property
    def earned_share(self) -> Floats:
        """(O,) the share of each period that has passed: below 1 only for an unfinished last one."""
        return np.minimum((self.valuation + 1 - self.origins) / self.calendar.step, 1.0)

    @property
    def origin_labels(self) -> list[str]:
        return [self.calendar.label(origin) for origin in self.origins]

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


def latest_position(triangles: Floats) -> Ints:
    """(S, O) the age index of each origin's latest known cell; its valuation cell if none is known."""
    known = ~np.isnan(triangles)
    size = triangles.shape[-1]
    last = size - 1 - np.argmax(known[..., ::-1], axis=-1)
    return np.where(known.any(axis=-1), last, size - 1 - np.arange(triangles.shape[-2]))


def latest_values(triangles: Floats) -> Floats:
    """(S, O) each origin's latest known amount; 0 if none is known."""
    at = latest_position(triangles)[..., None]
    return np.nan_to_num(np.take_along_axis(triangles, at, axis=-1)[..., 0])
