"""Treaties on a book in which each year has claims of 250, 50 and 140, and on one whose costs rise."""

from pytest import approx

from tests.support.exact_book import exact_book
from tests.support.hand_book import RANGES, by_origin, hand_claims, movement, valued

LAYER = {"kind": "excess_of_loss", "retention": 100, "limit": 100}  # takes 100 + 40 of each year


def test_a_layer_cedes_no_more_than_is_unpaid():
    net = valued(overrides=[{"origin": "2024", "ultimate": 60}], reinsurance=[LAYER]).tables["net"]
    assert by_origin(net, "ceded_unpaid")[-2] == approx(60 - 50)


def test_an_aggregate_recovery_that_is_still_to_come_is_shared_by_unpaid():
    cover = {"kind": "aggregate", "per": "term", "retention": 7 * 440 - 400}
    net = valued(reinsurance=[cover]).tables["net"]
    assert by_origin(net, "ceded_ultimate") == approx([0] * 5 + [390 / 2, 410 / 2], abs=0.1)


def test_older_claims_are_brought_to_an_origins_own_cost_before_they_go_through_its_layer():
    book, retention = exact_book(trend=0.1), 400_000
    layer = {"kind": "excess_of_loss", "retention": retention}
    net = book.valued(reinsurance=[layer], counts={"severity_trend": 0.1}, adjustments={"loss_trend": 0.1})
    claims = book.payments[book.payments["accident_date"].dt.year == 2025].groupby("claim_id")["amount"].sum()
    true = (claims - retention).clip(lower=0).sum()
    assert by_origin(net.tables["net"], "ceded_ultimate")[-1] == approx(true, rel=0.01)


def test_a_layer_has_the_lines_tail():
    net = valued(reinsurance=[LAYER], development={"tail": 1.1}).tables["net"]
    assert by_origin(net, "ceded_ultimate") == approx([140 * 1.1] * 7, rel=1e-3)


def ceded_share(book):
    losses = book.tables["line_net_profitability"].set_index("basis")["losses"]
    return losses["ceded"] / losses["gross"]


def test_next_years_recoveries_are_a_share_of_all_losses_and_not_of_the_attritional():
    book = valued(reinsurance=[LAYER], large_losses={"threshold": 200})
    assert ceded_share(book) == approx(140 / 440, rel=1e-3)


def test_next_years_recoveries_count_past_events():
    storm = movement("Storm", "2020-06-15", "2020-12-20", paid=700, event="STORM")
    layer = {"kind": "excess_of_loss", "per": "event", "retention": 300}
    book = valued(hand_claims(storm), reinsurance=[layer], catastrophes={"events": "all"})
    assert ceded_share(book) == approx(400 / (7 * 440 + 700), rel=1e-3)


def test_a_fifth_ceded_in_the_extract_has_a_fifth_of_the_gross_range():
    claims = hand_claims()
    claims = claims.assign(ri_paid=claims["paid"] / 5, ri_case=claims["case_change"] / 5)
    ceded = {"columns": {"paid": "ri_paid", "case_change": "ri_case"}}
    errors = valued(claims, ceded=ceded, ranges=RANGES).tables["line_net_ranges"].set_index("basis")
    assert errors["standard_error"]["gross"] > 1
    assert errors["standard_error"]["ceded"] == approx(errors["standard_error"]["gross"] / 5, rel=0.01)
