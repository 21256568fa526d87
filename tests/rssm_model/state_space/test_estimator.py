import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from rssm_model.state_space import RSSM
from schemas.refusal import Refusal
from tests.support.panels import dense_design, glum_means, random_panel

RNG = np.random.default_rng


def series(values, **columns):
    return pd.DataFrame({"period": np.arange(len(values)), **columns}), np.asarray(values, float)


def test_row_order_changes_nothing():
    frame, levels = random_panel(0)
    shuffled = frame.sample(frac=1, random_state=1)
    first, second = (RSSM(segments=levels).fit(rows, rows["y"], rows["weight"]) for rows in (frame, shuffled))
    np.testing.assert_array_equal(first.predict(frame), second.predict(frame))
    pd.testing.assert_frame_equal(first.cv_, second.cv_)


def test_a_weight_of_two_is_two_rows_and_a_forecast_row_is_none():
    frame, levels = random_panel(1)
    model = RSSM(segments=levels, momentum=0.5, penalty=0.002)
    doubled = clone(model).fit(frame, frame["y"], frame["weight"] * np.where(frame.index < 9, 2, 1))
    rows = pd.concat([frame, frame[:9], frame[:1].assign(period=2020, y=np.nan, weight=0.0)])
    np.testing.assert_allclose(
        model.fit(rows, rows["y"], rows["weight"]).predict(frame), doubled.predict(frame), rtol=1e-6
    )


def test_a_forecast_continues_the_last_change_at_the_rate_of_the_momentum():
    frame, y = series(np.exp([0, 0, 0, 0, 0.1, 0.25, 0.4]))
    model = RSSM(momentum=0.5, penalty=1e-4).fit(frame, y)
    ahead = model.forecast(3)
    changes = np.diff(np.log([*model.predict(frame)[-2:], *ahead["forecast"]]))
    assert ahead["period"].tolist() == [7, 8, 9]
    assert changes[0] > 0.1
    np.testing.assert_allclose(changes[1:] / changes[:-1], 0.5)


def test_drift_and_seasons_are_carried_into_the_forecast():
    quarters = pd.period_range("2019Q3", periods=28, freq="Q")
    truth = np.exp(0.02 * np.arange(28)) * np.where(quarters.quarter == 1, 1.3, 1)
    frame = pd.DataFrame({"period": quarters})
    model = RSSM(drift=True, seasons=4, momentum=0, walk_penalty=10).fit(frame[:24], truth[:24])
    ahead = model.forecast(4)
    assert ahead["period"].tolist() == list(quarters[24:])
    np.testing.assert_allclose(ahead["forecast"], truth[24:], rtol=0.01)
    assert model.coefficients_.set_index("variable")["effect"]["season 1"] > 0.2


def test_level_reversion_returns_to_the_mean_and_extra_dispersion_does_not_last():
    frame, y = series([1, 1, 1, 1, 1, 1, 1, 2])
    plain, reverting, spiked = (
        RSSM(momentum=0, penalty=1e-4, **options).fit(frame, y).forecast(12)["forecast"].to_numpy()
        for options in ({}, {"level_reversion": 0.5}, {"extra_dispersion": 0.1})
    )
    np.testing.assert_allclose(plain, 2, rtol=0.01)
    np.testing.assert_allclose(reverting[[0, -1]], [2**0.5, 1], rtol=0.01)
    np.testing.assert_allclose(spiked, 1, rtol=0.05)


def test_a_walk_on_the_trend_finds_a_change_of_slope():
    frame, y = series(np.exp(0.05 * np.maximum(np.arange(16) - 7, 0)))
    model = RSSM(trend_walk=True, momentum=0, penalty=1e-5).fit(frame, y)
    assert model.forecast(2)["forecast"].iloc[-1] == pytest.approx(np.exp(0.5), rel=0.01)


def test_the_coefficient_table_says_what_moved_where_and_when():
    frame = pd.MultiIndex.from_product(
        [["East", "West", "North"], ["x", "y", "z"], range(2010, 2022)]
    ).to_frame(index=False, name=["region", "class", "year"])
    moved = (frame["region"] == "West") & (frame["year"] >= 2016)
    y = np.where(moved, 1.4, 1) * RNG(0).gamma(2500, 1 / 2500, len(frame))
    model = RSSM("year", segments=["region", "class"], momentum=0).fit(frame, y)
    walks = model.coefficients_.query("term == 'walk'")
    top = walks.loc[walks["effect"].idxmax()]
    assert (top["level"], top["node"], top["period"]) == ("region", "West", 2016)
    assert top["effect"] == pytest.approx(0.4, abs=0.06)
    # A class that the fit never saw takes its region's value.
    unseen = pd.DataFrame({"region": "West", "class": "new", "year": [2012, 2020]})
    np.testing.assert_allclose(model.predict(unseen), [1, 1.4], rtol=0.03)


def test_crossed_segmentations_agree_with_glum():
    frame, levels = random_panel(2, dirty=False)
    model = RSSM(segments=levels[:1], crossed=levels[1:], momentum=0.4, penalty=0.003, folds=2)
    model.fit(frame, frame["y"], frame["weight"])
    first, second = (dense_design(frame, [level], 0.4)[0] for level in levels)
    expected = glum_means(np.hstack([first, second[:, 7:]]), frame, 0.003)  # the book's seven walks only once
    np.testing.assert_allclose(model.predict(frame), expected, rtol=1e-3)


@pytest.mark.parametrize("intercept", [True, False])
def test_under_a_huge_penalty_the_offset_is_all_that_is_left(intercept):
    frame, y = series([0.9, 0.7, 1.1, 0.8, 1.0, 0.9], prior=[0.5, 0.5, 0.5, 0.6, 0.6, 0.6])
    model = RSSM(offset="prior", intercept=intercept, family="poisson", penalty=1e6, momentum=0).fit(frame, y)
    np.testing.assert_allclose(model.predict(frame), frame["prior"] * (5.4 / 3.3 if intercept else 1))


def test_the_coefficient_of_a_number_walks():
    rng = RNG(0)
    frame = pd.DataFrame({"period": np.repeat(np.arange(6), 60), "size": rng.normal(size=360)})
    y = np.where(frame["period"] < 3, 1, 3) * frame["size"] + rng.normal(0, 0.1, 360)
    model = RSSM(walking=["size"], family="normal", momentum=0, penalty=1e-3, folds=2).fit(frame, y)
    at = pd.DataFrame({"period": [1, 1, 5, 5], "size": [0, 1, 0, 1]})
    np.testing.assert_allclose(np.diff(model.predict(at))[::2], [1, 3], atol=0.06)


def test_a_two_dimensional_walk_finds_a_corner():
    frame = pd.MultiIndex.from_product([[0], range(7), range(7)]).to_frame(
        index=False, name=["period", "x", "z"]
    )
    truth = np.where((frame["x"] >= 3) & (frame["z"] >= 5), 2.0, 1.0)
    model = RSSM(surfaces=[("x", "z")], penalty=1e-4, folds=2).fit(frame, truth)
    np.testing.assert_allclose(model.predict(frame), truth, rtol=0.02)
    assert model.coefficients_.sort_values("effect")["variable"].iloc[-1] == "x × z"


def test_cross_validation_finds_the_lag_of_an_index():
    rate = 1 + 0.3 * RNG(0).random(32)
    frame, y = series(np.exp(np.r_[rate[0], rate[0], rate[:-2]]), rate=rate)
    model = RSSM(indexes={"rate": [0, 1, 2, 3]}, momentum=0).fit(frame[:30], y[:30])
    assert model.lags_ == {"rate": 2}
    np.testing.assert_allclose(model.forecast(2)["forecast"], y[30:], rtol=0.01)
    later = pd.DataFrame({"period": [30, 31, 32], "rate": [1.5, 1.5, 1.5]})
    assert model.predict(later)[-1] == pytest.approx(np.exp(1.5), rel=0.01)
    with pytest.raises(Refusal, match="differs from its values in the fit"):
        model.predict(frame.assign(rate=2.0))


def test_folds_by_entity_stop_a_model_from_learning_its_own_rows():
    rng = RNG(0)
    frame = pd.DataFrame({"policy": np.repeat(np.arange(30), 8), "period": np.repeat(np.arange(30), 8)})
    y = np.repeat(rng.gamma(5, 0.2, 30), 8)  # noise that is the same on all of a policy's rows
    by_row, by_policy = (RSSM(momentum=0, entity=name, repeats=2).fit(frame, y) for name in (None, "policy"))
    assert by_policy.penalty_ > 100 * by_row.penalty_


def test_a_separate_walk_penalty_is_chosen():
    frame, levels = random_panel(3, dirty=False)
    y = frame.groupby(levels)["truth"].transform("mean") * RNG(0).gamma(50, 1 / 50, len(frame))
    assert RSSM(segments=levels, momentum=0, walk_penalty=[0.1, 10]).fit(frame, y).walk_penalty_ == 10


def test_too_few_rows_fall_back_to_the_mean_and_say_so():
    frame, y = series([1, 2, 6])
    model = RSSM().fit(frame, y)
    np.testing.assert_allclose(model.predict(frame), 3)
    assert [note.code for note in model.notes_] == ["rssm_too_small"]


@pytest.mark.parametrize(
    ("options", "columns", "y", "cause"),
    [
        ({"segments": ["region"]}, {}, [1, 2, 3], "no column 'region'"),
        ({"segments": ["region"]}, {"region": ["a", None, "b"]}, [1, 2, 3], "empty in 1 rows"),
        ({}, {"period": ["2024Q1", "2024Q2", "2024Q3"]}, [1, 2, 3], "whole numbers"),
        ({}, {"period": [219, 2020, 2021]}, [1, 2, 3], "mistyped"),
        ({}, {}, [1, -2, 3], "-2"),
        ({}, {}, [1, np.nan, 3], "weight of 0"),
        ({}, {}, [1, 2], "one value for each"),
        ({"family": "gamma"}, {}, [1, 0, 3], "gamma family cannot"),
        ({"offset": "prior"}, {"prior": [-0.3, 0.1, 0.2]}, [1, 2, 3], "not its log"),
        ({"momentum": 2}, {}, [1, 2, 3], "momentum"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, columns, y, cause):
    with pytest.raises(ValueError, match=cause):
        RSSM(**options).fit(pd.DataFrame({"period": [1, 2, 3]} | columns), y)
