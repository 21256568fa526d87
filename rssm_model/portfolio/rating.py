"""What the extracts say of a line's rate levels. It is all of the portfolio that reserving sees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.grid.periods import Calendar, last_day
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.portfolio.rates import grouped, keyed_on, rate_steps
from rssm_model.portfolio.totals import MONTHS, earned
from schemas.development import AdjustmentSettings, RateChange


@dataclass(frozen=True)
class Rating:
    levels: tuple[str, ...]
    # The line's rows of the rate file: `date` (an ordinal), `change`, and the levels and attributes that it
    # is keyed on, which are "" where a change is for all of their values.
    filed: pd.DataFrame | None = None
    # The cover, where it says more than the parallelogram: it has policies' dates, rerated premium or
    # attributes that rates depend on. It has no claims and no other attributes, so `by` does not alter it.
    portfolio: Portfolio | None = None

    @cached_property
    def changes(self) -> tuple[RateChange, ...]:
        """The rate file's changes, as the study file would list them."""
        changes = []
        for row in [] if self.filed is None else self.filed.to_dict("records"):
            day, change = date.fromordinal(row.pop("date")), row.pop("change")
            where, path = {str(name): value for name, value in row.items() if value}, list[str]()
            while len(path) < len(self.levels) and self.levels[len(path)] in where:
                path.append(where.pop(self.levels[len(path)]))
            changes.append(RateChange(date=day, change=change, segment=tuple(path), where=where))
        return tuple(changes)

    @property
    def is_rerated(self) -> bool:
        return self.portfolio is not None and "rerated_premium" in self.portfolio.cover

    def index(
        self, changes: Sequence[RateChange], segments: Sequence[tuple[str, ...]], calendar: Calendar,
        origins: Ints, months: int, as_of: int,
    ) -> Floats | None:  # fmt: skip
        """(S, O, M) the rates at which each month of `origins` was earned, over those at the end of `as_of`.

        It is NaN where the cover has no premium, and None where the parallelogram says all that is known.
        """
        if (portfolio := self.portfolio) is None:
            return None
        key = (tuple(each.model_dump_json() for each in changes), calendar, as_of)
        if key not in self._earned:
            periods = calendar if portfolio.underwriting else MONTHS
            self._earned[key] = earned(portfolio, self.levels, periods, changes, last_day(as_of))
        table = self._earned[key]
        group, paths = grouped(table, self.levels)
        rows = {path: row for row, path in enumerate(segments)}
        row = np.array([rows.get(tuple(path), -1) for path in paths.to_numpy()], np.int64)[group]
        column = table["origin"].to_numpy() - origins.min()
        start = np.add.outer(origins - origins.min(), np.arange(months) * (not portfolio.underwriting))
        known = (row >= 0) & (column >= 0) & (column <= start.max())
        booked, rerated = np.zeros((2, len(segments), start.max() + 1))
        booked[row[known], column[known]] = table["premium"].to_numpy()[known]
        rerated[row[known], column[known]] = table["on_level_premium"].to_numpy()[known]
        return divide(booked, rerated * (booked > 0), np.nan)[:, start]

    def by_segment(self, changes: Sequence[RateChange]) -> tuple[RateChange, ...]:
        """The changes with no `where`: each segment gets what they add to its latest year's premium."""
        if not any(change.where for change in changes) or (portfolio := self.portfolio) is None:
            return tuple(change for change in changes if not change.where)
        key = (tuple(each.model_dump_json() for each in changes), None, 0)
        names = list(dict.fromkeys([*self.levels, *keyed_on(changes, self.levels)]))
        if key not in self._earned:
            table = earned(portfolio, names, MONTHS, changes)
            latest = table.groupby(grouped(table, self.levels)[0])["origin"].transform("max")
            table = table[table["origin"] > latest - 12]
            self._earned[key] = table.groupby(names, as_index=False)["on_level_premium"].sum()
        mix = self._earned[key]
        days, steps = rate_steps(mix, self.levels, changes)
        today = steps[:, [np.searchsorted(days, portfolio.next_day)]]
        segment, paths = grouped(mix, self.levels)
        charged = np.zeros((len(paths), len(days) + 1))
        np.add.at(charged, segment, mix[["on_level_premium"]].to_numpy().clip(0) * steps / today)
        rises = divide(charged[:, 1:], charged[:, :-1], 1.0) - 1
        return tuple(
            RateChange(
                date=date.fromordinal(days[day]), change=rises[row, day], segment=tuple(paths.iloc[row])
            )
            for row, day in zip(*np.nonzero(np.abs(rises) > 1e-12), strict=True)
        )

    def as_of(self, month: int) -> "Rating":
        return replace(self, portfolio=self.portfolio and self.portfolio.as_of(month))

    @cached_property
    def _earned(self) -> dict[object, pd.DataFrame]:
        """A study asks for the same rate levels many times, and a million policies take a second."""
        return {}


def rate_changes_of(rating: Rating | None, settings: AdjustmentSettings) -> tuple[RateChange, ...]:
    """The line's rate changes, from the study file or the rate file. Some may be still to come."""
    if isinstance(settings.rate_changes, tuple):
        return settings.rate_changes
    return rating.changes if rating else ()


def has_rates(rating: Rating | None, settings: AdjustmentSettings) -> bool:
    """Whether premium can be put at today's rates: by a rate history, or because the user has rerated it."""
    return bool(rate_changes_of(rating, settings)) or (rating is not None and rating.is_rerated)


def how_rerated(rating: Rating | None, settings: AdjustmentSettings, valuation: int) -> str:
    """A sentence for the report; empty if premium is used as it was booked."""
    if not has_rates(rating, settings):
        return ""
    changes, cover = rate_changes_of(rating, settings), rating.portfolio if rating else None
    later = sum(change.date > last_day(valuation) for change in changes)
    policies = (
        "each policy's own dates" if cover and cover.dated else f"{settings.policy_months}-month policies"
    )
    source = f"{len(changes) - later} rate change(s) on {policies}"
    source = "the rerated premium" if rating and rating.is_rerated else source
    return (
        f"Loss ratios are modelled at today's rates, from {source}, "
        "and brought back to each origin's own rates for the reserves."
        + f" {later} dated after the valuation are not used for the reserves."
        * bool(later)
    )
