"""The valuation's formulas on a book in which each year pays 30, 20 and 390, on a premium of 800."""

import pandas as pd
import pytest
from pytest import approx

from tests.support.hand_book import RANGES, by_origin, hand_claims, movement, valued

APART = {"large_losses": {"threshold": 200}}  # claim A, which settles at 250


@pytest.mark.parametrize(("threshold", "claims"), [(139.9, {"A", "C"}), (140, {"A"})])
def test_a_claim_is_large_once_it_is_above_the_threshold(threshold, claims):
    large = valued(large_losses={"threshold": threshold}).tables["large_claims"]
    assert set(large["claim_id"].str[-1]) == claims


def test_large_claims_have_the_lines_tail():
    parts = valued(development={"tail": 1.1}, **APART).tables["large_losses"]
    assert by_origin(parts, "ultimate", kind="large") == approx([250 * 1.1] * 7, rel=1e-3)


def test_without_case_reserves_a_catastrophe_is_developed_by_the_chain_ladder_at_its_own_age():
    claims = hand_claims(movement("Storm", "2025-06-15", "2025-12-20", paid=100, event="STORM"))
    parts = valued(claims.drop(columns="case_change"), catastrophes={"events": "all"}).tables["large_losses"]
    # A year's accidents are 6 months old on average when 30 is paid, and 18 when 50 is. These are 6.5.
    emerged = (30 + 20 * 0.5 / 12) / 440
    assert by_origin(parts, "ultimate", kind="catastrophe")[-1] == approx(100 / emerged, rel=1e-3)


def test_the_forecast_carries_both_loads():
    tables = valued(large_losses={"load": 0.1}, catastrophes={"load": 0.2}).tables
    assert tables["line_profitability"]["forecast_loss_ratio"].item() == approx(440 / 800 * 1.3, rel=1e-3)


def test_each_part_is_paid_when_its_own_claims_are():
    assert valued(**APART).tables["cash_flows"]["payment"].tolist()[:2] == approx([410, 390], abs=0.1)


@pytest.fixture(scope="module")
def typed():
    """Two segments at 440 a year. North has paid 30 of 2025, and South, which is quicker, 280."""
    north = hand_claims().assign(region="North")
    south = hand_claims().assign(region="South", claim_id=lambda rows: "S" + rows["claim_id"])
    of_a = south["claim_id"].str.endswith("A")
    south.loc[of_a, "transaction_date"] = south["accident_date"].str[:4] + "-12-20"
    premium = pd.DataFrame(
        [("Auto", region, str(year), 800.0) for region in ("North", "South") for year in range(2019, 2026)],
        columns=["line", "region", "origin", "earned_premium"],
    )

    def ultimates(*overrides):
        book = valued(pd.concat([north, south]), premium, overrides, study={"segments": ["region"]}, **APART)
        return book.tables["reserves"].query("origin == '2025'").set_index("region")

    return ultimates


def test_a_typed_gross_ultimate_is_shared_in_proportion_to_unpaid(typed):
    before, after = typed(), typed({"origin": "2025", "ultimate": 1200})
    shares = before["unpaid"] / before["unpaid"].sum()
    assert shares["North"] > 0.6
    assert list(after["ultimate"] - before["ultimate"]) == approx(
        list(shares * (1200 - before["ultimate"].sum()))
    )


def test_a_segments_typed_ultimate_stands_within_the_lines(typed):
    north = {"origin": "2025", "segment": ["North"], "ultimate": 500}
    assert list(typed(north, {"origin": "2025", "ultimate": 1200})["ultimate"]) == approx([500, 700])


def test_the_risk_adjustment_is_discounted_as_the_unpaid_is():
    tables = valued(ranges=RANGES, risk={"percentile": 0.9}, discount={"rate": 0.1}).tables
    row = tables["line_risk_adjustment"].iloc[0]
    assert row["risk_adjustment"] > 0
    factor = (410 / 1.1**0.5 + 390 / 1.1**1.5) / 800
    assert row["discounted"] == approx(row["risk_adjustment"] * factor, rel=1e-3)
