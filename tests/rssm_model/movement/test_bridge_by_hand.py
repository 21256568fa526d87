"""Single steps of the bridge, on a book at a loss ratio of 60% that pays 40%, 70%, 90% and 100%."""

import numpy as np
from pytest import approx

from rssm_model.grid.periods import Calendar
from rssm_model.movement.movement import EarlierBook, movement
from rssm_model.movement.position import history_of, position_of
from rssm_model.parts.parts import LineData
from rssm_model.triangles import experience_from_arrays
from rssm_model.valuation.line import value_line
from schemas.line import LineSettings
from tests.support.exact_book import QUICK

PAID = 600 * np.array([0.4, 0.7, 0.9, 1, 1, 1, 1, 1])


def book(years, premium=0.0, paid=0.0):
    """`premium` and `paid` are added to the seventh origin, from its first age."""
    premiums, triangle = np.full(years, 1000.0), np.tile(PAID[:years], (years, 1))
    premiums[6] += premium
    triangle[6] += paid
    return experience_from_arrays(premiums, paid=triangle)


def valued(experience):
    return value_line(LineData(experience), {"": LineSettings.model_validate(QUICK)})


def seventh_origin(revalued=False, **restated):
    then, history, now = valued(book(7)), book(7, **restated), valued(book(8, **restated))
    again = {"Line": position_of(valued(history))} if revalued else {}
    earlier = EarlierBook(
        history.valuation, {"Line": position_of(then)}, {"Line": history_of(history)}, (), again
    )
    return movement("Line", now, earlier, Calendar(), now.experience.valuation).iloc[6]


def test_restated_premium_moves_the_ultimate_by_the_losses_still_to_emerge_on_it():
    assert seventh_origin(premium=100)["restated_history"] == approx(100 * 0.6 * (1 - 0.4), rel=1e-3)


def test_a_restated_payment_moves_a_bornhuetter_ferguson_ultimate_by_itself():
    assert seventh_origin(paid=50)["restated_history"] == approx(50, rel=1e-3)


def test_a_restatement_is_not_counted_again_in_the_upgrade():
    row = seventh_origin(revalued=True, paid=50)
    again = valued(book(7, paid=50)).selection.ultimate[0, 6]
    assert row["restated_history"] == approx(50, rel=1e-3)
    assert row["upgrade"] == approx(again - 600 - 50, abs=0.1)


def test_what_an_underwriting_year_earns_after_its_close_is_no_development():
    calendar = Calendar(origin_basis="underwriting")
    then, now = (
        valued(
            experience_from_arrays(
                [1000] * (years - 1) + [500],  # annual policies have earned half by the year's end
                paid=np.tile([120, *PAID[1:years]], (years, 1)),
                calendar=calendar,
            )
        )
        for years in (7, 8)
    )
    positions, histories = {"Line": position_of(then)}, {"Line": history_of(then.experience)}
    earlier = EarlierBook(then.experience.valuation, positions, histories, (), year_end=positions)
    row = movement("Line", now, earlier, calendar, now.experience.valuation).iloc[6]
    assert row[["opening_ultimate", "closing_ultimate"]].tolist() == approx([300, 600], rel=0.005)
    assert row["prior_years_to_date"] == approx(0, abs=2)
