"""Levels against a book without noise, and against a simulated one that knows its truth."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from rssm_model.simulation.policies import Attribute, PolicyLine, Story, simulate_policies
from rssm_model.simulation.profiles import PROFILES
from tests.support.exact_book import exact_book
from tests.support.level_book import cells, changed, extracts, study_of

BY = ["region", "trade"]
LINE = PolicyLine(
    replace(PROFILES[0], severity_sigma=1.3),
    [
        Attribute("region", ("N", "S", "E", "W"), (1, 1, 1, 1), frequency=0.25),
        Attribute("trade", tuple("abcdef"), (1,) * 6, follows="region", frequency=0.25, severity=0.3),
    ],
    policies=9000,
    claims=5000,
    years=6,
)


def assert_adds_up(result):
    line, indication = result.line_profitability.iloc[0], result.line_indication.iloc[0]
    for _, rows in result.slices.groupby("by"):
        premium = rows["annual_premium"]
        assert premium.sum() == pytest.approx(line["annual_premium"])
        assert rows["underwriting_result"].sum() == pytest.approx(line["underwriting_result"])
        for name, whole in (("forecast_loss_ratio", line), ("indicated_change", indication)):
            assert (rows[name] * premium).sum() / premium.sum() == pytest.approx(whole[name])
        assert rows["booked_losses"].sum() == pytest.approx(result.reserves[["paid", "reported"]].sum().max())


def test_a_broker_is_not_blamed_for_its_trades():
    result = study_of(*extracts(cells()))
    slices = result.slices.set_index("level")
    truth = pd.Series({"Shops": 0.5, "Builders": 1.0, "007": 0.875, "B": 0.625, "C": 0.5})
    for name in ("observed_loss_ratio", "forecast_loss_ratio"):
        np.testing.assert_allclose(slices[name][truth.index], truth, atol=1e-3)
    np.testing.assert_allclose(slices["relativity"][truth.index], [5 / 7, 10 / 7, 1, 1, 1], atol=2e-3)
    assert slices["underwriting_result"]["Builders"] == pytest.approx(-120_000, rel=0.01)
    assert slices["indicated_change"]["Builders"] == pytest.approx(1.1 / 0.8 - 1, abs=2e-3)
    assert tuple(slices.loc["Builders", ["exposure", "claims"]]) == pytest.approx((400, 7 * 320))


def test_a_panel_without_counts_is_fitted_on_its_losses():
    rows = changed(cells(), 2024, "broker == 'B'", severity=1.5)
    panel = rows[["trade", "broker"]].assign(
        origin=rows["year"],
        earned_premium=rows["exposure"] * rows["price"],
        losses=rows["exposure"] * rows["frequency"] * rows["severity"],
    )
    result = study_of(panel, None, layout="panel")
    (found,) = result.findings.itertuples()
    assert (found.level, found.since, found.cause) == ("B", "2024", "losses")
    assert found.change == pytest.approx(0.5, abs=0.03)
    assert_adds_up(result)


def test_segments_have_findings_without_by_and_a_level_that_is_gone_is_named():
    rows = changed(cells(), 2023, "trade == 'Shops'", frequency=0.6)
    claims, premium = extracts(rows[(rows["broker"] != "C") | (rows["year"] < 2025)])
    plain = study_of(claims.drop(columns="broker"), premium, [], segments=["trade"])
    assert plain.findings[["by", "level", "since"]].to_numpy().tolist() == [["trade", "Shops", "2023"]]
    assert plain.findings["change"].item() == pytest.approx(-0.4, abs=0.01)

    sliced = study_of(claims, premium, ["broker"], segments=["trade"])
    assert sliced.slices.set_index("level")["still_written"].to_dict() == {"007": True, "B": True, "C": False}
    assert_adds_up(sliced)
    for name in ("reserves", "indication", "line_indication"):
        pd.testing.assert_frame_equal(sliced.tables[name], plain.tables[name])


@pytest.fixture(scope="module")
def simulated():
    """With a real step, uncoded storms, busy policies, claims of no policy and a blank attribute."""
    step = Story(date(2024, 7, 1), {"trade": "c"}, frequency=1.7)
    book = simulate_policies(replace(LINE, stories=[step], storms=4, busy_policies=3), seed=1)
    claims, policies = book.claims.drop(columns="event"), book.policies.copy()
    claims.loc[claims["claim_id"].str.endswith("00"), "policy_id"] = "lost"
    policies.loc[policies["policy_id"].str.endswith("77"), "region"] = ""
    return book, claims, study_of(claims, policies, BY, grain="quarter", ranges={"enabled": True})


def test_only_the_real_step_is_named(simulated):
    (found,) = simulated[2].findings.itertuples()
    assert (found.level, found.cause) == ("c", "frequency")
    assert found.since in ("2024Q2", "2024Q3", "2024Q4")
    assert found.change == pytest.approx(0.7, abs=0.25)


def test_forecasts_follow_the_truth(simulated):
    book, _, result = simulated
    for by in BY:
        truth = book.true_loss_ratios(by)
        ours = result.slices[result.slices["by"] == by].set_index("level")["forecast_loss_ratio"][truth.index]
        assert np.log(ours / truth).std() < 0.4 * np.log(truth).std()


def test_unmatched_claims_and_blanks_are_levels_of_their_own(simulated):
    _, claims, result = simulated
    regions = result.slices[result.slices["by"] == "region"].set_index("level")
    assert regions["claims"]["(no policy)"] == claims.loc[claims["policy_id"] == "lost", "claim_id"].nunique()
    assert regions["claims"].sum() == claims["claim_id"].nunique()
    assert regions["annual_premium"]["(blank)"] > 0 == regions["annual_premium"]["(no policy)"]
    assert_adds_up(result)


def test_a_levels_range_is_as_wide_as_its_own_claims_make_it(simulated):
    _, claims, result = simulated
    amounts = (claims["paid"] + claims["case_change"]).groupby(claims["claim_id"]).sum()
    trades = result.slices.query("by == 'trade' and annual_premium > 0")
    # The standard error of a compound Poisson year, as a share of its mean.
    chance = np.sqrt((amounts**2).mean() / amounts.mean() ** 2 / (trades["claims"] / LINE.years))
    width = np.log(trades["forecast_p95"] / trades["forecast_p05"]) / (2 * 1.645)
    assert 0.9 < (width / chance).min() <= (width / chance).median() < 1.3


def test_storms_are_loaded_on_the_segment_that_has_them():
    claims, premium = extracts(cells())
    storms = claims[claims["trade"] == "Shops"].groupby(claims["accident_date"].dt.year).head(120)
    storms = storms.assign(
        claim_id="S" + storms["claim_id"], event=storms["accident_date"].dt.strftime("E%Y")
    )
    claims = pd.concat([claims, storms], ignore_index=True)
    result = study_of(claims, premium, ["broker"], segments=["trade"], catastrophes={"events": "all"})
    # Shops run at 75% with their storms, and builders at 100%.
    assert result.slices["forecast_loss_ratio"].tolist() == pytest.approx([0.9375, 0.8125, 0.75], abs=0.002)


def test_a_level_is_loaded_for_large_claims_that_show_late():
    book = exact_book()
    by_trade = {
        name: getattr(book, name).assign(trade=lambda rows: rows["segment"]) for name in ("claims", "premium")
    }
    slices = replace(book, **by_trade).valued(profitability={"by": ["trade"]}).tables["slices"]
    assert slices["forecast_loss_ratio"].tolist() == pytest.approx(book.loss_ratios().tolist(), abs=0.04)
