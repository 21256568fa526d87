"""The calendar period's result, on a book whose every loss is known."""

from pytest import approx

from rssm_model.movement.movement import EarlierBook
from rssm_model.movement.position import history_of, position_of
from tests.support.exact_book import LINE, SMALL, exact_book


def test_handling_is_on_losses_and_the_other_expenses_on_premium():
    book = exact_book(first_year=2020, claims_a_month={"Retail": [SMALL] * 10})
    then = book.valued("2024-12-31").results[LINE]
    history = {LINE: history_of(then.experience)}
    earlier = EarlierBook(then.experience.valuation, {LINE: position_of(then)}, history, ())
    costs = {"variable_expense_ratio": 0.2, "fixed_expense_ratio": 0.05, "claims_handling_ratio": 0.1}
    row = book.valued(earlier=earlier, profitability=costs).tables["calendar_result"].iloc[0]
    assert [row["current_origins"], row["expenses"]] == approx([6e6, 0.25 * 12e6 + 0.1 * 6e6])
    assert row["underwriting_result"] == approx(2.4e6)
