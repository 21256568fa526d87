from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from rssm_model.cash_flows import cash_flows
from rssm_model.line_study import study_line
from rssm_model.selection.result import Selection
from rssm_model.simulation import simulate_book
from rssm_model.triangles import experience_from_arrays
from rssm_model.triangles.experience import latest_values
from schemas.line import LineSettings
from schemas.ranges import DiscountSettings

SQUARE = np.array([[50.0, 80, 100], [60, 90, 120], [40, 100, 110]])


def by_hand(tail=0.0):
    """Still to pay: 30 and 60 in the first year, 10 in the second, and a tail on the oldest origin."""
    experience = experience_from_arrays([150.0] * 3, paid=SQUARE, first_origin="2021")
    ultimate = SQUARE[None, :, -1] + [tail, 0, 0]
    zeros = np.zeros((1, 3))
    return experience, Selection(
        "rssm_bf", ultimate, zeros, ultimate, zeros, {}, zeros, zeros, {"paid": SQUARE[None]}
    )


def test_payments_fall_mid_period_at_a_flat_rate():
    flows = cash_flows(*by_hand(), DiscountSettings(rate=0.05))
    assert flows.payments[["period", "period_end", "payment"]].to_numpy().tolist() == [
        ["2024", "2024-12-31", 90.0],
        ["2025", "2025-12-31", 10.0],
    ]
    expected = [0, 30 / 1.05**0.5, 60 / 1.05**0.5 + 10 / 1.05**1.5]
    np.testing.assert_allclose(flows.discounted_unpaid[0], expected)
    assert flows.payments["discounted"].sum() == pytest.approx(sum(expected))


def test_a_yield_curve_is_linear_between_terms_and_flat_outside():
    flows = cash_flows(*by_hand(), DiscountSettings(yield_curve=[[1, 0.02], [2, 0.04]]))
    np.testing.assert_allclose(flows.payments["discounted"], [90 / 1.02**0.5, 10 / 1.03**1.5])


def test_the_tail_is_spread_evenly_and_noted():
    flows = cash_flows(*by_hand(tail=12.0), DiscountSettings(tail_years=3))
    assert flows.payments["payment"].tolist() == [94, 14, 4]
    assert [note.code for note in flows.notes] == ["tail_payments"]
    assert flows.discounted_unpaid is None
    assert flows.payments["discounted"].isna().all()


def test_payments_missing_from_a_stale_origin_come_first():
    experience, selection = by_hand()
    experience.booked["paid"][0, 0, 1:] = np.nan
    assert cash_flows(experience, selection, DiscountSettings()).payments["payment"].tolist() == [140, 10]


def test_periods_run_from_a_valuation_inside_the_year():
    experience, selection = by_hand()
    flows = cash_flows(replace(experience, valuation=experience.valuation - 6), selection, DiscountSettings())
    assert flows.payments["period"].tolist() == ["12 months to 2024-06", "12 months to 2025-06"]


def test_a_line_without_paid_has_no_cash_flows():
    experience, selection = by_hand()
    experience = replace(experience, booked={"reported": experience.booked["paid"]})
    flows = cash_flows(experience, selection, DiscountSettings(rate=0.03))
    assert flows.payments.empty
    assert flows.discounted_unpaid is None
    assert flows.notes[0].level == "warning"


def test_a_study_s_payments_add_up_to_unpaid_and_match_the_next_year():
    book = simulate_book(lines=2, subsegments=3, quarters=24, claims=30_000)
    line = book.lines[1]
    study = study_line(book.experience(line), LineSettings(rssm={"momentum": [0.0], "confirm": False}))
    flows = cash_flows(study.experience, study.selection, DiscountSettings(rate=0.0))
    unpaid = study.selection.ultimate - latest_values(study.experience.booked["paid"])
    np.testing.assert_allclose(
        flows.payments.groupby("segment_index")["payment"].sum(), unpaid.sum(axis=1), rtol=1e-10
    )
    np.testing.assert_allclose(flows.discounted_unpaid, unpaid, atol=1e-4)
    actual = book.future.query("line == @line and transaction_date <= '2026-12-31'")["paid"].sum()
    assert flows.payments.query("period_end <= '2026-12-31'")["payment"].sum() == pytest.approx(
        actual, rel=0.08
    )


@pytest.mark.parametrize(
    "keys", [{"rate": 4}, {"rate": 0.04, "yield_curve": [[1, 0.03]]}, {"yield_curve": [[2, 0.03], [1, 0.02]]}]
)
def test_doubtful_rates_are_refused(keys):
    with pytest.raises(ValidationError):
        DiscountSettings(**keys)
