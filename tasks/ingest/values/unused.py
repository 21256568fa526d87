"""Columns that the study does not read. Any that could change the answer is a warning or a refusal."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from schemas.base import BASES
from tasks.ingest.findings import quoted, some
from tasks.ingest.readers.table import Kind
from tasks.ingest.text.vocabulary import (
    SPLITTING_HEADER,
    basis_in,
    clash,
    clash_in,
    likely_types,
    senses,
    words_of,
)
from tasks.ingest.values.amounts import CURRENCY_CODES, read_amounts
from tasks.ingest.values.columns import Reader
from tasks.ingest.values.combining import types_setting
from tasks.ingest.values.headers import folded, signed
from tasks.ingest.values.labels import Coded

_LOSS_SENSES = {"paid", "reported", "case", "recovery", "expense"}
_LOSS_WORDS = re.compile(r"\b(amount|amt|loss|losses|indemnity|movement|medical)\b")
# Amounts that describe a policy or the accounts, and are no part of what a claim has cost.
_OTHER_WORDS = re.compile(
    r"\b(limits?|deductibles?|excess|insured|si|tiv|retention|attachment|exposure|payroll|ultimate|ibnr|bulk"
    r"|posted|carried|booked|share|lat|latitude|lon|longitude|score|age|weight|tax|commission|fx|exchange)\b"
)
_MONEY = re.compile(r"[-(]?\D{0,3}\d[\d,.' ]*[.,]\d\d\)?")
_ONE_AMOUNT = ("amount", "paid", "reported", "case", "case_change")
_SAMPLE = 2000  # rows on which sums of columns are compared
_MOST_TERMS, _MOST_COLUMNS = 4, 12


def safe_to_sum(values: Iterable[str]) -> bool:
    """Whether rows with these labels can be parts of one whole, as gross and net or two currencies cannot."""
    values = list(values)
    return not clash(values) and len(CURRENCY_CODES.intersection(values)) < 2


def suspects(reader: Reader, used: Collection[int]) -> dict[int, Kind]:
    """The unused columns whose header or first cells suggest an amount, a type, a basis or a currency."""
    found: dict[int, Kind] = {}
    for at, header in _unexplained(reader, used).items():
        cells = [row[at].strip() for row in reader.table.head if at < len(row) and row[at].strip()]
        short = [cell for cell in set(cells) if len(cell) < 30]
        marked = [
            cell
            for cell in short
            if cell in CURRENCY_CODES or senses(cell) & {"gross", "net", "paid", "case"}
        ]
        if SPLITTING_HEADER.fullmatch(words_of(header)) or (marked and len(set(cells)) < 20):
            found[at] = "label"
        elif reader.layout.source.layout != "wide" and _could_be_an_amount(header, cells, reader):
            found[at] = "amount"
    return found


def _unexplained(reader: Reader, used: Collection[int]) -> dict[int, str]:
    """The headers that neither this reader nor another of the same file uses, and `ignore` does not list."""
    named = list(reader.layout.source.ignore)
    for source in reader.layout.siblings:
        named += source.where
        for headers in source.columns.values():
            named += [signed(header)[1] for header in ([headers] if isinstance(headers, str) else headers)]
    known = set(map(folded, named))
    return {
        at: header.strip()
        for at, header in enumerate(reader.table.header)
        if at not in used and header.strip() and folded(header) not in known
    }


def _could_be_an_amount(header: str, cells: list[str], reader: Reader) -> bool:
    said, words = senses(header), words_of(header)
    if said & {"not money", "descriptive"} or _OTHER_WORDS.search(words):
        return False
    if reader.layout.source.layout in ("earned", "policies"):
        # Written beside earned is another view of the same premium, and losses are the claims' business.
        return "premium" in said and "written" not in words and "earned" not in words and "net" not in said
    if "premium" in said:
        return False
    in_cents = sum(bool(_MONEY.fullmatch(cell)) for cell in cells) > len(cells) / 2
    return bool(said & _LOSS_SENSES or _LOSS_WORDS.search(words) or in_cents)


def account_for_unused(
    columns: Mapping[int, Any], values: Mapping[str, Any], filtered: set[int], reader: Reader
) -> None:
    """`columns` are the `suspects`, and `values` the typed columns, both of the rows that were kept."""
    table, layout, findings = reader.table, reader.layout, reader.findings
    used = {*reader.positions.values(), *filtered}
    unused = _unexplained(reader, used)
    if unused:
        listed = ", ".join(map(quoted, list(unused.values())[:40]))
        findings.inform("unused_columns", f"Columns of the {layout.extract} extract not used: {listed}.")
    ignored = set(map(folded, layout.source.ignore))
    if settled := [
        cell.strip() for at, cell in enumerate(table.header) if at not in used and folded(cell) in ignored
    ]:
        listed = ", ".join(map(quoted, settled))
        findings.inform(
            "settled_columns", f"The {layout.extract} extract's {listed}: not read, as `ignore` says."
        )
    if layout.is_wide:
        _judge_columns_of_a_triangle(used, reader)
    columns = {at: column for at, column in {**columns, **reader.passed_over}.items() if at in unused}
    amounts = {}
    for at, column in columns.items():
        if isinstance(column, Coded):
            _judge_labels(unused[at], column, values, reader)
        elif (numbers := _numbers(column, reader)) is not None:
            amounts[unused[at]] = numbers
    for part in layout.parts:
        if part in values and not safe_to_sum(names := list(values[part].categories)):
            _refuse_summing(part, names, values, reader)
    _judge_amounts(amounts, values, reader)


def _judge_columns_of_a_triangle(used: set[int], reader: Reader) -> None:
    """Amounts whose header is no age, unless it names something that stands beside a triangle."""
    table, ignored = reader.table, set(map(folded, reader.layout.source.ignore))
    ages = [at for name, at in reader.positions.items() if reader.layout.kind(name) == "amount"]
    unread = []
    for at, header in enumerate(cell.strip() for cell in table.header):
        cells = [row[at] for row in table.head if at < len(row)]
        if (
            at in used
            or at < min(ages) - 1
            or not any(re.fullmatch(r"[-(]?\D{0,3}\d[\d,.' e+]*\)?", cell) for cell in cells)
        ):
            continue
        is_named = re.search(r"[^\W\d]{2}", header) and not re.search(r"\d|^#|^(nan|n/a|inf)", header.lower())
        if (not is_named or min(ages) < at < max(ages)) and not (header and folded(header) in ignored):
            unread.append(header)
    if unread:
        fix = _ignoring(unread, reader) if all(unread) else reader.layout.setting("`range`")
        reader.findings.warn(
            "not_an_age",
            f"{table.name}: the column headed {some(map(quoted, unread))} holds amounts that were not read, "
            f"since its header is not an age. If it is no part of the triangle, set {fix}.",
        )


def _ignoring(headers: Iterable[str], reader: Reader) -> str:
    listed = [*reader.layout.source.ignore, *headers]
    return reader.layout.setting(f"ignore = {json.dumps(listed, ensure_ascii=False)}")


def _keeping(header: str, names: list[str], reader: Reader) -> str:
    first = next((name for name in names if "gross" in senses(name)), names[0])
    key, value = (json.dumps(text, ensure_ascii=False) for text in (header, first))
    return reader.layout.setting(f"where = {{ {key} = [{value}] }}")


def _refuse_summing(part: str, names: list[str], values: Mapping[str, Any], reader: Reader) -> None:
    header, cause = reader.header(part), clash(names) or "amounts in different currencies"
    one_amount = len(values.keys() & {"amount", "paid", "reported"}) == 1
    if not (
        reader.layout.source.layout == "triangle"
        and one_amount
        and {basis_in(name) for name in names} == set(BASES)
    ):
        reader.findings.problems.append(
            f"{reader.table.name}: sum_over would add up {cause}, since {quoted(header)} holds "
            f"{some(map(quoted, names))}. Keep one kind instead, as with {_keeping(header, names, reader)}."
        )


def _judge_labels(header: str, column: Coded, values: Mapping[str, Any], reader: Reader) -> None:
    names, layout = [value for value in column.values if value], reader.layout
    if len({name.casefold() for name in names}) < 2:
        return
    found = f"{reader.table.name}: the column {quoted(header)} holds {some(map(quoted, names))}"
    ignore = f"If they do belong together, set {_ignoring([header], reader)}."
    amounts = [name for name in values if layout.kind(name) == "amount" and name in _ONE_AMOUNT]
    cause = clash_in(header, names) if len(names) < 50 else None
    if cause == "gross and net amounts":
        reader.findings.problems.append(
            f"{found}, so {cause} would be added up. Keep one kind with "
            f"{_keeping(header, names, reader)}. {ignore}"
        )
    elif cause and len(amounts) == 1 and layout.source.layout in ("transactions", "triangle"):
        amount = reader.header(amounts[0])
        if layout.source.layout == "triangle":
            fix = f'columns = {{ basis = "{header}", amount = "{amount}" }}'
        else:
            sums = np.bincount(column.codes, np.nan_to_num(values[amounts[0]]), len(column.values))
            types = types_setting(likely_types(dict(zip(column.values, sums, strict=True))))
            fix = f'columns = {{ transaction_type = "{header}", amount = "{amount}" }} and {types}'
        reader.findings.problems.append(
            f"{found}, so {cause} would be added up. Tell them apart with {layout.setting(fix)}. {ignore}"
        )
    elif len(CURRENCY_CODES.intersection(names)) > 1 or re.search(r"curr|ccy", header.casefold()):
        reader.findings.warn(
            "several_currencies",
            f"{found}, and the amounts were added up as if in one currency. Convert them, or keep one with "
            f"{_keeping(header, names, reader)}. {ignore}",
        )
    elif cause and len(amounts) > 1:
        return  # payments and reserves have columns of their own, which the column of types only repeats
    elif SPLITTING_HEADER.fullmatch(words_of(header)) and not _describes_claims(column, values):
        reader.findings.warn(
            "unused_type",
            f"{found}, and rows of every kind were read alike. To keep some, set "
            f"{_keeping(header, names, reader)}. {ignore}",
        )


def _describes_claims(column: Coded, values: Mapping[str, Any]) -> bool:
    """Each claim, or each line, has one value throughout, so nothing is there twice under two values."""
    for key in values.keys() & {"line", "claim_id"}:
        groups, names = pd.factorize(values[key])
        if len(pd.unique(groups.astype(np.int64) * len(column.values) + column.codes)) == len(names):
            return True
    return False


def _numbers(column: Any, reader: Reader) -> Floats | None:
    """None unless the column is mostly numbers, and more than zeros and ones."""
    read = read_amounts(column, reader.table.point_is_usual)
    numbers = read.readings[next(iter(reader.marks.values()), ".")]
    if np.count_nonzero(np.isnan(numbers) & ~read.empty) > np.count_nonzero(~read.empty) / 2:
        return None
    numbers = np.nan_to_num(numbers, posinf=0, neginf=0)
    return numbers if ((numbers != 0) & (numbers != 1)).any() else None


def _judge_amounts(amounts: dict[str, Floats], values: Mapping[str, Any], reader: Reader) -> None:
    if not amounts:
        return
    layout = reader.layout
    read = {
        name: np.nan_to_num(column)
        for name, column in values.items()
        if layout.kind(name) == "amount" and not name.endswith("_count")
    }
    for header in _explained(amounts, read):
        del amounts[header]
    reserves = [header for header in amounts if senses(header) & {"case", "reported"}]
    unread = {"reported", "case", "case_change"} & set(layout.optional) - layout.source.columns.keys()
    if reserves and unread and not values.keys() & {"reported", "case", "case_change", "transaction_type"}:
        reader.findings.warn(
            "reported_not_read",
            f"Only paid was read from the claims extract. If one of {some(map(quoted, reserves))} holds "
            f"{'the change in ' if layout.source.layout == 'transactions' else ''}case reserves or reported "
            f"losses, name it under [claims] columns as {' or '.join(sorted(unread))}. Otherwise set "
            f"{_ignoring(reserves, reader)}.",
        )
        amounts = {header: column for header, column in amounts.items() if header not in reserves}
    if amounts:
        listed = some(f"{quoted(header)} ({column.sum():,.0f} in all)" for header, column in amounts.items())
        reader.findings.warn(
            "unused_amounts",
            f"{reader.table.name} has amounts that were not read: {listed}. An amount may be a sum of "
            'columns, as in paid = ["Paid Loss", "Paid Expense", "-Recoveries"]; take care that none of them '
            f"already includes another. If these are no part of the study, set {_ignoring(amounts, reader)}.",
            amount=max(abs(float(column.sum())) for column in amounts.values()),
        )


def _explained(unused: dict[str, Floats], read: dict[str, Floats]) -> set[str]:
    """The unused amounts that hold nothing new: sums of those that were read, or their parts."""
    filled = [np.flatnonzero(column) for column in unused.values()]
    rows = np.unique(np.concatenate([each[:: max(1, len(each) * len(unused) // _SAMPLE)] for each in filled]))
    theirs = {header: column[rows] for header, column in list(unused.items())[:_MOST_COLUMNS]}
    ours = {name: column[rows] for name, column in read.items()}
    explained = {header for header, column in theirs.items() if terms_of(column, ours, ours)}
    wholes = dict(ours)
    for name in ("case", "case_change") if "paid" in ours else ():
        wholes |= {"reported": ours["paid"] + ours[name]} if name in ours else {}
    if ours.keys() >= {"paid", "reported"}:
        wholes["case"] = ours["reported"] - ours["paid"]
    for name, whole in wholes.items():
        # A paid column that is part of reported, but not of the paid that was read, is still missed.
        parts = {
            header: column
            for header, column in theirs.items()
            if header not in explained and (name == "paid" or "paid" not in senses(header))
        }
        explained |= terms_of(whole, parts, [header for header in parts if "recovery" in senses(header)])
    return explained


def terms_of(whole: Floats, columns: Mapping[str, Floats], deducted: Collection[str]) -> set[str]:
    """The fewest columns that add up to `whole`, to the rounding of each. Some may be `deducted`."""
    for count in range(1, _MOST_TERMS + 1):
        for names in combinations(columns, count):
            signs = np.array(list(product(*((1, -1) if name in deducted else (1,) for name in names))))
            terms = np.array([columns[name] for name in names])
            rounding = 0.51 if (terms == np.rint(terms)).all() and np.abs(whole).max() > 1000 else 0.0051
            if (np.abs(signs @ terms - whole).max(axis=1) <= rounding * (count + 1)).any():
                return set(names)
    return set()
