from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rssm_model.development.credibility import Prior, likeliest_prior, pooled_departures
from tests.support.triangle_cases import developed_with, noisy_segments, small


def miss(experience, truth, **settings):
    return np.abs(np.log(developed_with(experience, **settings).ldf[:, :-1] / truth)).mean()


def varied_book(seed):
    rng = np.random.default_rng(seed)
    return noisy_segments(rng.uniform(0.25, 0.45, 40), np.geomspace(20, 20_000, 40), seed)


@pytest.mark.parametrize("seed", range(3))
def test_weighted_factors_are_nearer_the_truth_than_own_or_the_lines(seed):
    book = varied_book(seed)
    assert miss(*book) < 0.85 * min(miss(*book, pattern="segment"), miss(*book, pattern="line"))
    assert miss(*book) < miss(*book, pool_ages=False)


def test_a_large_segment_keeps_its_pattern_and_a_thin_one_borrows():
    experience, _ = noisy_segments([0.3, 0.35, 0.4, 0.5, 0.35], [1e4, 1e4, 1e4, 1e6, 3])
    table = developed_with(experience).tables["factors"].query("age == 12").set_index("segment_index")
    assert table.loc[3, "credibility"] > 0.99 and table.loc[4, "credibility"] < 0.5
    assert table.loc[3, "selected_factor"] == pytest.approx(1.5, abs=0.005)


def test_the_table_shows_how_each_factor_was_reached():
    developed = developed_with(varied_book(0)[0])
    rows = developed.tables["factors"].query("segment_index >= 0 and age < 120")
    weighted = rows["credibility"] * rows["own_factor"] + (1 - rows["credibility"]) * rows["complement"]
    assert_allclose(weighted, developed.ldf[:, :-1].ravel())


def test_a_thin_subsegment_borrows_from_its_own_segment():
    paths = [[segment, region] for segment in ("Fast", "Slow") for region in "abc"]
    experience, truth = noisy_segments(
        [0.6] * 3 + [0.2] * 3, [1e4, 1e4, 3] * 2, levels=["segment", "region"], segments=paths
    )
    assert_allclose(developed_with(experience).ldf[[2, 5], 0], truth[[2, 5], 0], rtol=0.03)


def test_segments_whose_ratios_never_vary_keep_them():
    paid = [np.tile(row, (3, 1)) for row in ([10, 20, 30], [100, 110, 121])]
    assert_allclose(developed_with(small(np.ones((2, 3)), paid=paid)).ldf, [[2, 1.5, 1], [1.1, 1.1, 1]], 1e-6)


def test_one_wild_segment_does_not_move_the_others():
    experience, _ = varied_book(1)
    paid = experience.booked["paid"].copy()
    paid[30] *= np.random.default_rng(0).choice([-5, 0, 1, 40], paid[30].shape)
    before, after = (
        developed_with(each).ldf for each in (experience, replace(experience, booked={"paid": paid}))
    )
    moved = np.abs(np.delete(after / before, 30, axis=0) - 1)
    assert moved.mean() < 0.002 and moved.max() < 0.06


def test_factors_do_not_depend_on_the_currency_unit():
    experience, _ = varied_book(2)
    in_cents = replace(experience, booked={"paid": 1e5 * experience.booked["paid"]})
    assert_allclose(developed_with(in_cents).ldf, developed_with(experience).ldf)


def test_a_given_decay_weights_each_diagonal():
    expected = (150 / 4 + 176 / 2 + 168) / (100 / 4 + 110 / 2 + 120)
    assert developed_with(small(), decay=0.5).ldf[0, 0] == pytest.approx(expected)


def test_pooling_over_ages_is_the_gaussian_posterior():
    rng = np.random.default_rng(0)
    seen, precision = rng.normal(size=(1, 7)), rng.uniform(0, 9, (1, 7)) * (np.arange(7) != 3)
    covariance = 0.4**2 * 0.8 ** np.abs(np.subtract.outer(np.arange(7), np.arange(7)))
    expected = np.linalg.solve(np.linalg.inv(covariance) + np.diag(precision[0]), (precision * seen)[0])
    suggested, credibility = pooled_departures(seen, precision, Prior(0.4, 0.8))
    assert_allclose((credibility * seen + (1 - credibility) * suggested)[0], expected)


def test_the_spread_and_correlation_are_recovered():
    rng = np.random.default_rng(0)
    covariance = 0.32**2 * 0.9 ** np.abs(np.subtract.outer(np.arange(9), np.arange(9)))
    seen = rng.multivariate_normal(np.zeros(9), covariance, 300) + rng.normal(0, 0.1, (300, 9))
    prior = likeliest_prior(seen, np.full(seen.shape, 100.0), np.array([0, 0.5, 0.9]), freedom=4.0)
    assert prior.correlation == 0.9 and 0.2 < prior.spread < 0.4
