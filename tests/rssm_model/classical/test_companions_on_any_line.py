"""Every companion method on books without noise, whose true unpaid is known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rssm_model.grid.periods import Calendar
from rssm_model.selection.methods import METHODS
from rssm_model.triangles import experience_from_arrays
from tests.support.quiet_books import FIRST, QuietBook, december, paid_share, reported_share, unpaid_of
from tests.support.triangle_cases import PAID, PREMIUM, REPORTED, studied

EVERY = {
    "kalman": {"enabled": True, "runs": 2, "seasonality": True},
    "glm": {"enabled": True, "formula": "C(origin) + C(development)"},
    "classical": {"berquist_sherman": True, "munich": True, "clark": True, "growth": "weibull"},
}
EXPECTED = set(METHODS) - {"shrinkage_lasso", "shrinkage_mcmc", "payments_per_claim_finalised"}


def weibull(scale):
    return lambda months: -np.expm1(-((np.maximum(months - 0.5, 0) / scale) ** 1.5))


SHARES = {"paid": weibull(13), "reported": weibull(8)}
BOOK = QuietBook(segments={("East",): 1.0, ("West",): 3.0}, shares=SHARES)


def with_counts(line):
    """Claims of 0.1 each, which close as they are paid."""
    return replace(line, counts=10 * np.abs(line.booked["reported"]), closed=10 * np.abs(line.booked["paid"]))


def assert_true(study, unpaid, methods):
    assert methods <= {each.method for each in study.estimates}
    assert "method_failed" not in {note.code for note in study.notes}
    for each in study.estimates:
        # Clark puts all of an origin's accidents at their average date, which is not exact.
        tolerance = 0.04 if each.method.startswith("clark") else 0.005
        assert unpaid_of(study, each.ultimate) == pytest.approx(unpaid, rel=tolerance), (
            each.method,
            each.basis,
        )


@pytest.mark.parametrize(
    ("calendar", "valuation"),
    [
        (Calendar("year", development_grain="quarter"), december(2021) - 6),
        (Calendar("year"), december(2021) - 3),
        (Calendar("half-year", development_grain="month"), december(2020) - 1),
        (Calendar("month"), december(2019) + 3),
    ],
)
def test_each_method_finds_the_truth_at_any_grain(calendar, valuation):
    assert_true(studied(with_counts(BOOK.at(valuation, calendar)), **EVERY), BOOK.unpaid(valuation), EXPECTED)


def test_an_and_prior_row_informs_no_method():
    valuation = december(2022)
    line = with_counts(BOOK.at(valuation, Calendar("year", development_grain="quarter"), prior_origin=FIRST))
    earlier_years = np.where(line.is_prior, 5000.0, 0.0)[:, None]
    line = replace(line, **line.each_triangle(lambda triangles: triangles + earlier_years))
    assert_true(studied(line, **EVERY), BOOK.unpaid(valuation), EXPECTED)


def test_history_that_starts_late_is_not_read_as_nothing():
    valuation = december(2022)
    study = studied(BOOK.at(valuation, history_from=FIRST + 24), **EVERY)
    assert_true(study, BOOK.unpaid(valuation), {"odp_glm", "munich_chain_ladder", "clark_ldf", "kalman_bf"})


@pytest.mark.parametrize("sign", [1, -1])
def test_with_no_loss_ratio_the_other_methods_stand_and_one_note_says_so(sign):
    book = replace(
        BOOK, cost=lambda month: sign * 100.0 + 0 * month, premium=lambda month: (sign < 0) * 160 + 0 * month
    )
    study = studied(with_counts(book.at(december(2021))), **EVERY)
    assert_true(
        study, book.unpaid(december(2021)), {name for name in EXPECTED if not METHODS[name].needs_premium}
    )
    assert sum("kalman_bf" in note.message for note in study.notes) == 1


def test_shrinkage_gives_the_same_answer_whatever_the_development_grain():
    def lasso(development_grain):
        line = BOOK.at(december(2021) - 6, Calendar("year", development_grain=development_grain))
        study = studied(line, shrinkage={"enabled": True, "penalty": 0.1, "additive": False})
        return [each.ultimate for each in study.estimates if each.method == "shrinkage_lasso"]

    assert len(lasso(None)) == 2
    assert_allclose(lasso("quarter"), lasso(None), rtol=1e-4)


def test_berquist_sherman_sees_through_stronger_case_reserves_and_quicker_closing():
    ages, years = 12 * np.arange(1, 7), np.arange(6)
    ultimate, counts = np.full(6, 1000.0), np.full((1, 6, 6), 200.0)
    today = np.add.outer(years, years) == 5
    paid, reported = (np.outer(ultimate, share(ages)) for share in (paid_share, reported_share))

    def errors(paid, reported, method, basis):
        line = experience_from_arrays(2 * ultimate, paid=paid, reported=reported)
        line = replace(line, counts=counts + 0 * line.booked["paid"], closed=line.booked["paid"] / 5)
        study = studied(line, classical={"berquist_sherman": True, "severity_trend": 0})
        found = {each.method: each.ultimate for each in study.estimates if each.basis == basis}
        return [abs(found[name].sum() - ultimate.sum()) for name in (method, "chain_ladder")]

    weak = paid + (reported - paid) * np.where(today, 1, 0.5)
    adjusted, plain = errors(paid, weak, "berquist_sherman_case", "reported")
    assert adjusted < 1e-6 < 200 < plain
    slow = np.where(today, paid, np.outer(ultimate, paid_share(0.8 * ages)))
    adjusted, plain = errors(slow, reported, "berquist_sherman_settlement", "paid")
    assert adjusted < 0.1 * plain


@pytest.mark.parametrize(
    "triangles",
    [
        {"paid": 0 * PAID, "reported": 0 * PAID},
        {"paid": 0 * PAID, "reported": REPORTED},
        {"paid": -PAID, "reported": REPORTED},
        {"paid": PAID * (np.arange(4) > 0), "reported": REPORTED},
        {"paid": PAID[:1, :1], "reported": REPORTED[:1, :1]},
        {"paid": PAID[2:, :2], "reported": PAID[2:, :2]},
    ],
)
def test_no_method_fails_on_a_degenerate_line(triangles):
    line = with_counts(experience_from_arrays(PREMIUM[: len(triangles["paid"])], **triangles))
    study = studied(line, **EVERY)
    assert not [note.message for note in study.notes if note.code == "method_failed"]
    assert max(np.abs(each.ultimate).max() for each in study.estimates) < 3 * np.nanmax(REPORTED)
