"""Paid and reported together, the claim cap, and the result on dirty and real data."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rssm_model.selection.blend import reported_weights
from rssm_model.selection.project import project
from rssm_model.triangles.experience import latest_values
from schemas.refusal import Refusal
from tests.support.schedule_p import SCORING_LINES, scoring_experience, whole_line
from tests.support.scoring import DEFAULT, TARGET, TEXTBOOK, errors
from tests.support.triangle_cases import (
    PAID,
    PREMIUM,
    REPORTED,
    codes,
    months_early,
    nan,
    small,
    studied,
    two_segments,
    ultimate_of,
)

pytestmark = pytest.mark.filterwarnings("error")


def assert_sound(study):
    experience, selection = study.experience, study.selection
    booked = {basis: latest_values(triangles) for basis, triangles in experience.booked.items()}
    expected = selection.model_apriori[:, : len(experience.origins)] * experience.premium
    linear = sum(selection.loading[basis] * booked[basis] for basis in booked)
    linear = linear + selection.apriori_share * expected
    priced = (experience.priced > 0) & (not experience.is_adjusted)
    assert_allclose(selection.model_ultimate[priced], linear[priced], atol=1e-6, equal_nan=False)
    assert not selection.ultimate[~experience.present].any()
    assert np.isfinite(selection.ultimate).all()
    for basis, triangles in experience.booked.items():
        assert np.isfinite(selection.projection[basis]).all()
        assert_array_equal(selection.projection[basis][~np.isnan(triangles)], triangles[~np.isnan(triangles)])
    for estimate in study.estimates:
        assert np.isfinite(project(experience, study.developed, estimate)).all()
    assert not any(note.code == "method_failed" for note in study.notes)


def test_triangles_that_follow_one_pattern_give_the_true_ultimate_and_payments():
    paid, reported = np.array([0.2, 0.5, 0.7, 0.8]), np.array([0.6, 0.9, 0.95, 1.0])
    truth = 0.7 * PREMIUM
    selection = studied(small(paid=np.outer(truth, paid), reported=np.outer(truth, reported))).selection
    assert_allclose(selection.ultimate[0], truth)
    assert_allclose(selection.apriori, 0.7)
    assert_allclose(selection.projection["paid"][0], np.outer(truth, paid))
    assert_allclose(selection.projection["reported"][0], np.outer(truth, reported))


def test_case_reserves_at_the_oldest_age_are_kept():
    study = studied(two_segments())
    assert_allclose(study.selection.ultimate[:, 0], [204, 612])
    assert "case_tail" in codes(study)


def test_the_steps_add_up():
    steps = studied(two_segments()).selection.tables["steps"]
    weighted = steps["paid_weight"] * steps["paid_bf"] + steps["reported_weight"] * steps["reported_bf"]
    assert_allclose(weighted + steps["excess_and_floor"], steps["ultimate"])
    assert_allclose(steps["paid_weight"] + steps["reported_weight"], 1)


@pytest.mark.parametrize("method", ["rssm_bf", "chain_ladder", "cape_cod"])
@pytest.mark.parametrize("basis", ["paid", "reported"])
def test_a_forced_basis_gives_that_methods_own_figures(method, basis):
    study = studied(two_segments(), reserves={"method": method, "basis": basis})
    assert_allclose(study.selection.ultimate, ultimate_of(study, method, basis))
    assert ("case_left_out" in codes(study)) == (basis == "paid")
    assert_sound(study)


def test_a_basis_that_the_line_lacks_is_refused():
    with pytest.raises(Refusal, match="no reported losses"):
        studied(small(), reserves={"basis": "reported"})


def test_a_tail_given_to_paid_alone_is_not_lost_in_the_blend():
    study = studied(small(paid=PAID, reported=PAID), development={"paid_tail": 1.2})
    assert_allclose(study.selection.ultimate, ultimate_of(study, "rssm_bf"))


@pytest.mark.parametrize(("missing", "other"), [("paid", "reported"), ("reported", "paid")])
def test_a_segment_with_one_basis_is_reserved_on_the_other(missing, other):
    experience = two_segments()
    experience.booked[missing][1] = nan
    study = studied(experience, reserves={"case_tail": False})
    assert_allclose(study.selection.ultimate[1], ultimate_of(study, "rssm_bf", other)[1])
    assert "one_basis_only" in codes(study)


def test_the_weight_goes_to_the_basis_that_proved_right():
    rng = np.random.default_rng(0)
    truth = np.broadcast_to(rng.uniform(50, 150, (40, 6, 1)), (40, 6, 6))
    noise, other = rng.normal(0, 20, (2, *truth.shape)) * (np.arange(6) < 5)
    assert reported_weights(truth + noise, truth, truth[..., 0], 1)[0] == pytest.approx(1)
    assert reported_weights(truth, truth + noise, truth[..., 0], 1)[0] < 0.02
    assert reported_weights(truth + other, truth + noise, truth[..., 0], 1)[0] == pytest.approx(0.5, abs=0.1)


def test_savings_on_case_reserves_cannot_take_a_closed_origin_below_paid():
    reported = np.array(
        [[200, 250, 240, 189], [200, 250, 198, nan], [200, 250, nan, nan], [200, nan, nan, nan]]
    )
    study = studied(small(paid=PAID, reported=reported))
    assert ultimate_of(study, "rssm_bf", "reported")[0, 1] < 198 == study.selection.ultimate[0, 1]
    assert "ultimate_floored" in codes(study)
    assert_sound(study)


def test_a_negative_case_reserve_is_a_reason_for_negative_unpaid():
    reported = REPORTED.copy()
    reported[0, 3] = 180
    study = studied(small(paid=PAID, reported=reported))
    assert study.selection.ultimate[0, 0] == 180 and "negative_unpaid" in codes(study)


def with_large_claim(origin, age, excess):
    clean = small(paid=PAID, reported=REPORTED)
    reported = clean.booked["reported"].copy()
    reported[0, origin, age:] += excess
    return replace(clean, booked=clean.booked | {"reported": reported}, capped=clean.booked)


def test_a_claim_above_the_cap_is_held_but_not_developed():
    plain = studied(small(paid=PAID, reported=REPORTED))
    study = studied(with_large_claim(3, 0, 900), adjustments={"claim_cap": 50, "excess_load": 0})
    assert_allclose(study.selection.ultimate - plain.selection.ultimate, [[0, 0, 0, 900]], atol=1e-9)
    for method in ("chain_ladder", "cape_cod"):
        added = ultimate_of(study, method, "reported") - ultimate_of(plain, method, "reported")
        assert_allclose(added, [[0, 0, 0, 900]], atol=1e-9)
    assert_sound(study)


def test_the_excess_load_falls_on_origins_whose_excess_has_yet_to_emerge():
    plain = studied(small(paid=PAID, reported=REPORTED)).selection
    study = studied(with_large_claim(0, 3, 40), adjustments={"claim_cap": 50, "excess_load": 0.1})
    assert_allclose(study.selection.ultimate[0], [244, *1.1 * plain.ultimate[0, 1:]])
    assert_allclose(study.selection.model_apriori, 1.1 * plain.model_apriori)
    assert_sound(study)
    own = studied(with_large_claim(0, 3, 40), adjustments={"claim_cap": 50})
    assert_allclose(own.selection.ultimate[0], plain.ultimate[0] * 244 / 204)


@pytest.mark.parametrize("seed", range(60))
def test_any_triangles_give_a_sound_result(seed):
    rng = np.random.default_rng(seed)
    count, size = rng.integers(1, 6), rng.integers(1, 7)

    def dirty(shape):
        return rng.gamma(1, 100, shape) * rng.choice([1, 0, -1], shape, p=rng.dirichlet([4, 2, 0.5]))

    bases = [["paid"], ["reported"], ["paid", "reported"]][min(seed % 5, 2)]
    triangles = {basis: dirty((count, size, size)).cumsum(axis=-1) for basis in bases}
    for values in triangles.values():
        values[rng.random(values.shape) < rng.choice([0, 0.3])] = nan
    paths = [[f"{index // 2}", f"{index}"] for index in range(count)]
    experience = small(dirty((count, size)), **triangles, levels=["a", "b"], segments=paths)
    development = [{}, {"tail": "inverse_power"}, {"average": "simple", "drop_high": True}][seed % 3]
    assert_sound(studied(months_early(experience, 3 * (seed % 4)), development=development))


@pytest.mark.parametrize("line", ["comauto", "othliab", "prodliab"])
def test_every_company_of_schedule_p_gets_a_sound_result(line):
    experience, _ = whole_line(line)
    study = studied(experience)
    assert_sound(study)
    assert_array_equal(experience.booked["paid"], whole_line(line)[0].booked["paid"])
    paid, reported = study.developed["paid"], study.developed["reported"]
    no_reason = (reported.latest >= paid.latest) & (paid.cdf >= 1)
    assert (study.selection.ultimate >= paid.latest - 1e-6)[no_reason].all()


def test_the_default_meets_its_target_on_the_scoring_set():
    scores = [errors(*scoring_experience(line)) for line in SCORING_LINES]
    assert_allclose([each[TEXTBOOK] for each in scores], [0.0595, 0.2127, 0.0273, 0.0506], atol=5e-5)
    assert all(each[DEFAULT] < each[TEXTBOOK] for each in scores)
    assert np.mean([each[DEFAULT] for each in scores]) <= TARGET
