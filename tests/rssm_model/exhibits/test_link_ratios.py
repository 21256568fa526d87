"""The link ratio exhibit, against chainladder-python on the RAA triangle."""

import chainladder as cl
import numpy as np
import pandas as pd
import pytest

from rssm_model.exhibits.link_ratios import AVERAGES, earlier_selected, link_ratios
from rssm_model.triangles import experience_from_arrays
from schemas.development import DevelopmentSettings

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
    then = pd.DataFrame({"path": [()] * 3, "basis": "paid", "age": [6, 18, 30], "cdf": [5, 1 / 0.6, 1.25]})
    selected = earlier_selected(then, LINE, "paid", -1)
    assert selected[0] == pytest.approx(0.7 / 0.4) and np.isnan(selected[1:]).all()
    same_ages = earlier_selected(then.assign(age=[12, 24, 36]), LINE, "paid", -1)
    np.testing.assert_allclose(same_ages[:4], [3, 0.8 / 0.6, 1.25, np.nan])
