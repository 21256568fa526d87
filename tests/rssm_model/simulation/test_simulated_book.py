from datetime import date

import numpy as np
import pandas as pd
import pytest

from rssm_model.simulation import simulate_book
from rssm_model.triangles.experience import latest_values
from schemas.refusal import Refusal

KEYS = ["line", "segment", "subsegment"]


@pytest.fixture(scope="module")
def book():
    return simulate_book(3)


def test_the_seed_decides_the_book():
    first, again, other = (simulate_book(seed, claims=2_000).claims for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert first["paid"].sum() != other["paid"].sum()


def test_extracts_stop_at_the_valuation_and_hold_whole_cents(book):
    claims = book.claims
    assert (
        claims["transaction_date"].max() <= pd.Timestamp("2025-12-31") < book.future["transaction_date"].min()
    )
    assert (claims["accident_date"] <= claims["report_date"]).all()
    assert (claims["report_date"] <= claims["transaction_date"]).all()
    amounts = claims[["paid", "case_change"]]
    assert amounts.equals(amounts.round(2))
    assert len(book.premium) == 3 * 8 * 40


def test_every_claim_closes_and_some_recover_or_reopen(book):
    rows = pd.concat([book.claims, book.future], ignore_index=True)
    case = rows.groupby("claim_id")["case_change"].cumsum().round(2)
    assert (case >= 0).all()
    assert (case.groupby(rows["claim_id"]).last() == 0).all()
    reopened = (case.groupby(rows["claim_id"]).shift() == 0) & (case > 0)
    assert 0.002 < reopened.mean() < 0.02
    assert 0.002 < (rows["paid"] < 0).mean() < 0.02


def test_the_truth_is_what_the_transactions_add_up_to(book):
    rows = pd.concat([book.claims, book.future])
    rows["origin"] = rows["accident_date"].dt.to_period("Q").astype(str)
    truth = book.truth.set_index([*KEYS, "origin"])
    paid = rows.groupby([*KEYS, "origin"])["paid"].sum().reindex(truth.index, fill_value=0)
    np.testing.assert_allclose(truth["ultimate"], paid, atol=0.005)
    assert truth["unpaid"].sum() == pytest.approx(book.future["paid"].sum())


def test_losses_centre_on_the_true_loss_ratios(book):
    expected = book.truth["expected_loss_ratio"] * book.premium["earned_premium"]
    assert book.truth["ultimate"].sum() / expected.sum() == pytest.approx(1, abs=0.025)


@pytest.mark.parametrize("grain", ["quarter", "year"])
def test_triangles_agree_with_the_extracts(book, grain):
    line = book.lines[2]
    experience = book.experience(line, as_of=date(2023, 6, 30), grain=grain)
    rows = book.claims.query("line == @line and transaction_date <= '2023-06-30'")
    by_segment = rows.groupby(KEYS[1:])[["paid", "case_change"]].sum()
    assert experience.segments == tuple(by_segment.index)
    np.testing.assert_allclose(latest_values(experience.booked["paid"]).sum(axis=1), by_segment["paid"])
    np.testing.assert_allclose(
        latest_values(experience.booked["reported"]).sum(axis=1), by_segment.sum(axis=1)
    )
    premium = book.premium.query("line == @line and origin <= '2023Q2'")["earned_premium"]
    assert experience.premium.sum() == pytest.approx(premium.sum())


def test_tails_run_from_short_to_long_and_end_inside_the_triangle(book):
    shares = []
    for line in book.lines:
        paid = book.experience(line).booked["paid"][:, 0].sum(axis=0)
        ultimate = book.truth.query("line == @line and origin == '2016Q1'")["ultimate"].sum()
        assert paid[-1] == pytest.approx(ultimate, rel=0.005)
        shares.append(paid[7] / ultimate)
    assert shares == sorted(shares, reverse=True)


def test_any_size_of_book_has_distinct_names():
    large = simulate_book(lines=7, subsegments=45, quarters=2, claims=500)
    assert len(large.premium[KEYS].drop_duplicates()) == 7 * 45
    assert simulate_book(lines=1, subsegments=1, quarters=1, claims=1).premium.shape[0] == 1


@pytest.mark.parametrize("arguments", [{"lines": 0}, {"valuation": date(2025, 11, 30)}])
def test_impossible_books_are_refused(arguments):
    with pytest.raises(Refusal):
        simulate_book(**arguments)
