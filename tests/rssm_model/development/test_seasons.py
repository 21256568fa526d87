"""Losses that depend on the date of the accident: seasons, and the trend in unexpired exposure."""

import numpy as np
import pandas as pd
import pytest

import rssm
from rssm_model.triangles.seasons import seasonal_index
from tests.support.exact_book import QUICK

WINTER = np.array([14, 14, 12, 9, 8, 8, 5, 5, 5, 6, 7, 7]) / 100
PAYMENTS = {0: 0.2, 3: 0.3, 9: 0.3, 20: 0.2}  # by months after the accident


def seasonal_book(shares, growth=0.0):
    """Transactions and monthly premium. Each segment costs 1,000,000 a year, spread by its `shares`."""
    months = pd.period_range("2018-01", "2025-12", freq="M")
    size = (1 + growth) ** (np.arange(len(months)) / 12)
    claims = pd.DataFrame(
        (
            name,
            month.start_time,
            (month + lag).end_time.normalize(),
            1e6 * volume * own[month.month - 1] * part,
        )
        for name, own in shares.items()
        for month, volume in zip(months, size, strict=True)
        for lag, part in PAYMENTS.items()
    ).set_axis(["segment", "accident_date", "transaction_date", "paid"], axis=1)
    premium = pd.concat(
        pd.DataFrame({"segment": name, "origin": months.astype(str), "earned_premium": 125_000 * size})
        for name in shares
    )
    return claims, premium


@pytest.mark.parametrize(
    ("grain", "valuation", "growth"),
    [
        ("year", "2025-06-30", 0),
        ("year", "2025-02-28", 0.1),
        ("half-year", "2025-09-30", 0.1),
        ("quarter", "2025-06-30", 0.1),
    ],
)
def test_the_current_year_is_reserved_for_its_own_seasons(grain, valuation, growth):
    claims, premium = seasonal_book(
        {"Winter": WINTER, "Autumn": WINTER[::-1], "Level": [1 / 12] * 12}, growth
    )
    result = rssm.study(claims, premium, valuation_date=valuation, grain=grain, segments=["segment"], **QUICK)
    later = claims.query("'2025-01-01' <= accident_date <= @valuation < transaction_date")
    current = result.reserves[result.reserves["origin"].str.startswith("2025")]
    truth = later.groupby("segment")["paid"].sum().to_dict()
    assert current.groupby("segment")["unpaid"].sum().to_dict() == pytest.approx(truth, rel=0.02)


def test_dates_that_only_name_the_year_are_no_season():
    claims, premium = seasonal_book({"Level": [1 / 12] * 12})
    claims = claims.query("accident_date <= '2025-06-30'")
    named = claims.assign(accident_date=claims["accident_date"].dt.to_period("Y").dt.start_time)
    result = rssm.study(named, premium, valuation_date="2025-06-30", **QUICK)
    assert result.reserves["ultimate"].iloc[-1] == pytest.approx(500_000)


def test_noise_is_seldom_taken_for_seasons():
    losses = np.random.default_rng(0).gamma(5, size=(200, 1, 32))
    assert sum(seasonal_index(each, np.ones((1, 32)), 4) is not None for each in losses) <= 8
    assert seasonal_index(losses[:, 0] * np.tile([2, 1, 1, 1], 8), np.ones((200, 32)), 4) == pytest.approx(
        np.tile([1.6, 0.8, 0.8, 0.8], (200, 1)), abs=0.45
    )


def test_unexpired_losses_are_trended_to_the_dates_of_their_accidents():
    years, ages = np.arange(2020, 2026), np.arange(12, 84, 12)
    paid = np.outer(1.12 ** (years - 2020), np.array([300, 800, 1000, 1000, 1000, 1000]))
    triangle = pd.DataFrame(np.where(years[:, None] + ages // 12 <= 2026, paid, np.nan), columns=ages)
    premium = pd.DataFrame({"origin": years, "earned_premium": [1500] * 5 + [750]})
    reserves = rssm.study(
        triangle.set_axis(pd.Index(years, name="origin")).reset_index(),
        premium,
        origin_basis="underwriting",
        adjustments={"loss_trend": 0.12},
        **QUICK,
    ).reserves
    # The earned half's accidents fall at 8 months on average, and the other half's at 16.
    latest = reserves.iloc[-1]
    assert latest["unexpired"] == pytest.approx(
        latest["apriori_loss_ratio"] * 750 * 1.12 ** (8 / 12), rel=1e-3
    )
