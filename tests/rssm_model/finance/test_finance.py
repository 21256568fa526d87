"""Counts, unallocated expense, the booked margin and risk."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from rssm_model.finance.one_year import merz_wuthrich
from rssm_model.simulation import simulate_liability
from rssm_model.uncertainty import mack
from schemas.refusal import Refusal
from tests.support.hand_book import MEASURES, RANGES, by_origin, hand_claims, valued
from tests.support.schedule_p import peer_data


def test_counts_come_from_claim_ids_with_frequency_and_severity():
    counts = valued().tables["counts"]
    columns = ["reported_count", "closed_count", "open_count", "ultimate_count"]
    assert counts[columns].tail(3).to_numpy().tolist() == [[3, 3, 0, 3], [3, 1, 2, 3], [2, 0, 2, 3]]
    assert counts["frequency"].tolist() == approx([3e6 / 800] * 7)
    assert counts["severity"].tolist() == approx([440 / 3] * 7)


def test_payments_per_claim_finalised_finds_the_inflation_and_the_true_ultimate():
    closing, cost = np.array([400, 300, 200, 100]), np.array([10.0, 20, 40, 90])
    payments = {year: closing * cost * 1.06 ** (year - 2019 + np.arange(4)) for year in range(2019, 2026)}
    rows = [
        {"line": "Auto", "origin": str(year), "age": 12 * (age + 1), "paid": paid[: age + 1].sum()}
        | {"claim_count": 800 if age == 0 else 1000, "closed_count": closing[: age + 1].sum()}
        for year, paid in payments.items()
        for age in range(2026 - year)
    ]
    method = {"method": "payments_per_claim_finalised"}
    book = valued(
        pd.DataFrame(rows), None, source={"layout": "triangle"}, counts={"enabled": True}, reserves=method
    )
    assert by_origin(book.tables["reserves"], "ultimate") == approx(
        [paid.sum() for paid in payments.values()]
    )
    assert any("grow by 6.0% a year" in note.message for note in book.notes)


def test_unallocated_expense_by_paid_to_paid_and_by_kittel():
    # In 2020, 50 was paid and 350 reported; in 2021, 440 of each. Now case is 380 and IBNR 420.
    expense = {"paid": {"2020": 19, "2021": 30, "2026": 99}, "method": "kittel"}
    row = valued(unallocated=expense).tables["line_unallocated"].iloc[0]
    assert row["paid_to_paid_reserve"] == approx(49 / 490 * (420 + 380 / 2))
    assert row["reserve"] == approx(49 / 640 * (420 + 380 / 2))


def test_the_books_unallocated_expense_is_shared_by_the_lines_that_give_none():
    lines = {"Home": {"unallocated": {"paid": {"2025": 22}, "opening_share": 1}}}
    claims = hand_claims(lines=("Auto", "Home", "Marine"))
    table = valued(claims, unallocated={"paid": {"2025": 88}}, lines=lines).tables["line_unallocated"]
    assert table["reserve"].tolist() == approx([0.1 * 610, 0.05 * 420, 0.1 * 610])


def test_merz_and_wuthrichs_own_triangle():
    table = pd.read_csv(peer_data("mw2008.csv"))
    table["age"] = table["development"] - table["origin"]
    triangle = table.pivot_table("values", "origin", "age").to_numpy()
    assert merz_wuthrich(triangle) == approx(81_081, abs=1)
    assert merz_wuthrich(triangle, steps=9) == approx(mack(triangle[None]).total_standard_error[0])


@pytest.fixture(scope="module")
def simulated():
    return simulate_liability(3, lines=2, subsegments=1, quarters=24, claims=6000)


def value(book, **tables):
    return valued(book.claims, book.premium, measures=MEASURES, ranges=RANGES, **tables)


@pytest.fixture(scope="module")
def reinsured(simulated):
    auto, home = "Commercial Auto", "Commercial Property"
    treaties = [
        {"kind": "excess_of_loss", "retention": 40_000, "line": auto},
        {"kind": "quota_share", "share": 0.25, "line": home},
    ]
    booked = {"unpaid": {auto: 9e6, home: 2e6}, "basis": "net"}
    risk = {"percentile": 0.75, "one_year": True}
    return value(
        simulated, reinsurance=treaties, booked=booked, risk=risk, large_losses={"threshold": 100_000}
    )


def test_a_quota_share_scales_the_range_and_a_layer_narrows_it_by_more(reinsured):
    ranges = reinsured.tables["line_net_ranges"].set_index(["line", "basis"])
    home, auto = (ranges.loc[f"Commercial {name}"] for name in ("Property", "Auto"))
    assert home.loc["net"].tolist() == approx((0.75 * home.loc["gross"]).tolist())
    kept = auto.loc["net"] / auto.loc["gross"]
    assert kept["standard_error"] < kept["selected"] < 1
    assert auto["mean"].tolist() == approx(auto["selected"].tolist(), rel=0.01)
    book = reinsured.tables["book_net_ranges"].set_index("basis")
    assert book.loc["gross", "p95"] == approx(reinsured.tables["book_summary"]["p95"].item())
    assert book.loc["gross", "mean"] - book.loc["ceded", "mean"] == approx(book.loc["net", "mean"])


def test_the_margin_and_the_risk_adjustment_are_read_from_the_same_range(reinsured):
    tables = reinsured.tables
    booked, risk = tables["book_booked"].iloc[0], tables["book_risk_adjustment"].set_index("basis")
    net = tables["book_net_ranges"].set_index("basis").loc["net"]
    assert booked["margin"] == approx(11e6 - tables["net"]["net_unpaid"].sum())
    for name in ("p05", "p25", "p50", "p75", "p95"):
        assert (booked["percentile"] > int(name[1:]) / 100) == (net[name] < 11e6)
    assert risk.loc["net", "risk_adjustment"] == approx(net["p75"] - net["selected"])
    shares = tables["line_risk_adjustment"].groupby("basis")[["risk_adjustment", "diversified"]].sum()
    assert shares["diversified"].tolist() == approx(risk["risk_adjustment"].tolist())


def test_one_year_risk_is_less_than_the_whole_run_offs(reinsured):
    table, lines = reinsured.tables["line_one_year_risk"], reinsured.tables["line_summary"]
    assert table["standard_error"].tolist() == approx(lines["standard_error"].tolist())
    assert (table["one_year_standard_error"] < table["standard_error"]).all()
    assert (table["merz_wuthrich"] < table["mack"]).all()


def test_the_simulators_truth_is_its_own_run_off(simulated, reinsured):
    truth, tables = simulated.truth, reinsured.tables
    paid = tables["measures"].groupby("measure")["paid"].sum()
    for measure in MEASURES:
        assert (truth[f"{measure}_ultimate"] - truth[f"{measure}_unpaid"]).sum() == approx(paid[measure])
    assert set(truth["kind"]) == {"attritional", "large", "catastrophe"}
    assert tables["book_summary"]["unpaid"].item() == approx(truth["unpaid"].sum(), rel=0.25)


def test_a_booked_line_that_the_extracts_lack_is_refused():
    with pytest.raises(Refusal, match="'Atuo', which is no line"):
        valued(booked={"ibnr": {"Atuo": 500}})


def test_the_whole_liability_is_one_total_for_each_line_and_the_book():
    tables = valued(
        hand_claims(lines=("Auto", "Home")),
        reinsurance=[{"kind": "quota_share", "share": 0.25, "line": "Auto"}],
        unallocated={"ratio": 0.1},
        discount={"rate": 0.1},
        risk={"percentile": 0.75},
        ranges=RANGES,
    ).tables
    lines, book = tables["line_liability"].set_index("line"), tables["book_liability"].iloc[0]
    discount = 410 / 1.1**0.5 + 390 / 1.1**1.5 - 800
    by_hand = {
        "case": 380,
        "ibnr": 420,
        "unallocated": 0.1 * (420 + 190),
        "ceded": -200,
        "discount": 0.75 * discount,
    }
    assert lines.loc["Auto", list(by_hand)].to_dict() == approx(by_hand)
    risk = tables["book_risk_adjustment"].set_index("basis").loc["net", "risk_adjustment"]
    assert risk > 0 and book["total"] == approx(1600 + 2 * 61 - 200 + 1.75 * discount + risk)
    assert lines["total"].sum() == approx(book["total"])
