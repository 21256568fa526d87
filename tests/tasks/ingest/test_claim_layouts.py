"""Transactions and snapshots."""

import numpy as np
import pandas as pd
import pytest

MOVES = "line,claim_id,accident_date,transaction_date,paid,case_change\n"
RUNS = "line,claim_id,accident_date,evaluation_date,paid,case\n"


def test_no_movement_is_zero_and_negative_movements_and_reopened_claims_are_kept(read):
    result = read(
        MOVES + "A,1,2022-03-01,2022-04-01,100,0\nA,1,2022-03-01,2024-04-01,-30,45\n"
        "A,2,2023-03-01,2024-04-01,8,\nA,3,2024-03-01,2025-01-01,999,0\n"
    )
    assert result.rows() == [[100, 100, 70], [0, 8], [0]]
    assert result.rows("reported") == [[100, 100, 115], [0, 8], [0]]
    assert result.rows("claim_count") == [[1, 1, 1], [0, 1], [0]]
    assert result.experience().present.all()
    assert (result.item("after the valuation"), result.item("after the valuation", "rows")) == (999, 1)
    assert result.extracts.claims_through == "2024-12-31"


def test_annual_origins_at_a_quarter_end_and_financial_years(read):
    claims = (
        MOVES
        + "A,1,2022-03-01,2022-06-30,1,0\nA,1,2022-03-01,2022-07-01,10,0\nA,2,2024-04-01,2024-05-01,5,0\n"
    )
    result = read(claims, at="2024-06-30")
    assert result.experience().ages.tolist() == [6, 18, 30]
    assert result.rows() == [[1, 11, 11], [0, 0], [5]]
    result = read(claims, "line,origin,earned_premium\nA,2022,9\n", at="2024-06-30", head="year_end = 3")
    assert result.experience().origin_labels == ["2022", "2023", "2024", "2025"]
    assert result.rows() == [[0, 1, 11, 11], [None] * 3, [None] * 2, [5]]


def test_a_payment_before_its_accident_is_reported(read):
    result = read(MOVES + "A,1,2023-03-01,2022-04-01,100,0\nA,2,2025-03-01,2024-04-01,7,0\n")
    assert result.rows()[1] == [100, 100]
    assert "row 2: dated before the accident" in result.note("before_accident")
    assert result.item("accident after the valuation") == 7


def test_a_far_future_date_is_flagged(read):
    assert "row 3" in read(MOVES + "A,1,2023-03-01,2023-04-01,1,0\nA,1,2023-03-01,2042-04-01,1,0\n").note(
        "far_future"
    )


def test_duplicated_rows(read, refused):
    row, other = "A,1,2024-03-01,2024-04-01,100,0\n", "A,2,2024-03-01,2024-04-01,100,0\n"
    kept = read(MOVES + row + other + row)
    assert kept.rows()[-1] == [300] and "row 4" in kept.note("duplicates_kept")
    assert read(MOVES + row + other + row, c='duplicates = "drop"').rows()[-1] == [200]
    assert "rows 5, 6, 7" in refused(MOVES + (row + other + row.replace("100", "5")) * 2)
    numbered = read(f"voucher,{MOVES}1,{row}2,{row}")
    assert numbered.rows()[-1] == [200] and not numbered.warnings


def test_the_cap_applies_to_each_claim_to_date(read, refused):
    claims = (
        MOVES + "A,1,2022-03-01,2022-04-01,60,90\nA,1,2022-03-01,2023-04-01,70,-90\n"
        "A,1,2022-03-01,2024-04-01,-50,0\nA,2,2022-03-01,2022-04-01,99,0\n"
    )
    cap = "[lines.A.adjustments]\nclaim_cap = 100"
    result = read(claims, more=cap)
    assert result.rows("paid_capped")[0] == [159, 199, 179]
    assert result.rows("reported_capped")[0] == [199, 199, 179]
    assert result.rows()[0] == [159, 229, 179]
    assert "needs transactions or snapshots with a claim_id" in refused(
        claims, c='columns.claim_id = ""', more=cap
    )


def test_largest_movers(read):
    claims = (
        MOVES + "A,007,2022-03-01,2022-04-01,60,90\nA,007,2022-03-01,2024-08-01,70,-90\n"
        "A,2,2024-03-01,2024-10-01,5,1\n"
    )
    movers = read(claims).extracts.lines["A"].claim_movements.drop(columns="origin")
    assert movers.query("months <= 6").to_numpy().tolist() == [
        [3, "2", 5, 6, 5, 6],
        [6, "007", 70, -20, 130, 130],
        [6, "2", 5, 6, 5, 6],
    ]


def test_claims_count_from_their_report_date(read):
    claims = (
        "report_date," + MOVES + "2022-12-01,A,1,2022-03-01,2023-04-01,1,0\n,A,2,2022-03-01,2024-04-01,1,0\n"
    )
    assert read(claims).rows("claim_count")[0] == [1, 1, 2]


def test_a_claim_that_drops_off_is_closed_and_one_that_skips_a_run_is_carried(read):
    result = read(
        RUNS + "A,1,2022-03-01,2022-12-31,10,5\n"
        "A,2,2022-03-01,2022-12-31,100,50\nA,2,2022-03-01,2024-12-31,120,0\nA,3,2023-03-01,2023-12-31,1,0\n"
        "A,3,2023-03-01,2024-12-31,2,0\n",
        layout="snapshots",
    )
    assert result.rows() == [[110, 110, 130], [1, 2], [0]]
    assert result.rows("reported")[0] == [165, 160, 130]
    assert "1 claim ('1')" in result.note("claim_dropped_off")
    assert "1 claim ('2')" in result.note("claim_skipped_run")


def test_a_claim_that_moves_takes_its_history_along(read):
    claims = f"area,{RUNS}N,A,1,2023-03-01,2023-12-31,10,5\nS,A,1,2023-03-01,2024-12-31,30,0\n"
    premium = "line,area,origin,earned_premium\nA,N,2023,9\nA,S,2023,9\n"
    result = read(claims, premium, "snapshots", head='segments = ["area"]')
    assert [result.rows(segment=n)[0] for n in (0, 1)] == [[0, 0], [10, 30]]
    assert result.warnings == {"claim_moved_segment"}
    claims = RUNS + "B,1,2023-03-01,2023-12-31,10,5\nA,1,2023-03-01,2024-12-31,30,0\n"
    assert "claim_moved_line" in read(claims, layout="snapshots").warnings


def test_evaluations_without_a_loss_run_are_unknown(read, refused):
    claims = (
        RUNS.replace("case", "reported")
        + "A,1,2022-03-01,2023-12-31,10,15\nA,1,2022-03-01,2024-12-31,12,13\n"
    )
    assert read(claims, layout="snapshots").rows("reported")[0] == [None, 15, 13]
    assert "no evaluation at the valuation" in refused(claims, layout="snapshots", at="2025-12-31")
    assert "rows 3, 4: a claim's evaluation" in refused(
        claims + "A,1,2022-03-01,2024-12-31,9,9\n", layout="snapshots"
    )


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(4)
    claim = rng.integers(0, 300, 2000)
    accident = np.datetime64("2022-01-01") + claim * 4
    return pd.DataFrame(
        {
            "line": np.array(["A", "B"])[claim % 2],
            "area": np.where(claim > 280, "New", np.array(["N", "S", "W"])[claim % 3]),
            "claim_id": claim,
            "accident_date": accident,
            "transaction_date": accident + rng.integers(0, 700, len(claim)),
            "paid": rng.lognormal(5, 4, len(claim)),
            "case_change": rng.normal(0, 100, len(claim)).round(2),
        }
    )


@pytest.fixture
def line_of(read):
    def line_of(table, layout="transactions"):
        premium = "line,area,origin,earned_premium\nA,N,2022Q1,9\n"
        head, cap = 'grain = "quarter"\nsegments = ["area"]', "[adjustments]\nclaim_cap = 5000"
        return read(table.to_csv(index=False), premium, layout, head=head, more=cap).extracts.lines["A"]

    return line_of


def test_row_order_other_lines_and_the_future_change_no_bit(book, line_of):
    whole = line_of(book)
    for changed in (
        book.sample(frac=1, random_state=1),
        book.query("line == 'A' and transaction_date < '2025'"),
    ):
        for name in ("cells", "premium", "claim_movements"):
            pd.testing.assert_frame_equal(
                getattr(line_of(changed), name), getattr(whole, name), check_exact=True
            )


def test_cells_agree_with_plain_sums_and_with_loss_runs_of_the_same_claims(book, line_of):
    keys, runs = ["line", "area", "claim_id", "accident_date"], []
    for day in pd.date_range("2022-03-31", "2024-12-31", freq="QE"):
        to_date = book[book["transaction_date"] <= day].groupby(keys)[["paid", "case_change"]].sum()
        runs.append(to_date.reset_index().rename(columns={"case_change": "case"}).assign(evaluation_date=day))
    cells = line_of(book).cells
    pd.testing.assert_frame_equal(line_of(pd.concat(runs), "snapshots").cells, cells, rtol=1e-12, atol=1e-7)
    for run in runs:
        day, own = run["evaluation_date"].iloc[0], run.query("line == 'A'")
        diagonal = cells[cells["origin"] + cells["age"] == 12 * day.year + day.month]
        assert diagonal["paid"].sum() == pytest.approx(own["paid"].sum())
        assert diagonal["reported_capped"].sum() == pytest.approx(
            (own["paid"] + own["case"]).clip(upper=5000).sum()
        )
        assert diagonal["claim_count"].sum() == len(own)


def test_decimals_add_up_exactly(read):
    amounts = ("0.1", "0.2", "123456789012.34", "-0.3", "-123456789012.33")
    assert read(MOVES + "".join(f"A,1,2024-03-01,2024-04-01,{a},0\n" for a in amounts)).rows()[-1] == [0.01]
