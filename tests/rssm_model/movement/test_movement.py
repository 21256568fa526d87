"""The bridge adds up, and puts each change under its own cause."""

import dataclasses
from datetime import date

import numpy as np
import pandas as pd
import pytest

from rssm_model.attention.findings import findings
from rssm_model.movement.movement import EarlierBook, movement, movement_notes
from rssm_model.movement.position import history_of, position_of
from rssm_model.movement.restatement import changed_history
from rssm_model.pricing.line import price_line
from rssm_model.simulation import simulate_book
from rssm_model.triangles import experience_from_arrays
from schemas.overrides import Override
from tests.support.bridges import moved, nonzero, result_of

PATTERN = np.array([0.4, 0.7, 0.9, 1, 1, 1, 1, 1, 1, 1, 1, 1])


def steady(size, loss_ratios=(0.6, 0.6), names="AB", bump=0.0, **options):
    """A book that develops exactly as expected; `bump` is added to the latest diagonal's second origin."""
    ratios = np.broadcast_to(np.reshape(loss_ratios, (len(names), -1)), (len(names), size))
    paid = 1000 * ratios[..., None] * PATTERN[:size]
    paid[0, size - 2, 1] += bump
    return experience_from_arrays(
        np.full(ratios.shape, 1000), paid=paid, segments=[[name] for name in names], **options
    )


def test_a_year_that_goes_to_plan_moves_only_by_payments_and_new_exposure():
    rows, steps = moved(result_of(steady(7)), result_of(steady(8)), steady(7))
    assert nonzero(steps) == {"new_exposure": 1200}
    assert steps.loc["payments", "unpaid"] == pytest.approx(-1200)
    np.testing.assert_allclose(rows["expected_paid"], rows["actual_paid"], atol=0.01)


def test_a_surprise_on_a_fixed_pattern_is_experience_and_then_the_a_priori():
    typed = {
        "development": {
            "benchmarks": [{"basis": "paid", "ages": [12, 24, 36, 48], "cdf": list(1 / PATTERN[:4])}]
        }
    }
    _, steps = moved(result_of(steady(7), **typed), result_of(steady(8, bump=100), **typed), steady(7))
    assert nonzero(steps).keys() == {"new_exposure", "experience", "apriori"}
    assert steps.loc["experience", "ultimate"] == pytest.approx(100, abs=0.01)


def test_a_tail_is_judgement_when_it_comes_and_when_it_goes():
    tail = {"development": {"tail": 1.1}}
    _, steps = moved(result_of(steady(7)), result_of(steady(8), **tail), steady(7))
    assert nonzero(steps) == {"new_exposure": 1200, "judgement": 0.1 * 8 * 1200}
    _, steps = moved(result_of(steady(7), **tail), result_of(steady(8)), steady(7))
    # The oldest origin was to pay a fifth of its tail, and did not.
    unpaid_tail = {"experience": -24, "development_pattern": 24}
    assert nonzero(steps) == {"new_exposure": 1320, "judgement": -0.1 * 8 * 1200} | unpaid_tail


def test_an_override_is_judgement_when_it_comes_and_when_it_goes():
    override = [Override(line="Line", segment=("A",), origin="2006", ultimate=700, reason="r", author="a")]
    assert nonzero(moved(result_of(steady(7)), result_of(steady(8), override), steady(7))[1]) == {
        "new_exposure": 1200,
        "judgement": 100,
    }
    assert nonzero(moved(result_of(steady(7), override), result_of(steady(8)), steady(7))[1]) == {
        "new_exposure": 1200,
        "judgement": -100,
    }


def test_segments_and_lines_that_come_or_go_are_restated_history():
    renamed = moved(result_of(steady(7)), result_of(steady(8, names="AC")), steady(7, names="AC"))[1]
    assert nonzero(renamed) == {"new_exposure": 1200}
    assert nonzero(moved(result_of(steady(7)), None, None)[1]) == {"restated_history": -7 * 1200}
    assert nonzero(moved(None, result_of(steady(8)), steady(7))[1]) == {
        "restated_history": 7 * 1200,
        "new_exposure": 1200,
    }


@pytest.mark.parametrize("grain", ["quarter", "year"])
def test_the_steps_add_up_on_a_simulated_book_with_restated_and_dirty_data(grain):
    book = simulate_book(seed=3, lines=1, subsegments=4, quarters=16, claims=1500)
    then, now = (
        book.experience(book.lines[0], as_of=day, grain=grain)
        for day in (date(2025, 6, 30), date(2025, 9, 30))
    )
    premium = then.premium * np.random.default_rng(0).choice([1, 1, 0.9, 0, -1], then.premium.shape)
    seen = dataclasses.replace(
        then, premium=premium, booked={basis: 0.95 * values for basis, values in then.booked.items()}
    )
    _, steps = moved(result_of(seen), result_of(now), then)
    assert steps.loc["restated_history", "ultimate"] > 0
    assert "premium by" in changed_history(position_of(result_of(seen)), history_of(then), then.calendar)
    assert changed_history(position_of(result_of(then)), history_of(then), then.calendar) is None


def test_the_rate_change_brings_the_combined_ratio_to_its_target():
    expenses = {
        "variable_expense_ratio": 0.2,
        "fixed_expense_ratio": 0.1,
        "claims_handling_ratio": 0.05,
        "target_combined_ratio": 0.95,
    }
    table = price_line(result_of(steady(8, (0.5, 0.9)), profitability=expenses)).profitability.set_index(
        "segment_index"
    )
    assert table["rank"].tolist() == [pd.NA, 1, 2]
    np.testing.assert_allclose(table["forecast_loss_ratio"], [0.7, 0.5, 0.9], atol=0.01)
    premium = 1 + table["rate_change"]
    np.testing.assert_allclose((table["forecast_loss_ratio"] * 1.05 + 0.1 + 0.2 * premium) / premium, 0.95)
    assert price_line(result_of(steady(8))).profitability["combined_ratio"].isna().all()


def test_a_reserve_on_an_implausible_a_priori_is_found():
    ratios = np.full((4, 12), 0.6)
    ratios[1] = 5.0
    book, rssm = steady(12, ratios, names="ABCD"), {"momentum": [0.0], "penalty": 1e-5, "confirm": False}
    result = result_of(book, rssm=rssm)
    (found,) = (row for row in findings(result, None) if row[0] == "apriori")
    reserves = (result.selection.ultimate - result.latest(result.lead_basis)).sum(axis=1)
    assert found.subject == "B" and found.amount == pytest.approx(reserves[1])
    allowed = result_of(book, rssm=rssm, checks={"max_loss_ratio": 6})
    assert "apriori" not in [row[0] for row in findings(allowed, None)]


def test_what_no_step_explains_is_not_experience():
    then, now = result_of(steady(7)), result_of(steady(8))
    position = position_of(then)
    # An ultimate that its own terms do not give: 50 more than its amounts and a priori make it.
    wrong = position.origins.eval("ultimate = ultimate + 50 * (index == 2)")
    earlier = EarlierBook(
        then.experience.valuation,
        {"Line": dataclasses.replace(position, origins=wrong)},
        {"Line": history_of(then.experience)},
        (),
    )
    rows = movement("Line", now, earlier, now.experience.calendar, now.experience.valuation)
    assert rows[["experience", "unexplained"]].sum().tolist() == pytest.approx([0, -50], abs=0.01)
    assert [(note.code, note.level) for note in movement_notes(rows, now, earlier)] == [
        ("bridge_unexplained", "warning")
    ]
