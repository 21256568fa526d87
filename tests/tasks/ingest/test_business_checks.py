from dataclasses import replace

import pytest

from schemas.refusal import Refusal
from tasks.validation.checks import validate

HEADER = "line,accident_date,transaction_date,paid\n"
CLAIMS = HEADER + "".join(f"A,{year}-01-05,2024-12-20,500\n" for year in (2022, 2023, 2024))
EARNED = "line,origin,earned_premium\n"


@pytest.fixture
def failed(read):
    def failed(*args, **keys):
        result = read(*args, **keys)
        validation = validate(result.extracts, result.study, result.valuation)
        warned = validation.checks.query("outcome == 'warning'")
        assert [note.message for note in validation.notes] == warned["detail"].tolist()
        return warned.groupby("check")["detail"].agg(" ".join).to_dict()

    return failed


def test_a_clean_book_passes_in_silence(failed, capfd):
    ledger = "[checks]\nledger = { paid = 1500, earned_premium = 3000.2 }"
    assert failed(CLAIMS + "Total,,,1500\n", more=ledger) == {}
    assert capfd.readouterr() == ("", "")


def test_each_check_can_fail(failed):
    claims = CLAIMS.replace("12-20", "08-20") + "Total,,,1600\n"
    found = failed(claims, EARNED + "A,2022,1000\nA,2024,1\n")
    assert "adds up to 1,500.00, not 1,600.00" in found["totals_row"]
    assert "2024 at 50,000.0%" in found["loss_ratios"]
    assert "2023 has losses of 500 and premium of 0" in found["claims_without_premium"]
    assert "no premium for 2023" in found["period_gaps"]
    assert "ends at 2024-08-20" in found["reaches_valuation"]


def test_gaps_and_stale_origins_in_a_triangle(failed):
    claims = "line,origin,age,paid\nA,2022,12,100\nA,2022,36,300\nA,2023,12,100\nA,2024,12,100\n"
    found = failed(claims, layout="triangle")
    assert "cells are absent within 2022" in found["period_gaps"]
    assert "2023 was last evaluated at 2023-12-31" in found["reaches_valuation"]


def test_a_check_stops_the_run_only_where_it_is_told_to(failed):
    claims = CLAIMS + "B,2024-01-05,2024-12-20,5\nC,2024-01-05,2024-12-20,5\n"
    more = '[checks]\nledger.paid = 1\n[lines.B.checks]\nclaims_without_premium = "stop"\nledger.paid = 5'
    with pytest.raises(Refusal) as refusal:
        failed(claims, more=more)
    ledger, premium = refusal.value.problems
    assert "paid is 1,510.00 in the study and 1.00 in the ledger" in ledger
    assert premium.startswith("Line 'B': Claims without positive premium")


def test_an_amount_lost_on_the_way_stops_the_run(read):
    result = read(CLAIMS)
    table = result.extracts.reconciliation
    short = table.assign(paid=table["paid"].mask(table["item"] == "in the study", 1499.0))
    with pytest.raises(Refusal, match=r"1,499\.00 in the study and 1,500\.00 in the file"):
        validate(replace(result.extracts, reconciliation=short), result.study, result.valuation)
