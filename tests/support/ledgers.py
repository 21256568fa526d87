"""Seeded claim ledgers whose totals are known: clean, with extra columns, and as insurers keep them."""

import re
import tomllib
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from schemas.refusal import Refusal
from schemas.study_file import study_from
from tasks.extracts import IN_STUDY
from tasks.ingest import read_extracts
from tasks.validation.checks import validate

VALUATION = date(2024, 12, 31)
_DATES = ("accident_date", "transaction_date", "evaluation_date", "evaluation", "origin", "age")
_OURS = {*_DATES, "claim_id", "paid", "case", "case_change", "reported", "amount", "transaction_type"}


@dataclass(frozen=True)
class Book:
    claims: pd.DataFrame
    premium: pd.DataFrame
    truth: dict  # paid, reported and earned_premium
    keys: dict = field(default_factory=lambda: {"layout": "transactions"})  # of [claims]
    grain: str = "year"

    def holding(self, claims, **keys):
        return replace(self, claims=claims.reset_index(drop=True), keys=self.keys | keys)


def ledger(seed, claims=120):
    """Each claim opens a reserve, pays, is reviewed and closes. The seed also sets the book's habits."""
    rng = np.random.default_rng(seed)
    years, digits, pace = int(rng.integers(4, 9)), int(rng.choice([0, 2])), rng.uniform(60, 300)
    instalments, closes_apart = rng.choice([0, 0.2]), rng.random() < 0.5
    start, rows = date(2025 - years, 1, 1), []
    for claim in range(1001, 1001 + claims):
        accident = start + timedelta(int(rng.integers(0, (VALUATION - start).days)))
        size, day = rng.lognormal(8.5, 1), accident + timedelta(int(rng.integers(0, 30)))
        reserve = round(size * rng.uniform(0.6, 1.4), -2) + 100
        moves, count, is_regular = [(day, 0.0, reserve)], int(rng.integers(1, 6)), rng.random() < instalments
        for number, share in enumerate(
            np.full(count, 1 / count) if is_regular else rng.dirichlet([3] * count)
        ):
            day += timedelta(int(rng.exponential(pace)) + 1)
            paid = round(size * share + 1, digits)
            left = max(reserve - paid, 0) if rng.random() < 0.7 else round(size * rng.uniform(0.2, 0.7), -2)
            left = 0.0 if number == count - 1 and not closes_apart else left
            moves.append((day, paid, round(left - reserve, 2)))
            reserve = left
        moves += [(day + timedelta(20), 0.0, -round(reserve, 2))] if reserve else []
        rows += [(claim, accident, *move) for move in moves if move[0] <= VALUATION]
    frame = pd.DataFrame(
        rows, columns=["claim_id", "accident_date", "transaction_date", "paid", "case_change"]
    )
    paid, case = frame["paid"].sum(), frame["case_change"].sum()
    premium = pd.DataFrame({"origin": range(start.year, 2025)})
    premium["earned_premium"] = ((paid + case) / years / 0.65 * rng.uniform(0.9, 1.1, years)).round()
    return Book(
        frame,
        premium,
        {"paid": paid, "reported": paid + case, "earned_premium": premium["earned_premium"].sum()},
    )


def typed(book):
    """One amount, and a column of types."""
    rows = book.claims.rename(columns={"paid": "Payment", "case_change": "Reserve"})
    others = [name for name in rows if name not in ("Payment", "Reserve")]
    rows = rows.melt(others, var_name="transaction_type", value_name="amount", ignore_index=False)
    rows = rows[rows["amount"] != 0].sort_index(kind="stable")
    return book.holding(rows, types={"paid": ["Payment"], "case_change": ["Reserve"]})


def loss_runs(book):
    runs = []
    for year in book.premium["origin"]:
        known = book.claims[book.claims["transaction_date"] <= date(year, 12, 31)]
        sums = known.groupby(["claim_id", "accident_date"], as_index=False)[["paid", "case_change"]].sum()
        runs.append(sums.round(2).assign(evaluation_date=date(year, 12, 31)))
    return book.holding(pd.concat(runs).rename(columns={"case_change": "case"}), layout="snapshots")


def triangle(book):
    runs = loss_runs(book).claims
    runs["origin"] = [day.year for day in runs["accident_date"]]
    runs["age"] = 12 * (np.array([day.year for day in runs["evaluation_date"]]) - runs["origin"] + 1)
    runs["reported"] = runs["paid"] + runs["case"]
    cells = runs.groupby(["origin", "age"], as_index=False)[["paid", "reported"]].sum().round(2)
    return book.holding(cells, layout="triangle")


def with_extras(book, seed):
    """Some of the columns that claims systems export, none of which changes a total."""
    rng, rows = np.random.default_rng(seed), book.claims
    count = len(rows)
    if book.keys["layout"] == "triangle":
        premium = rows["origin"].map(book.premium.set_index("origin")["earned_premium"])
        extras = {"Company": "Ours", "Premium": premium, "Outstanding": rows["reported"] - rows["paid"]}
        extras |= {
            "Loss Ratio": rows["reported"] / premium,
            "Claims Settled": (rows["paid"] // 9000).astype(int),
        }
        return book.holding(rows.assign(**extras).round(4))
    claim, names = pd.factorize(rows["claim_id"])
    paid = rows["paid"] if "paid" in rows else rows["amount"] * (rows["transaction_type"] == "Payment")
    time = pd.to_datetime(rows["transaction_date" if "transaction_date" in rows else "evaluation_date"])

    def of_claim(draw, *args):
        return draw(*args, size=len(names))[claim]

    extras = {
        "Adjuster": of_claim(rng.choice, ["AB", "CD", "EF", "GH", "IJ"]),
        "Entered By": rng.choice(["ops1", "ops2", "batch"], count),
        "Cause": of_claim(rng.choice, ["Collision", "Theft", "Fire", "Glass", "Hail"]),
        "Litigated": of_claim(rng.choice, ["Y", "N", "N", "N"]),
        "Policy No": of_claim(rng.integers, 100_000, 999_999),
        "Postcode": of_claim(rng.integers, 1000, 9999),
        "Claimant Age": of_claim(rng.integers, 18, 85),
        "Policy Limit": of_claim(rng.choice, [1e5, 2.5e5, 1e6]),
        "Deductible": of_claim(rng.choice, [0, 250, 500]),
        "Sum Insured": (paid.groupby(claim).transform("max") * of_claim(rng.uniform, 2, 9)).round(2),
        "Latitude": of_claim(rng.uniform, 50, 58).round(4),
        "Row Id": rng.permutation(count) + 70_000,
        "Batch": rng.integers(1, 400, count),
        "Days Since Loss": (time - pd.to_datetime(rows["accident_date"])).dt.days,
        "Period": time.dt.strftime("%Y%m"),
        "Currency": "EUR",
        "Note": [f"see file {number}" for number in rng.integers(0, 10**6, count)],
    }
    if "case_change" in rows:
        balance = rows["case_change"].groupby(claim).cumsum().round(2)
        extras |= {
            "Cheque No": pd.Series(rng.integers(100_000, 999_999, count), dtype="Int64").where(paid > 0),
            "Method": np.where(paid > 0, rng.choice(["Cheque", "Transfer", "Card"], count), ""),
            "Step": np.where(
                rows.groupby("claim_id").cumcount() == 0, "Open", np.where(balance == 0, "Close", "Run")
            ),
            "Payment No": (paid > 0).groupby(claim).cumsum(),
            "Reserve Balance": balance,
            "Incurred Change": (paid + rows["case_change"]).round(2),
        }
    return book.holding(
        rows.assign(**{name: extras[name] for name in rng.choice(list(extras), 9, replace=False)})
    )


def without_words(book, seed):
    """Headers become c1, c2…, in another order, and codes become numbers. Our own columns are then mapped."""
    rng = np.random.default_rng(seed)
    rows, keys = book.claims[rng.permutation(book.claims.columns)].copy(), dict(book.keys)
    for name in [name for name in rows if name not in _DATES and pd.api.types.is_string_dtype(rows[name])]:
        labels = rows[name].unique()
        codes = dict(zip(labels, map(str, rng.permutation(len(labels)) + 1), strict=True))
        rows[name] = rows[name].map(codes)
        if name == "transaction_type":
            keys["types"] = {kind: [codes[each] for each in listed] for kind, listed in keys["types"].items()}
    headers = {name: f"c{number}" for number, name in enumerate(rows, 1) if not str(name).isdigit()}
    keys["columns"] = {name: header for name, header in headers.items() if name in _OURS}
    return book.holding(rows.rename(columns=headers), **keys)


def clean_book(seed):
    """Each layout in turn, with extra columns; every other one has no words."""
    book = ledger(seed, claims=[60, 150, 400][seed % 3])
    book = with_extras(
        [lambda same: same, lambda same: same, typed, loss_runs, triangle][seed % 5](book), seed
    )
    if seed % 10 in (1, 6):
        book = book.holding(book.claims.drop(columns="claim_id"))
    return without_words(book, seed) if seed // 10 % 2 else book


def gross_and_net(book, rng):
    rows, share = book.claims, rng.uniform(0.4, 0.95)
    amounts = [name for name in ("paid", "case_change", "case", "reported", "amount") if name in rows]
    net = rows.assign(**{name: (rows[name] * share).round(2) for name in amounts}, Sicht="N")
    return book.holding(pd.concat([rows.assign(Sicht="G"), net]).sort_index(kind="stable"))


def _doubled(book, rng, days, mark):
    """Some payments, again: this many days later, with a mark and no change of reserve."""
    again = book.claims[book.claims["paid"] > 0].sample(frac=0.12, random_state=rng)
    again = again[again["transaction_date"] < VALUATION - timedelta(30)]
    later = [day + timedelta(days) for day in again["transaction_date"]]
    return again.assign(
        transaction_date=np.maximum(later, again["accident_date"]), case_change=0.0, Mark=mark
    )


def debits_and_credits(book, rng):
    wrong = _doubled(book, rng, 3, "")
    undone = wrong.assign(paid=-wrong["paid"], transaction_date=wrong["transaction_date"] + timedelta(4))
    book = typed(book.holding(pd.concat([book.claims, wrong, undone]).drop(columns="Mark")))
    return book.holding(
        book.claims.assign(
            Side=np.where(book.claims["amount"] < 0, "H", "S"), amount=book.claims["amount"].abs()
        )
    )


def signs_of_reserves(book, rng):
    change = book.claims["case_change"]
    return book.holding(book.claims.assign(Way=np.where(change < 0, "down", "up"), case_change=change.abs()))


def void_cheques(book, rng):
    void = _doubled(book, rng, -9, "lost")
    void["Mark"] = rng.choice(["lost", "stale"], len(void))
    return book.holding(pd.concat([void, book.claims.assign(Mark="banked")]).sort_index(kind="stable"))


def reversals(book, rng):
    """A payment, a positive row that takes it back, and the payment again."""
    undone = _doubled(book, rng, 5, "back")
    again = undone.assign(Mark="", transaction_date=undone["transaction_date"] + timedelta(6))
    return book.holding(pd.concat([book.claims.assign(Mark=""), undone, again]).sort_index(kind="stable"))


def drawn_down(book, rng):
    book = book.holding(
        book.claims.assign(case_change=(book.claims["case_change"] + book.claims["paid"]).round(2))
    )
    return typed(book) if rng.random() < 0.5 else book


def migrated(book, rng):
    day = VALUATION - timedelta(int(rng.integers(300, 800)))
    old = book.claims[book.claims["transaction_date"] < day].groupby(
        ["claim_id", "accident_date"], as_index=False
    )
    again = old[["paid", "case_change"]].sum().round(2).assign(transaction_date=day)
    again = again[again["case_change"] != 0] if rng.random() < 0.5 else again
    book = book.holding(pd.concat([book.claims, again]))
    return typed(book) if rng.random() < 0.5 else book


def renumbered(book, rng):
    """A migration in which the open claims get new numbers."""
    day, rows = VALUATION - timedelta(int(rng.integers(300, 800))), book.claims
    old = rows[rows["transaction_date"] < day].groupby(["claim_id", "accident_date"], as_index=False)
    again = old[["paid", "case_change"]].sum().round(2).assign(transaction_date=day)
    rows = pd.concat([rows, again])
    return book.holding(rows.assign(claim_id=rows["claim_id"] + 5000 * (rows["transaction_date"] >= day)))


def part_of_paid(book, rng):
    part = (book.claims["paid"] * rng.uniform(0.05, 0.4, len(book.claims))).round(2)
    return book.holding(book.claims.assign(paid=(book.claims["paid"] - part).round(2), Anwalt=part))


def in_thousands(book, rng):
    book = [triangle, loss_runs, lambda same: same][rng.integers(3)](book)
    name = rng.choice([name for name in ("paid", "reported", "case", "case_change") if name in book.claims])
    return book.holding(book.claims.assign(**{name: book.claims[name] / 1000}))


def premium_in_thousands(book, rng):
    return replace(book, premium=book.premium.assign(earned_premium=book.premium["earned_premium"] / 1000))


def loss_ratios(book, rng):
    cells = triangle(book).claims
    premium = cells["origin"].map(book.premium.set_index("origin")["earned_premium"]) / rng.choice([1, 100])
    return triangle(book).holding(
        cells.assign(paid=cells["paid"] / premium, reported=cells["reported"] / premium)
    )


def exchanged(book, rng):
    return triangle(book).holding(
        triangle(book).claims.rename(columns={"paid": "reported", "reported": "paid"})
    )


def whole_estimates(book, rng):
    runs = loss_runs(book).claims
    return loss_runs(book).holding(runs.assign(case=(runs["case"] + runs["paid"]).round(2)))


def numbered(book, rng):
    book, before = triangle(book), book.premium["origin"].min() - rng.integers(2)
    premium = book.premium.assign(origin=book.premium["origin"] - before)
    return replace(book, premium=premium).holding(book.claims.assign(origin=book.claims["origin"] - before))


def first_months(book, rng):
    cells = triangle(book).claims
    labels = (cells["origin"] + cells["age"] // 12 - 1).astype(str) + rng.choice(["-01", "-01-01"])
    return triangle(book).holding(cells.drop(columns="age").assign(evaluation=labels))


def net_loss_runs(book, rng):
    return gross_and_net(loss_runs(book), rng)


def net_triangle(book, rng):
    return gross_and_net(triangle(book), rng)


MISREADINGS = [
    gross_and_net, net_loss_runs, net_triangle, debits_and_credits, signs_of_reserves, void_cheques,
    reversals, drawn_down, migrated, part_of_paid, in_thousands, premium_in_thousands, loss_ratios,
    exchanged, numbered, renumbered, whole_estimates, first_months,
]  # fmt: skip


def settings_of(book, folder):
    """Write the extracts, and give the study file's tables."""
    book.claims.to_csv(folder / "claims.csv", index=False)
    book.premium.to_csv(folder / "premium.csv", index=False)
    return {
        "study": {"valuation_date": VALUATION, "grain": book.grain},
        "claims": {"path": "claims.csv", "line": "Motor", **book.keys},
        "premium": {"path": "premium.csv", "line": "Motor"},
    }


def totals_and_notes(settings, folder, checked=False):
    study = study_from(settings, "study.toml")
    extracts = read_extracts(study, folder, VALUATION)
    notes = (*extracts.notes, *(validate(extracts, study, VALUATION, folder).notes if checked else ()))
    held = extracts.reconciliation[extracts.reconciliation["item"] == IN_STUDY]
    return held[["paid", "reported", "earned_premium"]].sum().to_dict(), notes


def objection(settings, folder):
    """The first refusal, or else the first warning that offers another reading; None if there is neither."""
    try:
        notes = totals_and_notes(settings, folder)[1]
    except Refusal as refusal:
        return refusal.problems[0]
    return next(
        (note.message for note in notes if note.level == "warning" and "As read" in note.message), None
    )


def pasted(settings, message, which=0):
    """The settings, with one of the lines that a message offers."""
    line, table = re.findall(r"set (\w+ = .*?) under \[(\w+)\]", message)[which]
    return settings | {table: settings.get(table, {}) | tomllib.loads(re.sub(r" and (?=\w+ = )", "\n", line))}
