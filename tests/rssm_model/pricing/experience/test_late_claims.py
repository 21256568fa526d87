"""A level whose claims turn large late has not become cheaper."""

from dataclasses import replace
from functools import cache

import pandas as pd
import pytest
from pytest import approx

import rssm
from tests.support.exact_book import QUICK, THRESHOLD, exact_book

APART = {"large_losses": {"threshold": THRESHOLD}}


@cache
def book():
    plain = exact_book()
    claims, premium = (each.assign(trade=each["segment"]) for each in (plain.claims, plain.premium))
    return replace(plain, claims=claims, premium=premium)


def assert_true_and_quiet(slices, findings, drivers):
    for name in ("observed_loss_ratio", "forecast_loss_ratio"):
        assert slices.set_index("level")[name].to_dict() == approx(book().loss_ratios().to_dict(), abs=0.002)
    assert findings.empty and drivers["points"].abs().max() < 0.001


@pytest.mark.parametrize(
    ("valuation", "grain", "segments", "tables"),
    [
        ("2025-06-30", "quarter", [], {}),
        ("2025-06-30", "year", [], APART),
        ("2025-12-31", "year", ["segment"], {}),
        ("2025-09-30", "quarter", ["segment"], APART),
    ],
)
def test_each_level_has_its_true_loss_ratio_and_nothing_has_changed(valuation, grain, segments, tables):
    by_trade = {"header": {"segments": segments}, "profitability": {"by": ["trade"]}}
    found = book().valued(valuation, grain, **by_trade, **tables).tables
    assert_true_and_quiet(found["slices"], found["findings"], found["drivers"])


def test_a_triangle_for_each_level_serves_as_well():
    rows = book().claims.assign(origin=book().claims["accident_date"].dt.year)
    rows = pd.concat(
        rows[rows["transaction_date"].dt.year <= year].assign(evaluation=year) for year in range(2019, 2026)
    )
    rows = rows.assign(reported=rows["paid"] + rows["case_change"])
    triangle = rows.groupby(["line", "trade", "origin", "evaluation"], as_index=False)[
        ["paid", "reported"]
    ].sum()
    premium = book().premium.drop(columns="segment")
    found = rssm.study(triangle, premium, profitability={"by": ["trade"]}, **QUICK)
    assert_true_and_quiet(found.slices, found.findings, found.drivers)


def test_a_real_change_in_such_a_level_is_still_found_with_a_warning_while_it_is_young():
    claims = book().claims
    dearer = 1 + 0.3 * ((claims["trade"] == "Haulage") & (claims["accident_date"] >= "2024-01-01"))
    changed = claims.assign(paid=claims["paid"] * dearer, case_change=claims["case_change"] * dearer)
    valued = replace(book(), claims=changed).valued(
        "2025-06-30", "quarter", header={"segments": []}, profitability={"by": ["trade"]}
    )
    (found,) = valued.tables["findings"].itertuples()
    assert (found.level, found.since, found.cause) == ("Haulage", "2024Q1", "severity")
    assert found.change == approx(0.3, abs=0.03)
    assert [note.level for note in valued.notes if note.code == "change_may_be_development"] == ["warning"]
