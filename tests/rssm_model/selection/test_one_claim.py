"""One claim is reserved in full, and steers neither the a priori nor the pattern."""

from dataclasses import replace

import numpy as np
import pytest

from rssm_model.line_study import NO_METHODS, run_steps
from rssm_model.simulation import simulate_book
from rssm_model.triangles import experience_from_arrays
from schemas.line import LineSettings
from tests.support.schedule_p import whole_line

PROPERTY = "Commercial Property"


def selected(experience, **rssm):
    settings = LineSettings(rssm={"momentum": [0, 0.5, 1], "confirm": False} | rssm)
    return run_steps(experience, settings, done={"methods": NO_METHODS})["reserves"]


def with_case_reserve(experience, origin, amount):
    reported = experience.booked["reported"].copy()
    reported[0, origin, experience.grid.position[origin]] += amount
    return replace(experience, booked=experience.booked | {"reported": reported})


@pytest.fixture(scope="module")
def book():
    return simulate_book()


@pytest.mark.parametrize("origin", [9, 8, 5])
def test_a_large_case_reserve_adds_its_own_amount_and_little_more(book, origin):
    by_segment = book.experience(PROPERTY, grain="year")
    totals = {basis: triangles.sum(axis=0) for basis, triangles in by_segment.booked.items()}
    line = experience_from_arrays(by_segment.premium.sum(axis=0), **totals)
    moved = selected(with_case_reserve(line, origin, 5e6)).ultimate - selected(line).ultimate
    assert moved[0, origin] >= 0.995 * 5e6
    assert moved.sum() < 1.05 * 5e6


def test_a_reopened_claim_moves_the_reserve_by_about_its_size_or_is_warned_of(book):
    line = book.experience(PROPERTY)
    before, small, large = (selected(with_case_reserve(line, 0, amount)) for amount in (0, 1e4, 1e5))
    assert small.ultimate.sum() - before.ultimate.sum() == pytest.approx(1e4, rel=0.5)
    assert large.ultimate.sum() - before.ultimate.sum() < 5e5
    assert [note for note in before.notes if "link_ratio" in note.code] == []
    (warning,) = (note for note in large.notes if "link_ratio" in note.code)
    assert warning.level == "warning" and "origin 2016Q1 from age 117 to 120" in warning.message


def test_a_claim_reopened_in_the_oldest_cell_of_an_annual_triangle_is_not_every_origins_future(book):
    line = book.experience(PROPERTY, grain="year")
    moved = selected(with_case_reserve(line, 0, 1e6)).ultimate - selected(line).ultimate
    assert moved.sum() == pytest.approx(1e6, rel=0.15)


def test_a_shifting_mix_of_segments_is_not_smoothed_as_noise():
    years = np.arange(10)
    premium, age = np.array([1000 * 1.3**years, 3000 * 0.85**years]), years + 1.0
    cost = 0.7 * premium[..., None]
    paid = cost * np.array([1 - np.exp(-age / 3), 1 - np.exp(-age)])[:, None]
    reported = cost * np.array([1 - 0.8 * np.exp(-age / 2), 1 + 0.3 * np.exp(-age)])[:, None]
    segments = {"levels": ("segment",), "segments": [("growing",), ("shrinking",)]}
    ultimate = selected(experience_from_arrays(premium, paid=paid, reported=reported, **segments)).ultimate
    so_far = paid[:, years, years[::-1]]
    assert (ultimate - so_far).sum(axis=1) == pytest.approx(
        (reported[..., -1] - so_far).sum(axis=1), rel=0.01
    )


def test_a_freak_history_gets_a_plausible_a_priori():
    line, codes = whole_line("prodliab")
    assert selected(line).apriori[codes == 9571].max() < 2


def test_the_return_to_normal_after_one_bad_year_is_not_forecast_to_go_on():
    ratios = np.r_[np.full(8, 0.7), 0.95, 0.7]
    line = experience_from_arrays([1000] * 10, paid=np.outer(1000 * ratios, np.r_[0.6, np.ones(9)]))
    assert selected(line).model_apriori[0, -1] == pytest.approx(0.7, rel=0.02)


def test_a_small_segment_of_small_claims_is_credited_with_its_own_loss_ratio():
    rng = np.random.default_rng(0)
    premium = np.repeat([1e6, 1e3], [6, 6])[:, None] * np.ones(10)
    claim = np.repeat([2e4, 2.0], [6, 6])[:, None]
    truth = np.r_[np.full(6, 0.7), 0.05, 0.1, 0.2, 0.7, 1.0, 1.2]
    ultimate = claim * rng.poisson(premium * truth[:, None] / claim)
    line = experience_from_arrays(premium, paid=ultimate[..., None] * np.r_[0.5, np.ones(9)])
    credited, plain = (selected(line, small_segments=on).apriori.mean(axis=1) for on in (True, False))
    np.testing.assert_allclose(credited, truth, rtol=0.2)
    np.testing.assert_allclose(plain[6:], 0.7, rtol=0.1)
