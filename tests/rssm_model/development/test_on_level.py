import chainladder as cl
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support.triangle_cases import developed_with, friedland, months_early, small, two_segments

RATES = {"2000-07-01": 0.05, "2002-01-01": 0.075, "2003-04-01": 0.15, "2007-10-01": -0.2}


def levelled(experience, changes, **more):
    history = [{"date": day, "change": change} for day, change in changes.items()]
    return developed_with(experience, adjustments={"rate_changes": history, **more})


def test_the_parallelogram_by_hand():
    """A rise on 1 July reaches an eighth of that year's earned premium and seven eighths of the next's."""
    developed = levelled(small(), {"2001-07-01": 0.1})
    assert_allclose(developed.on_level[0], np.array([1, 1.0125, 1.0875, 1.1]) / 1.1)
    assert_allclose(developed.used_premium, developed_with(small()).used_premium / developed.on_level)


@pytest.mark.parametrize(
    ("months", "theirs"), [(12, {}), (6, {"policy_length": 6}), (0, {"vertical_line": True})]
)
def test_rate_factors_agree_with_chainladder(months, theirs):
    history = pd.DataFrame({"date": pd.to_datetime(list(RATES)), "change": RATES.values()})
    peer = cl.ParallelogramOLF(history, change_col="change", date_col="date", **theirs)
    expected = peer.fit(cl.load_sample("friedland_xyz_auto_bi")["Earned Premium"].latest_diagonal).olf_
    developed = levelled(friedland("friedland_xyz_auto_bi"), RATES, policy_months=months)
    assert_allclose(developed.tables["on_level"]["rate_factor"], expected.values.ravel(), rtol=1e-9)


def test_an_unfinished_year_is_levelled_over_the_months_that_have_passed():
    developed = levelled(months_early(small(), 6), {"2003-01-01": 0.2})
    assert developed.on_level[0, -1] == pytest.approx(1.05 / 1.2)


def test_a_change_after_the_valuation_is_not_seen():
    assert (levelled(small(), {"2004-01-01": 0.3}).on_level == 1).all()


def test_a_change_for_one_segment_leaves_the_others():
    history = [{"date": "2002-01-01", "change": 0.25, "segment": ["West"]}]
    assert_allclose(
        developed_with(two_segments(), adjustments={"rate_changes": history}).on_level[:, 0], [1, 0.8]
    )


def test_trend_brings_losses_to_the_last_origin():
    developed = developed_with(small(), adjustments={"loss_trend": 0.1})
    assert_allclose(developed.observed / developed_with(small()).observed, [[1.331, 1.21, 1.1, 1]])
