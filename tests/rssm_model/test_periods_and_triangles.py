from datetime import date

import numpy as np
import pandas as pd
import pytest

from rssm_model.grid.periods import Calendar, first_day, month_of
from rssm_model.triangles import build_experience
from rssm_model.triangles.experience import latest_values
from schemas.refusal import Refusal


@pytest.mark.parametrize("year_end", range(1, 13))
@pytest.mark.parametrize("grain", ["year", "quarter"])
def test_periods_agree_with_pandas_financial_years(grain, year_end):
    calendar, frequency = (
        Calendar(grain, year_end),
        f"{grain[0].upper()}-{date(2000, year_end, 1):%b}".upper(),
    )
    for day in pd.date_range("2023-01-15", periods=14, freq="31D"):
        period, origin = pd.Period(day, frequency), calendar.origin_of(month_of(day))
        assert (calendar.label(origin), first_day(origin)) == (str(period), period.start_time.date())
        assert calendar.span(str(period)) == (origin, origin + calendar.step - 1)


def test_what_is_not_a_period_is_refused():
    with pytest.raises(Refusal, match="2024Q3"):
        Calendar().span("2024Q5")


def test_unknown_stays_unknown_and_premium_without_claims_is_zero():
    years = [12 * year for year in (2021, 2022, 2023)]
    cells = pd.DataFrame({"origin": years[0], "age": [6, 18], "paid": [10.0, 30.0]})
    premium = pd.DataFrame({"origin": years[2:], "earned_premium": [50.0]})
    grid = {"levels": [], "calendar": Calendar(), "valuation": month_of(date(2023, 6, 30))}
    line = build_experience("Line", cells, premium, **grid)
    assert line.ages.tolist() == [6, 18, 30] and line.earned_share.tolist() == [1, 1, 0.5]
    assert line.present.tolist() == [[True, False, True]]
    np.testing.assert_array_equal(
        line.booked["paid"][0], [[10, 30, np.nan], [np.nan] * 3, [0, np.nan, np.nan]]
    )
    assert latest_values(line.booked["paid"]).tolist() == [[30, 0, 0]]
    with pytest.raises(ValueError, match="by the valuation"):
        build_experience("Line", cells.assign(age=[18, 42]), premium, **grid)
