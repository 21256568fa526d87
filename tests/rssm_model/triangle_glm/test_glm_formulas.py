import numpy as np
import pytest
import statsmodels.api as sm

from examples.companions.glm_article import FORMULAS, new_jersey_paid
from rssm_model.method import CannotFit
from rssm_model.triangle_glm import fit_glm
from schemas.refusal import Refusal

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

# From the summaries in "Reserving with GLMs": scale, deviance, coefficients and standard errors.
PUBLISHED = {
    1: (
        114.54,
        4128.1,
        "10.6568 10.7953 10.8992 10.9890 11.0388 11.0159 11.0081 10.8905 10.8361 10.6911 "
        "-.2047 -.7474 -1.0167 -1.4516 -1.8325 -2.1403 -2.3483 -2.5132 -2.6645",
        ".032 .030 .029 .028 .028 .029 .029 .033 .037 .051 .023 .028 .033 .042 .055 .072 .093 .127 .199",
    ),
    2: (
        102.58,
        4427.0,
        "10.4710 -.2056 -.7501 -1.0148 -1.4520 -1.8305 -2.1422 -2.3527 -2.5137 -2.6609 .2001 -.0179",
        ".034 .021 .026 .031 .040 .052 .068 .088 .120 .188 .014 .001",
    ),
    3: (242.06, 11879, "10.5095 .2042 -.0183 -.3641 .2389", ".052 .022 .002 .009 .088"),
    4: (107.27, 5273.8, "10.4687 .2001 -.0179 -.3577 .2356 .1545", ".035 .014 .001 .006 .059 .019"),
    5: (
        53.933,
        2426.9,
        "10.4904 .2066 -.0183 -.3685 .2720 .0375 .0528 -.0671 .1273 -.0113",
        ".032 .011 .001 .007 .044 .025 .024 .028 .031 .004",
    ),
}
ORIGIN, DEVELOPMENT = np.indices((10, 10)) + 1
CALENDAR = ORIGIN + DEVELOPMENT - 1
PAST = CALENDAR <= 10


@pytest.fixture
def increments():
    return np.diff(new_jersey_paid(), prepend=0)


@pytest.mark.parametrize("model", FORMULAS)
def test_the_articles_five_models(increments, model):
    scale, deviance, *columns = PUBLISHED[model]
    coefficients, errors = (np.array(column.split(), float) for column in columns)
    fit = fit_glm(increments, FORMULAS[model])
    assert (fit.scale, fit.deviance) == pytest.approx((scale, deviance), rel=5e-5)
    assert fit.coefficients["coefficient"].to_numpy() == pytest.approx(coefficients, abs=5.1e-5)
    assert fit.coefficients["standard_error"].to_numpy() == pytest.approx(errors, abs=5.1e-4)


def test_the_articles_reserves(increments):
    assert fit_glm(increments, FORMULAS[1]).reserves.sum() == pytest.approx(373_346.297, abs=5e-4)
    reserves = fit_glm(increments, FORMULAS[5]).reserves
    assert reserves.sum() == pytest.approx(370_493.180, abs=5e-4)
    assert reserves[[0, 1, 9]] == pytest.approx([0, 3618.769139, 101211.917139])


def test_residuals_and_the_offset_agree_with_statsmodels(increments):
    exposure = np.linspace(1, 2, 10)
    fit = fit_glm(increments, "log(development) + development + (3 < calendar <= 7)", exposure=exposure)
    columns = [ORIGIN**0, np.log(DEVELOPMENT), DEVELOPMENT, (CALENDAR > 3) & (CALENDAR <= 7)]
    design = np.stack(columns, axis=-1)[PAST]
    model = sm.GLM(increments[PAST], design, sm.families.Poisson(), exposure=exposure[ORIGIN - 1][PAST])
    peer = model.fit(scale="X2")
    expected = peer.resid_deviance / np.sqrt(peer.scale * (1 - peer.get_hat_matrix_diag()))
    assert fit.coefficients["coefficient"].to_numpy() == pytest.approx(peer.params)
    assert fit.residuals[PAST] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("formula", ["C(development) + calendar", "C(development) + C(calendar)"])
@pytest.mark.parametrize("per_year", [1, 4])
def test_judged_inflation_replaces_the_fitted_trend(formula, per_year):
    level = 1000 * 0.7**DEVELOPMENT
    actual = np.where(PAST, level * 1.05**CALENDAR, np.nan)
    fit = fit_glm(actual, formula, future_inflation=0.02, periods_per_year=per_year)
    assert fit.fitted[PAST] == pytest.approx(actual[PAST])
    assert fit.fitted[~PAST] == pytest.approx(
        (level * 1.05**10 * 1.02 ** ((CALENDAR - 10) / per_year))[~PAST]
    )


def test_a_calendar_trend_continues_and_calendar_levels_do_not():
    truth = 1000 * 0.7**DEVELOPMENT * 1.05**CALENDAR
    actual = np.where(PAST, truth, np.nan)
    assert fit_glm(actual, "C(development) + calendar").fitted == pytest.approx(truth)
    assert np.isnan(fit_glm(actual, "C(development) + C(calendar)").fitted[~PAST]).all()


def test_negative_increments_are_kept_so_every_total_is_matched(increments):
    increments[1, 4], increments[3, 2] = -6000, -500
    fit = fit_glm(increments, "C(development) + origin")
    assert np.where(PAST, fit.fitted, 0).sum(axis=0) == pytest.approx(np.nansum(increments, axis=0))
    assert (ORIGIN * fit.fitted)[PAST].sum() == pytest.approx(np.nansum(ORIGIN * increments))
    assert fit.residuals[1, 4] < -3


def test_a_level_that_totals_zero_or_less_is_fitted_as_zero(increments):
    increments[0, :], increments[1, 8] = 0, -40
    fit = fit_glm(increments, "C(origin) + C(development)")
    assert not fit.fitted[0].any()
    assert not fit.fitted[:, 8].any()
    assert fit.fitted[1:, :8] == pytest.approx(fit_glm(increments[1:, :8], FORMULAS[1]).fitted)


def test_a_term_that_adds_nothing_is_named(increments):
    assert fit_glm(increments, "origin + development + calendar").redundant == ("calendar",)


def test_what_cannot_be_fitted_says_why(increments):
    with pytest.raises(CannotFit, match="no known increment is positive"):
        fit_glm(-increments, "origin")
    with pytest.raises(Refusal, match="not a usable number at origin 1, development 1"):
        fit_glm(increments, "log(development - 1)")
    with pytest.raises(Refusal, match="not a usable number"):
        fit_glm(increments, "origin^9^9^9")
