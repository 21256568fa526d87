"""The indication on books without noise, whose true cost at the new rates is known."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from rssm_model.grid.exposure import earned_since
from rssm_model.grid.periods import Calendar
from schemas.refusal import Refusal
from tests.support.priced import EXPENSES, change_for, panel, priced
from tests.support.quiet_books import FIRST, QuietBook, december

SEASONS = np.repeat([0.6, 1.3, 1.4, 0.7], 3)
RISE = [{"date": "2021-07-01", "change": 0.2}]


def trended(month):
    return 100 * 1.06 ** ((month + 0.5 - FIRST) / 12)


def charged(month):
    since = month - (december(2021) - 5)
    return 200 * (1 + 0.2 * (earned_since(since + 1, 12) - earned_since(since, 12)))


@pytest.mark.parametrize("stated_in", ["adjustments", "indication", None])
@pytest.mark.parametrize(
    ("calendar", "months"),
    [
        (Calendar(), 0),
        (Calendar(), 3),
        (Calendar("year", 6), 0),
        (Calendar("quarter"), 6),
        (Calendar("month"), 1),
    ],
)
def test_the_answer_is_the_same_at_every_grain_and_date_and_however_the_trend_is_known(
    calendar, months, stated_in
):
    tables = {
        "adjustments": {"rate_changes": RISE},
        "indication": {"effective_date": "2023-07-01", "months_in_force": 6},
    }
    if stated_in:
        tables[stated_in]["loss_trend"] = 0.06
    book = QuietBook(trended, charged, FIRST + 36 * (calendar.grain == "month"))
    pricing = priced(book.at(december(2022) + months, calendar), **tables)
    row, written = pricing.indication.iloc[0], december(2022) + 7 + np.arange(6) + 0.5
    truth = trended(np.add.outer(written, np.arange(12))).mean() / 240
    assert row["average_accident_date"] == "2024-04-01"
    assert [row["indicated_change"], row["textbook_change"]] == approx([change_for(truth)] * 2, abs=0.002)
    next_year = trended(december(2022) + months + np.arange(1, 13)).mean() / 240
    assert pricing.profitability["forecast_loss_ratio"][0] == approx(next_year, abs=0.001)


@pytest.mark.parametrize("months", [3, 9])
def test_seasons_make_no_trend_and_tilt_no_unfinished_year(months):
    book = QuietBook(lambda month: trended(month) * SEASONS[month % 12])
    pricing = priced(book.at(december(2022) + months, Calendar("quarter")))
    assert pricing.loss_trend == approx(0.06, abs=5e-4)
    truth = trended(december(2022) + months + 12.5) / 160
    assert pricing.indication["loss_ratio"][0] == approx(truth, abs=0.0015)


def test_a_future_step_of_trend_starts_where_it_is_told_to():
    steps = {"loss_trend": 0.06, "future_loss_trend": 0.1, "future_from": "2025-01-01"}
    row = priced(panel(0.6 * 1.06 ** np.arange(-7, 1)), indication=steps).indication.iloc[0]
    assert row["loss_ratio"] == approx(0.6 * 1.06**0.5 * 1.1)


def test_approved_rates_and_benefits_count_from_their_dates():
    coming = {
        "rate_changes": [{"date": "2025-03-01", "change": 0.1}, {"date": "2027-01-01", "change": 0.5}],
        "benefit_changes": [{"date": "2026-01-01", "change": 0.2}],
    }
    pricing = priced(panel([0.66] * 6), adjustments=coming)
    assert pricing.profitability["forecast_loss_ratio"][0] == approx(0.6)
    assert pricing.indication.loc[0, ["premium", "loss_ratio"]].tolist() == approx([110, 0.6 * 1.1])
    assert {"approved_rate_changes", "later_rate_changes", "coming_benefit_changes"} <= {
        n.code for n in pricing.notes
    }


def test_a_shift_of_mix_is_no_trend_and_a_closed_segment_is_no_part_of_the_line():
    premium = np.array([np.linspace(200, 50, 8), np.linspace(50, 200, 8), [300] * 7 + [0]])
    pricing = priced(panel(np.outer([0.5, 0.9, 1.5], np.ones(8)), premium))
    assert pricing.loss_trend == approx(0, abs=1e-4)
    assert pricing.indication["loss_ratio"][:3].tolist() == approx([0.82, 0.5, 0.9], abs=0.001)
    assert pricing.profitability["annual_premium"].tolist() == approx([250, 50, 200, 0])
    assert pricing.profitability["closed"].tolist() == [False, False, False, True]
    assert any(note.level == "warning" and "C" in note.message for note in pricing.notes)


def test_a_segment_that_drifts_steadily_goes_on_drifting():
    ratios = 0.6 * np.array([[1.0], [1.06]]) ** np.arange(-7, 1)
    table = priced(panel(ratios), rssm={"confirm": False}).profitability
    line, flat, rising = table["forecast_loss_ratio"]
    # The line's own trend steepens as the rising segment grows, and one straight trend lags it a little.
    assert (rising / flat, line) == (approx(1.06, abs=0.001), approx(0.618, abs=0.005))


def test_a_new_segment_of_a_quiet_book_is_believed():
    book = panel([[0.5] * 5, [0.9] * 5], np.array([[100.0] * 5, [0, 0, 0, 0, 100]]))
    assert priced(book).indication["loss_ratio"].tolist() == approx([0.7, 0.5, 0.9], abs=0.001)


def test_a_step_is_followed_and_makes_no_trend():
    pricing = priced(panel([0.6] * 5 + [0.75] * 3))
    assert pricing.indication["loss_ratio"][0] == approx(0.75, abs=0.001)


@pytest.mark.parametrize("year", [3, 9])
def test_a_year_that_stands_alone_makes_no_trend_and_is_loaded_back(year):
    pricing = priced(panel(np.where(np.arange(10) == year, 2.5, 0.5)))
    assert pricing.indication["loss_ratio"][0] == approx(0.7)
    assert abs(pricing.loss_trend) < 0.005


def test_what_is_trimmed_from_segments_is_loaded_back():
    assert priced(panel(0.5 + 2 * np.eye(10))).profitability["forecast_loss_ratio"][0] == approx(0.7)


@pytest.mark.parametrize("year", [2, 6])
def test_a_year_whose_losses_are_unknown_is_not_a_year_without_any(year):
    book = panel(np.where(np.arange(7) == year, np.nan, 0.6))
    row = priced(replace(book, at_ultimate=True)).indication.iloc[0]
    assert [row["loss_ratio"], row["textbook_loss_ratio"]] == approx([0.6, 0.6])


def test_a_change_listed_twice_and_expenses_that_reach_the_target_are_warned_of():
    costs = {"variable_expense_ratio": 0.6, "fixed_expense_ratio": 0.6}
    notes = priced(panel([0.6] * 4), adjustments={"rate_changes": RISE * 2}, profitability=costs).notes
    assert {"repeated_rate_change", "expenses_reach_target"} <= {
        n.code for n in notes if n.level == "warning"
    }


def test_a_hole_in_the_premium_is_no_cost_to_come():
    premium = np.where(np.arange(8) == 4, 10.0, 100.0)
    pricing = priced(panel(60 / premium, premium))
    assert pricing.indication["loss_ratio"][0] == approx(0.6)
    assert "lost_premium" in {note.code for note in pricing.notes}


def test_typed_ultimates_and_unallocated_expense_reach_the_segment_that_has_them():
    typed = [{"segment": ["B"], "origin": year, "ultimate": 75} for year in range(2019, 2025)]
    table = priced(panel(np.full((2, 6), 0.6)), typed, unallocated={"ratio": 0.08}).profitability
    assert table["forecast_loss_ratio"].tolist() == approx([0.675, 0.6, 0.75], abs=0.001)
    assert table["combined_ratio"][0] == approx(0.675 * 1.08 + 0.27)


def test_each_segment_pays_its_own_costs_and_the_changes_add_up_to_the_lines():
    costs = EXPENSES | {"expenses": [{"segment": ["B"], "variable_expense_ratio": 0.37}]}
    loads = {"reinsurance_ratio": 0.02, "catastrophe_ratio": 0.05, "claims": 500}
    book = panel(np.outer([0.5, 0.9], np.ones(6)), [[300.0], [100.0]])
    table = priced(book, profitability=costs, indication=loads).indication
    own = np.array([0.67 / 0.83, 1.07 / 0.63]) - 1
    assert table["indicated_change"].tolist() == approx([own @ [0.75, 0.25], *own], abs=0.001)
    assert table["credibility"].tolist() == approx(np.sqrt(np.array([500, 375, 125]) / 1082))
    assert table["textbook_change"][1:] @ [0.75, 0.25] == approx(table["textbook_change"][0])


def test_a_selected_change_is_shared_among_the_segments_without_one_of_their_own():
    picks = [{"selected_change": 0.05}, {"segment": ["C"], "selected_change": 0.0}]
    pricing = priced(panel(np.outer([0.5, 0.8, 0.7], np.ones(5))), picks)
    assert pricing.indication["selected_change"].tolist() == approx([0.05, -0.14, 0.29, 0], abs=0.001)
    assert pricing.rate_need == 0.05


def test_picked_years_and_trends_take_the_place_of_the_study_files():
    picks = [{"years": [2021, 2022]}, {"loss_trend": 0.0}]
    pricing = priced(panel([0.9, 0.5, 0.7, 0.9, 0.9]), picks, indication={"loss_trend": 0.1, "years": [2024]})
    assert pricing.indication["textbook_loss_ratio"][0] == approx(0.6)


def test_an_offset_of_the_rssm_still_sets_the_forecast():
    terms = {"offset": [{"loss_ratio": 0.8}], "intercept": False, "penalty": 1e6, "confirm": False}
    assert priced(panel([0.6] * 6), rssm=terms).indication["loss_ratio"][0] == approx(0.8)


def test_the_first_screen_is_told_when_rates_and_costs_cannot_be_told_apart():
    assert "could not be told apart" in priced(panel([0.6] * 4)).headline[0]
    assert not priced(panel([0.6] * 4), adjustments={"rate_changes": RISE}).headline


@pytest.mark.parametrize(
    ("tables", "named"),
    [
        ({"indication": {"effective_date": "2015-01-01"}}, "effective_date is 2015-01-01"),
        ({"indication": {"effective_date": "2052-01-01"}}, "effective_date is 2052-01-01"),
        ({"indication": {"future_from": "1999-01-01"}}, "future_from is 1999-01-01"),
        ({"adjustments": {"rate_changes": [{"date": "2203-01-01", "change": 0.1}]}}, "change on 2203-01-01"),
        ({"adjustments": {"rate_changes": [{"date": "1023-01-01", "change": 0.1}]}}, "change on 1023-01-01"),
        ({"indication": {"reinsurance_ratio": -0.9}}, "reinsurance_ratio"),
        ({"indication": {"years": [2012]}}, "years names 2012"),
        ({"indication": {"average_premium": 100}}, "average_premium needs exposures"),
        ({"indication": {"complement_loss_cost": 100}}, "complement_loss_cost needs exposures"),
        ({"profitability": {"fixed_expense_per_exposure": 10}}, "fixed_expense_per_exposure needs exposures"),
        ({"profitability": {"expenses": [{"segment": ["Z"], "fixed_expense_ratio": 0.1}]}}, "expenses.*'Z'"),
    ],
)
def test_a_setting_that_makes_no_sense_is_refused_by_name(tables, named):
    with pytest.raises(Refusal, match=named):
        priced(panel([0.6] * 4), **tables)
