"""The line's forecast does not depend on the cut, and a shift of mix does not mislead it."""

import numpy as np
from pytest import approx

from rssm_model.triangles import experience_from_arrays
from tests.support.priced import priced

YEARS = 8
FAST, SLOW = [0.8, 1, 1, 1, 1, 1, 1, 1], [0.2, 0.5, 0.8, 1, 1, 1, 1, 1]


def forecasts(premium, reported, paid=None):
    named = {"segments": [[name] for name in "ABCD"[: len(premium)]]}
    experience = experience_from_arrays(premium, paid=paid, reported=reported, first_origin="2017", **named)
    return priced(experience).profitability["forecast_loss_ratio"].to_numpy()


def test_one_huge_late_claim_costs_the_line_the_same_in_any_cut():
    premium = np.full((4, YEARS), 100.0)
    reported = 0.5 * premium[..., None] * SLOW
    reported[0, 4, 2:] += 300
    whole = forecasts(premium.sum(axis=0, keepdims=True), reported.sum(axis=0, keepdims=True))[0]
    assert forecasts(premium, reported)[0] == approx(whole, rel=0.007)


def test_one_huge_open_claim_costs_the_line_the_same_in_any_cut():
    premium, wobble = np.full((4, YEARS), 100.0), 1 + 0.1 * np.sin(np.arange(4 * YEARS)).reshape(4, -1, 1)
    reported, paid = (50 * wobble * pattern for pattern in (FAST, SLOW))
    paid = paid * np.array([0.5, 0.5, 1, 1])[:, None, None] ** (np.arange(YEARS) < 2)
    reported[0, -2] += 150
    cut = forecasts(premium, reported, paid)[0]
    whole = forecasts(*(each.sum(axis=0, keepdims=True) for each in (premium, reported, paid)))[0]
    assert cut == approx(whole, rel=0.007)


def test_a_shift_to_slower_business_moves_no_pattern():
    premium = np.array([np.linspace(400, 50, YEARS), np.linspace(50, 400, YEARS)])
    reported = 0.6 * premium[..., None] * np.array([FAST, SLOW])[:, None]
    assert forecasts(premium, reported) == approx([0.6] * 3, abs=0.001)


def test_a_factor_that_was_typed_for_a_segment_stands():
    premium = np.full((2, YEARS), 100.0)
    typed = {"factors": [{"basis": "reported", "age": 12, "factor": 2.0, "segment": ["A"]}]}
    experience = experience_from_arrays(
        premium, reported=0.6 * premium[..., None] * FAST, first_origin="2017", segments=[["A"], ["B"]]
    )
    steps = priced(experience, development=typed, indication={"loss_trend": 0.0}).steps
    latest = steps[(steps["year"] == 2024) & (steps["segment_index"] >= 0)]
    assert latest["experience_ratio"].tolist() == approx([0.96, 0.6], abs=0.001)
