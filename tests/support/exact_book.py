"""A book without noise, whose every future payment is known.

Each month has the same claims. Large claims are in one segment only. They look ordinary at first, pass
`THRESHOLD` in their second year, and are paid long after the small ones.
"""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from schemas.overrides import Override
from schemas.study import Study
from tasks.book_study import study_book
from tasks.ingest import read_extracts
from tasks.judgement import laid_over

LINE, THRESHOLD = "Liability", 100_000
MONTHLY_PREMIUM = {"Retail": 1_000_000.0, "Haulage": 800_000.0}
# A claim's movements: months after the accident, paid, change in the case reserve.
SMALL = [(0, 10_000, 20_000), (6, 15_000, -5_000), (15, 15_000, -10_000), (27, 10_000, -5_000)]
LARGE = [(3, 5_000, 15_000), (14, 0, 280_000), (30, 100_000, -50_000), (44, 245_000, -245_000)]
CLAIMS_A_MONTH = {"Retail": [SMALL] * 10, "Haulage": [SMALL] * 5 + [LARGE]}
STORM, STORM_CLAIMS = "STORM", 20
# Expense is a tenth of each amount. A twentieth of a small claim's first payment is recovered a year later.
MEASURES = {
    "indemnity": {"columns": {"paid": "paid", "case_change": "case_change"}},
    "expense": {"columns": {"paid": "paid_expense", "case_change": "expense_change"}},
    "recoveries": {"columns": {"paid": "-recoveries"}},
}
QUICK = {
    "rssm": {"confirm": False, "momentum": [0]},
    "classical": {"berquist_sherman": False, "munich": False, "clark": False},
    "kalman": {"enabled": False},
    "glm": {"enabled": False},
    "shrinkage": {"enabled": False},
    "ranges": {"enabled": False},
}


@dataclass(frozen=True)
class ExactBook:
    claims: pd.DataFrame  # transactions, with those after any valuation
    premium: pd.DataFrame  # earned, by month
    has_measures: bool

    def study(self, valuation="2025-12-31", grain="year", header=None, **tables):
        """`tables` are those of the study file, and `header` more keys of `[study]`."""
        header = {"valuation_date": valuation, "grain": grain, "segments": ["segment"]} | (header or {})
        sources = {"claims": {"path": "claims", "layout": "transactions"}, "premium": {"path": "premium"}}
        measures = {"measures": MEASURES} if self.has_measures else {}
        study = Study.model_validate({"study": header, **sources, **QUICK, **measures, **tables})
        frames = {name: getattr(study, name).holding(getattr(self, name)) for name in sources}
        return study.model_copy(update=frames)

    def valued(self, valuation="2025-12-31", grain="year", overrides=(), earlier=None, **tables):
        """The whole study, in memory. An override needs no line, reason or author."""
        day = date.fromisoformat(valuation)
        signed = [
            Override(**{"line": LINE, "reason": "A test", "author": "Actuary"} | each) for each in overrides
        ]
        study = laid_over(self.study(valuation, grain, **tables), signed, day)
        return study_book(study, read_extracts(study, Path(), day), day, signed, earlier=earlier)

    @property
    def payments(self):
        """The transactions, with all the measures together in `amount`."""
        rows = self.claims
        return rows.assign(amount=rows["paid"] + rows.get("paid_expense", 0) - rows.get("recoveries", 0))

    def future(self, valuation="2025-12-31", grain="year"):
        """The payments after the valuation on accidents up to it, with their `origin` and `period_end`."""
        rows, day = self.payments, pd.Timestamp(valuation)
        rows = rows[(rows["accident_date"] <= day) & (rows["transaction_date"] > day)]
        step, paid = {"year": 12, "quarter": 3}[grain], rows["transaction_date"].dt
        periods = -((day.month - paid.month + 12 * (day.year - paid.year)) // step)
        ends = {count: f"{day + pd.offsets.MonthEnd(step * count):%Y-%m-%d}" for count in set(periods)}
        origin = rows["accident_date"].dt.to_period(grain[0].upper()).astype(str)
        return rows.assign(origin=origin, period_end=periods.map(ends))

    def loss_ratios(self, year=2025):
        """By segment, of one year's accidents without the storm."""
        rows, premium = self.payments, self.premium[self.premium["origin"].str.startswith(str(year))]
        rows = rows[(rows["accident_date"].dt.year == year) & (rows["event"] == "")]
        return rows.groupby("segment")["amount"].sum() / premium.groupby("segment")["earned_premium"].sum()


def exact_book(*, measures=False, storm=None, trend=0.0, first_year=2019, claims_a_month=CLAIMS_A_MONTH):
    """Accidents to the end of 2026. `storm` is the month, as "2025-05", of an event in Retail.

    `trend` raises every amount of a claim, by the year, with the month of its accident.
    """
    months = pd.period_range(f"{first_year}-01", "2026-12", freq="M")
    lives = [
        (segment, f"{segment[0]}{month}-{number}", month, "", life)
        for month in months
        for segment, own in claims_a_month.items()
        for number, life in enumerate(own)
    ]
    if storm:
        lives += [("Retail", f"E{number}", pd.Period(storm), STORM, SMALL) for number in range(STORM_CLAIMS)]
    rows = []
    for segment, claim, month, event, life in lives:
        at, recovered = month.ordinal, measures and life is SMALL and not event
        cost = (1 + trend) ** ((at - months[0].ordinal) / 12)
        rows += [
            (segment, claim, event, at, at + lag, cost * paid, cost * case, 0.0) for lag, paid, case in life
        ]
        rows += [(segment, claim, event, at, at + 12, 0.0, 0.0, cost * life[0][1] / 20)] * recovered
    dates = ["accident_date", "transaction_date"]
    claims = pd.DataFrame(
        rows, columns=["segment", "claim_id", "event", *dates, "paid", "case_change", "recoveries"]
    )
    for name, day in zip(dates, (15, 20), strict=True):
        claims[name] = pd.PeriodIndex.from_ordinals(claims[name], freq="M").start_time + pd.Timedelta(
            days=day - 1
        )
    if measures:
        claims = claims.assign(paid_expense=claims["paid"] / 10, expense_change=claims["case_change"] / 10)
    else:
        claims = claims.drop(columns="recoveries")
    premium = pd.DataFrame(
        [
            (LINE, segment, str(month), MONTHLY_PREMIUM[segment])
            for month in months
            for segment in claims_a_month
        ],
        columns=["line", "segment", "origin", "earned_premium"],
    )
    return ExactBook(claims.assign(line=LINE), premium, measures)
