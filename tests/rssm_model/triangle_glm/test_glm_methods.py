from dataclasses import replace

import numpy as np
import pytest

from examples.companions.glm_article import FORMULAS, new_jersey_paid
from rssm_model.classical.basic import chain_ladder
from rssm_model.method import CannotFit
from rssm_model.triangle_glm import formula_glm, odp_glm
from rssm_model.triangles import experience_from_arrays
from rssm_model.triangles.totals import line_total, shown_total
from tests.support.companion_cases import gamma_book, given, note
from tests.support.schedule_p import whole_line
from tests.support.triangle_cases import months_early

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def new_jersey(paid=None):
    return experience_from_arrays(np.full(10, 250_000), paid=new_jersey_paid() if paid is None else paid)


def test_the_closed_form_is_glums_fit_with_its_errors_and_residuals():
    inputs = given(new_jersey(), glm={"formula": FORMULAS[1]})
    closed, solved = odp_glm(inputs), formula_glm(inputs)
    assert closed.tables["glm_summary"]["reserve"].item() == pytest.approx(373_346.297, abs=5e-4)
    assert closed.projection == pytest.approx(solved.projection)
    assert list(closed.tables["glm_coefficients"]["term"]) == list(solved.tables["glm_coefficients"]["term"])
    for name, table in closed.tables.items():
        ours, theirs = (each.select_dtypes("number").to_numpy() for each in (table, solved.tables[name]))
        assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("months", [0, 6])
@pytest.mark.parametrize("seed", range(4))
def test_it_is_the_chain_ladder_with_falls_gaps_a_tail_and_an_unfinished_year(seed, months):
    rng = np.random.default_rng(seed)
    paid = new_jersey_paid() * rng.uniform(0.85, 1.15, (10, 10))
    paid[rng.integers(2, 10, 6), rng.integers(0, 7, 6)] = np.nan
    paid[rng.integers(2, 10)] *= 0
    inputs = given(months_early(new_jersey(paid), months), development={"tail": 1.07})
    estimate = odp_glm(inputs)
    assert estimate.ultimate == pytest.approx(chain_ladder(inputs).ultimate)
    assert estimate.projection[0, 1:, -1] * 1.07 == pytest.approx(estimate.ultimate[0, 1:])
    assert "keeps the negative" in note(estimate, "glm_negative_increments").message


def test_a_formula_takes_the_tail_and_the_unfinished_year_in_the_same_way():
    inputs = given(months_early(new_jersey(), 3), development={"tail": 1.07}, glm={"formula": FORMULAS[1]})
    assert formula_glm(inputs).ultimate == pytest.approx(chain_ladder(inputs).ultimate)


def test_each_segment_has_its_own_factors_and_an_undefined_one_is_borrowed():
    experience = gamma_book(np.full((2, 6), 0.7))
    experience.booked["paid"][1, :5, 0] = 0
    inputs = given(experience)
    estimate = odp_glm(inputs)
    alone = experience_from_arrays(experience.premium[0], paid=experience.booked["paid"][0])
    assert estimate.ultimate[0] == pytest.approx(chain_ladder(given(alone)).ultimate[0])
    step = estimate.projection[1, 5, 1] / estimate.projection[1, 5, 0]
    assert step == pytest.approx(inputs.developed.ldf[1, 0])
    assert "0002 12–24" in note(estimate, "glm_factor_borrowed").message
    assert set(estimate.tables["glm_residuals"]["segment_index"]) == {-1, 0, 1}


def test_a_gap_in_one_segment_does_not_show_as_a_fall_in_the_total():
    nan = np.nan
    triangles = np.array([[[1, 2], [3, nan]], [[10, nan], [30, nan]]])
    np.testing.assert_array_equal(line_total(triangles), [[11, 22], [33, nan]])
    np.testing.assert_array_equal(shown_total(triangles, np.ones((2, 2), bool)), [[11, nan], [33, nan]])


def test_a_segment_that_the_formula_cannot_fit_takes_the_chain_ladder():
    experience = gamma_book(np.full((3, 6), 0.7))
    experience.booked["paid"][1] *= -0.01
    inputs = given(experience, glm={"formula": "origin + development"})
    estimate = formula_glm(inputs)
    assert estimate.ultimate[1] == pytest.approx(chain_ladder(inputs).ultimate[1])
    assert "1 segment (0002)" in note(estimate, "glm_segment_not_fitted").message
    assert estimate.ultimate[0].mean() == pytest.approx(7000, rel=0.02)


def test_future_inflation_moves_the_reserve_and_double_counting_is_flagged():
    experience = replace(new_jersey(), premium=np.linspace(2e5, 3e5, 10)[None])

    def estimate(formula, rate):
        table = {"formula": formula, "premium_offset": True, "future_inflation": rate}
        return formula_glm(given(experience, glm=table))

    still, rising = (estimate("C(development) + calendar", rate) for rate in (0, 0.03))
    assert np.diff(rising.projection[0, 9]) == pytest.approx(
        np.diff(still.projection[0, 9]) * 1.03 ** np.arange(1, 10)
    )
    assert note(rising, "glm_future_inflation").level == "info"
    hidden = estimate("C(origin) + C(development) + hinge(calendar, 6)", 0.03)
    assert "counted twice" in note(hidden, "glm_future_inflation").message
    for formula, rate in [
        ("C(origin) + C(development) + calendar", 0.03),
        ("C(calendar) + development", None),
    ]:
        with pytest.raises(CannotFit, match="do not determine"):
            estimate(formula, rate)


@pytest.mark.parametrize("basis", ["paid", "reported"])
@pytest.mark.parametrize("formula", [FORMULAS[1], "origin + development + log(development)"])
def test_formulas_run_on_a_dirty_line(formula, basis):
    estimate = formula_glm(given(whole_line("medmal")[0], basis, glm={"formula": formula}))
    assert np.isfinite(estimate.ultimate).all()
    assert len(estimate.tables["glm_summary"]) > 15
