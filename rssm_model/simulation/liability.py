"""A simulated book with allocated expense, recoveries, large claims and a catastrophe, and their truth."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.simulation.book import simulate_book

EVENT = "STORM"
EXPENSE_RATIO = 0.12  # of indemnity, on average
LATE_EXPENSE = 0.4  # the part that is billed after the claim's last movement
LARGE_FACTOR, LARGE_ALPHA, LARGEST_FACTOR = (
    8.0,
    2.0,
    100.0,
)  # a large claim is a Pareto multiple of a usual one
_AMOUNTS = ["paid", "case_change", "paid_expense", "expense_change", "recoveries"]


@dataclass(frozen=True)
class SimulatedLiability:
    """Extracts as a company would hold them at the valuation, and what only the simulator knows."""

    valuation: date
    # As `SimulatedBook.claims`, where `paid` and `case_change` are of indemnity, with `paid_expense`,
    # `expense_change`, `recoveries` (received, so positive) and `event`.
    claims: pd.DataFrame
    premium: pd.DataFrame
    future: pd.DataFrame  # the transactions after the valuation
    large: frozenset[str]  # the ids of the claims that were made large

    @property
    def truth(self) -> pd.DataFrame:
        """Each claim, reported or not: its `kind`, `ultimate` and `unpaid`, in all and by measure."""
        rows = pd.concat([self.claims.assign(later=0.0), self.future.assign(later=1.0)], ignore_index=True)
        measures = {
            "indemnity": rows["paid"],
            "expense": rows["paid_expense"],
            "recoveries": -rows["recoveries"],
        }
        amounts = {f"{name}_ultimate": paid for name, paid in measures.items()}
        amounts |= {f"{name}_unpaid": paid * rows["later"] for name, paid in measures.items()}
        amounts |= {"ultimate": sum(measures.values()), "unpaid": sum(measures.values()) * rows["later"]}
        keys = [rows[name] for name in ("line", "claim_id", "accident_date", "event")]
        truth = pd.DataFrame(amounts).groupby(keys).sum().reset_index()
        kinds = [truth["event"] != "", truth["claim_id"].isin(self.large)]
        return truth.assign(kind=np.select(kinds, ["catastrophe", "large"], "attritional"))


def simulate_liability(
    seed: int = 0,
    *,
    large_share: float = 0.01,
    catastrophe_share: float = 0.02,
    catastrophe_months: int = 5,
    **book: Any,
) -> SimulatedLiability:
    """The book of `simulate_book`, with its expense and recoveries apart, and with large losses added.

    Parameters
    ----------
    seed, book
        As for `simulate_book`.
    large_share
        The share of claims that turn out large. Each looks ordinary until one of its movements.
    catastrophe_share, catastrophe_months
        The event "STORM" adds this share to the first line's claims, this many months before the valuation.

    Examples
    --------
    >>> book = simulate_liability(lines=1, subsegments=1, quarters=8, claims=1000)
    >>> sorted(set(book.truth["kind"]))
    ['attritional', 'catastrophe', 'large']
    """
    plain, rng = simulate_book(seed, **book), np.random.default_rng([seed, 16])
    rows = pd.concat([plain.claims, plain.future], ignore_index=True).assign(event="")
    valuation = pd.Timestamp(plain.valuation)
    storm = _catastrophe(
        rng,
        rows[rows["line"] == plain.lines[0]],
        catastrophe_share,
        valuation - pd.DateOffset(months=catastrophe_months),
    )
    rows, large = _with_large_claims(rng, rows, large_share)
    rows = pd.concat([rows, storm], ignore_index=True)
    rows = _with_expense(
        rng, rows.assign(paid=rows["paid"].clip(lower=0), recoveries=(-rows["paid"]).clip(lower=0))
    )
    rows[_AMOUNTS] = rows[_AMOUNTS].round(2) + 0.0
    rows = rows[rows[_AMOUNTS].any(axis=1)].sort_values("transaction_date", kind="stable")
    known = rows["transaction_date"] <= valuation
    loading = (1 + EXPENSE_RATIO) * (1 + large_share * (LARGE_FACTOR * LARGE_ALPHA / (LARGE_ALPHA - 1) - 1))
    premium = plain.premium.assign(earned_premium=(plain.premium["earned_premium"] * loading).round(2))
    claims, future = (rows[when].reset_index(drop=True) for when in (known, ~known))
    return SimulatedLiability(plain.valuation, claims, premium, future, large)


def _catastrophe(
    rng: np.random.Generator, rows: pd.DataFrame, share: float, day: pd.Timestamp
) -> pd.DataFrame:
    """Copies of some of the line's claims, moved so that their accidents fall on one day."""
    ids = rows["claim_id"].unique()
    copies = rows[rows["claim_id"].isin(rng.choice(np.asarray(ids), round(share * len(ids)), replace=False))]
    shift = day - copies["accident_date"]
    dates = {name: copies[name] + shift for name in ("accident_date", "report_date", "transaction_date")}
    return copies.assign(claim_id="E" + copies["claim_id"], event=EVENT, **dates)


def _with_large_claims(
    rng: np.random.Generator, rows: pd.DataFrame, share: float
) -> tuple[pd.DataFrame, frozenset[str]]:
    claim, ids = pd.factorize(rows["claim_id"])
    is_large = rng.random(len(ids)) < share
    factor = np.minimum(LARGE_FACTOR * (1 + rng.pareto(LARGE_ALPHA, len(ids))), LARGEST_FACTOR)
    of_claim = rows.groupby(claim)
    seen = of_claim.cumcount() >= np.floor(
        rng.random(len(ids))[claim] * (of_claim["paid"].transform("size") - 1)
    )
    scale = np.where(is_large[claim] & seen, factor[claim], 1.0)
    to_date = of_claim[["paid", "case_change"]].cumsum().mul(scale, axis=0).round(2)
    moved = to_date - to_date.groupby(claim).shift(fill_value=0)
    return rows.assign(paid=moved["paid"], case_change=moved["case_change"]), frozenset(ids[is_large])


def _with_expense(rng: np.random.Generator, rows: pd.DataFrame) -> pd.DataFrame:
    """Expense is incurred in step with indemnity. Part of it stays in reserve until a last bill."""
    claim, ids = pd.factorize(rows["claim_id"])
    ratio = (EXPENSE_RATIO * rng.gamma(4, 1 / 4, len(ids)))[claim]
    held = (ratio * (rows["case_change"] + LATE_EXPENSE * rows["paid"])).groupby(claim).cumsum().round(2)
    rows = rows.assign(
        paid_expense=ratio * (1 - LATE_EXPENSE) * rows["paid"],
        expense_change=held - held.groupby(claim).shift(fill_value=0),
    )
    last = rows.groupby(claim).tail(1)
    delay = pd.to_timedelta(rng.integers(30, 270, len(last)), unit="D")
    bills = last.assign(**dict.fromkeys(_AMOUNTS, 0.0), transaction_date=last["transaction_date"] + delay)
    bills = bills.assign(paid_expense=held[last.index], expense_change=-held[last.index])
    return pd.concat([rows, bills], ignore_index=True)
