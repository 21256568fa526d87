"""Random combinations of features on a book without noise: the reserve is true, and nothing is a surprise."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rssm_model.cash_flows import cash_flows
from rssm_model.grid.periods import Calendar, first_day
from rssm_model.movement.position import position_of
from schemas.overrides import Override
from tests.support.bridges import moved, nonzero, result_of
from tests.support.quiet_books import QuietBook, december, paid_share, reported_share, unpaid_of

END = december(2021)
METHODS = ["rssm_bf", "chain_ladder", "cape_cod", "generalized_cape_cod", "benktander", "expected_loss_ratio"]
SIGNED = {"line": "Line", "reason": "A test", "author": "Actuary"}


def with_tail(share):
    """A tenth of each month's losses is paid long after the triangle ends."""
    return lambda months: 0.9 * share(months) + 0.1 * np.clip((months - 120) / 60, 0, 1)


def capped(experience):
    """The same line, were a tenth of every amount above the cap."""
    below = {basis: 0.9 * triangles for basis, triangles in experience.booked.items()}
    return replace(experience, capped=below, finer=experience.finer and capped(experience.finer))


def random_case(seed):
    rng = np.random.default_rng(seed)

    def sometimes(value, otherwise=0):
        return value if rng.random() < 0.5 else otherwise

    grain, finer = [("year", None), ("year", "quarter"), ("half-year", None), ("quarter", None)][seed % 4]
    calendar = Calendar(grain, sometimes(6, 12), finer)
    trend, rise, seasonal, since = (
        sometimes(0.06),
        sometimes(0.2),
        sometimes(0.5),
        END - int(rng.integers(-3, 30)),
    )

    def exposure(month):
        return 1 + seasonal * np.sin(
            (month if grain == "year" else calendar.origin_of(month)) * np.pi / 6 + 1
        )

    tailed = sometimes(True)
    book = QuietBook(
        cost=lambda month: 100 * exposure(month) * (1 + trend) ** ((month - END) / 12),
        premium=lambda month: 160 * exposure(month) * (1 + rise * np.clip((month + 0.5 - since) / 12, 0, 1)),
        first=12 * 2015 + calendar.year_end % 12,
        segments=sometimes({("East",): 1.0, ("West",): 3.0}, {(): 1.0}),
        shares={"paid": with_tail(paid_share), "reported": with_tail(reported_share)}
        if tailed
        else QuietBook().shares,
    )
    development = {"tail": 1 / 0.9} if tailed else {}
    if sometimes(True):
        factors = result_of(book.at(book.first + 83, calendar), development=development)
        cdf = factors.developed["paid"].cdf_by_age[0, np.isin(factors.experience.ages, [12, 24, 36])]
        if not trend:
            development["benchmarks"] = [
                {"basis": "paid", "ages": [12, 24, 36], "cdf": list(cdf), "weight": 0.5}
            ]
    tables = {
        "development": development,
        "adjustments": {"loss_trend": trend, "rate_changes": [{"date": first_day(since), "change": rise}]},
        "discount": {"tail_years": 60},
        "reserves": {"method": str(rng.choice(METHODS))},
    }
    overrides = sometimes([Override(origin="2020", method=str(rng.choice(METHODS)), **SIGNED)], [])
    cap = sometimes(capped, lambda experience: experience)
    valuation = END + int(rng.integers(0, 12))
    lines = [cap(book.at(month, calendar)) for month in (valuation, valuation + 3)]
    return book, [result_of(line, overrides, **tables) for line in lines]


@pytest.mark.parametrize("seed", range(24))
def test_the_reserve_is_the_truth_and_the_next_quarter_holds_no_surprise(seed):
    book, (then, now) = random_case(seed)
    unpaid = book.unpaid(then.experience.valuation)
    assert unpaid_of(then) == pytest.approx(unpaid, rel=1e-3)
    rows, steps = moved(then, now, then.experience)
    cost = book.cost(then.experience.valuation + np.arange(1, 4)).sum() * sum(book.segments.values())
    changes = steps["ultimate"].drop(["opening", "closing"])
    assert_allclose(changes, cost * (changes.index == "new_exposure"), atol=1e-3 * unpaid)
    for basis in ("paid", "reported"):
        assert_allclose(rows[f"expected_{basis}"], rows[f"actual_{basis}"], atol=1e-3 * unpaid)


@pytest.mark.parametrize("tail", [1.25, "exponential"])
def test_expected_paid_is_last_years_cash_flow(tail):
    book = QuietBook(first=12 * 2019)
    then, now = (result_of(book.at(month), development={"tail": tail}) for month in (END, END + 12))
    flows = cash_flows(then.experience, then.selection, then.settings.discount).by_origin
    assert_allclose(moved(then, now, then.experience)[0]["expected_paid"][:3], flows[0, :, 0])


def with_late_claim(experience, origin, amount=50.0):
    for each in filter(None, (experience, experience.finer)):
        each.booked["reported"][0, origin, each.grid.position[origin]] += amount
    return experience


@pytest.mark.parametrize("method", METHODS)
def test_judgement_stands_still_while_nobody_changes_anything(method):
    book, calendar = QuietBook(), Calendar("quarter")
    typed = [
        Override(origin="2020Q4", ultimate=333, **SIGNED),
        Override(origin="2021Q2", apriori_loss_ratio=0.9, **SIGNED),
    ]
    lines = (book.at(END, calendar), with_late_claim(book.at(END + 3, calendar), -3))
    then, now = (result_of(line, typed, reserves={"method": method}) for line in lines)
    rows, steps = moved(then, now, then.experience)
    assert not rows["judgement"].any() and "experience" in nonzero(steps)
    assert rows["apriori"].astype(bool).any() == (method != "chain_ladder")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("change", "step"),
    [
        ({"overrides": [Override(origin="2021", apriori_loss_ratio=0.9, **SIGNED)]}, "judgement"),
        ({"overrides": [Override(origin="2020", ultimate=1500, **SIGNED)]}, "judgement"),
        ({"development": {"tail": 1.1}}, "judgement"),
    ],
)
def test_one_change_moves_only_its_own_step(method, change, step):
    book = QuietBook()
    tables = {"reserves": {"method": method}, "cape_cod": {"expected_loss_ratio": 0.625}}
    then, now = result_of(book.at(END), **tables), result_of(book.at(END + 3), **tables, **change)
    moves = nonzero(moved(then, now, then.experience)[1])
    # A longer pattern does nothing to a typed loss ratio.
    moved_by = set() if "development" in change and method == "expected_loss_ratio" else {step}
    assert moves.keys() == {"new_exposure"} | moved_by and moves["new_exposure"] == 300


def test_a_loss_of_this_quarter_is_not_development_of_earlier_origins():
    book, chain_ladder = QuietBook(), {"reserves": {"method": "chain_ladder", "basis": "reported"}}
    year_end, then = (result_of(book.at(month), **chain_ladder) for month in (END, END + 3))
    opening = {
        "Line": replace(
            position_of(year_end), origins=position_of(year_end).origins.eval("ultimate = ultimate - 1")
        )
    }
    line = book.at(END + 6)
    hail = result_of(with_late_claim(line, -1, 1000.0), **chain_ladder)
    total = moved(then, hail, then.experience, year_end=opening)[0].sum(numeric_only=True)
    assert total["experience"] > 1000
    assert_allclose(
        total[["prior_development", "prior_years_development", "prior_years_to_date"]], [0, 0, 7], atol=1e-6
    )


def test_the_effect_of_an_upgrade_is_a_step_of_its_own():
    book = QuietBook()
    older, revalued = result_of(book.at(END), development={"tail": 1.1}), result_of(book.at(END))
    rows, steps = moved(
        older, result_of(book.at(END + 3)), older.experience, revalued={"Line": position_of(revalued)}
    )
    assert nonzero(steps) == {"upgrade": -840, "new_exposure": 300}
    assert rows["prior_development"].sum() == pytest.approx(0, abs=1e-3)


def test_a_line_without_premium_shows_no_surprise():
    book = QuietBook(premium=lambda month: 0.0 * month)
    then, now = (result_of(book.at(month)) for month in (END + 9, END + 15))
    assert nonzero(moved(then, now, then.experience)[1]) == {"new_exposure": 600}
