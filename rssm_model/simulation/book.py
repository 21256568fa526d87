"""A whole simulated book, as extracts and as triangles."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.periods import Calendar, last_day, month_of
from rssm_model.simulation.claims import claim_movements
from rssm_model.simulation.exposure import market_cycle, premium_shares, true_loss_ratios
from rssm_model.simulation.profiles import LineProfile, line_profiles, subsegment_paths
from rssm_model.triangles import Experience
from schemas.base import Basis, Grain
from schemas.refusal import Refusal

LEVELS = ("segment", "subsegment")
QUARTERS = Calendar("quarter")
SEVERITY_TREND = 0.035  # a year; premium keeps pace, so it does not move the loss ratio
RUN_OFF_QUARTERS = 44  # no claim outlives them


@dataclass(frozen=True)
class SimulatedBook:
    """Extracts as a company would hold them at the valuation, and what only the simulator knows."""

    valuation: date
    # line, segment, subsegment, claim_id, accident_date, report_date, transaction_date, paid, case_change
    claims: pd.DataFrame
    premium: pd.DataFrame  # line, segment, subsegment, origin, earned_premium
    # line, segment, subsegment, origin, expected_loss_ratio, ultimate (all that is ever paid), unpaid
    truth: pd.DataFrame
    future: pd.DataFrame  # the transactions after the valuation, laid out as `claims`

    @property
    def lines(self) -> list[str]:
        return list(self.premium["line"].unique())

    def experience(self, line: str, *, as_of: date | None = None, grain: Grain = "quarter") -> Experience:
        """A line's triangles at the valuation or at another quarter's end; a later one sees the run-off.

        By quarter at the valuation, the line's rows of `truth` reshape to its (S, O) arrays.
        """
        if line not in self.lines:
            raise Refusal(f"The simulated book has no line {line!r}; choose from {self.lines}.")
        calendar, valuation = Calendar(grain), _quarter_end(as_of or self.valuation)
        premium = self.premium[self.premium["line"] == line]
        paths = pd.MultiIndex.from_frame(premium[list(LEVELS)]).unique()
        quarters = np.array([QUARTERS.span(label)[0] for label in premium["origin"].unique()])
        if valuation < quarters[0]:
            raise Refusal(f"The simulated book starts after {as_of}; choose a later date.")
        origins = calendar.origins(quarters[0], valuation)
        size = len(origins)

        def position(months: Ints) -> Ints:
            return (months - origins[0]) // calendar.step

        earned = np.zeros((len(paths), size))
        amounts = premium["earned_premium"].to_numpy().reshape(len(paths), -1)
        known = quarters <= valuation
        np.add.at(earned.T, position(quarters[known]), amounts.T[known])

        rows = pd.concat([table[table["line"] == line] for table in (self.claims, self.future)])
        rows = rows[_months(rows["transaction_date"].to_numpy()) <= valuation]
        segment = paths.get_indexer(pd.MultiIndex.from_frame(rows[list(LEVELS)]))
        origin = position(_months(rows["accident_date"].to_numpy()))
        age = size - 1 - origin - (valuation - _months(rows["transaction_date"].to_numpy())) // calendar.step
        past = np.add.outer(np.arange(size), np.arange(size)) < size
        present = earned > 0

        def triangles(movements: pd.Series) -> Floats:
            cents = np.zeros((len(paths), size, size))
            np.add.at(cents, (segment, origin, age), np.rint(100 * movements.to_numpy()))
            return np.where(past & present[..., None], cents.cumsum(axis=-1) / 100, np.nan)

        booked: dict[Basis, Floats] = {
            "paid": triangles(rows["paid"]),
            "reported": triangles(rows["paid"] + rows["case_change"]),
        }
        return Experience(line, LEVELS, tuple(paths), calendar, valuation, origins, present, earned, booked)


def simulate_book(
    seed: int = 0,
    *,
    lines: int = 3,
    subsegments: int = 8,
    quarters: int = 40,
    claims: int = 55_000,
    valuation: date = date(2025, 12, 31),
    inflation_volatility: float = 0.0,
) -> SimulatedBook:
    """A book of `lines`, each with `subsegments`, and about `claims` claims over `quarters` in all.

    A claim has a little under four transactions by the valuation. `inflation_volatility` is the yearly
    standard deviation of a random walk in the cost of payments, half of its variance shared by all lines;
    `expected_loss_ratio` is before that walk.
    """
    if min(lines, subsegments, quarters, claims) < 1 or inflation_volatility < 0:
        raise Refusal(
            "Simulate at least one line, subsegment, quarter and claim, with no negative volatility."
        )
    end = _quarter_end(valuation)
    origins = QUARTERS.origins(end + 1 - 3 * quarters, end)
    rng = np.random.default_rng(seed)
    market = market_cycle(rng, quarters)
    shocks = rng.standard_normal((lines + 1, quarters + RUN_OFF_QUARTERS))
    inflation = np.exp(inflation_volatility / 2 * ((shocks[0] + shocks[1:]) / np.sqrt(2)).cumsum(axis=1))

    profiles = line_profiles(lines)
    per_share = claims / sum(profile.claim_share for profile in profiles)
    parts = [
        _simulate_line(
            stream, profile, number, subsegments, origins, per_share * profile.claim_share, market, costs
        )
        for number, (stream, profile, costs) in enumerate(
            zip(rng.spawn(lines), profiles, inflation, strict=True)
        )
    ]
    transactions, cells = (pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True))
    transactions = transactions.sort_values("transaction_date", kind="stable")
    known = transactions["transaction_date"] <= pd.Timestamp(valuation)
    return SimulatedBook(
        valuation,
        claims=transactions[known].reset_index(drop=True),
        premium=cells[["line", *LEVELS, "origin", "earned_premium"]],
        truth=cells.drop(columns="earned_premium"),
        future=transactions[~known].reset_index(drop=True),
    )


def _simulate_line(
    rng: np.random.Generator,
    profile: LineProfile,
    number: int,
    subsegments: int,
    origins: Ints,
    expected_claims: float,
    market: Floats,
    inflation: Floats,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every transaction, past and future, and a row for each subsegment and quarter."""
    paths = subsegment_paths(profile, subsegments)
    segment_of = np.unique([path[0] for path in paths], return_inverse=True)[1]
    quarters = len(origins)

    def relativities(between_segments: float, within: float) -> Floats:
        shared = rng.normal(0, between_segments, segment_of.max() + 1)[segment_of]
        return np.exp(shared + rng.normal(0, within, subsegments))

    loss_ratio = true_loss_ratios(rng, profile, segment_of, market)
    cost_level = (1 + SEVERITY_TREND) ** (np.arange(1 - quarters, 1) / 4)
    severity = profile.severity * np.outer(relativities(0.15, 0.08), cost_level)
    shares = premium_shares(rng, segment_of, quarters)
    premium = np.maximum(shares * expected_claims / (shares * loss_ratio / severity).sum(), 0.01).round(2)

    cell = np.repeat(np.arange(premium.size), rng.poisson(premium * loss_ratio / severity).ravel())
    start, end = (_first_days(origins[cell % quarters] + months) for months in (0, 3))
    accident = start + rng.integers((end - start).astype(np.int64))
    order = np.argsort(accident, kind="stable")
    cell, accident = cell[order], accident[order]
    moves = claim_movements(rng, profile, severity.ravel()[cell], relativities(0.12, 0.06)[cell // quarters])

    booked = accident[moves.claim] + _days(moves.years)
    quarter = (_months(booked) - origins[0]) // 3
    paid = np.rint(moves.paid * inflation[quarter])
    of_cell = cell[moves.claim]
    keys = pd.DataFrame(
        [(profile.name, *path, QUARTERS.label(origin)) for path in paths for origin in origins],
        columns=["line", *LEVELS, "origin"],
    )
    ids = pd.Series([f"C{number + 1}-{serial:07}" for serial in range(1, len(cell) + 1)], dtype="str")
    transactions = (
        keys[["line", *LEVELS]]
        .take(of_cell)
        .assign(
            claim_id=ids.array.take(moves.claim),
            accident_date=accident[moves.claim],
            report_date=(accident + _days(moves.report_years))[moves.claim],
            transaction_date=booked,
            paid=paid / 100,
            case_change=moves.case_change / 100,
        )
    )
    cells = keys.assign(
        earned_premium=premium.ravel(),
        expected_loss_ratio=loss_ratio.ravel(),
        ultimate=np.bincount(of_cell, paid, premium.size) / 100,
        unpaid=np.bincount(of_cell, paid * (quarter >= quarters), premium.size) / 100,
    )
    return transactions[(paid != 0) | (moves.case_change != 0)], cells


def _quarter_end(day: date) -> int:
    month = month_of(day)
    if day != last_day(month) or day.month % 3:
        raise Refusal(f"A simulated book is valued on the last day of a calendar quarter, not on {day}.")
    return month


def _months(days: np.ndarray) -> Ints:
    return days.astype("datetime64[M]").astype(np.int64) + 12 * 1970


def _first_days(months: Ints) -> np.ndarray:
    return (months - 12 * 1970).astype("datetime64[M]").astype("datetime64[D]")


def _days(years: Floats) -> Ints:
    return np.rint(365.25 * years).astype(np.int64)
