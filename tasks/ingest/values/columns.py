"""Each kind of column from text to values, with every unreadable cell reported."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rssm_model.arrays import Flags, Floats
from schemas.base import BASES
from schemas.sources import AgeUnit
from tasks.ingest.findings import Findings, quoted, some
from tasks.ingest.readers.table import Table
from tasks.ingest.text.ages import read_age, units_of
from tasks.ingest.text.vocabulary import amount_in, basis_in, clash, words_of
from tasks.ingest.values.amounts import Amounts, read_amounts
from tasks.ingest.values.headers import BY_PREFIX, MAY_BE_EMPTY, Layout
from tasks.ingest.values.labels import BLANK_SEGMENT, Coded, looked_up, trimmed


@dataclass
class Reader:
    """One table on its way from text to values."""

    table: Table
    layout: Layout
    positions: dict[str, int]
    findings: Findings
    rows: np.ndarray  # where each row still in hand lies in the table
    marks: dict[str, str] = field(default_factory=dict)  # the decimal mark of each column of amounts
    age_units: set[AgeUnit] = field(default_factory=set)  # those that the ages spell out, as in "Year 1"
    in_percent: bool = False
    passed_over: dict[int, Coded | pa.ChunkedArray] = field(default_factory=dict)  # found, but unreadable

    def header(self, name: str) -> str:
        return self.table.header[self.positions[name]].strip()

    def where(self, name: str, flags: Flags) -> str:
        return self.table.where(self.rows[flags], self.positions[name])  # type: ignore[arg-type]

    def refuse(
        self, name: str, flags: Flags, cause: str, column: Coded | pa.ChunkedArray | None = None
    ) -> None:
        if not flags.any():
            return
        if column is not None:
            first = [int(row) for row in np.flatnonzero(flags)[:3]]
            cells = [
                column.values[column.codes[r]] if isinstance(column, Coded) else column[r] for r in first
            ]
            cause = f"{', '.join(dict.fromkeys(map(quoted, cells)))} {cause}"
        self.findings.problems.append(f"{self.where(name, flags)}: {cause}")


def parse_labels(name: str, column: Coded, reader: Reader) -> pd.Categorical:
    blank, is_level = column.holds(lambda value: not value), name in reader.layout.levels
    names = [value or BLANK_SEGMENT for value in column.values]
    if name in ("line", "basis"):
        reader.refuse(name, blank, f"the cell is empty; every row needs its {name}.")
    elif name in MAY_BE_EMPTY and not is_level:
        names = column.values
    elif blank.any() and name != "transaction_type" and not name.startswith(BY_PREFIX):
        reader.findings.warn(
            "blank_segment", f"{reader.where(name, blank)}: empty, so put in {BLANK_SEGMENT}."
        )
    if name == "basis":
        names = [amount_in(value) or value for value in names]
        wrong = Coded(column.codes, names).holds(lambda value: value not in (*BASES, "case")) & ~blank
        reader.refuse(
            name, wrong, 'is not "paid", "reported" or "case"; `where` can leave its rows out.', column
        )
        for basis in BASES:
            alike = {words_of(value): value for value in column.values if basis_in(value) == basis}
            if clash(alike.values()):
                cause = f"are different kinds of {basis}; keep one with `where`."
                reader.refuse(name, column.holds(alike.values().__contains__), cause, column)
    categories, renumbered = np.unique(np.array(names, object), return_inverse=True)
    codes = looked_up(renumbered.astype(np.min_scalar_type(-len(names) - 2)), column.codes)
    return pd.Categorical.from_codes(codes, pd.Index(categories, dtype="str"), validate=False)


def parse_identifiers(name: str, column: pa.ChunkedArray, reader: Reader) -> pd.arrays.ArrowExtensionArray:
    column = trimmed(column).cast(pa.string())
    blank = pc.equal(column, "").to_numpy()
    if name in reader.layout.required:
        reader.refuse(name, blank, "the cell is empty; every row of a loss run needs its claim.")
    elif blank.any() and name == "claim_id":
        reader.findings.warn(
            "blank_claim_id",
            f"{reader.where(name, blank)}: no claim id. The amounts are kept, but not counted or "
            "capped as claims.",
        )
    return pd.arrays.ArrowExtensionArray(column)


def parse_ages(name: str, column: Coded, reader: Reader) -> np.ndarray:
    ages = [read_age(value) for value in column.values]
    unreadable = np.array([age is None for age in ages])[column.codes]
    reader.refuse(name, unreadable, "is not an age; write whole months, such as 12.", column)
    reader.age_units |= units_of(column.values)
    return np.array([age[0] if age else 1 for age in ages], np.int32)[column.codes]


def parse_amounts(columns: dict[str, pa.ChunkedArray], reader: Reader) -> dict[str, Floats]:
    source = reader.layout.source
    shares = _percentages(columns) if source.layout in ("triangle", "wide", "panel") else {}
    columns, reader.in_percent = columns | shares, reader.in_percent or bool(shares)
    plain = source.decimal == "." or (reader.table.point_is_usual and not source.decimal)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        read = dict(
            zip(columns, pool.map(lambda text: read_amounts(text, plain), columns.values()), strict=True)
        )
    # One column of 1.234,56 means that another's 1.234 must be looked at again.
    if plain and not source.decimal and _favoured(read.values()) == ",":
        read = {name: read_amounts(text, False) for name, text in columns.items()}
    usual = _favoured(read.values()) or ("." if reader.table.point_is_usual else None)
    values = {}
    for name, amounts in read.items():
        own = None if source.layout == "wide" else _favoured([amounts])
        mark = source.decimal or own or usual
        if mark is None:
            fix = reader.layout.setting('decimal = "." or ","')
            cause = f"could hold decimals or thousands, and the file does not settle which. Set {fix}."
            reader.refuse(name, amounts.two_ways, cause, columns[name])
        reader.marks[name] = mark = mark or "."
        values[name] = amounts.readings[mark] / 100 if name in shares else amounts.readings[mark]
        excused = amounts.empty | amounts.unknown if source.layout in ("triangle", "wide") else amounts.empty
        cause = f"is not an amount (the decimal mark here is {mark!r}); write one such as 1234{mark}56."
        reader.refuse(name, np.isnan(values[name]) & ~excused, cause, columns[name])
    if len(currencies := sorted({sign for amounts in read.values() for sign in amounts.currencies})) > 1:
        reader.findings.problems.append(
            f"{reader.table.name}: the amounts are in {some(currencies)}; convert them to one currency."
        )
    return values


def _percentages(columns: dict[str, pa.ChunkedArray]) -> dict[str, pa.ChunkedArray]:
    """The columns in which every figure has a % sign, without it."""
    found = {}
    for name, text in columns.items():
        if not pa.types.is_floating(text.type) and pc.any(signs := pc.match_substring(text, "%")).as_py():
            figures = pc.match_substring_regex(text, "[1-9]")
            if not pc.any(pc.and_not(figures, signs)).as_py():
                found[name] = pc.replace_substring_regex(text, r"[\s\x{a0}\x{202f}]*%", "")
    return found


def _favoured(columns: Iterable[Amounts]) -> str | None:
    evidence = [amounts.evidence for amounts in columns]
    point, comma = (sum(counts[mark] for counts in evidence) for mark in ".,")
    return None if not point + comma else "." if point >= comma else ","
