"""Measures, and large and catastrophe losses, on a book without noise."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from schemas.refusal import Refusal
from tests.support.hand_book import MEASURES, by_origin, hand_claims, movement, valued, with_measures
from tests.support.schedule_p import peer_data

AMOUNTS = ["paid", "reported", "ultimate", "ibnr", "unpaid"]


def by_measure(claims=None, measures=None, **tables):
    own = {name: table | (measures or {}).get(name, {}) for name, table in MEASURES.items()}
    return valued(with_measures(hand_claims() if claims is None else claims), measures=own, **tables)


def assert_adds_up(tables, name):
    keys = ["line", "origin"]
    parts, gross = (tables[each].groupby(keys)[AMOUNTS].sum().to_numpy() for each in (name, "reserves"))
    assert parts == approx(gross, abs=1e-9)
    assert tables["cash_flows"]["payment"].sum() == approx(tables["reserves"]["unpaid"].sum())


def test_each_measure_reaches_its_true_ultimate_and_they_add_up_to_gross():
    tables = by_measure().tables
    for measure, ultimate in (("indemnity", 440), ("expense", 44), ("recoveries", -10)):
        assert by_origin(tables["measures"], "ultimate", measure=measure) == approx([ultimate] * 7)
    assert_adds_up(tables, "measures")
    assert tables["cash_flows"]["payment"].tolist() == approx([1.1 * 410 - 10, 1.1 * 390 - 10, -10])
    assert tables["line_profitability"]["forecast_loss_ratio"].item() == approx(474 / 800)


def test_a_measures_own_settings_and_overrides_move_it_alone():
    overrides = [{"measure": "recoveries", "origin": 2025, "ultimate": -25}]
    tables = by_measure(measures={"expense": {"development": {"tail": 1.5}}}, overrides=overrides).tables
    assert by_origin(tables["measures"], "ultimate", measure="indemnity") == approx([440] * 7)
    assert by_origin(tables["measures"], "ultimate", measure="expense") == approx([66] * 7)
    assert by_origin(tables["measures"], "ultimate", measure="recoveries") == approx([-10] * 6 + [-25])
    assert tables["overrides"][["measure", "override", "effect"]].to_numpy().tolist() == [
        ["recoveries", -25, approx(-15)]
    ]
    assert_adds_up(tables, "measures")


def test_a_typed_gross_ultimate_stands_exactly_and_a_ratio_follows_its_losses():
    overrides = [{"origin": 2024, "ultimate": 700}, {"measure": "indemnity", "origin": 2025, "ultimate": 600}]
    tables = by_measure(measures={"expense": {"ratio_to": "indemnity"}}, overrides=overrides).tables
    assert by_origin(tables["reserves"], "ultimate")[-2:] == approx([700, 600 + 60 - 10])
    assert_adds_up(tables, "measures")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"overrides": [{"apriori_loss_ratio": 0.6}]}, "Add `measure`"),
        ({"overrides": [{"measure": "expenses", "method": "chain_ladder"}]}, "'expenses' is not a measure"),
        ({"overrides": [{"measure": "recoveries", "origin": 2025, "ultimate": 25}]}, "Write -25"),
        ({"measures": {"recoveries": {"columns": {"paid": "recoveries"}}}}, "put a minus before the header"),
    ],
)
def test_what_could_be_misread_is_refused(changes, words):
    with pytest.raises(Refusal, match=words):
        by_measure(**changes)


def test_friedlands_salvage_as_a_ratio_to_paid_claims_follows_the_manuals_formula():
    table = pd.read_csv(peer_data("friedland_auto_salsub.csv"))
    rows = pd.DataFrame({"line": "Auto", "origin": table["Accident Year"].astype(str)})
    rows["age"] = 12 * (table["Calendar Year"] - table["Accident Year"] + 1)
    rows = rows.assign(claims=table["Paid Claims"], received=table["Received Salvage and Subrogation"])
    measures = {
        "claims": {"columns": {"paid": "claims"}},
        "salvage": {"columns": {"paid": "-received"}, "ratio_to": "claims"},
    }
    plain = {"change": {"enabled": False}, "development": {"decay": 1}, "measures": measures}
    book = valued(rows, None, study={"valuation_date": "2008-12-31"}, source={"layout": "triangle"}, **plain)

    def latest_and_cdf(column):
        triangle = rows.pivot_table(column, "origin", "age").to_numpy()
        factors = [np.nansum(triangle[:, age + 1]) / triangle[: 10 - age, age].sum() for age in range(10)]
        return np.fliplr(triangle).diagonal(), np.cumprod([1, *factors[::-1]])

    (claims, claims_cdf), (received, cdf) = latest_and_cdf("claims"), latest_and_cdf("received")
    used, weights = claims * claims_cdf / cdf, 0.75 ** np.abs(np.subtract.outer(range(11), range(11)))
    expected = received + (weights @ received) / (weights @ used) * (claims * claims_cdf - used)
    assert by_origin(book.tables["measures"], "ultimate", measure="salvage") == approx(-expected)


FIRE = [
    movement("Fire", "2021-05-01", "2021-06-01", case=5000),
    movement("Fire", "2021-05-01", "2024-06-01", 1000, 2000),
]


def test_a_listed_claim_is_reserved_as_booked_and_steers_nothing_but_the_forecast():
    plain, book = valued().tables, valued(hand_claims(*FIRE), large_losses={"claims": ["Fire"]}).tables
    assert by_origin(book["reserves"], "ultimate") == approx([440, 440, 8440, 440, 440, 440, 440])
    pd.testing.assert_frame_equal(book["line_factors"], plain["line_factors"])
    assert book["reserves"]["apriori_loss_ratio"].tolist() == approx([0.55] * 7)
    assert book["line_profitability"]["forecast_loss_ratio"].item() == approx((7 * 440 + 8000) / (7 * 800))
    assert book["large_claims"][["claim_id", "reported"]].to_numpy().tolist() == [["Fire", 8000]]
    assert_adds_up(book, "large_losses")


def test_a_threshold_holds_ibnr_for_large_claims_that_are_yet_to_appear():
    late = [
        movement(f"L{year}", f"{year}-05-01", f"{year + 2}-06-01", paid=3000) for year in range(2019, 2026)
    ]
    book = by_measure(hand_claims(*late), large_losses={"threshold": 1000, "load": 0.5}).tables
    assert by_origin(book["large_losses"], "ultimate", kind="large") == approx([3300] * 7)
    assert by_origin(book["measures"], "ultimate", measure="expense") == approx([344] * 7)
    assert book["line_profitability"]["forecast_loss_ratio"].item() == approx(1.5 * 474 / 800)
    assert_adds_up(book, "large_losses")
    assert_adds_up(book, "measures")


def test_a_catastrophe_is_developed_while_it_is_open_or_takes_a_typed_ultimate():
    closed = movement("Old", "2020-06-15", "2020-08-01", paid=900, event="HAIL")
    claims = hand_claims(closed, movement("New", "2024-07-01", "2024-08-01", paid=50, case=300, event="WIND"))
    book = valued(claims, catastrophes={"events": "all"}).tables
    assert by_origin(book["large_losses"], "ultimate", kind="attritional") == approx([440] * 7)
    # WIND is as old as its year's average accident, and stands where that year's other claims do.
    assert by_origin(book["large_losses"], "ultimate", kind="catastrophe") == approx(
        [0, 900, 0, 0, 0, 440, 0], rel=0.03
    )
    typed = {"Auto": {"catastrophes": {"ultimates": {"WIND": 2000}}}}
    book = valued(claims, catastrophes={"events": ["HAIL", "HIAL"]}, lines=typed)
    assert by_origin(book.tables["reserves"], "ultimate")[-2] == approx(2440)
    assert [note.level for note in book.notes if "'HIAL'" in note.message] == ["warning"]


def test_large_losses_need_claim_ids():
    with pytest.raises(Refusal, match=r"\[large_losses\] needs single claims"):
        valued(hand_claims().drop(columns="claim_id"), large_losses={"threshold": 100})
