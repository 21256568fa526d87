"""Measures, ceded amounts, counts, single claims and peers."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tasks.ingest import read_claims
from tasks.ingest.layouts import claim_ids
from tasks.ingest.layouts.claim_histories import claims_that_moved

MOVES = "line,claim_id,accident_date,transaction_date,paid,case_change\n"
SPLIT = (
    "line,claim_id,accident_date,transaction_date,Loss,case_change,Fees,Salvage,Ceded,event\n"
    "A,1,2022-03-01,2022-04-01,100,50,,,30,\nA,1,2022-03-01,2023-04-01,40,-50,7,20,12,Hail\n"
    "A,2,2023-03-01,2024-04-01,,,3,,,\nA,3,2024-03-01,2024-04-01,5,9,,,,\n"
)
MEASURES = """
[measures.loss]
columns = { paid = "Loss", case_change = "case_change" }
[measures.expense]
columns = { paid = "Fees" }
[measures.recoveries]
columns = { paid = "-Salvage" }
[ceded]
columns = { paid = "Ceded" }
"""


def latest(cells, column="paid"):
    return cells.groupby("origin")[column].last().tolist()


def test_measures_in_columns_add_up_to_the_line(read):
    premium = "line,origin,earned_premium,RI\nA,2022,1000,300\nA,2023,1000,250\nA,2024,1000,\n"
    result = read(SPLIT, premium, more=MEASURES + 'premium = "RI"')
    line = result.extracts.lines["A"]
    assert {name: latest(cells) for name, cells in line.measures.items()} == {
        "loss": [140, 0, 5],
        "expense": [7, 3, 0],
        "recoveries": [-20, 0, 0],
    }
    assert "reported" not in line.measures["expense"] and latest(line.measures["loss"], "reported") == [
        140,
        0,
        14,
    ]
    assert (latest(line.cells), latest(line.cells, "reported")) == ([127, 3, 5], [127, 3, 14])
    assert latest(line.cells, "claim_count") == [1, 1, 1]
    assert latest(line.ceded) == [42, 0, 0] and line.premium["ceded_premium"].tolist() == [300, 250, 0]
    assert not result.warnings and result.item("read", "rows") == 4


TYPED = (
    "line,Kind,origin,age,paid,reported\nA,L,2023,12,10,30\nA,L,2023,24,20,25\nA,L,2024,12,11,33\n"
    "A,E,2023,12,1,\nA,E,2023,24,2,\nA,E,2024,12,3,\n"
)
BY_KIND = '[measures.loss]\nwhere.Kind = "L"\n[measures.expense]\nwhere.Kind = "E"\ncolumns.paid = "paid"\n'
TWO_YEARS = "line,origin,earned_premium\nA,2023,100\nA,2024,100\n"


def test_measures_in_rows_of_a_triangle(read):
    result = read(TYPED, TWO_YEARS, "triangle", more=BY_KIND)
    assert (result.rows(), result.rows("reported")) == ([[11, 22], [14]], [[31, 27], [36]])
    assert (
        result.extracts.lines["A"].measures["expense"]["paid"].tolist() == [1, 2, 3] and not result.warnings
    )


def test_measures_in_a_loss_run(read):
    claims = "line,claim_id,accident_date,evaluation_date,Loss,Incurred,Fees\n"
    claims += "A,1,2023-03-01,2023-12-31,10,30,1\nA,1,2023-03-01,2024-12-31,25,25,4\n"
    more = (
        "[measures.loss]\ncolumns = "
        '{ paid = "Loss", reported = "Incurred" }\n[measures.fees]\ncolumns.paid = "Fees"'
    )
    result = read(claims, TWO_YEARS, "snapshots", more=more)
    assert (result.rows()[0], result.rows("reported")[0]) == ([11, 29], [31, 29])
    assert (result.rows("claim_count")[0], result.rows("closed_count")[0]) == ([1, 1], [0, 1])
    assert result.extracts.lines["A"].measures["fees"]["paid"].tolist() == [1, 4]


def test_rows_of_no_measure_are_named_and_rows_of_two_are_refused(read, refused):
    result = read(TYPED + "A,S,2024,12,-4,\n", TWO_YEARS, "triangle", more=BY_KIND)
    assert "row 8" in result.note("rows_of_no_measure")
    both = BY_KIND.replace('"E"', '["E", "L"]')
    assert "rows 2, 3, 4: the measures 'loss' and 'expense' both take" in refused(
        TYPED, TWO_YEARS, "triangle", more=both
    )


def test_rows_that_a_filter_leaves_out_are_reconciled(read):
    result = read(TYPED + "B,E,2024,12,9,\n", TWO_YEARS, "triangle", c='where.Kind = "L"')
    assert (result.item("left out by where", "rows"), result.item("left out by where")) == (4, 6)
    assert result.item("read", "rows") == 7


def test_only_the_wanted_claims_keep_their_histories(read):
    assert read(SPLIT, more=MEASURES).extracts.lines["A"].claims is None
    claims = (
        read(SPLIT, more=MEASURES + '[catastrophes]\nevents = "all"\nclaims = [3]').extracts.lines["A"].claims
    )
    assert claims[["claim_id", "event", "measure", "paid", "case"]].to_numpy().tolist() == [
        ["1", "Hail", "expense", 7, 0],
        ["1", "Hail", "loss", 100, 50],
        ["1", "Hail", "loss", 40, -50],
        ["1", "Hail", "recoveries", -20, 0],
        ["3", "", "loss", 5, 9],
    ]
    large = read(SPLIT, more=MEASURES + "[large_losses]\nthreshold = 100").extracts.lines["A"].claims
    assert set(large["claim_id"]) == {"1"}


def test_the_claims_that_moved_a_cell_add_up_to_its_movement(read, tmp_path):
    claims = MOVES + "A,1,2022-03-01,2022-04-01,60,90\nA,1,2022-03-01,2023-08-01,70,-90\n"
    claims += "A,2,2022-05-01,2023-01-01,200,0\nA,,2022-05-01,2023-01-01,4,0\nA,3,2022-05-01,2024-01-01,9,0\n"
    result = read(claims)
    history, origin = read_claims(result.study, tmp_path, result.valuation)["A"], 12 * 2022
    moved = claims_that_moved(history, origin=origin, since=origin + 11, until=origin + 23)
    assert moved.to_numpy().tolist() == [
        ["2", 200, 200, 200, 200],
        ["1", 70, -20, 130, 130],
        ["", 4, 4, 4, 4],
    ]
    assert moved["paid_movement"].sum() == result.rows()[0][1] - result.rows()[0][0]


def test_a_claim_is_closed_while_its_case_reserve_is_nil(read):
    rng = np.random.default_rng(1)
    held = rng.choice([0, 0, 1], (200, 3)) * rng.lognormal(8, 3, (200, 3)).round(2).clip(1)
    rows = [
        f"A,{claim},2022-01-01,{2022 + year}-06-30,1,{change:.2f}\n"
        for (claim, year), change in np.ndenumerate(np.diff(held, prepend=0))
    ]
    assert (
        read(MOVES + "".join(rng.permutation(rows))).rows("closed_count")[0]
        == (held == 0).sum(axis=0).tolist()
    )


def test_closing_dates_and_statuses_say_when_a_claim_closed(read):
    header = "line,claim_id,accident_date,transaction_date,paid,"
    rows = "A,1,2022-03-01,2022-04-01,1,{}\nA,1,2022-03-01,2023-04-01,1,{}\nA,2,2022-03-01,2022-04-01,1,{}\n"
    assert read(header + "closed_date\n" + rows.format("", "2024-01-05", "")).rows("closed_count")[0] == [
        0,
        0,
        1,
    ]
    assert read(header + "status\n" + rows.format("Closed", "Closed", "Open")).rows("closed_count")[0] == [
        0,
        1,
        1,
    ]
    assert read(header + "status\n" + rows.format("Paid", "Closed", "Void")).experience().closed is None
    runs = "line,claim_id,accident_date,evaluation_date,paid,status\n"
    runs += "".join(
        f"A,1,2022-03-01,{2022 + n}-12-31,5,{said}\n" for n, said in enumerate(["O", "C", "Reopened"])
    )
    assert read(runs, layout="snapshots").rows("closed_count")[0] == [0, 1, 0]


def test_counts_in_the_columns_of_a_triangle(read):
    claims = (
        "line,origin,age,paid,claim_count,open_count\nA,2023,12,1,8,5\nA,2023,24,2,9,1\nA,2024,12,1,7,6\n"
    )
    result = read(claims, TWO_YEARS, "triangle")
    assert (result.rows("claim_count"), result.rows("closed_count")) == ([[8, 9], [7]], [[3, 8], [1]])


def market(**sizes):
    rows = [
        ("A", name, year, 12 * n, size * n + year - 2020, 10 * size)
        for name, size in sizes.items()
        for year in (2021, 2022, 2023)
        for n in range(1, 2025 - year)
    ]
    return pd.DataFrame(rows, columns=["line", "Company", "origin", "age", "paid", "earned_premium"])


def test_peers_are_read_beside_the_line_and_are_in_no_total(read, refused, tmp_path):
    market(Us=10, X=200, Y=3000).to_csv(tmp_path / "market.csv", index=False)
    peers = '[peers]\npath = "market.csv"\nlayout = "triangle"\n'
    ours = market(Us=10).drop(columns=["Company", "earned_premium"]).to_csv(index=False)
    result = read(ours, False, "triangle", "2023-12-31", more=peers)
    found = result.experience().peers
    assert found.segments == (("X",), ("Y",)) and found.premium[:, 0].tolist() == [2000, 30000]
    assert found.booked["paid"][0, 0].tolist() == [201, 401, 601]
    assert result.item("in the study") == 31 + 22 + 13 and not result.warnings
    by_quarter = read(MOVES + "A,1,2024-03-01,2024-04-01,1,0\n", False, head='grain = "quarter"', more=peers)
    found = by_quarter.experience().peers
    assert (found.calendar.grain, found.valuation, len(found.segments)) == ("year", 12 * 2024 - 1, 3)
    assert "same name" in refused(ours, False, "triangle", "2023-12-31", more=peers + 'line = "B"')


def test_policies_earn_by_month_what_they_earn_by_year(read):
    rng = np.random.default_rng(2)
    start = np.datetime64("2022-01-01") + rng.integers(0, 1000, 300)
    policies = {"effective_date": start, "expiry_date": start + rng.integers(1, 500, 300)}
    table = pd.DataFrame(policies | {"line": "A", "written_premium": rng.integers(1, 10**6, 300) / 100})
    files = MOVES + "A,1,2024-03-01,2024-04-01,1,0\n", table.to_csv(index=False)
    earning = read(*files, p='layout = "policies"').extracts.lines["A"].earning
    by_month = read(*files, head='grain = "month"', p='layout = "policies"').premium()
    assert earning["earned_premium"].tolist() == pytest.approx(by_month, rel=1e-6)


@pytest.mark.parametrize("width", [0, 12, 60])
@pytest.mark.parametrize("spread", [claim_ids.ODD, np.uint64(0)], ids=["usual", "all fingerprints alike"])
def test_claims_are_numbered_by_their_whole_id(monkeypatch, width, spread):
    monkeypatch.setattr(claim_ids, "ODD", spread)
    drawn = np.random.default_rng(3).integers(0, 400, 3000).tolist()
    ids = [("é" * (n % 7) + str(n) * (n > 0)).rjust(width, "x") for n in drawn]
    numbers, distinct = claim_ids.number_claims(pd.Series(pd.arrays.ArrowExtensionArray(pa.array(ids))))
    assert distinct.take(numbers).to_pylist() == ids and len(distinct) == len(set(ids))


def test_a_very_large_claim_and_a_reopened_one_are_named(read):
    usual = MOVES + "".join(
        f"A,{year}-{n},{year}-03-01,{year}-04-01,{90 + n},0\n"
        for year in range(2020, 2025)
        for n in range(21)
    )
    assert not {"large_claims", "reopened_claims"} & {note.code for note in read(usual).extracts.notes}
    claims = usual + "A,big,2023-05-01,2023-06-01,0,9000\nA,2020-3,2020-03-01,2024-02-01,50,650\n"
    result = read(claims)
    assert "'big' of 2023 at 9,000" in result.note("large_claims")
    assert "'2020-3' of 2020, by 700 since February 2024" in result.note("reopened_claims")
    assert result.warnings == {"large_claims", "reopened_claims"}
    capped = read(claims, more="[adjustments]\nclaim_cap = 200")
    assert "'big'" in capped.note("large_claims") and not capped.warnings
