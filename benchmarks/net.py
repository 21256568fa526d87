"""Error and coverage of the net reserve beside the gross, on simulated books whose run-off is known.

    python -m benchmarks.net [--books 40] [--first-seed 500]

Each book has three lines with expense, recoveries, large claims and a catastrophe. The true ceded amounts
are worked out here from each claim's whole life, without the library's treaties. The error by segment is
given with the large claims set apart, and with them left in.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from rssm_model.book.liability import whole_liability
from rssm_model.simulation import simulate_liability
from rssm_model.simulation.liability import SimulatedLiability
from rssm_model.tables.line_tables import with_keys
from rssm_model.valuation.line import value_line
from rssm_model.valuation.totals import reserves
from schemas.study import Study
from tasks.ingest import read_extracts
from tasks.line_data import line_data

RETENTION, LIMIT, QUOTA = 100_000, 900_000, 0.2
EVENT_RETENTION, EVENT_LIMIT = 1_000_000, 5_000_000
SETTINGS = {
    "study": {"grain": "year", "segments": ["segment"]},
    "claims": {"path": "claims", "layout": "transactions"},
    "premium": {"path": "premium"},
    "measures": {
        "indemnity": {"columns": {"paid": "paid", "case_change": "case_change"}},
        "expense": {"columns": {"paid": "paid_expense", "case_change": "expense_change"}},
        "recoveries": {"columns": {"paid": "-recoveries"}},
    },
    "large_losses": {"threshold": 150_000},
    "catastrophes": {"events": "all"},
    "reinsurance": [
        {"kind": "excess_of_loss", "retention": RETENTION, "limit": LIMIT},
        {"kind": "excess_of_loss", "per": "event", "retention": EVENT_RETENTION, "limit": EVENT_LIMIT},
        {"kind": "quota_share", "share": QUOTA},
    ],
    "classical": {"berquist_sherman": False, "munich": False, "clark": False},
    "shrinkage": {"enabled": False},
    "kalman": {"enabled": False},
    "glm": {"enabled": False},
    "ranges": {"draws": 4000, "bootstrap_draws": 100},
}


def recovered(amounts: pd.Series, truth: pd.DataFrame) -> pd.DataFrame:
    """Each claim's recovery from the layer for each claim, and from all three treaties."""
    per_claim = (amounts - RETENTION).clip(0, LIMIT)
    kept = amounts - per_claim
    of_event = kept.groupby(truth["event"].where(truth["event"] != "", truth["claim_id"])).transform("sum")
    per_event = ((of_event - EVENT_RETENTION).clip(0, EVENT_LIMIT) * kept / of_event).fillna(0)
    return pd.DataFrame({"layer": per_claim, "ceded": per_claim + per_event + QUOTA * (kept - per_event)})


def valued(book: SimulatedLiability, **tables: object) -> dict[str, pd.DataFrame]:
    study = Study.model_validate(SETTINGS | tables)
    study = study.model_copy(
        update={
            "claims": study.claims.holding(book.claims),
            "premium": study.premium.holding(book.premium).model_copy(update={"sum_over": ("subsegment",)}),
        }
    )
    results = {
        line: value_line(line_data(study, line, extract, book.valuation), study.by_measure(line))
        for line, extract in read_extracts(study, Path(), book.valuation).lines.items()
    }
    gross = pd.concat(with_keys(reserves(each), each.experience) for each in results.values())
    return whole_liability(study, results, True).tables | {"reserves": gross}


def by_segment(book: SimulatedLiability, tables: dict[str, pd.DataFrame], basis: str) -> pd.DataFrame:
    """Each segment's gross unpaid, and what it went on to pay."""
    later = book.future.eval("actual = paid + paid_expense - recoveries")
    actual = later.astype({"line": str, "segment": str}).groupby(["line", "segment"])["actual"].sum()
    selected = tables["reserves"].groupby(["line", "segment"])["unpaid"].sum().rename("selected")
    return pd.concat([selected, actual], axis=1).reset_index().assign(level="segment", basis=basis)


def by_line(book: SimulatedLiability, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    truth = book.truth
    unpaid = recovered(truth["ultimate"], truth) - recovered(truth["ultimate"] - truth["unpaid"], truth)
    actual = (
        unpaid.assign(gross=truth["unpaid"], net=truth["unpaid"] - unpaid["ceded"])
        .groupby(truth["line"])
        .sum()
    )
    actual.loc["Book"] = actual.sum()

    treaties = tables["line_treaties"]
    layer = treaties[treaties["treaty"].str.startswith("1.")].groupby("line")["ceded_unpaid"].sum()
    layer["Book"] = layer.sum()
    rows = pd.concat(
        [
            tables["line_net_ranges"],
            tables["book_net_ranges"].assign(line="Book"),
            layer.rename("selected").reset_index().assign(basis="layer"),
        ],
        ignore_index=True,
    )
    return rows.assign(
        actual=[actual.loc[line, basis] for line, basis in zip(rows["line"], rows["basis"], strict=True)],
        level=np.where(rows["line"] == "Book", "book", "line"),
    )


def simulated(seed: int) -> SimulatedLiability:
    return simulate_liability(seed, subsegments=4, claims=30_000, inflation_volatility=0.01)


def scored(seed: int) -> pd.DataFrame:
    book = simulated(seed)
    apart, together = valued(book), valued(book, large_losses={}, reinsurance=[], ranges={"enabled": False})
    segments = by_segment(book, apart, "large apart"), by_segment(book, together, "large left in")
    return pd.concat([by_line(book, apart), *segments])


def summary(rows: pd.DataFrame) -> pd.Series:
    inside = rows["actual"].between(rows["p05"], rows["p95"]).mean() if rows["p05"].notna().all() else np.nan
    return pd.Series(
        {
            "cases": len(rows),
            "error": (rows["selected"] - rows["actual"]).abs().sum() / rows["actual"].sum(),
            "bias": rows["selected"].sum() / rows["actual"].sum() - 1,
            "inside the 90% range": inside,
            "standard error / unpaid": rows["standard_error"].sum(min_count=1) / rows["selected"].sum(),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=500)
    options = parser.parse_args()
    rows = pd.concat(scored(options.first_seed + number) for number in range(options.books))
    print(rows.groupby(["level", "basis"]).apply(summary).round(3).to_string())
    print(rows[rows["level"] == "line"].groupby(["line", "basis"]).apply(summary).round(3).to_string())


if __name__ == "__main__":
    main()
