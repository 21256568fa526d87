"""Which columns are paid, case and reported: proposed by their headers, and tested on their numbers."""

from itertools import product
from typing import Any

import numpy as np

from rssm_model.arrays import Floats
from tasks.draft.guess import Guess
from tasks.ingest.doubts import in_toml
from tasks.ingest.findings import quoted, some
from tasks.ingest.text.vocabulary import guess_headers, senses, spellings, words_of
from tasks.ingest.values.headers import folded, signed
from tasks.ingest.values.meaning.amounts import terms_of

_Numbers = dict[str, Floats]
_Asked = dict[str, tuple[str, list[Any]]]  # for an amount in doubt, the question and its answers
_FAMILIES = ("paid", "reported", "case")
_COUNT_SHARE = 0.2  # whole numbers that add up to less than this share of paid are counts


def _family(header: str) -> str | None:
    said = senses(header)
    if said & {"not money", "descriptive", "premium", "no cost"}:
        return None
    named = [name for name in ("reported", "case", "paid") if name in said]
    return named[0] if named else "paid" if "recovery" in said else None


def could_hold_losses(header: str) -> bool:
    return bool(_family(header)) or folded(header) in spellings("amount")


def choose_amounts(guess: Guess) -> None:
    """Add the amounts to the guess's columns. One that the user has named is left as it is."""
    numbers = guess.numbers([header for header in guess.spare if could_hold_losses(header)])
    numbers = {header: np.nan_to_num(values) for header, values in numbers.items()}
    options = {name: [header for header in numbers if _family(header) == name] for name in _FAMILIES}
    _set_counts_aside(options, numbers, guess)
    if not any(options.values()):
        _one_unnamed_amount(numbers, guess)
        return
    asked: _Asked = {}
    readings = {name: _readings(name, headers, numbers, guess, asked) for name, headers in options.items()}
    chosen = _consistent(readings, numbers) or {name: each[0] for name, each in readings.items() if each}
    for name, terms in chosen.items():
        if len(terms) > 1 and guess.layout == "triangle" and name not in guess.columns:
            question = f"Is {name} {quoted(terms[0])} alone, or the sum {in_toml(terms)}?"
            asked[name] = (question, [terms, terms[0]])
        elif len(terms) > 1:
            guess.remarks.append(
                f"No column is the whole of {name}, so it is the sum of {some(map(quoted, terms))}."
            )
    _name_them(chosen, numbers, guess, asked)
    if "reported" in guess.columns and guess.layout == "triangle":
        guess.columns |= guess_headers(["bulk_reserve"], guess.spare)
    if not guess.columns.keys() & ({"paid", "reported"} if guess.layout == "triangle" else {"paid"}):
        _one_unnamed_amount({header: numbers[header] for header in numbers if not _family(header)}, guess)


def _set_counts_aside(options: dict[str, list[str]], numbers: _Numbers, guess: Guess) -> None:
    """A column headed "Reported" may count claims."""
    largest = max(
        (np.abs(numbers[header]).sum() for header in options["paid"] + options["reported"]), default=0
    )
    for header in list(options["reported"]):
        values = numbers[header]
        is_bare = words_of(header) in ("reported", "reported claims", "claims reported")
        if is_bare and (values == np.rint(values)).all() and 0 < values.sum() < _COUNT_SHARE * largest:
            options["reported"].remove(header)
            guess.remarks.append(
                f"{quoted(header)} holds whole numbers far below the amounts, so it counts claims."
            )
            if guess.layout == "triangle" and "claim_count" not in guess.columns:
                guess.columns["claim_count"] = header
            else:
                guess.keys["ignore"] = [*guess.keys.get("ignore", ()), header]


def _one_unnamed_amount(numbers: _Numbers, guess: Guess) -> None:
    if guess.columns.keys() & {"paid", "reported", "amount"}:
        return
    if not numbers:
        guess.missing += [] if "paid" in guess.missing else ["paid"]
        return
    guess.columns["paid"] = header = next(iter(numbers))
    guess.remarks.append(f"{quoted(header)} does not say what it holds, and is taken as paid.")


def _readings(
    name: str, headers: list[str], numbers: _Numbers, guess: Guess, asked: _Asked
) -> list[list[str]]:
    """The ways to make one amount from these columns, likeliest first. Each is a list of signed headers."""
    if exact := [header for header in headers if folded(header) in (name, name + "change")]:
        return [exact[:1]]
    # Gross before net, and amounts to date before the movements that are worked out from them.
    for is_secondary in (
        lambda header: "net" in senses(header),
        lambda header: ("movement" in senses(header)) != (guess.layout == "transactions"),
    ):
        if 0 < len(others := [header for header in headers if is_secondary(header)]) < len(headers):
            others = [header for header in others if not senses(header) & {"recovery", "expense"}]
            headers = [header for header in headers if header not in others]
            guess.keys["ignore"] = [*guess.keys.get("ignore", ()), *others]
    recoveries = [header for header in headers if "recovery" in senses(header)]
    if len(recoveries) == len(headers):
        return []
    usual = spellings(name)
    headers = sorted(
        headers, key=lambda each: (bool(senses(each) & {"recovery", "expense"}), folded(each) not in usual)
    )
    totals = [
        header
        for header in headers
        if len(
            terms_of(numbers[header], {each: numbers[each] for each in headers if each != header}, recoveries)
        )
        > 1
        or "total" in words_of(header).split()
    ]
    singles = [[header] for header in dict.fromkeys([*totals, *headers]) if header not in recoveries]
    kinds = [frozenset(senses(header) & {"recovery", "expense"}) for header in headers]
    if totals or len(headers) == 1:
        return singles
    if kinds.count(frozenset()) > 1:
        question = f"Which of {some(map(quoted, headers))} is {name}, or is it their sum?"
        asked[name] = (question, [*(single[0] for single in singles), headers])
        return singles
    signs = ["-" if header in recoveries and numbers[header].sum() > 0 else "" for header in headers]
    return [[sign + header for sign, header in zip(signs, headers, strict=True)], *singles]


def _sum(terms: list[str], numbers: _Numbers) -> Floats:
    return np.sum([sign * numbers[header] for sign, header in map(signed, terms)], axis=0)


def _consistent(readings: dict[str, list[list[str]]], numbers: _Numbers) -> dict[str, list[str]] | None:
    """The likeliest readings for which paid plus case is reported."""
    for paid, reported, case in product(*(readings[name] for name in _FAMILIES)):
        gap = _sum(paid, numbers) + _sum(case, numbers) - _sum(reported, numbers)
        if np.mean(np.abs(gap) <= 1.01) > 0.99:
            return {"paid": paid, "reported": reported, "case": case}
    return None


def _name_them(chosen: dict[str, list[str]], numbers: _Numbers, guess: Guess, asked: _Asked) -> None:
    if guess.layout == "transactions":
        # A movement is sometimes negative. A balance is of no use here, and is left to be reported as unused.
        chosen = {
            name: terms
            for name, terms in chosen.items()
            if name == "paid" or "movement" in senses(terms[0]) or (_sum(terms, numbers) < 0).any()
        }
    moves = guess.layout == "transactions" or (
        guess.layout == "triangle" and "movement" in senses(chosen.get("case", [""])[0])
    )
    if guess.columns.keys() & {"reported", "case", "case_change"}:
        chosen = {name: terms for name, terms in chosen.items() if name == "paid"}
    elif chosen.keys() >= {"case", "reported"}:
        del chosen["reported" if guess.layout == "transactions" else "case"]
    for name, terms in chosen.items():
        ours, theirs = "case_change" if name == "case" and moves else name, terms if terms[1:] else terms[0]
        if name in asked and ours not in guess.columns:
            question, answers = asked[name]
            guess.ask(f"columns.{ours}", question, [theirs, *(each for each in answers if each != theirs)])
        guess.columns.setdefault(ours, theirs)
