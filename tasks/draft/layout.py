"""Which layout a table has, and which of its headers are the dates, labels and amounts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tasks.draft.amounts import choose_amounts, could_hold_losses
from tasks.draft.guess import Guess
from tasks.ingest.readers.blocks import age_runs
from tasks.ingest.readers.table import Table
from tasks.ingest.text.periods import names_a_period
from tasks.ingest.text.vocabulary import guess_headers, senses
from tasks.ingest.values.headers import folded

CLAIMS_LAYOUTS = ("transactions", "snapshots", "triangle", "wide", "panel")
PREMIUM_LAYOUTS = ("policies", "earned")
# The columns that show a layout, with "a|b" where either will do, and the others to look for.
_LOOKED_FOR = {
    "transactions": (
        "accident_date transaction_date",
        "claim_id report_date closed_date inception_date status event",
    ),
    "snapshots": (
        "accident_date claim_id evaluation_date",
        "report_date closed_date inception_date status event",
    ),
    "triangle": ("origin evaluation|age", "claim_count closed_count open_count"),
    "wide": ("origin", "basis"),
    "panel": ("origin losses", "earned_premium exposure claim_count"),
    "earned": ("origin earned_premium|written_premium|exposure", ""),
    "policies": ("effective_date expiry_date written_premium|exposure", "transaction_date"),
}


@dataclass(frozen=True)
class AnyLayout:
    """What a reader looks for in a file whose layout is not yet known."""

    layouts: tuple[str, ...]
    sheets_of_others: tuple[str, ...] = ()

    @property
    def is_wide(self) -> bool:
        return self.layouts == ("wide",)

    def score(self, cells: Sequence[str]) -> int:
        if sum(any(map(str.isalpha, cell)) for cell in cells) < 2 and not self.is_wide:
            return 0
        amounts = "wide" not in self.layouts and any(map(could_hold_losses, cells))
        return max(len(_by_headers(layout, cells, {})[0]) for layout in self.layouts) + amounts

    def fits(self, header: Sequence[str]) -> bool:
        return any(not _by_headers(layout, header, {})[1] for layout in self.layouts)

    def setting(self, text: str) -> str:
        return text


def guess_layout(
    table: Table, layouts: Sequence[str], given: dict | None = None, amounts: bool = True
) -> Guess:
    """`given` holds columns that the user has named. Without `amounts`, none of losses are looked for."""
    guesses = [
        Guess(table, layout, *_by_headers(layout, table.header, given or {}, amounts)) for layout in layouts
    ]
    for each in guesses:
        if each.layout == "wide" and not _heads_a_triangle(table):
            each.missing += ["the ages"] * 3
        if each.layout == "panel" and len(layouts) > 1 and (each.missing or _shows_development(table.header)):
            each.missing += ["losses"] * 3
    guess = min(guesses, key=lambda each: (len(each.missing), -len(each.columns) * bool(each.missing)))
    fitting = {each.layout: each for each in guesses if not each.missing}
    if fitting.keys() >= {"transactions", "snapshots"} and _is_a_loss_run(fitting["snapshots"]):
        guess = fitting["snapshots"]
    if guess.layout in ("transactions", "snapshots", "triangle") and amounts:
        choose_amounts(guess)
    if guess.layout == "panel" and not guess.missing:
        guess.remarks.append("With no ages or dates, each origin's losses are taken to be at ultimate.")
    return guess


def _heads_a_triangle(table: Table) -> bool:
    """A row of claims may look like ages or evaluations, but then has dates below it, and no word before."""
    if not (runs := age_runs(table.header)):
        return True  # `_by_headers` has said what is missing
    below = [row[at] for row in table.head[:5] for at in runs[0] if at < len(row) and row[at].strip()]
    dated = [cell for cell in below if names_a_period(cell) and not cell.replace(".", "").isdigit()]
    return len(dated) <= len(below) / 4 and not re.fullmatch(
        r"[-\d.,]+", table.header[runs[0].start - 1].strip()
    )


def _shows_development(header: Sequence[str]) -> bool:
    return bool(
        age_runs(["", *header])
        or guess_headers(["age", "evaluation_date", "transaction_date", "claim_id"], header)
    )


def _by_headers(
    layout: str, header: Sequence[str], given: dict, amounts: bool = True
) -> tuple[dict, list[str]]:
    """The columns that the headers suggest, and those that the layout needs and they lack."""
    needed, others = (names.split() for names in _LOOKED_FOR[layout])
    taken = {
        folded(each) for named in given.values() for each in ([named] if isinstance(named, str) else named)
    }
    free = [cell for cell in header if folded(cell) not in taken]
    names = ["line", *"|".join(needed).split("|"), *others]
    columns: dict = guess_headers([name for name in names if name not in given], free)
    if layout == "panel" and "losses" not in columns | given:
        # Paid and case reserves are no ultimate, whatever else the file lacks.
        costs = [cell.strip() for cell in free if senses(cell) & {"amount", "reported"}]
        costs = [
            cell
            for cell in costs
            if not senses(cell) & {"paid", "case", "not money", "descriptive", "premium"}
        ]
        columns |= (
            {"losses": costs[0]}
            if len(costs) == 1 and not any("paid" in senses(cell) for cell in free)
            else {}
        )
    missing = []
    for group in (each.split("|") for each in needed):
        found = [name for name in group if name in given] or [name for name in group if name in columns]
        missing += [] if found else group[:1]
        columns = {name: cell for name, cell in columns.items() if name not in group or name in found[:1]}
    if "origin" in columns:
        columns["origin"] = _with_its_year(
            columns["origin"], [cell for cell in free if cell not in columns.values()]
        )
    columns |= given
    if layout == "wide":
        runs = age_runs(header)
        if runs and missing and runs[0].start:
            columns["origin"], missing = header[runs[0].start - 1].strip(), []
        missing += [] if runs or (not missing and age_runs(["", *header])) else ["the ages"] * 3
    elif (
        layout in CLAIMS_LAYOUTS
        and layout != "panel"
        and amounts
        and not given.keys() & {"paid", "reported", "amount"}
    ):
        missing += [] if any(map(could_hold_losses, free)) else ["paid"]
    return columns, missing


def _with_its_year(origin: str, spare: list[str]) -> str | list[str]:
    """An origin may be split over two columns, such as Year and Quarter."""
    pattern = r"(accident|origin|loss|)(year|quarter|qtr|month)"
    if own := re.fullmatch(pattern, folded(origin)):
        for cell in spare:
            other = re.fullmatch(pattern, folded(cell))
            if other and other[1] == own[1] and (own[2] == "year") != (other[2] == "year"):
                return [origin, cell.strip()] if own[2] == "year" else [cell.strip(), origin]
    return origin


def _is_a_loss_run(guess: Guess) -> bool:
    """It has both a date of payment and one of evaluation. A loss run lists each claim once at each."""
    if any(senses(cell) >= {"paid", "to date"} for cell in guess.table.header):
        return True
    headers = [guess.columns["claim_id"], guess.columns["evaluation_date"]]
    labels = guess.labels(headers)
    if len(labels) < 2:
        return False
    claims, evaluations = (labels[header] for header in headers)
    pairs = np.unique(claims.codes.astype(np.int64) * len(evaluations.values) + evaluations.codes)
    return len(pairs) > 0.95 * len(claims.codes) and len(pairs) > len(claims.values)
