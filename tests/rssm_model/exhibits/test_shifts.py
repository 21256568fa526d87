"""A shift is the net change in the selected loss ratios, and is named only if it is more than noise."""

import numpy as np
import pytest

from rssm_model.attention.shifts import OriginAmounts, find_shifts

PATHS = (("A",), ("B",), ("C",), ("D",))


def shifts_in(ratios, per_year=4):
    premium = np.full(ratios.shape, 1000.0)
    return find_shifts(OriginAmounts(PATHS, premium, ratios * premium, ratios * premium, premium), per_year)


def noise(seed):
    return np.random.default_rng(seed).gamma(50, 0.6 / 50, (4, 32))


def test_a_step_in_one_segment_is_found_with_its_date_and_size():
    ratios = np.full((4, 12), 0.6)
    ratios[1, 10:] = 0.9
    (shift,) = (each for each in shifts_in(ratios, 1) if each.path)
    assert (shift.path, shift.latest) == (("B",), range(10, 12))
    assert (shift.change, shift.annual_amount) == pytest.approx((0.5, 300))


def test_steps_that_offset_are_told_as_their_net_change():
    ratios = noise(0)
    ratios[1, 24:] *= 0.7
    ratios[1, 26:] *= 2.5
    (shift,) = (each for each in shifts_in(ratios) if each.path == ("B",))
    assert shift.change > 0.3
    assert shift.latest_ratio == pytest.approx(ratios[1, shift.latest].mean())
    assert shift.earlier_ratio == pytest.approx(ratios[1, shift.earlier].mean())


def test_noise_is_seldom_called_a_shift_and_a_real_one_seldom_missed():
    assert sum(bool(shifts_in(noise(seed))) for seed in range(200)) <= 20
    step = np.where(np.arange(32) >= 24, 1.3, 1)
    assert sum(any(not each.path for each in shifts_in(noise(seed) * step)) for seed in range(200)) >= 190


@pytest.mark.parametrize("origin", [22, 29, 31])
def test_one_large_claim_is_not_a_shift(origin):
    ratios = noise(1)
    ratios[2, origin] *= 8
    assert shifts_in(ratios) == []
