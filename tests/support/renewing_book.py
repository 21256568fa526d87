"""Policies without noise, whose true loss ratio at any new rates is known.

Costs grow 6% a year. Each policy has a claim for every month of its cover, and rates have risen twice.
"""

import warnings
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

import rssm
from tests.support.exact_book import QUICK

TREND, TODAY = 0.06, pd.Timestamp("2026-01-01")
RISES = {"2022-04-01": 0.1, "2024-07-01": 0.08}
MID_MONTH = tuple(f"{month:02}-16" for month in range(1, 13))
# Months after the accident, and the shares of the claim that are paid and added to its case reserve.
LIFE = ((0, 0.3, 0.4), (7, 0.3, -0.1), (18, 0.4, -0.3))


def cost_on(days):
    return (1 + TREND) ** ((days - TODAY).days / 365.25)


def rates_on(day):
    return np.prod([1 + change for since, change in RISES.items() if pd.Timestamp(since) <= day])


@dataclass(frozen=True)
class Segment:
    loss_ratio: float  # at the costs of `TODAY`, and the rates before any rise
    term: int = 12
    days: tuple = MID_MONTH  # on which its policies begin, each year

    def terms(self, first, end):
        days = [pd.Timestamp(f"{year}-{day}") for year in range(2020, 2030) for day in self.days]
        return [(day, day + pd.DateOffset(months=self.term)) for day in days if first <= day < end]

    def true_loss_ratio(self, effective, months=12):
        first = pd.Timestamp(effective)
        terms = self.terms(first, first + pd.DateOffset(months=months))
        costs = [np.mean(cost_on(pd.date_range(*term, inclusive="left"))) for term in terms]
        return self.loss_ratio * np.mean(costs) / rates_on(TODAY)


def study_of(segments, valuation="2025-12-31", adjustments=None, **settings):
    policies, claims, end = [], [], pd.Timestamp(valuation)
    for name, segment in segments.items():
        for begins, expires in segment.terms(pd.Timestamp("2020"), end):
            size = 1e6 / len(segment.days)
            policies.append((name, begins, expires - pd.Timedelta(days=1), size * rates_on(begins)))
            edges = pd.date_range(begins, expires, freq="MS").union([begins, expires])
            for opens, closes in pairwise(edges):
                day, share = (opens + (closes - opens) / 2).normalize(), (closes - opens) / (expires - begins)
                claims.append((name, begins, day, size * share * segment.loss_ratio * cost_on(day)))
    claims = pd.DataFrame(claims, columns=["segment", "policy_date", "accident_date", "amount"])
    claims["claim_id"], amount = "C" + claims.index.astype(str), claims.pop("amount")
    claims["report_date"] = claims["accident_date"]
    month = claims["accident_date"].dt.to_period("M")
    rows = pd.concat(
        claims.assign(
            transaction_date=(month + lag).dt.end_time.dt.normalize(),
            paid=amount * paid,
            case_change=amount * case,
        )
        for lag, paid, case in LIFE
    )
    history = [{"date": since, "change": change} for since, change in RISES.items()]
    with warnings.catch_warnings(action="ignore"):
        return rssm.study(
            rows[rows["transaction_date"] <= end],
            pd.DataFrame(policies, columns=["segment", "effective_date", "expiry_date", "written_premium"]),
            adjustments={"rate_changes": history} | (adjustments or {}),
            **{"valuation_date": valuation, "grain": "year", "segments": ["segment"], **QUICK, **settings},
        )
