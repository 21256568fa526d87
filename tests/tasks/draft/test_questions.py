"""`rssm init` on books whose totals are known: what it finds by itself, and what it asks."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from schemas.refusal import Refusal
from schemas.study_file import load_study
from tasks.draft.study_file import draft_study
from tests.support import ledgers
from tests.support.ledgers import ledger, settings_of, totals_and_notes

BOOK = ledger(1, 50)


def drafted(book, folder, answer=None, premium=True):
    """The draft's tables, what it said, and each question that it put with its answers."""
    settings_of(book, folder)
    asked = []

    def ask(question, answers):
        asked.append(" ".join([question, *answers]))
        return answer

    text, said = draft_study(
        folder / "claims.csv", premium and folder / "premium.csv", folder, answer and ask
    )
    (folder / "study.toml").write_text(text, "utf-8")
    return tomllib.loads(text), " ".join(said), asked


@pytest.mark.parametrize("form", [lambda book: book, ledgers.typed, ledgers.loss_runs, ledgers.triangle])
def test_columns_are_found_from_their_contents(form, tmp_path):
    claims = form(BOOK).claims
    book = BOOK.holding(claims.set_axis([f"c{at}" for at in range(claims.shape[1])], axis=1))
    book = replace(book, premium=book.premium.set_axis(["Jahr", "Beitrag"], axis=1))
    tables = drafted(book, tmp_path, "1")[0]
    assert totals_and_notes(tables, tmp_path)[0] == pytest.approx(BOOK.truth)


@pytest.mark.parametrize("misreading", [ledgers.part_of_paid, ledgers.net_triangle, ledgers.drawn_down])
def test_a_doubt_is_asked_with_its_two_totals_or_else_left_in_the_file(misreading, tmp_path):
    book = misreading(BOOK, np.random.default_rng(0))
    tables, _, (question,) = drafted(book, tmp_path, "1")
    assert f"reported {BOOK.truth['reported']:,.0f}" in question and "It is right as read: paid" in question
    assert totals_and_notes(tables, tmp_path)[0] == pytest.approx(BOOK.truth)
    drafted(book, tmp_path)
    with pytest.raises(Refusal, match=r"Which is it\? Answer in place"):
        load_study(tmp_path / "study.toml")


def test_the_answer_that_a_file_is_right_as_read_is_kept(tmp_path):
    book = ledgers.part_of_paid(BOOK, np.random.default_rng(0))
    tables = drafted(book, tmp_path, "2")[0]
    assert tables["claims"]["ignore"] == ["Anwalt"]
    assert totals_and_notes(tables, tmp_path)[0]["paid"] == pytest.approx(book.claims["paid"].sum())


@pytest.mark.parametrize(
    ("paid", "share", "asks"), [("Gross Paid", 1, 0), ("Net Paid", 0.7, 0), ("Paid", 1, 1)]
)
def test_premium_is_gross_or_net_as_the_claims_are(tmp_path, paid, share, asks):
    premium = BOOK.premium.rename(columns={"earned_premium": "Gross Earned Premium"})
    premium.insert(1, "Net Earned Premium", 0.7 * BOOK.premium["earned_premium"])
    book = replace(BOOK, premium=premium).holding(BOOK.claims.rename(columns={"paid": paid}))
    tables, _, asked = drafted(book, tmp_path, "1")
    earned = totals_and_notes(tables, tmp_path)[0]["earned_premium"]
    assert (earned, len(asked)) == (pytest.approx(share * BOOK.truth["earned_premium"]), asks)


def test_premium_in_the_claims_file_is_found(tmp_path):
    book = ledgers.triangle(BOOK)
    tables = drafted(book.holding(book.claims.merge(book.premium)), tmp_path, premium=None)[0]
    assert totals_and_notes(tables, tmp_path)[0] == pytest.approx(BOOK.truth)


def test_a_list_of_claims_is_a_single_loss_run(tmp_path):
    run = ledgers.loss_runs(BOOK).claims.drop_duplicates("claim_id", keep="last")
    run = run.drop(columns="evaluation_date")
    run.insert(2, "report_date", run["accident_date"])
    tables, said, _ = drafted(BOOK.holding(run), tmp_path, "2024-12-31", premium=None)
    assert "single loss run" in said and tables["claims"]["evaluation_date"] == ledgers.VALUATION
    assert totals_and_notes(tables, tmp_path)[0]["reported"] == pytest.approx(BOOK.truth["reported"])


def test_a_panel_is_taken_as_it_is(tmp_path):
    rows = [(f"class {n}", year, 100 + n, 60 + n * year % 7) for n in range(60) for year in (2023, 2024)]
    panel = pd.DataFrame(rows, columns=["Trade", "Year", "Premium", "Losses"])
    tables = drafted(BOOK.holding(panel), tmp_path, premium=None)[0]
    assert (tables["claims"]["layout"], tables["study"]["segments"]) == ("panel", ["trade"])
    totals = totals_and_notes(tables, tmp_path)[0]
    assert [totals["reported"], totals["earned_premium"]] == panel[["Losses", "Premium"]].sum().tolist()


def test_attributes_and_the_policy_number_are_proposed(tmp_path):
    rng, claims = np.random.default_rng(0), BOOK.claims
    year = np.array([day.year for day in claims["accident_date"]])
    claims = claims.assign(Vertrag=[f"V{y}-{n}" for y, n in zip(year, claims["claim_id"] % 10, strict=True)])
    rows = [(f"V{y}-{n}", f"{y}-01-01", f"{y}-12-31") for y in BOOK.premium["origin"] for n in range(10)]
    policies = pd.DataFrame(rows, columns=["Nummer", "Effective Date", "Expiry Date"])
    policies = policies.assign(
        Premium=rng.integers(9000, 20000, len(rows)), Broker=rng.choice(["P", "Q"], len(rows))
    )
    tables = drafted(replace(BOOK, premium=policies).holding(claims), tmp_path)[0]
    assert tables["profitability"]["by"] == ["broker"]
    assert [tables[name]["columns"]["policy_id"] for name in ("claims", "premium")] == ["Vertrag", "Nummer"]
    assert totals_and_notes(tables, tmp_path)[0]["earned_premium"] == pytest.approx(policies["Premium"].sum())
