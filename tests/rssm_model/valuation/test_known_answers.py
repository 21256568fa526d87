"""Books without noise, with the features crossed: each figure is held against the claims' own run-off."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from rssm_model.backtest import score_line
from rssm_model.movement.movement import STEPS, EarlierBook
from rssm_model.movement.position import history_of, position_of
from schemas.refusal import Refusal
from tests.support.exact_book import LARGE, LINE, MEASURES, SMALL, STORM, THRESHOLD, exact_book

APART = {"large_losses": {"threshold": THRESHOLD}}
CAP = {"adjustments": {"claim_cap": 60_000}}
EVENTS = {"catastrophes": {"events": "all", "load": 0}}
RATIO = {"measures": MEASURES | {"expense": MEASURES["expense"] | {"ratio_to": "indemnity"}}}
RETENTION, QUOTA = 200_000, 0.25
TREATIES = {
    "reinsurance": [
        {"kind": "excess_of_loss", "retention": RETENTION},
        {"kind": "quota_share", "share": QUOTA},
    ]
}
RANGES = {"ranges": {"draws": 1000, "bootstrap_draws": 100}}
# The book, the valuation and the next one, the grain, and the study's tables.
CASES = {
    "threshold": ({}, "2025-12-31", "2026-03-31", "year", APART | TREATIES),
    "threshold in June": (
        {"trend": 0.05},
        "2025-06-30",
        "2025-09-30",
        "year",
        APART | {"adjustments": {"loss_trend": 0.05}},
    ),
    "cap in March": ({}, "2025-03-31", "2026-03-31", "year", CAP | TREATIES),
    "measures, threshold and cap": (
        {"measures": True},
        "2025-06-30",
        "2025-09-30",
        "year",
        APART | CAP | TREATIES,
    ),
    "a cap that claims pass before the threshold": (
        {},
        "2025-09-30",
        "2025-12-31",
        "quarter",
        APART | {"adjustments": {"claim_cap": 15_000}},
    ),
    "a ratio, and a closed storm": (
        {"measures": True, "storm": "2021-05"},
        "2025-12-31",
        "2026-12-31",
        "year",
        APART | EVENTS | RATIO,
    ),
    "an open storm, by quarter": (
        {"storm": "2025-05"},
        "2025-09-30",
        "2025-12-31",
        "quarter",
        APART | EVENTS | TREATIES,
    ),
    "an open storm, by year": ({"storm": "2025-05"}, "2025-06-30", "2025-09-30", "year", APART | EVENTS),
}
book_of = cache(exact_book)


@cache
def studied(case):
    options, valuation, _, grain, tables = CASES[case]
    book = book_of(**options)
    return book, book.valued(valuation, grain, **tables), book.future(valuation, grain)


def assert_same(table, column, truth, amount, by):
    """To a thousandth, in every cell that either has."""
    both = pd.concat([table.groupby(by)[column].sum(), truth.groupby(by)[amount].sum()], axis=1).fillna(0)
    assert both.iloc[:, 0].tolist() == approx(both.iloc[:, 1].tolist(), rel=1e-3, abs=500)


def bridged(book, then, valuation, grain="year", **tables):
    result = then.results[LINE]
    history = {LINE: history_of(result.experience)}
    earlier = EarlierBook(result.experience.valuation, {LINE: position_of(result)}, history, ())
    return book.valued(valuation, grain, earlier=earlier, **tables).review


def moves(review):
    """The steps that move any origin, with their totals."""
    rows = review.movements[LINE]
    return {step: approx(rows[step].sum(), rel=1e-3, abs=1) for step in STEPS if rows[step].abs().max() > 100}


@pytest.mark.parametrize("case", CASES)
def test_unpaid_cash_flows_and_forecast_are_the_truth(case):
    book, study, future = studied(case)
    assert_same(study.tables["reserves"], "unpaid", future, "amount", ["segment", "origin"])
    assert_same(study.tables["cash_flows"], "payment", future, "amount", ["segment", "period_end"])
    if "trend" not in CASES[case][0]:
        forecast = study.tables["profitability"].set_index("segment")["forecast_loss_ratio"]
        assert forecast.to_dict() == approx(book.loss_ratios().to_dict(), rel=1e-3)


@pytest.mark.parametrize("case", [case for case in CASES if "reinsurance" in CASES[case][-1]])
def test_ceded_unpaid_and_cash_flows_are_the_truth(case):
    book, study, future = studied(case)
    paid = book.payments.sort_values("transaction_date", kind="stable").groupby("claim_id")["amount"].cumsum()
    layer = (paid - RETENTION).clip(lower=0) - (paid - book.payments["amount"] - RETENTION).clip(lower=0)
    future = future.assign(ceded=layer + QUOTA * (future["amount"] - layer))
    assert_same(study.tables["net"], "ceded_unpaid", future, "ceded", ["segment", "origin"])
    assert_same(study.tables["net_cash_flows"], "ceded_payment", future, "ceded", ["segment", "period_end"])


@pytest.mark.parametrize("case", CASES)
def test_the_next_valuation_holds_no_surprise(case):
    (book, study, _), (_, first, second, grain, tables) = studied(case), CASES[case]
    review, payments = bridged(book, study, second, grain, **tables), book.payments
    cost = payments.loc[payments["accident_date"].between(first, second), "amount"].sum()
    assert moves(review) == {"new_exposure": cost}
    for basis in ("paid", "reported"):
        actual, expected = (
            review.movements[LINE][f"{name}_{basis}"].tolist() for name in ("actual", "expected")
        )
        assert expected == approx(actual, rel=1e-3, abs=500)


@pytest.mark.parametrize("case", ["threshold", "cap in March", "measures, threshold and cap"])
def test_a_backtest_predicts_what_was_paid(case):
    (book, study, _), (_, valuation, _, grain, _) = studied(case), CASES[case]
    later, result = book.valued(valuation.replace("2025", "2026"), grain), study.results[LINE]
    scores = score_line(result, later.results[LINE].experience, result.settings)
    scores = scores[scores["method"].isin(["selected", "chain_ladder"])]
    assert scores["predicted"].tolist() == approx(scores["actual"].tolist(), rel=1e-4)


def test_each_kind_reaches_its_own_truth():
    book, study, _ = studied("a ratio, and a closed storm")
    rows = book.payments[book.payments["accident_date"] <= "2025-12-31"]
    size = rows.groupby("claim_id")["amount"].transform("sum")
    kind = np.select([rows["event"] == STORM, size > THRESHOLD], ["catastrophe", "large"], "attritional")
    assert_same(
        study.tables["large_losses"], "ultimate", rows.assign(kind=kind), "amount", ["segment", "kind"]
    )
    assert study.results[LINE].judgement == approx(0, abs=1e-3)


@pytest.mark.parametrize("dates", [("2025-09-30", "2025-12-31"), ("2025-12-31", "2026-03-31")])
def test_claims_that_are_booked_as_small_and_leave_within_the_year_are_no_surprise(dates):
    book = exact_book(claims_a_month={"Retail": [SMALL] * 2, "Haulage": [SMALL] + [LARGE] * 3})
    review = bridged(book, book.valued(dates[0], **APART), dates[1], **APART)
    assert moves(review) == {"new_exposure": 3 * (3 * 50_000 + 3 * 350_000)}


def test_large_claims_of_one_season_are_no_season_of_the_others():
    book = exact_book(claims_a_month={"Retail": [SMALL], "Haulage": [SMALL, LARGE]})
    large = book.claims["claim_id"].str.fullmatch("H.*-1")
    book = replace(book, claims=book.claims[~large | (book.claims["accident_date"].dt.month == 2)])
    tables = book.valued("2025-06-30", **APART).tables
    assert_same(tables["reserves"], "unpaid", book.future("2025-06-30"), "amount", ["segment", "origin"])
    forecast = tables["profitability"].set_index("segment")["forecast_loss_ratio"]
    assert forecast.to_dict() == approx(book.loss_ratios().to_dict(), rel=1e-3)


def test_savings_above_a_cap_are_expected_and_are_no_surprise():
    saving = [(2, 0, 500_000), (20, 0, -150_000), (40, 350_000, -350_000)]
    book = exact_book(claims_a_month={"Haulage": [SMALL, saving]})
    study = book.valued(**CAP)
    assert_same(study.tables["reserves"], "unpaid", book.future(), "amount", ["origin"])
    assert moves(bridged(book, study, "2026-03-31", **CAP)) == {"new_exposure": 3 * 400_000}


def test_a_segment_of_large_claims_alone_holds_ibnr_for_them():
    book = exact_book(
        claims_a_month={"Retail": [SMALL] * 3, "Haulage": [[LARGE[1], (30, 280_000, -280_000)]]}
    )
    assert_same(
        book.valued(**APART).tables["reserves"], "unpaid", book.future(), "amount", ["segment", "origin"]
    )


@pytest.mark.parametrize("tables", [APART, CAP], ids=["threshold", "cap"])
def test_a_tail_reaches_every_part_and_is_judgement_when_it_is_withdrawn(tables):
    book = book_of()
    tails = [{"basis": basis, "tail": 1.05} for basis in ("paid", "reported")]
    study, whole = book.valued(overrides=tails, **tables), book.payments
    whole = whole[whole["accident_date"] <= "2025-12-31"].assign(amount=1.05 * whole["amount"])
    assert_same(study.tables["reserves"], "ultimate", whole, "amount", ["segment"])
    review = bridged(book, study, "2026-12-31", **tables)
    rows, year = review.movements[LINE], whole["amount"].sum() / 7
    assert [rows["new_exposure"].sum(), rows["judgement"].sum()] == approx(
        [year, -8 * year * 0.05 / 1.05], rel=1e-3
    )
    assert "“tail 1.05” (paid) is withdrawn" in review.notes[0].message


@pytest.mark.parametrize(
    ("large_claim", "in_layer"),
    [(None, 0), (True, 500_000 - RETENTION), ("H2025-01-5", None), ("H2024-01-5", 500_000)],
)
def test_a_typed_ultimate_reaches_a_layer_only_as_a_large_claim(large_claim, in_layer):
    book, study, _ = studied("threshold")
    typed = [
        {"segment": ["Haulage"], "origin": 2024, "ultimate": 7_200_000 + 500_000, "large_claim": large_claim}
    ]
    if in_layer is None:
        with pytest.raises(Refusal, match="no claim 'H2025-01-5'"):
            book.valued(overrides=typed, **APART, **TREATIES)
        return
    before, after = (
        each.tables["line_treaties"] for each in (study, book.valued(overrides=typed, **APART, **TREATIES))
    )
    added = (after["ceded_ultimate"] - before["ceded_ultimate"]).groupby(before["treaty"]).sum()
    assert added.tolist() == approx([in_layer, QUOTA * (500_000 - in_layer)], abs=50)


def test_an_overridden_a_priori_is_judgement_and_moves_no_large_claim():
    book, study, _ = studied("threshold")
    typed = [{"segment": ["Haulage"], "origin": 2026, "apriori_loss_ratio": 0.5}]
    review = bridged(book, study, "2026-03-31", overrides=typed, **APART)
    assert moves(review).keys() == {"new_exposure", "judgement"}
    large = review.liability.tables["large_losses"].query("kind == 'large' and origin == '2026'")
    assert large["ultimate"].sum() == approx(3 * 350_000, rel=1e-3)


def test_a_threshold_does_not_widen_the_range():
    plain, apart = (book_of().valued(**RANGES, **tables).tables["line_ranges"] for tables in ({}, APART))
    assert apart["mean"].tolist() == approx(plain["mean"].tolist(), rel=1e-3)
    assert (apart["standard_error"] <= 1.05 * plain["standard_error"] + 1).all()
