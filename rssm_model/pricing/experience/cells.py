"""A line's premium and claims, for each combination of its segments and attributes in each period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.classical.finalised import ultimate_counts
from rssm_model.grid.periods import Calendar
from rssm_model.parts.claims import CATASTROPHE
from rssm_model.portfolio import totals
from rssm_model.portfolio.portfolio import YEARS_AGO, Portfolio
from rssm_model.portfolio.rates import grouped
from rssm_model.pricing.experience.development import own_development
from rssm_model.triangles.experience import Experience, latest_values
from rssm_model.valuation.line_result import LineResult
from schemas.development import RateChange

LARGE = "large"


@dataclass(frozen=True)
class Factor:
    """An attribute of `by`, or a level of the segments, whose labels are then whole paths."""

    name: str
    labels: tuple[str, ...]
    level: Ints  # (C,) of each combination

    def sums(self, values: Floats) -> Floats:
        """From (C, ...) to (levels, ...)."""
        width = int(np.prod(values.shape[1:]))
        places = (self.level[:, None] * width + np.arange(width)).ravel()
        return np.bincount(places, values.ravel(), len(self.labels) * width).reshape(-1, *values.shape[1:])


@dataclass(frozen=True)
class Cells:
    """C combinations by T periods. Periods are quarters where the data allow it, and otherwise origins."""

    keys: pd.DataFrame  # (C,) the levels of the segments, and the attributes
    factors: tuple[Factor, ...]
    segment: Ints  # (C,)
    calendar: Calendar
    periods: Ints  # (T,) the first month of each
    overlap: Flags  # (O, T) of the line's origins with the periods; none for an "and prior" row
    premium: Floats  # (C, T) as booked
    audited: Floats  # with the audits that are still to come
    on_level: Floats  # that, at today's rates
    exposure: Floats | None
    # A row for each claim, or for each origin of a triangle: `combination`, `period` (-1 for an "and prior"
    # row), `amount` to date, `count`, `apart` ("", large or catastrophe), and what else the portfolio knows.
    claims: pd.DataFrame
    recent: pd.DataFrame  # (C,) `premium` at today's rates in the last twelve months, `exposure`, `in_force`
    emerged: Floats  # (C, T) the share of the ultimate, by the segment's pattern and the levels' own

    @cached_property
    def has_counts(self) -> bool:
        counts = self.claims["count"][self.claims["amount"] != 0]
        return bool(counts.sum() > 0 and counts.notna().all())

    @property
    def has_single_claims(self) -> bool:
        return self.has_counts and "accident_month" in self.claims

    def total(self, claims: pd.DataFrame, values: Floats | pd.Series) -> Floats:
        """(C, T) the `values` of some of the claims, added up."""
        period = claims["period"].to_numpy()
        cell = claims["combination"].to_numpy() * len(self.periods) + period
        sums = np.bincount(cell[period >= 0], np.asarray(values, float)[period >= 0], self.premium.size)
        return sums.reshape(self.premium.shape)

    def history(self, claims: pd.DataFrame) -> Floats:
        """(K, claims) their amounts today, and at each year before that is known."""
        return claims[["amount", *(name for name in YEARS_AGO if name in claims)]].fillna(0.0).to_numpy().T

    def totals(self, claims: pd.DataFrame, values: Floats) -> Floats:
        """(C, K, T) `total` for each row of `values`."""
        return np.stack([self.total(claims, each) for each in values], axis=1)

    def by_segment(self, amounts: Floats, segments: int) -> Floats:
        """From (C, T) to (segments, T)."""
        sums = np.zeros((segments, amounts.shape[1]))
        np.add.at(sums, self.segment, amounts)
        return sums

    def developed(self, amounts: Floats) -> Floats:
        """(C, T) each segment's amounts in each period, shared among its combinations as they will end."""
        ultimate, count = amounts / self.emerged, self.segment.max() + 1
        scale = divide(self.by_segment(amounts, count), self.by_segment(ultimate, count))[self.segment]
        return np.where(scale > 0, ultimate * scale, amounts)

    def ratio(self, top: Floats, bottom: Floats) -> Floats:
        """From two of the line's (..., O) amounts to their ratio in each period; 1 where there is none."""
        return divide(top @ self.overlap, bottom @ self.overlap, 1.0)

    def latest(self, count: int) -> "Cells":
        """With no more than the last `count` periods."""
        if (cut := len(self.periods) - count) <= 0:
            return self
        names = ("periods", "overlap", "premium", "audited", "on_level", "emerged")
        return replace(
            self,
            **{name: getattr(self, name)[..., cut:] for name in names},
            exposure=None if self.exposure is None else self.exposure[:, cut:],
            claims=self.claims.assign(period=np.maximum(self.claims["period"] - cut, -1)),
        )


def cells_of(result: LineResult, portfolio: Portfolio, changes: Sequence[RateChange]) -> Cells:
    experience, names = result.experience, list(dict.fromkeys([*portfolio.levels, *portfolio.by]))
    claims = _claims(result, portfolio)
    calendar = replace(experience.calendar, development_grain=None)
    by_accident = portfolio.dated and calendar.origin_basis == "accident" and "accident_month" in claims
    if by_accident or calendar.grain == "month":
        calendar = replace(calendar, grain="quarter")
    origins = experience.origins
    periods = calendar.origins(
        int(origins[~experience.is_prior].min(initial=origins[-1])), experience.valuation
    )
    overlap = (origins[:, None] < periods + calendar.step) & (
        origins[:, None] + experience.calendar.step > periods
    )

    audited = totals.with_premium_to_come(portfolio)
    earned = totals.earned(audited, names, calendar, changes)
    booked = earned if audited is portfolio else totals.earned(portfolio, names, calendar)
    years = totals.earned(audited, names, Calendar("year", experience.valuation % 12 + 1), changes)
    tables = [earned, booked, years[years["origin"] == experience.valuation - 11]]
    tables += [totals.in_force(portfolio, names), claims]
    keys, segment, tables = _combinations(tables, names, experience)
    earned, booked, last_year, in_force, claims = tables

    def period_of(months: pd.Series) -> Ints:
        return np.clip((months.to_numpy(np.int64) - periods[0]) // calendar.step, -1, len(periods) - 1)

    def spread(table: pd.DataFrame, name: str) -> Floats:
        values = np.zeros((len(keys), len(periods) + 1))  # the last column takes what is too early
        np.add.at(
            values, (table["combination"].to_numpy(), period_of(table["origin"])), table[name].to_numpy()
        )
        return values[:, :-1]

    def summed(table: pd.DataFrame, name: str) -> Floats:
        return np.bincount(table["combination"], table[name], len(keys)).astype(float)

    has_exposure = "exposure" in earned
    cells = Cells(
        keys,
        tuple(_factors(keys, portfolio)),
        segment,
        calendar,
        periods,
        overlap & ~experience.is_prior[:, None],
        spread(booked, "premium"),
        spread(earned, "premium"),
        spread(earned, "on_level_premium"),
        spread(earned, "exposure") if has_exposure else None,
        claims.assign(period=period_of(claims["accident_month" if by_accident else "origin"])),
        pd.DataFrame(
            {
                "premium": summed(last_year, "on_level_premium"),
                "exposure": summed(last_year, "exposure") if has_exposure else np.nan,
                "in_force": summed(in_force, "premium"),
            }
        ),
        np.ones((len(keys), len(periods))),
    )
    return replace(cells, emerged=_emerged(result, cells))


def _emerged(result: LineResult, cells: Cells) -> Floats:
    """(C, T) on the basis of the cells' amounts."""
    priced, claims = result.experience.priced, cells.claims[cells.claims["apart"] != CATASTROPHE]
    usual = cells.ratio(priced / result.developed[result.lead_basis].cdf, priced)[cells.segment]
    amounts = cells.totals(claims, cells.history(claims))
    return own_development(cells.factors, amounts, cells.calendar.per_year, usual=usual)


def share_reported(experience: Experience, cells: Cells) -> Floats:
    """(T,) of the ultimate number of claims."""
    if experience.counts is None:
        return np.ones(len(cells.periods))
    return cells.ratio(latest_values(experience.counts).sum(axis=0), ultimate_counts(experience).sum(axis=0))


def _claims(result: LineResult, portfolio: Portfolio) -> pd.DataFrame:
    assert portfolio.claims is not None
    claims = portfolio.claims.assign(amount=portfolio.claims[result.lead_basis].fillna(0.0), apart="")
    if "claim_id" not in claims:
        return claims
    if result.claims is not None:
        apart = result.claims[(result.claims["apart"] != "") & (result.claims["claim_id"] != "")]
        named = pd.MultiIndex.from_arrays([claims["claim_id"].astype(str), claims["origin"]])
        origin = result.experience.origins[apart["origin_index"].to_numpy(int)]
        own = pd.MultiIndex.from_arrays([apart["claim_id"].astype(str), origin])
        claims.loc[named.isin(own), "apart"] = LARGE
        claims.loc[named.isin(own[apart["apart"] == CATASTROPHE]), "apart"] = CATASTROPHE
    if "event" in claims and not (claims["apart"] == CATASTROPHE).any():
        # An event code marks a catastrophe, even if the reserves do not set it apart.
        claims.loc[(claims["event"] != "") & (claims["apart"] == ""), "apart"] = CATASTROPHE
    return claims


def _combinations(
    tables: Sequence[pd.DataFrame], names: Sequence[str], experience: Experience
) -> tuple[pd.DataFrame, Ints, list[pd.DataFrame]]:
    """The combinations that occur, each one's segment, and the tables with the `combination` of each row."""
    groups = [grouped(table, names) for table in tables]
    number, keys = grouped(pd.concat([values for _, values in groups], ignore_index=True), names)
    segment = np.zeros(len(keys), np.int64)
    if experience.levels:
        paths = pd.MultiIndex.from_frame(keys[list(experience.levels)].astype(object))
        segment = pd.MultiIndex.from_tuples(experience.segments).get_indexer(paths)
    known = segment >= 0  # a segment whose first policy has yet to earn is not in the line
    number = np.where(known, known.cumsum() - 1, -1)[number]
    starts = np.cumsum([0, *(len(values) for _, values in groups)])
    numbered = [
        table.assign(combination=number[start + group])
        for table, (group, _), start in zip(tables, groups, starts, strict=False)
    ]
    return keys[known].reset_index(drop=True), segment[known], [t[t["combination"] >= 0] for t in numbered]


def _factors(keys: pd.DataFrame, portfolio: Portfolio) -> list[Factor]:
    columns = {name: portfolio.levels[: depth + 1] for depth, name in enumerate(portfolio.levels)}
    factors = []
    for name, own in (columns | {name: (name,) for name in portfolio.by}).items():
        level, values = grouped(keys, own)
        factors.append(Factor(name, tuple(" / ".join(path) for path in values.to_numpy()), level))
    return factors
