"""Every triangle here is 8 × 8 and every run has one length, so that the sampler is compiled once."""

import sys

import numpy as np
import pytest
from scipy import stats

from rssm_model.method import CannotFit
from rssm_model.shrinkage import fit_mcmc, rectangle_of, shrinkage_mcmc
from schemas.companions import ShrinkageSettings
from tests.support.companion_cases import gamma_book, given, note

ROW, COLUMN = np.indices((8, 8)) + 1
PAST = ROW + COLUMN <= 9
ROW_FACTORS = np.exp(0.15 * np.maximum(np.arange(1, 9) - 4, 0))
TRUTH, SCALE = 300 * ROW_FACTORS[:, None] * np.exp(-0.4 * (COLUMN - 1)), 0.2
ONE_MODEL = {
    "chains": 2,
    "warmup": 150,
    "draws": 250,
    "directions": [["row", "column"]],
    "priors": ["laplace"],
    "additive": False,
    "drop_variables": False,
}


def fitted(truth=TRUTH, **changes):
    values = np.where(PAST, np.random.default_rng(0).gamma(truth / SCALE, SCALE), np.nan)
    return fit_mcmc(rectangle_of(values), ShrinkageSettings(**ONE_MODEL | changes))


@pytest.fixture
def bayes_extra():
    pytest.importorskip("numpyro")


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    with pytest.raises(CannotFit, match=r'pip install -c constraints.txt "\.\[bayes\]"'):
        shrinkage_mcmc(given(gamma_book(np.full(8, 0.7))))


def test_it_recovers_known_parameters_and_loo_chooses_among_models(bayes_extra):
    directions = [["row", "column"], ["column", "diagonal"]]
    fit = fitted(directions=directions, priors=["laplace", "cauchy", "normal"], drop_variables=True)
    models = fit.models.set_index("model")
    assert models.loc["row + column, laplace", "loo"] > models.loc["column + diagonal, laplace", "loo"] + 10
    # Two slope changes are real: the heavier the prior's tails, the smaller the scale that it needs.
    assert models["prior_scale"][
        [f"row + column, {prior}" for prior in ("cauchy", "laplace", "normal")]
    ].is_monotonic_increasing
    selected = models.query("selected").iloc[0]
    assert selected["variables"] < 14
    assert selected["r_hat"] < 1.05

    rows = fit.factors.query("direction == 'row'")
    assert rows["factor"].to_numpy() == pytest.approx(ROW_FACTORS, rel=0.05)
    assert 0.6 * SCALE < fit.scale < 1.6 * SCALE
    low, high = np.percentile(fit.future.sum(axis=1), [0.25, 99.75])
    assert low < TRUTH[~PAST].sum() < high < 1.3 * low


def test_the_posterior_is_the_one_that_quadrature_gives(bayes_extra):
    """With one slope left, the posterior has four dimensions, and a grid can integrate it."""
    from rssm_model.shrinkage.design import VAGUE, Model, design_of
    from rssm_model.shrinkage.sampler import sample

    values = np.where(PAST, np.random.default_rng(1).gamma(5 * np.exp(-0.05 * COLUMN), 2), np.nan)
    design, y, lag = design_of(rectangle_of(values)), values[PAST], COLUMN[PAST] - 1
    columns = np.flatnonzero(design.direction == "column")
    chains = sample(design, Model(("column",), dropped=tuple(columns[1:])), ShrinkageSettings(**ONE_MODEL))

    axes = np.linspace(1.5, 2.9, 30), np.linspace(-0.25, 0.15, 401), np.linspace(-0.6, 1.8, 16)
    constant, slope, log_scale = grid = np.meshgrid(*axes, indexing="ij")
    shape = np.exp((constant - log_scale)[..., None] + slope[..., None] * lag)
    density = np.exp(stats.gamma.logpdf(y, shape, scale=np.exp(log_scale)[..., None]).sum(axis=-1))
    density *= stats.norm.pdf(constant, np.log(y.mean()), VAGUE)
    density *= stats.norm.pdf(log_scale, np.log(y.mean() / 10), VAGUE)
    edges = np.append(axes[1] - 0.0005, 0.1505)[:, None]
    density *= np.diff(stats.laplace.cdf(edges, scale=np.geomspace(1e-4, 10, 200)).mean(axis=1))[:, None]
    for index, points in zip([0, columns[0], -1], grid, strict=True):
        draws = chains.parameters[..., index]
        assert draws.mean() == pytest.approx(np.average(points, weights=density), abs=0.4 * draws.std())


def test_the_additive_term_wins_where_there_is_one(bayes_extra):
    fit = fitted(100 * np.exp(0.4 * ROW - 1.2 * COLUMN) + 100, additive=None)
    loo = fit.models.set_index("model")["loo"]
    assert loo["row + column + additive, laplace"] > loo["row + column, laplace"] + 10


def test_the_predictive_reserve_is_centred_on_the_estimate_and_a_wild_cell_is_flagged(bayes_extra):
    experience = gamma_book(np.full((2, 8), 0.7))
    estimate = shrinkage_mcmc(inputs := given(experience, shrinkage=ONE_MODEL, development={"tail": 1.05}))
    reserve = estimate.tables["shrinkage_reserve"].iloc[0]
    assert reserve["mean"] == pytest.approx((estimate.ultimate - inputs.developed.latest).sum(), rel=0.005)
    assert estimate.tables["shrinkage_reserve_by_origin"]["mean"].sum() == pytest.approx(reserve["mean"])
    assert reserve["p5"] < reserve["mean"] < reserve["p95"]

    experience.booked["paid"][:, 7, 0] *= 3
    wild = shrinkage_mcmc(given(experience, shrinkage=ONE_MODEL))
    assert "Pareto k" in note(wild, "shrinkage_bad_fit").message
