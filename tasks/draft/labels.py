"""What a file's columns of names are: the line, segments, a type or a basis, or rows to leave out."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from schemas.study import RESERVED_NAMES
from tasks.draft.guess import Guess
from tasks.ingest.doubts import as_typed
from tasks.ingest.findings import quoted, some
from tasks.ingest.text.vocabulary import amount_in, clash_in, is_plain, likely_types, senses, spellings
from tasks.ingest.values.amounts import CURRENCY_CODES
from tasks.ingest.values.headers import COLUMNS, folded
from tasks.ingest.values.labels import Coded

ONE_LINE = "All"
_MOST_VALUES = 50  # of a column that is taken for a segment or a type without being named like one
SEGMENT_WORDS = frozenset(spellings("segment"))


def names_in(guess: Guess, most: float = _MOST_VALUES) -> dict[str, Coded]:
    """The spare columns that hold a few names, or that are headed like a segment."""
    head, cells = guess.table.head, [cell.strip() for cell in guess.table.header]

    def is_text(header: str) -> bool:
        at = cells.index(header)
        return not all(re.fullmatch(r"[-+\d.,/: e()]*", row[at]) for row in head if at < len(row))

    labels = guess.labels(
        [header for header in guess.spare if is_text(header) or folded(header) in SEGMENT_WORDS]
    )
    return {
        header: column
        for header, column in labels.items()
        if folded(header) in SEGMENT_WORDS or 1 < len(column.values) <= most
    }


def sort_rows_by_kind(guess: Guess) -> None:
    """Find columns whose rows must not be added up: types of transaction, bases, gross and net, scenarios."""
    amounts = [name for name in ("paid", "reported", "case", "case_change") if name in guess.columns]
    for header, column in names_in(guess).items():
        names = [name for name in column.values if name]
        cause = clash_in(header, names)
        if cause == "gross and net amounts":
            gross = [name for name in names if "gross" in senses(name) and "net" not in senses(name)]
            guess.keys.setdefault("where", {})[header] = gross[:1]
            guess.remarks.append(f"{quoted(header)} tells gross from net; only {quoted(gross[0])} is kept.")
        elif cause and guess.layout == "wide" and "basis" not in guess.columns:
            guess.columns["basis"] = header
        elif cause and len(amounts) == 1 and guess.layout == "triangle":
            guess.columns |= {"basis": header, "amount": guess.columns.pop(amounts[0])}
            if not all(map(amount_in, names)):
                guess.keys.setdefault("where", {})[header] = [name for name in names if amount_in(name)]
        elif cause and len(amounts) == 1 and guess.layout == "transactions":
            _sort_by_type(header, column, amounts[0], guess)
        elif (
            not cause
            and guess.layout != "policies"  # whose versions are no alternatives
            and len(names) > 1
            and (
                (is_plain(header) and "alternative" in senses(header))
                or len(CURRENCY_CODES.intersection(names)) > 1
            )
        ):
            guess.ask(
                f"where.{header}",
                f"The rows differ in {quoted(header)}, and cannot be added up. Which is to be valued: "
                f"{some(map(quoted, names))}?",
                [[name] for name in names],
            )
    if "amount" in guess.columns:
        guess.remarks = [remark for remark in guess.remarks if "taken as paid" not in remark]


def _sort_by_type(header: str, column: Coded, amount: str, guess: Guess) -> None:
    theirs = guess.columns[amount]
    if not isinstance(theirs, str):
        return
    sums = np.bincount(column.codes, np.nan_to_num(guess.numbers([theirs])[theirs]), len(column.values))
    types = likely_types({name: total for name, total in zip(column.values, sums, strict=True) if name})
    guess.columns |= {"transaction_type": header, "amount": guess.columns.pop(amount)}
    guess.keys["types"] = types
    guess.remarks.append(f"{quoted(header)} says what each amount is: {as_typed({'types': types})}.")


def lines_of(guess: Guess) -> list[str]:
    """The lines of business that the extract names."""
    header = guess.columns.get("line")
    names = guess.labels([header]).get(header) if header else None
    return [name for name in names.values if name and folded(name) != folded(header or "")] if names else []


def name_the_line(guesses: list[Guess]) -> list[str]:
    """A file with no column for the line takes the other file's, if that has only one."""
    lacking = [guess for guess in guesses if "line" not in guess.columns and "line" not in guess.keys]
    if any(guess.titles_name_lines for guess in guesses):
        return []
    named = [guess.keys["line"] for guess in guesses if "line" in guess.keys]
    named += [line for guess in guesses for line in lines_of(guess)]
    if not lacking or len(set(named)) > 1:
        return []
    for guess in lacking:
        guess.keys["line"] = named[0] if named else ONE_LINE
    return [f"With no column for the line of business, all rows form one line, {lacking[0].keys['line']!r}."]


def choose_segments(claims: Guess, premium: Guess | None, apart_from: Sequence[str] = ()) -> list[str]:
    """Columns of names that both files have, in the file's order unless they nest the other way.

    Of those that are not headed like a segment, one that crosses the others is left for `by`, as is any
    in a list of policies.
    """
    names = names_in(claims, np.inf if claims.layout == "panel" else _MOST_VALUES)
    attributes = [header for header in names if folded(header) in map(folded, apart_from)]
    names = {header: column for header, column in names.items() if header not in attributes}
    theirs = {folded(header): header for header in (premium or claims).spare}
    apart = premium is not None and premium.keys["path"] != claims.keys["path"]
    shared = {header: column.codes for header, column in names.items() if folded(header) in theirs}
    found = {header: codes for header, codes in shared.items() if folded(header) in SEGMENT_WORDS}
    crossing = attributes
    for header, codes in shared.items() if premium and apart else ():
        if header in found or "of the row" in senses(header) or folded(header) in spellings("policy_id"):
            continue
        if premium and premium.layout == "earned" and all(_nest(codes, other) for other in found.values()):
            found[header] = codes
        else:
            crossing.append(header)
    for header in _splitting_cells(claims, names, [*found, *crossing]):
        if folded(header) in theirs:
            found[header] = names[header].codes
        else:
            claims.keys["sum_over"] = [*claims.keys.get("sum_over", ()), header]
            claims.remarks.append(f"The premium is not split by {quoted(header)}, so its rows are added up.")
    paths = pd.DataFrame(found).drop_duplicates()
    # How many of the columns each one's value settles: an inner level settles those around it.
    settles = {
        header: paths.groupby(paths[header].to_numpy()).nunique().max().eq(1).sum() for header in found
    }
    levels = []
    for header in sorted(found, key=settles.__getitem__):
        levels.append(level_name(header))
        claims.columns[levels[-1]] = header
        if premium:
            premium.columns[levels[-1]] = theirs[folded(header)]
    return levels


def level_name(header: str) -> str:
    """Our name for a segment level or an attribute."""
    name = "_".join(re.findall(r"\w+", header.casefold()))
    return (
        f"{name}_group"
        if name in RESERVED_NAMES or any(name in " ".join(each).split() for each in COLUMNS.values())
        else name
    )


def _nest(one: np.ndarray, other: np.ndarray) -> bool:
    return len(set(zip(one, other, strict=True))) == max(len(set(one)), len(set(other)))


def _splitting_cells(claims: Guess, names: dict[str, Coded], segments: list[str]) -> list[str]:
    """Further columns of names without which a triangle would give some cell twice."""
    if claims.layout not in ("triangle", "wide", "panel"):
        return []
    known = [claims.columns.get(name) for name in ("line", "origin", "evaluation", "age", "basis")]
    headers = [each for named in known if named for each in ([named] if isinstance(named, str) else named)]
    columns = claims.labels([*headers, *segments, *claims.keys.get("where", ())])
    cells = pd.DataFrame({header: column.codes for header, column in columns.items()})
    needed: list[str] = []
    for header in sorted(set(names) - set(segments), key=lambda each: (len(names[each].values), each)):
        finer = cells.assign(**{header: names[header].codes})
        if len(cells) and finer.duplicated().sum() < cells.duplicated().sum() / 1.2:
            cells, needed = finer, [*needed, header]
    return needed
