"""Amounts by origin, brought to one ratio a year that is free of seasons, of mix and of the study's grain."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.pricing.dates import financial_years
from rssm_model.state_space.noise import limit_outliers
from rssm_model.triangles import Experience
from rssm_model.triangles.seasons import seasonal_index
from schemas.rssm import RssmSettings

# An origin greener than this says too little of its season.
_LEAST_EMERGED = 0.2
_ALL_THE_WAY, _ROUNDS = 1.25, 8


@dataclass(frozen=True)
class Yearly:
    """Actual over expected amounts, each origin counting as far as it has emerged."""

    actual: Floats  # (S, Y)
    expected: Floats  # (S, Y) before the segments' relativities
    volume: Floats  # (S, Y) the premium or exposure that has emerged
    seen: Floats  # (Y,) the share of a whole, mature year that the line's shows
    dates: Floats  # (Y,) the average accident date of that volume

    def of_line(self, relativities: Floats, written: Flags) -> "Series":
        """`relativities` are (S, Y), or (S, 1) for all years alike."""
        expected = written @ (relativities * self.expected)
        used = expected > 0
        ratio = divide(written @ self.actual, expected)
        return Series(used, self.dates[used], ratio[used], (written @ self.volume)[used], self.seen[used])

    def plain_relativities(self) -> Floats:
        """(S,) each segment's own, with the years held fixed and no credibility."""
        actual, years = np.maximum(self.actual, 0) * (self.expected > 0), np.ones(len(self.seen))
        for _ in range(_ROUNDS):
            own = divide(actual.sum(axis=1), self.expected @ years)
            years = divide(actual.sum(axis=0), own @ self.expected, 1.0)
        # A segment with no amounts yet must still stand for its volume.
        return np.maximum(divide(own, np.average(own, weights=self.expected.sum(axis=1))), 1e-3)


@dataclass(frozen=True)
class Series:
    """The line's N years that have any volume."""

    used: Flags  # (Y,) which they are
    dates: Floats  # (N,) in months
    ratio: Floats
    volume: Floats
    seen: Floats

    def without_outliers(self, settings: RssmSettings) -> Floats:
        """(N,) the ratios, with a year that stands alone drawn back as the RSSM draws back an origin."""
        ratio = np.maximum(self.ratio, 0)
        if not settings.outlier_errors or len(ratio) < 3 or not ratio.any():
            return self.ratio
        used, power = self.volume[None], settings.power or 1.0
        limited = limit_outliers(ratio[None], used, used / self.seen, power, 1, settings.outlier_errors)[0][0]
        if not (alone := limited != ratio).any() or alone.all():
            return self.ratio
        # What is left of a far outlier would pass for a change in a quiet line, so it goes all the way.
        around = np.interp(self.dates, self.dates[~alone], ratio[~alone])
        drawn = np.minimum(_ALL_THE_WAY * divide(np.abs(ratio - limited), np.abs(ratio - around)), 1)
        return np.where(alone, ratio + drawn * (around - ratio), self.ratio)


def by_year(
    experience: Experience, actual: Floats, volume: Floats, level: Floats, emerged: Floats, dates: Floats
) -> Yearly:
    """All are (S, O). `volume` × `level` is what the origin would be expected to have, but for its season."""
    _, in_year = financial_years(experience)
    shown, used = actual * emerged, volume * emerged
    expected = used * level * _seasons(experience, actual, volume, level, emerged)
    earned = experience.earned_share / experience.calendar.per_year
    seen = divide(used.sum(axis=0), volume.sum(axis=0)) * earned
    return Yearly(
        shown @ in_year,
        expected @ in_year,
        used @ in_year,
        seen @ in_year,
        divide((used * dates).sum(axis=0) @ in_year, used.sum(axis=0) @ in_year),
    )


def _seasons(
    experience: Experience, actual: Floats, volume: Floats, level: Floats, emerged: Floats
) -> Floats:
    """(S, O) each origin's season, as a multiple of a whole year's ratio."""
    calendar, finished = experience.calendar, experience.earned_share >= 1
    season = calendar.season_of(experience.origins)
    telling = finished & (emerged >= _LEAST_EMERGED)
    index = seasonal_index(actual * telling, volume * level * telling, calendar.per_year, int(season[0]))
    if index is None:
        return np.ones(actual.shape)
    latest_year = finished & (np.cumsum(finished[::-1])[::-1] <= calendar.per_year)
    usual = volume * latest_year
    return index[:, season] / divide((index[:, season] * usual).sum(axis=1), usual.sum(axis=1), 1.0)[:, None]
