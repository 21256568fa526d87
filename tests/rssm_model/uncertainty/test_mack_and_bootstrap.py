import numpy as np
import pytest
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM

from rssm_model.triangles.totals import line_total
from rssm_model.uncertainty import mack, odp_bootstrap
from rssm_model.uncertainty.mack import mack_percentile, mack_quantiles
from tests.support.triangle_cases import published


def diagonal(triangle):
    return np.fliplr(triangle).diagonal()


@pytest.mark.parametrize(
    ("name", "reserve", "error"),
    [("njm", 373_346.30, 10_934.65), ("genins", 18_680_855.61, 2_447_094.86), ("raa", 52_135.23, 26_909.01)],
)
def test_mack_gives_the_reference_values(name, reserve, error):
    triangle = published(name)
    fitted = mack(triangle[None])
    assert fitted.ultimate.sum() - diagonal(triangle).sum() == pytest.approx(reserve, abs=0.005)
    assert fitted.total_standard_error[0] == pytest.approx(error, abs=0.005)


@pytest.mark.filterwarnings("ignore:Parsing integer or float values")  # inside the peer
def test_mack_by_origin_agrees_with_the_peer():
    import chainladder

    sample = chainladder.Development(sigma_interpolation="mack").fit_transform(
        chainladder.load_sample("genins")
    )
    peer = chainladder.MackChainladder().fit(sample).mack_std_err_.values[0, 0, :, -1]
    np.testing.assert_allclose(mack(published("genins")[None]).standard_error[0], np.nan_to_num(peer))


def test_mack_to_a_horizon_is_mack_on_the_triangle_cut_at_that_age():
    triangle = published("genins")[None]
    cut = triangle.copy()
    cut[..., 6:] = np.where(np.isnan(cut[..., 6:]), np.nan, cut[..., 5:6])
    stopped = mack(triangle, horizon=np.full((1, 10), 5))
    assert stopped.total_standard_error == pytest.approx(mack(cut).total_standard_error)
    assert stopped.total_standard_error < mack(triangle).total_standard_error


@pytest.mark.parametrize("mean", [100.0, -100.0])
def test_mack_percentiles_invert_its_quantiles(mean):
    levels = np.array([0.05, 0.5, 0.99])
    found = [mack_percentile(mean, 40.0, amount) for amount in mack_quantiles(mean, 40.0, levels)]
    assert found == pytest.approx(levels)


def test_the_bootstrap_agrees_with_the_analytic_odp_error():
    increments = np.diff(published("genins"), prepend=0.0).ravel()
    known, dummies = ~np.isnan(increments), np.eye(10)
    design = np.hstack([np.repeat(dummies, 10, axis=0), np.tile(dummies, (10, 1))[:, 1:]])
    glm = GLM(increments[known], design[known], family=Poisson()).fit(scale="X2")
    future = glm.predict(design[~known])
    gradient = future @ design[~known]
    error = np.sqrt(glm.scale * future.sum() + gradient @ glm.cov_params() @ gradient)

    draws = odp_bootstrap(published("genins"), 40_000, np.random.default_rng(0))
    assert draws.mean() == pytest.approx(future.sum(), rel=0.015)
    assert draws.std() == pytest.approx(error, rel=0.035)


def test_a_triangle_without_noise_has_no_spread():
    triangle = np.outer([100.0, 120, 90, 150], [0.4, 0.7, 0.9, 1.0])
    triangle[np.add.outer(range(4), range(4)) > 3] = np.nan
    share = np.array([1, 1, 1, 0.5])
    reserve = 12 + 27 + (75 - 60)
    np.testing.assert_allclose(odp_bootstrap(triangle, 100, np.random.default_rng(0)), 12 + 27 + 90)
    fitted = mack(triangle[None], share=share)
    assert fitted.ultimate.sum() - diagonal(triangle).sum() == pytest.approx(reserve)
    assert fitted.total_standard_error == pytest.approx(0, abs=1e-6)
    np.testing.assert_allclose(odp_bootstrap(triangle, 100, np.random.default_rng(0), share=share), reserve)


def test_two_origins_are_too_few_for_either():
    triangle = np.array([[10.0, 15.0], [12.0, np.nan]])
    assert np.isnan(mack(triangle[None]).total_standard_error).all()
    assert odp_bootstrap(triangle, 100, np.random.default_rng(0)) is None


def test_a_gap_in_one_segment_does_not_pass_for_development_in_the_line():
    full = np.outer([100.0, 120, 90], [0.5, 0.8, 1.0])
    full[np.add.outer(range(3), range(3)) > 2] = np.nan
    gapped = 2 * full
    gapped[0, 0] = gapped[1, 1] = np.nan
    np.testing.assert_allclose(line_total(np.stack([full, gapped])), 3 * full)
