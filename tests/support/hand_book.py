"""A book small enough to work by hand, and shorthand for valuing a book in memory."""

from datetime import date
from pathlib import Path

import pandas as pd

from schemas.overrides import Override
from schemas.study import Study
from tasks.book_study import study_book
from tasks.ingest import read_extracts

YEARS = range(2019, 2026)
QUICK = {
    "rssm": {"confirm": False, "momentum": [0]},
    "kalman": {"enabled": False},
    "glm": {"enabled": False},
    "shrinkage": {"enabled": False},
    "ranges": {"enabled": False},
}
RANGES = {"enabled": True, "draws": 4000, "bootstrap_draws": 100}
# Every year has these three claims: the month of the accident, then (years later, paid, change in case).
# A grows from 60 to 180 to 250. B is 50 throughout. C is first seen a year late at 120, and settles at 140.
CLAIMS = {
    "A": (3, [(0, 0, 60), (1, 0, 120), (2, 250, -180)]),
    "B": (9, [(0, 30, 20), (1, 20, -20)]),
    "C": (11, [(1, 0, 120), (2, 140, -120)]),
}
MEASURES = {
    "indemnity": {"columns": {"paid": "paid", "case_change": "case_change"}},
    "expense": {"columns": {"paid": "paid_expense", "case_change": "expense_change"}},
    "recoveries": {"columns": {"paid": "-recoveries"}},
}


def movement(claim, accident, booked, paid=0.0, case=0.0, line="Auto", event=""):
    keys = {"line": line, "claim_id": claim, "accident_date": accident, "transaction_date": booked}
    return keys | {"paid": float(paid), "case_change": float(case), "event": event}


def hand_claims(*more, lines=("Auto",)):
    """Each year's paid runs 30, 50, 440 and its reported 110, 350, 440. Unpaid at the end of 2025 is 800."""
    rows = [
        movement(f"{line}{year}{name}", f"{year}-{month:02}-15", f"{year + later}-12-20", paid, case, line)
        for line in lines
        for year in YEARS
        for name, (month, moves) in CLAIMS.items()
        for later, paid, case in moves
    ]
    return pd.DataFrame([*rows, *more])


def with_measures(claims):
    """Expense is a tenth of indemnity. A fifth of claim B is recovered three years on."""
    claims = claims.assign(
        paid_expense=claims["paid"] / 10, expense_change=claims["case_change"] / 10, recoveries=0.0
    )
    first = claims[claims["claim_id"].str.endswith("B")].drop_duplicates("claim_id")
    later = (first["accident_date"].str[:4].astype(int) + 3).astype(str) + "-12-20"
    nothing = dict.fromkeys(["paid", "case_change", "paid_expense", "expense_change"], 0.0)
    return pd.concat(
        [claims, first.assign(**nothing, transaction_date=later, recoveries=10.0)], ignore_index=True
    )


def hand_premium(lines=("Auto",)):
    return pd.DataFrame(
        [{"line": line, "origin": str(year), "earned_premium": 800.0} for line in lines for year in YEARS]
    )


def study_of(claims, premium, study=None, source=None, **tables):
    header = {"valuation_date": date(2025, 12, 31)} | (study or {})
    sources = {"claims": {"path": "claims", "layout": "transactions"} | (source or {})}
    sources |= {} if premium is None else {"premium": {"path": "premium"}}
    settings = Study.model_validate({"study": header, **sources, **QUICK, **tables})
    frames = {"claims": claims, "premium": premium}
    return settings.model_copy(
        update={name: getattr(settings, name).holding(frames[name]) for name in sources}
    )


def valued(claims=None, premium="by hand", overrides=(), **tables):
    claims = hand_claims() if claims is None else claims
    premium = hand_premium(claims["line"].unique()) if isinstance(premium, str) else premium
    study = study_of(claims, premium, **tables)
    signed = [
        Override(**{"line": "Auto", "reason": "A test", "author": "Actuary"} | each) for each in overrides
    ]
    valuation = study.study.valuation_date
    return study_book(study, read_extracts(study, Path(), valuation), valuation, signed)


def by_origin(table, column, **only):
    for name, value in only.items():
        table = table[table[name] == value]
    return table.groupby("origin")[column].sum().tolist()
