"""The new rates' accidents follow the policies' own renewal dates and terms, on any kind of origin."""

import pytest
from pytest import approx

from tests.support.renewing_book import Segment, study_of

BOOK = {"Even": Segment(0.5), "January": Segment(0.7, days=("01-01",)), "Short": Segment(0.8, term=6)}


def test_each_segment_is_trended_to_its_own_average_accident_date():
    result = study_of(BOOK, "2025-09-30", year_end=6, indication={"effective_date": "2026-01-01"})
    truth = [segment.true_loss_ratio("2026-01-01") for segment in BOOK.values()]
    assert result.indication["loss_ratio"].tolist() == approx(truth, abs=0.0015)
    assert result.indication["textbook_loss_ratio"].tolist() == approx(truth, abs=0.0015)
    assert result.indication["average_accident_date"].str[:7].tolist() == ["2027-01", "2026-07", "2026-10"]
    assert "(January, Short)" in result.notes.set_index("code")["message"]["own_renewal_dates"]


@pytest.mark.parametrize(
    ("name", "basis"), [("January", "underwriting"), ("Even", "underwriting"), ("Even", "report")]
)
def test_other_origins_give_the_same_answer(name, basis):
    result = study_of({name: BOOK[name]}, origin_basis=basis, indication={"effective_date": "2026-04-01"})
    assert result.indication["loss_ratio"].item() == approx(
        BOOK[name].true_loss_ratio("2026-04-01"), abs=0.001
    )
    assert ("claims_made" in set(result.notes["code"])) == (basis == "report")


def test_rates_that_no_policy_would_pay_are_warned_of():
    result = study_of(
        {"January": BOOK["January"]}, indication={"effective_date": "2026-03-01", "months_in_force": 6}
    )
    assert result.notes.set_index("code")["level"]["no_renewals"] == "warning"
    assert result.indication["average_accident_date"].item() == "2026-12-01"
