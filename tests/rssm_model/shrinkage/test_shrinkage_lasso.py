import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

from examples.companions import commercial_auto, mortality
from rssm_model.classical.basic import chain_ladder
from rssm_model.method import CannotFit
from rssm_model.shrinkage import fit_lasso, rectangle_of, shrinkage_lasso, slope_changes
from rssm_model.shrinkage.design import VAGUE
from schemas.companions import ShrinkageSettings
from schemas.refusal import Refusal
from tests.support.companion_cases import gamma_book, given, note
from tests.support.triangle_cases import months_early

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROW, COLUMN = np.indices((10, 10)) + 1
PAST = ROW + COLUMN <= 11
PLAIN = {"directions": [["row", "column"]], "additive": False}


def triangle(means, scale, seed=0):
    return np.where(PAST, np.random.default_rng(seed).gamma(means / scale, scale), np.nan)


def test_the_dummies_add_slope_changes_up_to_a_curve():
    dummies = slope_changes([1, 2, 3, 4], 4)
    assert dummies.tolist() == [[0, 0, 0], [1, 0, 0], [2, 1, 0], [3, 2, 1]]
    assert np.diff(dummies @ [0.5, -0.2, 0.1], n=2, prepend=0) == pytest.approx([0.5, -0.2, 0.1])


def test_cells_that_are_not_positive_are_pooled_and_rows_keep_their_totals():
    rectangle = rectangle_of(
        [[5, 4, -6, 2, 0], [-1, 3, 1, 1, np.nan], [1, -2, 0, 0, 0], [2, 2, 2, 2, 2]], [1] * 4
    )
    assert rectangle.observation[:3].tolist() == [[0, 0, 0, 1, 1], [2, 2, 3, 4, -1], [-1] * 5]
    assert rectangle.observed[:5].tolist() == [3, 2, 2, 1, 1]
    with pytest.raises(CannotFit, match="there are 3"):
        rectangle_of([[1, 2], [3, np.nan]])
    with pytest.raises(Refusal, match="one for each row"):
        rectangle_of(np.ones((4, 4)), [1, 2])


def test_the_mode_is_a_general_optimizers():
    values = triangle(np.exp(-0.4 * COLUMN + 0.1 * np.maximum(ROW - 5, 0)), 0.003)
    y, design = values[PAST], np.hstack([slope_changes(index[PAST], 10) for index in (ROW, COLUMN)])

    def loss(point):
        constant, log_scale, plus, minus = *point[:2], *np.split(point[2:], 2)
        shape = np.exp(constant + design @ (plus - minus) - log_scale)
        vague = ((constant - np.log(y.mean())) ** 2 + (log_scale - np.log(y.mean() / 10)) ** 2) / VAGUE**2
        return 8 * point[2:].sum() + vague / 2 - stats.gamma.logpdf(y, shape, scale=np.exp(log_scale)).sum()

    bounds = [(-3, 3), (-9, 0)] + [(0, 0.5)] * 36
    peer = minimize(
        loss, [-1, -3] + [0] * 36, method="SLSQP", bounds=bounds, options={"ftol": 1e-11, "maxiter": 500}
    )
    fit = fit_lasso(rectangle_of(values), ShrinkageSettings(**PLAIN, penalty=8))
    slopes = fit.coefficients["coefficient"].to_numpy()[1:]
    assert slopes == pytest.approx(peer.x[2:20] - peer.x[20:], abs=1e-4)
    assert fit.scale == pytest.approx(np.exp(peer.x[1]), rel=1e-3)
    assert 2 <= np.count_nonzero(slopes) <= 12


def test_it_finds_a_calendar_effect_and_carries_its_slope_on():
    truth = np.exp(-0.3 * COLUMN + 0.1 * np.maximum(ROW + COLUMN - 7, 0))
    settings = ShrinkageSettings(directions=[["row", "column"], ["column", "diagonal"]], additive=False)
    fit = fit_lasso(rectangle_of(triangle(truth, 1e-4)), settings)
    assert fit.models.query("selected")["model"].item() == "column + diagonal, laplace"
    assert fit.fitted[~PAST].sum() == pytest.approx(truth[~PAST].sum(), rel=0.05)


def test_it_finds_an_additive_term():
    truth = np.exp(0.2 * ROW - 0.9 * COLUMN) + 0.2 * np.exp(-0.15 * COLUMN)
    fit = fit_lasso(rectangle_of(triangle(truth, 2e-5)), ShrinkageSettings(directions=[["row", "column"]]))
    assert fit.models.query("selected")["model"].item() == "row + column + additive, laplace"
    additive = fit.factors.query("direction == 'additive'")["factor"].to_numpy()
    # In the first column the other term is so much larger that it hides this one.
    assert additive[1:] == pytest.approx(0.2 * np.exp(-0.15 * np.arange(2, 11)), rel=0.1)


def test_the_mortality_example_finds_the_cohorts_and_beats_the_crude_rates():
    deaths, lives, rates = mortality.simulate()
    fit = fit_lasso(rectangle_of(deaths, lives, diagonal="difference"), mortality.SETTINGS)
    assert "diagonal" in fit.models.query("selected")["model"].item()
    assert np.abs(fit.fitted / lives / rates - 1).mean() < 0.4 * np.abs(deaths / lives / rates - 1).mean()
    assert fit.scale == pytest.approx(1, abs=0.25)


def test_state_farms_reserve_is_near_what_it_paid_later():
    premium, square = commercial_auto.commercial_auto(1767)
    fit = commercial_auto.study("State Farm", fit_lasso)
    later = np.diff(square, prepend=0)[~PAST].sum()
    assert premium @ fit.fitted.sum(axis=1, where=~PAST) == pytest.approx(later, rel=0.15)


@pytest.mark.parametrize("by_segment", [False, True])
def test_as_a_method_it_is_near_the_chain_ladder_on_a_quiet_book(by_segment):
    experience = gamma_book(np.full((2, 8), 0.7), [[1e4], [3e4]], scale=0.05)
    experience.premium[:, -1] /= 2
    settings = {"shrinkage": PLAIN | {"by_segment": by_segment, "penalty": 20}, "development": {"tail": 1.05}}
    inputs = given(months_early(experience, 6), **settings)
    estimate = shrinkage_lasso(inputs)
    assert estimate.ultimate == pytest.approx(chain_ladder(inputs).ultimate, rel=0.015)
    assert set(estimate.tables["shrinkage_factors"]["segment_index"]) == ({0, 1} if by_segment else {-1})


def test_an_origin_without_premium_takes_the_chain_ladder():
    experience = gamma_book(np.full(8, 0.7))
    experience.premium[0, 5] = 0
    inputs = given(experience, shrinkage=PLAIN | {"penalty": 20})
    estimate = shrinkage_lasso(inputs)
    assert estimate.ultimate[0, 5] == pytest.approx(chain_ladder(inputs).ultimate[0, 5])
    assert "1 origin (2005)" in note(estimate, "shrinkage_not_fitted").message


def test_a_triangle_without_noise_is_fitted_exactly():
    truth = np.exp(0.05 * ROW - 0.4 * COLUMN)
    fit = fit_lasso(rectangle_of(np.where(PAST, truth, np.nan)), ShrinkageSettings(**PLAIN, penalty=1))
    assert fit.fitted == pytest.approx(truth, rel=1e-3)
