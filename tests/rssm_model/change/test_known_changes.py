"""Books without noise that change, with and without premium."""

from dataclasses import replace

import numpy as np
import pytest

from rssm_model.line_study import NO_METHODS, run_steps
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.factors import volume_weighted
from schemas.line import LineSettings
from tests.support.changing import simulate_changing_line
from tests.support.known_lines import inflating, noisy_line, restated_case


def selected(line, **tables):
    settings = LineSettings(rssm={"momentum": [0], "confirm": False}, **tables)
    return run_steps(line, settings, done={"methods": NO_METHODS})["reserves"]


def reserve(line, basis="paid", **tables):
    return (selected(line, **tables).ultimate - latest_values(line.booked[basis])).sum()


def paid_without_premium(line):
    return replace(line, premium=0 * line.premium, booked={"paid": line.booked["paid"]}, closed=None)


@pytest.mark.parametrize(
    "latest", [[1.3], [1.15, 1.3], [1.1, 1.2, 1.3], [1.2, 1.2, 1.2, 1.2, 1.4], [0.9, 0.9, 0.75], [1.03, 1.06]]
)
def test_case_reserves_that_move_on_several_diagonals(latest):
    line = restated_case([1] * (10 - len(latest)) + latest)
    true_ibnr = 10_000 - latest_values(line.booked["reported"]).sum()
    assert reserve(line, "reported") == pytest.approx(true_ibnr, rel=0.02)


@pytest.mark.parametrize("growth", [0, 0.15])
def test_a_change_in_inflation_is_followed_without_premium(growth):
    line, unpaid = inflating(0.1, since=7, growth=growth)
    assert reserve(line) == pytest.approx(unpaid, rel=0.02)
    assert selected(line).method == "rssm_bf"


def test_a_stated_future_inflation_is_followed_without_premium():
    line, unpaid = inflating(0.08, since=10)
    assert reserve(line, change={"future_inflation": 0.08}) == pytest.approx(unpaid)


@pytest.mark.parametrize("change", [{}, {"future_inflation": 0.0}])
def test_without_premium_or_a_change_the_reserve_is_the_plain_chain_ladder(change):
    line = paid_without_premium(noisy_line())
    paid = line.booked["paid"][0]
    to_come = np.r_[1, volume_weighted(paid)[::-1].cumprod()] - 1
    assert reserve(line, change=change) == pytest.approx(latest_values(paid) @ to_come)


def test_without_premium_a_young_origin_leans_on_its_neighbours():
    book = simulate_changing_line(2, "speed_by_origin", claims=20_000, size=0.5)
    line = paid_without_premium(book.experience)
    usual = selected(line).ultimate[0, -1]
    line.booked["paid"][0, -1, 0] *= 4
    assert selected(line).ultimate[0, -1] < 1.5 * usual
