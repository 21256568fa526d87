"""The model as a study reaches it, through the `[rssm]` table."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rssm_model.development import develop
from rssm_model.grid.periods import Calendar
from rssm_model.state_space import fit_line, tree_engine
from rssm_model.triangles import experience_from_arrays
from schemas.line import LineSettings
from schemas.refusal import Refusal
from tests.support.panels import dense_design, glum_means

PATHS = [("A", "North"), ("A", "South"), ("B", "North"), ("B", "South")]
QUARTERS = [f"{2020 + number // 4}Q{number % 4 + 1}" for number in range(20)]


def fit(ratios, premium=1000.0, **settings):
    """Four subsegments by quarter, with half of each origin's losses paid in its first."""
    ratios = np.broadcast_to(ratios, (4, np.shape(ratios)[-1]))
    premium, pattern = np.broadcast_to(premium, ratios.shape), np.r_[0.5, np.ones(ratios.shape[1] - 1)]
    experience = experience_from_arrays(
        premium, paid=(premium * ratios)[..., None] * pattern, first_origin="2020Q1",
        calendar=Calendar("quarter"), levels=("segment", "region"), segments=PATHS,
    )  # fmt: skip
    line = LineSettings(rssm={"momentum": 0} | settings)
    return fit_line(experience, develop(experience, line)["paid"], line.rssm)


def noisy(periods=10):
    rng = np.random.default_rng(0)
    return 0.7 * np.exp(rng.normal(0, 0.1, (4, periods)).cumsum(axis=1)) * rng.gamma(100, 0.01, (4, periods))


def codes(result):
    return {note.code for note in result.notes}


def test_the_selected_fit_is_section_10_on_the_published_weights():
    premium = [[500], [1000], [4000], [900]]
    result = fit(noisy(), premium, momentum=[0, 0.3], power=1.5, l1_ratio=0.6, combine="best")
    frame = pd.DataFrame([(*path, t) for path in PATHS for t in range(10)], columns=["a", "b", "period"])
    frame = frame.assign(y=result.observed.ravel(), weight=result.weight.ravel())
    matrix = dense_design(frame, ["a", "b"], result.momentum)[0]
    expected = glum_means(matrix, frame, result.penalty, power=1.5, l1_ratio=0.6)
    np.testing.assert_allclose(result.observed, noisy())
    np.testing.assert_allclose(result.fitted[:, :10].ravel(), expected, rtol=1e-3)
    assert "rssm_confirmed" in codes(result)


def test_without_damping_the_weight_is_used_premium():
    result = fit(noisy(), [[500], [1000], [4000], [900]], size_damping=0)
    np.testing.assert_allclose(result.weight[2], [4000] * 9 + [2000])


def test_glum_catches_a_fit_that_is_not_the_optimum(monkeypatch):
    monkeypatch.setattr(tree_engine, "MOST_STEPS", 0)
    assert "rssm_not_confirmed" in codes(fit(noisy(), penalty=1e-3))


def test_a_longer_forecast_changes_no_fit():
    short, long = (fit(noisy(), momentum=0.6, drift=True, forecast_periods=count) for count in (1, 12))
    np.testing.assert_allclose(long.fitted[:, :11], short.fitted, rtol=1e-12)


def test_a_change_is_traced_to_its_subsegment_and_origin():
    ratios = np.full((4, 12), 0.6)
    ratios[2, 7:] = 0.9
    changes = fit(ratios, penalty=1e-4).changes.query("term == 'walk'")
    top = changes.loc[changes["effect"].idxmax()]
    assert (top["depth"], top["node"], top["origin_index"]) == (2, "B / North", 7)
    assert top["effect"] == pytest.approx(0.5, abs=0.03)


def test_a_crossed_level_shares_its_change_across_segments():
    ratios = np.full((4, 8), 0.6)
    ratios[::2, 4:] = 0.8
    changes = fit(ratios, crossed=["region"], penalty=1e-3, folds=2).changes.query("term == 'walk'")
    assert changes.loc[changes["effect"].idxmax(), "node"] == "* / North"


def test_seasonality_reaches_the_forecast():
    result = fit(np.tile([0.9, 0.6, 0.6, 0.6], 4)[:14], seasonality=True)
    np.testing.assert_allclose(result.fitted[0, 14:], [0.6, 0.6, 0.9, 0.6], rtol=0.01)
    assert "season Q1" in set(result.changes["term"])


def test_an_index_is_lagged_and_a_gap_in_it_is_reported():
    rate = 1 + 0.3 * np.random.default_rng(0).random(20)
    index = {"name": "rate", "values": dict(zip(QUARTERS, rate, strict=True)), "lags": [0, 1, 2]}
    truth = 0.2 * np.exp(np.r_[rate[0], rate[:-1]])
    result = fit(truth[:16], index=[index])
    assert result.cv.query("selected")["lags"].item() == "rate: 1"
    np.testing.assert_allclose(result.fitted[0], truth, rtol=0.01)
    assert "rssm_series_gap" in codes(result)


def test_an_offset_without_an_intercept_is_the_complement():
    offsets = [{"loss_ratio": 0.5}, {"segment": ["B"], "loss_ratio": 0.8}]
    result = fit(noisy(), offset=offsets, intercept=False, penalty=1e6)
    np.testing.assert_allclose(result.fitted[:, -1], [0.5, 0.5, 0.8, 0.8])
    with pytest.raises(Refusal, match=r"no .*offset.* for A / North"):
        fit(noisy(), offset=offsets[1:])


def test_a_segment_without_premium_takes_the_level_above():
    result = fit([[0.5] * 8, [0.5] * 8, [0.9] * 8, [0.0] * 8], [[1000], [1000], [1000], [0]])
    assert 0.7 < result.fitted[3, 0] <= 0.9
    assert "rssm_unweighted_segments" in codes(result)


def test_a_line_too_small_to_cross_validate_gets_cape_cod():
    experience = experience_from_arrays([100, 200], paid=[[30, 60], [50, np.nan]])
    settings = LineSettings()
    developed = develop(experience, settings)["paid"]
    result = fit_line(experience, developed, settings.rssm)
    np.testing.assert_allclose(result.apriori, (60 + 50) / (100 + 200 / 2))
    assert result.penalty is None
    assert "rssm_too_small" in codes(result)
    # Fitted on-level, and brought back to each origin's own level.
    levelled = fit_line(experience, replace(developed, on_level=np.array([[1.1, 1.0]])), settings.rssm)
    np.testing.assert_allclose(levelled.apriori[0, :2], levelled.fitted[0, :2] / [1.1, 1.0])


def test_a_runaway_forecast_is_held_level_and_nothing_else_changes():
    ratios = np.full((4, 10), 0.7)
    ratios[0, -2:] = 1.5, 6.0
    free = fit(ratios, momentum=1, penalty=1e-4, forecast_limit=1e9)
    held = fit(ratios, momentum=1, penalty=1e-4)
    assert free.fitted[0, -1] > 100
    np.testing.assert_allclose(held.fitted[0, 10:], np.average(free.fitted[0, 6:10], weights=[2, 2, 2, 1]))
    np.testing.assert_allclose(held.fitted[0, :10], free.fitted[0, :10])
    np.testing.assert_allclose(held.fitted[1:], free.fitted[1:])
    assert codes(held) - codes(free) == {"rssm_steep_forecast"}
