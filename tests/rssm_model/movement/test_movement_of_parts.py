"""The bridge of a line that is the sum of measures, or that has large losses set apart."""

from datetime import date

import pytest

from tests.support.bridges import moved, nonzero
from tests.support.hand_book import MEASURES, hand_claims, movement, valued, with_measures

YEAR = 474  # 440 + 44 − 10: each year's indemnity, expense and recoveries


def steps(claims, then=(), now=(), earlier_tables=None, **tables):
    before = valued(
        claims,
        overrides=then,
        study={"valuation_date": date(2024, 12, 31)},
        **(tables if earlier_tables is None else earlier_tables),
    )
    after = valued(claims, overrides=now, **tables)
    return nonzero(moved(before.results["Auto"], after.results["Auto"], before.results["Auto"].experience)[1])


@pytest.mark.parametrize("ratio", [{}, {"ratio_to": "indemnity"}])
def test_measures_that_go_to_plan_move_only_by_new_exposure(ratio):
    measures = MEASURES | {"expense": MEASURES["expense"] | ratio}
    assert steps(with_measures(hand_claims()), measures=measures) == {"new_exposure": YEAR}


@pytest.mark.parametrize(
    ("override", "effect"),
    [({"measure": "recoveries", "ultimate": -30}, -20), ({"ultimate": YEAR + 100}, 100)],
    ids=["on a measure", "on the gross line"],
)
def test_an_override_is_judgement_once_and_then_stands_still(override, effect):
    claims, typed = with_measures(hand_claims()), [override | {"origin": "2024"}]
    assert steps(claims, now=typed, measures=MEASURES) == {"new_exposure": YEAR, "judgement": effect}
    assert steps(claims, then=typed, now=typed, measures=MEASURES) == {"new_exposure": YEAR}
    assert steps(claims, then=typed, measures=MEASURES) == {"new_exposure": YEAR, "judgement": -effect}


def test_a_catastrophe_is_experience_alone():
    claims = hand_claims(movement("Hail", "2025-05-10", "2025-05-20", paid=5000, event="H1"))
    found = steps(
        claims,
        source={"columns": {"event": "event"}},
        lines={"Auto": {"catastrophes": {"ultimates": {"H1": 6000}}}},
    )
    assert found == {"new_exposure": 440, "experience": 6000}
