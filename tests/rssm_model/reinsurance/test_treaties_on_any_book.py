"""Seeded mixtures of grains, layouts, measures, large losses and treaties: everything adds up."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from rssm_model.simulation import simulate_liability
from tests.support.hand_book import MEASURES, RANGES, valued

KEYS = ["line", "segment", "subsegment", "origin"]
BOOK = simulate_liability(5, lines=2, subsegments=2, quarters=16, claims=1200, catastrophe_share=0.05)


def mixture(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    grain, finer = pick(
        ("year", "year"), ("year", "quarter"), ("quarter", "quarter"), ("half-year", "half-year")
    )
    study = {"grain": grain, "development_grain": finer, "segments": ["segment", "subsegment"]}
    study |= {
        "valuation_date": pick("2025-12-31", "2025-09-30"),
        "origin_basis": pick("accident", "accident", "report"),
    }
    measures = pick({}, MEASURES, MEASURES | {"expense": MEASURES["expense"] | {"ratio_to": "indemnity"}})
    claims = (
        BOOK.claims
        if measures
        else BOOK.claims.drop(columns=["paid_expense", "expense_change", "recoveries"])
    )
    if not measures and pick(True, False, False):
        claims = claims.drop(columns="case_change")
    start = pick(2023, "2023-04") if study["origin_basis"] == "accident" else 2023
    treaties = [
        {"kind": "excess_of_loss", "retention": 30_000, "limit": 200_000},
        {"kind": "quota_share", "share": 0.3, "from": start},
        {"kind": "excess_of_loss", "retention": 50_000, "per": "event"},
        {"kind": "aggregate", "retention": 1_500_000, "limit": 400_000},
    ]
    tables = {
        "large_losses": pick({}, {"threshold": 60_000}),
        "catastrophes": pick({}, {"events": "all"}),
        "adjustments": pick({}, {}, {"claim_cap": 40_000}),
        "development": pick({}, {"tail": 1.05}),
        "reserves": pick({}, {"method": "chain_ladder"}),
        "ranges": pick({"enabled": False}, RANGES | {"draws": 1000}),
        "reinsurance": treaties[: pick(2, 3, 4)],
    }
    premium = pick(BOOK.premium, BOOK.premium, None)
    return claims, premium, tables | {"study": study, "measures": measures, "discount": {"rate": 0.03}}


def check(claims, premium, settings):
    book = valued(claims, premium, **settings)
    tables = book.tables
    gross, net = (tables[name].set_index(KEYS) for name in ("reserves", "net"))
    for name in {"measures", "large_losses"} & tables.keys():
        parts = (
            tables[name]
            .groupby(KEYS)[["paid", "ultimate", "unpaid"]]
            .sum()
            .reindex(gross.index, fill_value=0)
        )
        lines = parts.index.get_level_values("line").isin(tables[name]["line"])
        assert parts[lines].to_numpy() == approx(gross.loc[lines, parts.columns].to_numpy(), abs=1e-6)
    for name in ("paid", "ultimate", "unpaid", "discounted_unpaid"):
        assert net[f"gross_{name}"].tolist() == approx(gross[name].tolist(), abs=1e-6)
        assert net[f"ceded_{name}"].sum() == approx(tables["line_treaties"][f"ceded_{name}"].sum())
    for side in ("gross", "ceded", "net"):
        assert tables["net_cash_flows"][f"{side}_payment"].sum() == approx(net[f"{side}_unpaid"].sum())
    assert 0 < net["ceded_unpaid"].sum() < net["gross_unpaid"].sum()

    # The first layer's paid recoveries, from the extract itself.
    rows = claims[claims["transaction_date"] <= pd.Timestamp(settings["study"]["valuation_date"])]
    paid = (
        (rows["paid"] + rows.get("paid_expense", 0) - rows.get("recoveries", 0))
        .groupby(rows["claim_id"])
        .sum()
    )
    first = tables["line_treaties"].query("treaty.str.startswith('1.')")
    assert first["ceded_paid"].sum() == approx((paid - 30_000).clip(0, 200_000).sum())
    return book


@pytest.mark.parametrize("seed", range(5))
def test_everything_adds_up(seed):
    check(*mixture(seed))
