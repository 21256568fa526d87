"""A book without noise, by trade and broker. Every claim is paid on the day, so nothing is estimated."""

import warnings

import numpy as np
import pandas as pd

import rssm
from tests.support.exact_book import QUICK

YEARS = range(2019, 2026)
EXPENSES = {"variable_expense_ratio": 0.2, "fixed_expense_ratio": 0.1}


def cells():
    """A row for each year of each combination. Loss ratios are 50% for shops and 100% for builders.

    Broker 007 has most of the builders, and is no worse for that.
    """
    mix = {
        ("Shops", "007"): 1,
        ("Shops", "B"): 3,
        ("Shops", "C"): 2,
        ("Builders", "007"): 3,
        ("Builders", "B"): 1,
    }
    rows = pd.DataFrame(
        [(trade, broker, year, 100.0 * size) for (trade, broker), size in mix.items() for year in YEARS],
        columns=["trade", "broker", "year", "exposure"],
    )
    return rows.assign(price=1000.0, frequency=np.where(rows["trade"] == "Shops", 0.4, 0.8), severity=1250.0)


def changed(rows, since, where=None, **factors):
    """From a year on, some columns are multiplied for the rows that match the query `where`."""
    own = (rows["year"] >= since) & (rows.eval(where) if where else True)
    return rows.assign(**{name: rows[name] * np.where(own, factor, 1) for name, factor in factors.items()})


def extracts(rows):
    counts = (rows["exposure"] * rows["frequency"]).round().astype(int)
    claims = rows.loc[rows.index.repeat(counts)]
    month = claims.groupby(level=0).cumcount() % 12 + 1
    day = pd.to_datetime(pd.DataFrame({"year": claims["year"].array, "month": month.array, "day": 15}))
    claims = claims[["trade", "broker"]].reset_index(drop=True).assign(paid=claims["severity"].array)
    claims = claims.assign(accident_date=day, transaction_date=day, claim_id=[f"C{n}" for n in claims.index])
    premium = rows[["trade", "broker", "exposure"]].assign(
        origin=rows["year"], earned_premium=rows["exposure"] * rows["price"]
    )
    return claims, premium


def study_of(claims, premium, by=("trade", "broker"), **settings):
    settings = {"valuation_date": "2025-12-31", "grain": "year", **QUICK, **settings}
    if premium is not None:
        settings["premium"] = {"subtotals": []}
    with warnings.catch_warnings(action="ignore"):
        return rssm.study(claims, premium, profitability={"by": list(by), **EXPENSES}, **settings)
