"""Single formulas of the indication, each against a figure worked out apart from it."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
from pytest import approx
from scipy.stats import lognorm, sem

from tests.support.level_book import cells, extracts, study_of
from tests.support.priced import change_for, panel, priced

WOBBLE = np.array([0.9, 1.15, 0.85, 1.2, 0.95, 1.1])


def relative_error(pricing):
    """Of the expected loss ratio, read back from the ends of its range."""
    low, high = (pricing.indication.loc[0, ["change_p05", "change_p95"]].astype(float) + 1) * 0.83 - 0.1
    return np.sqrt(np.expm1((np.log(high / low) / (2 * 1.644854)) ** 2))


def test_a_load_from_one_wild_year_is_as_unsure_as_the_mean_of_the_years():
    ratios = np.where(np.arange(10) == 3, 2.5, 0.5)
    row = priced(panel(ratios), indication={"loss_trend": 0.0}).indication.iloc[0]
    spread = 1 + (sem(ratios) / 0.7) ** 2
    ends = lognorm(np.sqrt(np.log(spread)), scale=0.7 / np.sqrt(spread)).ppf([0.05, 0.95])
    assert [row["change_p05"], row["change_p95"]] == approx(change_for(ends), abs=0.001)


def test_a_fitted_trend_adds_its_doubt_for_the_years_that_it_is_carried():
    fitted = priced(panel(0.6 * WOBBLE))
    stated = priced(panel(0.6 * WOBBLE), indication={"loss_trend": fitted.loss_trend})
    years = fitted.steps.query("segment_index < 0").eval("weight * (2025.5 - year)").sum()
    added = relative_error(fitted) ** 2 - relative_error(stated) ** 2
    assert added == approx((years * fitted.workings.loss_trend.error) ** 2, rel=1e-3)
    assert added > 0.001


def test_what_is_not_credible_of_a_trend_goes_to_the_pace_of_rates():
    rises = [{"date": date(year, 1, 1), "change": 0.05} for year in range(2018, 2025)]
    fit = priced(panel(0.6 * WOBBLE**2), adjustments={"rate_changes": rises}).trends.iloc[-1]
    credibility = 0.07**2 / (0.07**2 + (fit["standard_error"] / (1 + fit["trend"])) ** 2)
    assert fit["credibility"] == approx(credibility)
    assert 1 + fit["trend_used"] == approx((1 + fit["trend"]) ** credibility * 1.05 ** (1 - credibility))


def test_the_complement_is_the_trend_since_rates_last_changed():
    rise = {"rate_changes": [{"date": "2023-01-01", "change": 0.1}]}
    row = priced(panel([0.6] * 5), adjustments=rise, indication={"loss_trend": 0.05}).indication.iloc[0]
    assert row["textbook_complement"] == approx(1.05**2 - 1)


def test_with_exposures_alone_every_expense_ratio_is_of_the_new_rate():
    row = priced(replace(panel([300.0] * 5), premium_kind="exposure")).indication.iloc[0]
    assert row["indicated_rate"] == approx(300 / (1 - 0.17 - 0.1))


def test_the_exhibit_takes_each_year_to_todays_mix():
    share = np.linspace(0.2, 0.8, 7)
    steps = priced(panel(np.outer([0.5, 0.9], np.ones(7)), 100 * np.array([1 - share, share]))).steps
    line = steps[steps["segment_index"] < 0]
    assert line["mix_factor"].to_numpy() == approx(0.82 / (0.5 + 0.4 * share), abs=0.002)


def test_loads_are_each_a_share_of_ordinary_losses_and_storms_make_no_trend_in_frequency():
    claims, premium = extracts(cells())
    storms = claims[claims.index % 20 < claims["accident_date"].dt.year - 2019]  # more with each year
    storms = storms.assign(
        claim_id="S" + storms["claim_id"], event=storms["accident_date"].dt.strftime("E%Y")
    )
    loads = {"large_losses": {"threshold": 1e6, "load": 0.3}, "catastrophes": {"events": "all", "load": 0.2}}
    result = study_of(pd.concat([claims, storms], ignore_index=True), premium, [], segments=[], **loads)
    assert result.line_indication["loss_ratio"].item() == approx(0.7 * 1.5)
    assert result.trends.query("quantity == 'frequency'")["trend"].to_numpy() == approx(0, abs=1e-6)


def test_the_indication_is_on_the_audited_premium_of_the_policies_in_force():
    """A policy begins each quarter, and the last is twice the size. Audits add a fifth."""
    begins = pd.Series(pd.date_range("2019-01-01", "2025-10-01", freq="QS"))
    ends, deposit = begins + pd.DateOffset(years=1), np.where(begins == begins.max(), 2000.0, 1000.0)
    policies = pd.DataFrame({"policy_id": "P" + begins.index.astype(str), "effective_date": begins}).assign(
        expiry_date=ends - pd.Timedelta(days=1), transaction_date=begins, written_premium=deposit
    )
    audits = policies.assign(transaction_date=ends + pd.DateOffset(months=2), written_premium=deposit / 5)
    days = pd.concat(begins + pd.DateOffset(months=month) for month in (1, 4, 7, 10))
    claims = pd.DataFrame({"accident_date": days.array, "paid": np.tile(deposit * 1.2 * 0.6 / 4, 4)})
    claims = claims.assign(claim_id="C" + claims.index.astype(str), transaction_date=days.array)
    premium = pd.concat([policies, audits], ignore_index=True).query("transaction_date < '2026'")
    row = study_of(claims.query("accident_date < '2026'"), premium, [], segments=[]).line_indication.iloc[0]
    assert [row["premium"], row["loss_ratio"]] == approx([5000 * 1.2, 0.6], rel=0.003)
