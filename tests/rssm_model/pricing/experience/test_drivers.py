"""Each driver against a book in which it alone moves."""

import numpy as np
import pandas as pd
import pytest

from rssm_model.pricing.experience.drivers import DRIVERS
from tests.support.level_book import cells, changed, extracts, study_of

BUILDERS = "trade == 'Builders'"


def assert_points(result, expected):
    """To a hundredth of a point, in every year. `expected` is by year and driver."""
    points = result.drivers.pivot(index="year", columns="driver", values="points")[list(DRIVERS)]
    wanted = 0 * points
    for place, value in expected.items():
        wanted.loc[place] = value
    pd.testing.assert_frame_equal(points, wanted, atol=1e-4, rtol=0)


def test_a_shift_of_mix_is_no_change_in_experience_and_no_finding():
    rows = changed(cells(), 2019, "trade == 'Shops' and broker == 'C'", severity=1.4)  # no model has this
    result = study_of(*extracts(changed(rows, 2024, f"{BUILDERS} or broker == 'C'", exposure=2)))
    assert_points(result, {(2024, "mix"): (200 + 280 + 800) / 1600 - (200 + 140 + 400) / 1000})
    assert result.findings.empty


def test_a_rate_cut_for_one_trade_is_rate_and_no_finding():
    rows = changed(changed(cells(), 2024, BUILDERS, price=0.9), 2025, BUILDERS, price=0.8 / 0.9)
    rates = pd.DataFrame({"trade": ["Builders"], "date": ["2024-01-01"], "change": [-0.2]})
    claims, premium = extracts(rows)
    result = study_of(claims, premium.drop(columns="exposure"), adjustments={"rate_changes": rates})
    assert_points(result, {(2024, "rate"): 700 / 960 - 0.7, (2025, "rate"): 700 / 920 - 700 / 960})
    assert result.findings.empty
    forecast = result.slices.set_index("level")["forecast_loss_ratio"]
    assert forecast["Builders"] / forecast["Shops"] == pytest.approx(2.5, rel=1e-3)


def test_without_a_rate_history_the_price_of_an_exposure_shows_the_rates():
    result = study_of(*extracts(changed(cells(), 2023, BUILDERS, price=0.7)))
    assert_points(result, {(2023, "rate"): 700 / 880 - 0.7})
    assert result.findings.empty


@pytest.mark.parametrize("cause", ["frequency", "severity"])
def test_a_step_goes_to_its_own_driver_and_is_named(cause):
    result = study_of(*extracts(changed(cells(), 2024, BUILDERS, **{cause: 1.5})))
    assert_points(result, {(2024, cause): 0.2})
    (found,) = result.findings.itertuples()
    assert (found.by, found.level, found.since, found.cause) == ("trade", "Builders", "2024", cause)
    assert found.change == pytest.approx(0.5, abs=0.01)
    builders = result.slices.set_index("level").loc["Builders"]
    assert found.at_stake == pytest.approx(400_000 * builders["forecast_loss_ratio"] / 3, rel=0.02)


def test_a_stated_trend_comes_before_frequency():
    rows = cells().assign(severity=lambda rows: 1250 * 1.05 ** (rows["year"] - 2019))
    result = study_of(*extracts(changed(rows, 2025, frequency=1.25)), adjustments={"loss_trend": 0.05})
    trend = {(2020 + at, "trend"): 0.035 * 1.05**at for at in range(6)}
    assert_points(result, trend | {(2025, "frequency"): 0.25 * 0.7 * 1.05**6})


@pytest.mark.parametrize("apart", [{"catastrophes": {"events": "all"}}, {}])
def test_a_storm_and_a_large_claim_come_out_first(apart):
    claims, premium = extracts(cells())
    storm = claims[claims["accident_date"] == "2024-03-15"].query(BUILDERS).iloc[np.arange(160) % 20]
    storm = storm.assign(claim_id=[f"S{n}" for n in range(160)], event="Storm")
    large = claims.tail(1).assign(claim_id="L", paid=100_000.0)
    claims = pd.concat([claims, storm, large], ignore_index=True)
    result = study_of(claims, premium, large_losses={"threshold": 50_000}, **apart)
    selected = result.reserves.groupby("origin")["ultimate"].sum() / 1e6
    assert selected["2024"] == pytest.approx(0.9)
    assert_points(result, {(2024, "catastrophe"): 0.2, (2025, "catastrophe"): -0.2, (2025, "large"): 0.1})
    assert result.findings.empty


def test_a_change_in_benefits_is_trend_and_claims_still_to_be_reported_are_no_fall_in_frequency():
    claims, premium = extracts(changed(cells(), 2023, severity=1.2))
    late = claims.groupby(["trade", "broker", claims["accident_date"].dt.year]).cumcount() % 4 == 0
    claims.loc[late, "transaction_date"] += pd.DateOffset(years=1)
    benefits = {"benefit_changes": [{"date": "2023-01-01", "change": 0.2}]}
    result = study_of(claims[claims["transaction_date"] < "2026"], premium, adjustments=benefits)
    assert_points(result, {(2023, "trend"): 0.14})
