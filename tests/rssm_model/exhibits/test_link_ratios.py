"""The link ratio exhibit, against chainladder-python on the RAA triangle."""

import chainladder as cl
import numpy as np
import pandas as pd
import pytest

from rssm_model.exhibits.link_ratios import AVERAGES, earlier_selected, link_ratios
from rssm_model.grid.periods import Calendar
from rssm_model.triangles import experience_from_arrays
from schemas.development import DevelopmentSettings
from tests.support.quiet_books import QuietBook, december, paid_share
from tests.support.triangle_cases import developed_with

RAA = cl.load_sample("raa")
LINE = experience_from_arrays(np.ones(10), paid=RAA.values[0, 0], first_origin="1981")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", AVERAGES)
def test_each_average_is_chainladders(name):
    asked = dict(AVERAGES[name].settings)
    peer = cl.Development(n_periods=asked.pop("periods", -1), **asked).fit(RAA).ldf_.values.ravel()
    np.testing.assert_allclose(link_ratios(LINE, "paid", DevelopmentSettings()).averages[name], peer)


def test_ratios_left_out_are_shown_and_marked():
    settings = DevelopmentSettings(exclude=[{"origin": "1982", "age": 12}], periods=8)
    shown = link_ratios(LINE, "paid", settings)
    np.testing.assert_allclose(shown.ratio[:9], RAA.link_ratio.values[0, 0], rtol=1e-3)
    assert np.argwhere(shown.excluded).tolist() == [[1, 0]]
    assert np.argwhere(~shown.used & ~np.isnan(shown.ratio)).tolist() == [[0, 0], [1, 0]]
    peer = cl.Development(drop=("1982", 12)).fit(RAA).ldf_.values.ravel()
    np.testing.assert_allclose(shown.averages["volume"], peer)
    assert shown.shade[1, 0] == 3 and shown.shade[0, 0] < 0  # 40.4 and 1.65


def test_last_quarters_factors_are_read_at_todays_ages():
    """In September the year is three quarters earned. Without noise, its pattern is December's."""
    book = QuietBook(shares={"paid": paid_share})
    september, today = (book.at(december(2021) - months, Calendar()) for months in (3, 0))
    then = pd.DataFrame(
        {"basis": "paid", "age": september.ages, "cdf": developed_with(september).cdf_by_age[0]}
    )
    read = earlier_selected(then.assign(path=[()] * len(then)), today, "paid", -1)
    np.testing.assert_allclose(read[:3], developed_with(today).ldf[0, :3], rtol=0.01)


def test_last_quarters_factors_stand_where_the_ages_are_the_same():
    then = pd.DataFrame({"path": [()] * 3, "basis": "paid", "cdf": [5, 1 / 0.6, 1.25]})
    same_ages = earlier_selected(then.assign(age=[12, 24, 36]), LINE, "paid", -1)
    np.testing.assert_allclose(same_ages[:4], [3, 0.8 / 0.6, 1.25, np.nan])
