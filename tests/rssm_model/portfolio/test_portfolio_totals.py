"""A portfolio's totals, against published factors and a count by the day."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from rssm_model.grid.periods import Calendar, month_of
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.portfolio.totals import earned
from schemas.development import RateChange

# Werner and Modlin, Basic Ratemaking, chapter 5.
CHANGES = [
    RateChange(date=day, change=change)
    for day, change in ((date(2010, 7, 1), 0.05), (date(2011, 1, 1), 0.1), (date(2012, 4, 1), -0.01))
]
VALUATION = month_of(date(2012, 12, 31))


@pytest.mark.parametrize(
    ("year", "term", "underwriting", "factor"),
    [(2011, 12, False, 1.0431), (2011, 6, False, 1.0130), (2012, 12, True, 0.9975)],
)
def test_periods_are_rerated_by_the_parallelogram(year, term, underwriting, factor):
    start, end = (date(each, 1, 1).toordinal() for each in (year, year + 1))
    cover = pd.DataFrame({"start": [start], "end": [end], "premium": [1.0]})
    portfolio = Portfolio((), (), VALUATION, cover, policy_months=term, underwriting=underwriting)
    assert earned(portfolio, [], Calendar(), CHANGES)["on_level_premium"].item() == pytest.approx(
        factor, abs=5e-5
    )


def test_policies_earn_as_a_count_by_the_day_does():
    random = np.random.default_rng(0)
    start = date(2010, 1, 1).toordinal() + random.integers(0, 1090, 30)
    cover = pd.DataFrame({"written": start, "start": start, "end": start + random.integers(1, 700, 30)})
    cover = cover.assign(premium=random.uniform(1, 9, 30), kind=random.choice(["a", "b"], 30))
    changes = [*CHANGES, RateChange(date=date(2011, 9, 9), change=0.3, where={"kind": "b"})]
    truth, calendar = {}, Calendar("quarter", year_end=5)
    for row in cover.itertuples():
        later = [each for each in changes if each.date.toordinal() > row.written]
        factor = np.prod([1 + each.change for each in later if each.where.get("kind", row.kind) == row.kind])
        for day in range(row.start, min(row.end, date(2013, 1, 1).toordinal())):
            key = row.kind, calendar.origin_of(month_of(date.fromordinal(day)))
            truth[key] = truth.get(key, 0) + row.premium * factor / (row.end - row.start)
    portfolio = Portfolio((), ("kind",), VALUATION, cover, dated=True)
    table = earned(portfolio, ["kind"], calendar, changes).set_index(["kind", "origin"])
    assert table["on_level_premium"].to_dict() == pytest.approx(truth)
