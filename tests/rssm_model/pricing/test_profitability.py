"""Next year's result rests on a whole year of premium, at today's rates."""

from dataclasses import replace

import numpy as np
import pytest

from rssm_model.grid.exposure import earned_since
from rssm_model.grid.periods import Calendar
from tests.support.priced import priced
from tests.support.quiet_books import QuietBook, december

SEASONAL = np.repeat([0.4, 1.6, 1.6, 0.4], 3)
CALENDARS = [Calendar("year"), Calendar("quarter"), Calendar("year", development_grain="quarter")]


def outlook(experience, **options):
    return priced(experience, **options).profitability.iloc[0]


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("by_month", [True, False])
def test_premium_is_at_todays_rates(calendar, by_month):
    def premium(month):
        since = month - (december(2021) - 5)
        return 160 * (1 + 0.2 * (earned_since(since + 1, 12) - earned_since(since, 12)))

    experience = QuietBook(premium=premium).at(december(2021), calendar, by_month=by_month)
    row = outlook(experience, adjustments={"rate_changes": [{"date": "2021-07-01", "change": 0.2}]})
    assert row["annual_premium"] == pytest.approx(12 * 192, rel=1e-4)
    assert row["underwriting_result"] == pytest.approx(12 * (192 * 0.73 - 100), rel=1e-3)
    ratios = row[["observed_loss_ratio", "fitted_loss_ratio", "forecast_loss_ratio"]].astype(float)
    np.testing.assert_allclose(ratios, 100 / 192, rtol=1e-3)


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("months", [3, 6, 9])
def test_a_seasonal_book_has_a_whole_years_premium_at_any_date(calendar, months):
    book = QuietBook(lambda month: 100 * SEASONAL[month % 12], lambda month: 160 * SEASONAL[month % 12])
    assert outlook(book.at(december(2020) + months, calendar))["annual_premium"] == pytest.approx(1920)


def test_a_line_younger_than_a_year_is_scaled_up_to_one():
    book = QuietBook(first=december(2020) + 4)
    assert outlook(book.at(december(2021), Calendar("quarter")))["annual_premium"] == pytest.approx(1920)


def test_nothing_is_shown_that_needs_a_premium_the_line_lacks():
    experience = QuietBook().at(december(2021))
    none = outlook(replace(experience, premium=0 * experience.premium, earning=None))
    assert none.drop(["segment_index", "closed"]).isna().all()
    exposure = outlook(replace(experience, premium_kind="exposure"))
    assert exposure["forecast_loss_ratio"] == pytest.approx(100 / 160, rel=1e-4)
    assert exposure[["combined_ratio", "underwriting_result", "rate_change"]].isna().all()


def test_the_range_of_the_rate_change_follows_that_of_the_forecast_and_widens_with_past_misses():
    swings = np.exp(0.3 * np.array([0, 1, -1, 1, -1, 1, -1, 1]))
    calm, wild = (
        outlook(book.at(december(2022)), with_ranges=True)
        for book in (QuietBook(), QuietBook(cost=lambda month: 100 * swings[month // 12 - 2015]))
    )
    assert calm["forecast_p05"] < calm["forecast_loss_ratio"] < calm["forecast_p95"]
    assert wild["forecast_p95"] / wild["forecast_p05"] > 1.5 * calm["forecast_p95"] / calm["forecast_p05"]
    assert (calm["forecast_p95"] + 0.1) / (1 + calm["rate_change_p95"]) + 0.17 == pytest.approx(1)
