"""Books as insurers keep them give their true totals with one pasted line, whatever their words."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from schemas.refusal import Refusal
from schemas.sources import Source
from tasks.ingest.readers.sources import named_files
from tests.support import ledgers
from tests.support.ledgers import ledger, objection, pasted, settings_of, totals_and_notes


def warnings_of(settings, folder, checked=False):
    notes = totals_and_notes(settings, folder, checked)[1]
    return {
        note.code: note.message for note in notes if note.level == "warning" and note.code != "large_claims"
    }


@pytest.mark.parametrize(("seed", "misreading"), list(enumerate(ledgers.MISREADINGS)))
def test_the_offered_line_gives_the_true_totals_without_any_words(seed, misreading, tmp_path):
    book = misreading(ledger(seed), np.random.default_rng(seed))
    settings = settings_of(ledgers.without_words(book, seed), tmp_path)
    with pytest.raises(Refusal) as refusal:
        totals_and_notes(settings, tmp_path)
    totals, notes = totals_and_notes(pasted(settings, refusal.value.problems[0]), tmp_path)
    assert totals == pytest.approx(book.truth)
    assert not [note for note in notes if "As read" in note.message]


@pytest.mark.parametrize("seed", range(10, 20))
def test_a_clean_book_with_ordinary_extra_columns_raises_no_warning(seed, tmp_path):
    book = ledgers.clean_book(seed - 10 * (seed % 2))
    assert warnings_of(settings_of(book, tmp_path), tmp_path) == {}


def test_a_doubt_names_the_column_and_both_totals_and_the_report_records_either_answer(tmp_path):
    book = ledgers.void_cheques(ledger(1, 60), np.random.default_rng(1))
    settings = settings_of(book, tmp_path)
    message, as_read = objection(settings, tmp_path), book.claims["paid"].sum()
    assert all(each in message for each in ("'Mark'", f"{as_read:,.0f}", f"{book.truth['paid']:,.0f}"))
    for which, paid, code in ((0, book.truth["paid"], "settled_void"), (1, as_read, "settled_columns")):
        totals, notes = totals_and_notes(pasted(settings, message, which), tmp_path)
        assert totals["paid"] == pytest.approx(paid)
        assert [note.level for note in notes if note.code == code and "Mark" in note.message] == ["info"]


def test_an_immaterial_doubt_is_only_a_warning(tmp_path):
    rows = ledger(2).claims.assign(Mark="")
    void = rows[rows["paid"] > 0].nsmallest(4, "paid").assign(case_change=0.0, Mark="x")
    settings = settings_of(ledger(2).holding(pd.concat([void, rows])), tmp_path)
    assert 'void = { Mark = ["x"] }' in warnings_of(settings, tmp_path)["void_rows"]


def test_one_misreading_does_not_hide_another(tmp_path):
    rng = np.random.default_rng(0)
    book = ledgers.gross_and_net(ledgers.drawn_down(ledgers.void_cheques(ledger(5, 60), rng), rng), rng)
    settings = settings_of(book, tmp_path)
    with pytest.raises(Refusal) as refusal:
        totals_and_notes(settings, tmp_path)
    for message in refusal.value.problems:
        settings = pasted(settings, message)
    assert totals_and_notes(settings, tmp_path)[0] == pytest.approx(book.truth)


def test_only_some_lines_and_some_types_may_draw_down(tmp_path):
    sound, other = (ledgers.typed(ledger(seed, 60)).claims for seed in (6, 7))
    drawn = ledger(7, 60).claims.eval("case_change = case_change + paid").round(2)
    drawn = ledgers.typed(ledger(7, 60).holding(drawn)).claims
    salvage = drawn.query("transaction_type == 'Payment'").assign(transaction_type="Salvage", amount=9.0)
    salvage = salvage.drop_duplicates("claim_id")
    rows = pd.concat([sound.assign(line="A"), drawn.assign(line="B"), salvage.assign(line="B")])
    types = {"paid": ["Payment", "-Salvage"], "case_change": ["Reserve"]}
    settings = settings_of(ledger(6, 60).holding(rows, types=types, line=None), tmp_path) | {"premium": None}
    message = objection(settings, tmp_path)
    assert 'payments_reduce_case = { B = ["Payment"] }' in message
    reported = sound["amount"].sum() + other["amount"].sum() - 9 * len(salvage)
    assert totals_and_notes(pasted(settings, message), tmp_path)[0]["reported"] == pytest.approx(reported)


def test_a_migration_that_takes_the_old_balances_off_is_right_as_read(tmp_path):
    book, day = ledger(8, 60), date(2023, 7, 1)
    old = book.claims[book.claims["transaction_date"] < day].groupby(["claim_id", "accident_date"])
    again = old[["paid", "case_change"]].sum().round(2).reset_index().assign(transaction_date=day)
    off = again.assign(paid=-again["paid"], case_change=-again["case_change"])
    assert (
        warnings_of(settings_of(book.holding(pd.concat([book.claims, off, again])), tmp_path), tmp_path) == {}
    )


def test_balances_in_place_of_movements_leave_reserves_that_only_grow(tmp_path):
    book = ledger(9, 60)
    balances = book.claims.groupby("claim_id")["case_change"].cumsum().round(2)
    settings = settings_of(book.holding(book.claims.assign(case_change=balances)), tmp_path)
    assert "not balances" in warnings_of(settings, tmp_path)["stale_reserves"]


def test_a_large_extract_is_judged_on_some_claims_and_totalled_on_all(tmp_path, monkeypatch):
    monkeypatch.setattr("tasks.ingest.values.meaning.sample._MOST_ROWS", 200)
    book = ledgers.signs_of_reserves(ledger(3, 200), None)
    assert f"reported {book.truth['reported']:,.0f}" in objection(settings_of(book, tmp_path), tmp_path)


@pytest.mark.parametrize(
    ("name", "keys"), [("run_%d%b%Y", {}), ("%Y%m%d v2", {}), ("%YQ4", {"evaluation_date": "file name"})]
)
def test_loss_runs_dated_by_their_names_whose_claim_numbers_lose_their_zeros(tmp_path, name, keys):
    book = ledgers.loss_runs(ledger(4, 20))
    settings = settings_of(book, tmp_path)
    (tmp_path / "runs").mkdir()
    for day, run in book.claims.groupby("evaluation_date"):
        run = run.drop(columns="evaluation_date").assign(
            claim_id=run["claim_id"].astype(str).str.zfill(7 * (day.year < 2024))
        )
        run.to_csv(tmp_path / "runs" / f"{day.strftime(name)}.csv", index=False)
    settings["claims"] |= {"path": "runs/*.csv"}
    if keys:
        settings = pasted(settings, objection(settings, tmp_path))
    assert settings["claims"].items() >= keys.items()
    assert totals_and_notes(settings, tmp_path)[0] == pytest.approx(book.truth)


def test_two_claims_whose_numbers_differ_in_zeros_stay_two(read):
    runs = "line,claim_id,accident_date,evaluation_date,paid\n"
    runs += "A,07,2024-01-05,2024-12-31,5\nA,7,2024-01-05,2024-12-31,6\n"
    result = read(runs, layout="snapshots")
    assert result.rows("claim_count")[-1] == [2] and "'07', '7'" in result.note("lookalike_claims")


def test_percentages_under_a_title_are_loss_ratios(read, refused):
    cells = "Reported loss ratios,,\norigin,12,24\n2023,40.5%,60%\n2024,45 %,\n"
    result = read(cells, layout="wide", c='line = "A"\nloss_ratios = true')
    assert result.rows("reported")[1:] == [[405, 600], [450]]
    assert "need each origin's earned premium" in refused(cells, False, "wide", c='line = "A"')


@pytest.mark.parametrize(
    ("above", "corner"),
    [("Harbour Mutual Inc.", "AY"), ("Incurred Insurance Group", "AY"), ("", "Year Incurred")],
)
def test_a_word_in_a_name_does_not_make_paid_reported(read, above, corner):
    cells = f"Cumulative paid losses,,\n{above},,\n{corner},12,24\n2023,40,60\n2024,45,\n"
    result = read(cells, layout="wide", c=f'line = "A"\ncolumns.origin = "{corner}"')
    assert result.rows("paid")[1:] == [[40, 60], [45]]


def test_the_booked_files_warnings_reach_the_checks(tmp_path):
    (tmp_path / "b.csv").write_text(
        "line,valuation_date,Unit,unpaid\nMotor,2024-12-31,EUR,2\nMotor,2024-12-31,SEK,5\n", "utf-8"
    )
    settings = settings_of(ledger(0, 30), tmp_path) | {"booked": {"path": "b.csv"}}
    message = warnings_of(settings, tmp_path, checked=True)["several_currencies"]
    assert "several_currencies" not in warnings_of(pasted(settings, message), tmp_path, checked=True)


def test_empty_parts_are_named_unless_all_are_empty_or_one_has_no_header(read, refused, tmp_path):
    header, parts = "line,accident_date,transaction_date,paid\n", 'path = "claims*.csv"'
    for name in ("claims_2.csv", "claims_3.csv"):
        (tmp_path / name).write_text(header, "utf-8")
    result = read(header + "A,2024-01-05,2024-02-01,7\n", c=parts)
    assert result.rows()[-1] == [7] and "claims_3.csv has no rows" in result.note("empty_part")
    assert "claims.csv has no rows" in refused(header, c=parts)
    (tmp_path / "claims_3.csv").write_text("Export failed\n", "utf-8")
    assert "claims_3.csv" in refused(header + "A,2024-01-05,2024-02-01,7\n", c=parts)


def test_a_file_past_the_limit_is_refused_before_its_checksum(tmp_path, monkeypatch):
    monkeypatch.setattr("tasks.ingest.readers.sources.MAX_FILE_BYTES", 5)
    (tmp_path / "c.csv").write_text("123456", "utf-8")
    with pytest.raises(Refusal, match=r"c\.csv is above the limit"):
        named_files(Source(path="c.csv"), tmp_path, ledgers.VALUATION)


def test_one_line_under_claims_mends_every_measure(tmp_path):
    book = ledgers.gross_and_net(
        ledgers.part_of_paid(ledger(5, 40), np.random.default_rng(0)), np.random.default_rng(0)
    )
    measures = {"loss": {"paid": "paid", "case_change": "case_change"}, "legal": {"paid": "Anwalt"}}
    settings = settings_of(book, tmp_path) | {
        "measures": {name: {"columns": own} for name, own in measures.items()}
    }
    totals, notes = totals_and_notes(pasted(settings, objection(settings, tmp_path)), tmp_path)
    assert totals == pytest.approx(book.truth) and "unused_amounts" not in {note.code for note in notes}
