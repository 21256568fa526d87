"""Changes in books without noise are followed exactly, and only where the triangle shows them."""

import numpy as np
import pytest

from rssm_model.development import develop
from rssm_model.line_study import NO_METHODS, run_steps
from rssm_model.selection.textbook import steps_from_textbook
from rssm_model.triangles import experience_from_arrays
from schemas.line import LineSettings
from tests.support.known_lines import DIAGONAL, PAID, REPORTED

SETTINGS = LineSettings(rssm={"momentum": [0], "confirm": False})
ORIGIN, AGE = np.indices((10, 10))
COST = 1000 * 1.08**ORIGIN
PREMIUM = 1.5 * COST[:, 0]


def on_clock(years):
    return np.interp(years, np.arange(11), np.r_[0, PAID])


def by_month_of_accident():
    """Accidents from the middle of the sixth year are settled ever faster, for three years."""
    month = np.arange(12)[:, None, None]
    speed = 1 + 0.3 * np.clip((12 * ORIGIN + month - 66) / 36, 0, 1)
    return (1 - np.clip(1 - (12 * AGE + 12 - month) * speed / 84, 0, 1) ** 2.5).mean(axis=0)


FASTER = {
    "within an origin": by_month_of_accident(),
    "every year": 1 - (1 - PAID) ** (1 + 0.08 * np.maximum(ORIGIN - 4, 0)),
    "from one origin": on_clock((AGE + 1) * np.where(ORIGIN < 7, 1, 1.25)),
    "from one date": on_clock(AGE + 1 + 0.3 * np.clip(DIAGONAL - 6, 0, AGE + 1)),
}


def valued(premium, **squares):
    line = experience_from_arrays(premium, **squares)
    return line, run_steps(line, SETTINGS, done={"methods": NO_METHODS})


@pytest.mark.parametrize("shares", FASTER.values(), ids=FASTER)
def test_faster_settlement_without_premium_leaves_each_origins_cost(shares):
    _, found = valued(0 * PREMIUM, paid=COST * shares)
    assert found["reserves"].ultimate[0] == pytest.approx(COST[:, 0], rel=1e-4)


def test_case_reserves_that_fall_with_unpaid_are_part_of_the_step_for_speed():
    paid = COST * FASTER["every year"]
    line, found = valued(PREMIUM, paid=paid, reported=(paid + COST) / 2)
    steps = steps_from_textbook(line, found["development"], found["fit"], (), found["reserves"], SETTINGS)
    overstated = steps.pop("chain_ladder") - COST[:, 0]
    assert overstated.sum() > 300
    assert steps.pop("smoothing") + steps.pop("speed") == pytest.approx(-overstated, abs=0.1)
    assert np.abs(list(steps.values())).sum() < 0.01 * overstated.sum()


def test_faster_reporting_leaves_the_cost_that_paid_shows():
    reported = COST * (1 - (1 - REPORTED) ** (1 + 0.1 * np.maximum(ORIGIN - 4, 0)))
    _, found = valued(PREMIUM, paid=COST * PAID, reported=reported)
    assert found["reserves"].ultimate[0] == pytest.approx(COST[:, 0], rel=5e-3)


def test_a_large_case_reserve_is_not_taken_for_timing():
    paid = COST * FASTER["every year"]
    reported = COST * np.maximum(REPORTED, FASTER["every year"])
    reported[8, 1] += 600
    assert valued(PREMIUM, paid=paid, reported=reported)[1]["reserves"].ultimate[0, 8] > COST[8, 0] + 500


def test_dearer_origins_are_not_taken_for_faster_ones():
    dearer = COST * np.where(ORIGIN < 8, 1, 1.1)
    line = experience_from_arrays(PREMIUM, paid=dearer * FASTER["every year"])
    assert develop(line, SETTINGS)["paid"].chain_ladder[0, 8:] == pytest.approx(dearer[8:, 0], rel=0.08)


@pytest.mark.parametrize(("rate", "since"), [(0.03, 7), (0.2, 6)])
def test_inflation_in_payments_and_case_reserves(rate, since):
    paid = (COST * np.diff(PAID, prepend=0) * (1 + rate) ** np.maximum(DIAGONAL + 0.5 - since, 0)).cumsum(1)
    case = COST * (REPORTED - PAID) * (1 + rate) ** np.maximum(DIAGONAL + 1 - since, 0)
    _, found = valued(PREMIUM, paid=paid, reported=paid + case)
    assert found["reserves"].ultimate[0] == pytest.approx(paid[:, -1], rel=1e-3)


def test_case_reserves_that_move_in_opposite_directions_in_two_segments():
    level = np.interp(DIAGONAL, [7, 9], [1, 1.3])
    paid, case = COST * PAID, COST * (REPORTED - PAID)
    _, found = valued([PREMIUM] * 2, paid=[paid] * 2, reported=[paid + case * level, paid + case / level])
    unpaid = found["reserves"].ultimate.sum(axis=1) - np.trace(paid[::-1])
    assert unpaid == pytest.approx(COST[:, 0].sum() - np.trace(paid[::-1]), rel=0.005)
    (note,) = (each for each in found["reserves"].notes if each.code == "change_case_adequacy")
    assert "30% stronger" in note.message and "23% weaker" in note.message
