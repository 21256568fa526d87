import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rssm_model.grid.periods import Calendar
from schemas.refusal import Refusal
from tests.support.triangle_cases import PAID, REPORTED, small, studied, two_segments


@pytest.fixture(scope="module")
def model():
    return studied(two_segments()).selection


def overridden(*overrides):
    return studied(two_segments(), overrides).selection


def test_an_ultimate_replaces_one_cell_and_is_recorded(model):
    selection = overridden({"segment": ["West"], "origin": 2002, "ultimate": 777})
    assert selection.ultimate[1, 2] == 777 == pytest.approx(selection.projection["reported"][1, 2, -1])
    assert (selection.ultimate != model.ultimate).sum() == 1
    assert_array_equal(selection.model_ultimate, model.ultimate)
    before = model.ultimate[1, 2]
    row = ["West", "2002", "ultimate", before, 777, 777 - before, "A test", "Actuary", "", "in force"]
    assert selection.tables["overrides"].iloc[0].tolist() == row


def test_an_ultimate_over_several_segments_is_spread_by_unpaid(model):
    ultimate = overridden({"origin": 2003, "ultimate": 1500}).ultimate[:, 3]
    scaled = (ultimate - [130, 410]) / (model.ultimate[:, 3] - [130, 410])
    assert ultimate.sum() == pytest.approx(1500) and scaled[0] == pytest.approx(scaled[1])


def test_an_ultimate_below_paid_is_spread_by_ultimate(model):
    ultimate = overridden({"origin": 2003, "ultimate": 100}).ultimate[:, 3]
    assert_allclose(ultimate, 100 * model.ultimate[:, 3] / model.ultimate[:, 3].sum())


def test_a_year_covers_its_quarters():
    quarterly = small(paid=PAID, calendar=Calendar("quarter"))
    assert studied(quarterly, [{"origin": 2000, "ultimate": 999}]).selection.ultimate.sum() == pytest.approx(
        999
    )


def test_an_apriori_is_used_in_bf():
    selection = studied(small(), [{"origin": 2001, "apriori_loss_ratio": 0.9}]).selection
    assert selection.ultimate[0, 1] == pytest.approx(198 + 0.9 * 310 * (1 - 1 / 1.05))
    assert selection.apriori[0, 1] == 0.9 != selection.model_apriori[0, 1]


def test_a_method_applies_only_where_it_is_named(model):
    ladder = studied(two_segments(), reserves={"method": "chain_ladder"}).selection.ultimate
    selection = overridden({"segment": ["East"], "method": "chain_ladder"})
    assert_allclose(selection.ultimate, [ladder[0], model.ultimate[1]])


def test_weights_on_methods_and_bases_give_the_weighted_mean():
    weights = [
        {"method": "chain_ladder", "basis": "reported", "weight": 0.25},
        {"method": "rssm_bf", "basis": "reported", "weight": 0.75},
    ]
    line = small(paid=PAID, reported=REPORTED)
    study = studied(line, [{"origin": 2002, "weights": weights}, {"origin": 2002, "apriori_loss_ratio": 0.9}])
    cdf = 420 / 405 * 204 / 200
    expected = 0.25 * 210 * cdf + 0.75 * (210 + 0.9 * 320 * (1 - 1 / cdf))
    assert study.selection.ultimate[0, 2] == pytest.approx(expected)
    assert (study.selection.ultimate != study.selection.model_ultimate).sum() == 1


def test_the_narrower_wins_in_any_order_and_the_effects_add_up(model):
    overrides = [
        {"segment": ["East"], "origin": 2003, "method": "chain_ladder"},
        {"segment": ["West"], "origin": 2003, "ultimate": 900},
        {"apriori_loss_ratio": 1.2},
    ]
    selection = overridden(*overrides)
    assert_array_equal(selection.ultimate, overridden(*overrides[::-1]).ultimate)
    assert_allclose(selection.ultimate[:, 3], [overridden(overrides[0]).ultimate[0, 3], 900])
    assert selection.tables["overrides"]["effect"].sum() == pytest.approx(
        np.sum(selection.ultimate - model.ultimate)
    )


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ([{"origin": 1995, "ultimate": 1}], "matches no origin"),
        ([{"origin": "last year", "ultimate": 1}], "not a period"),
        ([{"origin": "2002Q3", "ultimate": 1}], "whole years"),
        ([{"segment": ["North"], "method": "cape_cod"}], "no segment"),
        ([{"method": "chainladder"}], "Did you mean 'chain_ladder'"),
        ([{"origin": 2002, "ultimate": 1}, {"origin": 2002, "ultimate": 2}], "same thing"),
    ],
)
def test_an_override_that_cannot_apply_is_refused(overrides, cause):
    with pytest.raises(Refusal, match=cause):
        overridden(*overrides)


def test_an_apriori_with_no_premium_is_refused():
    with pytest.raises(Refusal, match="no positive premium"):
        studied(small([300, 0, 320, 330]), [{"origin": 2001, "apriori_loss_ratio": 0.5}])
