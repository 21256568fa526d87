"""pandera contracts: an extract's rows, the tables between stages, and the published tables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from threading import Lock

import numpy as np
import pandas as pd
from pandera.errors import SchemaErrors
from pandera.pandas import Check, Column, DataFrameSchema

from schemas.base import BASES

FIRST_YEAR, LAST_YEAR = 1901, 2200  # 1900-01-01 is what many systems write for "no date"
MAX_AMOUNT = 1e15
MAX_AGE = 1200
NO_DATE = 0  # days are ordinals; this one is empty, or already reported as unreadable

# pandera registers its backends on first use, and keeps the options of a validation in a global.
_LOCK = Lock()
_FIRST_DAY, _LAST_DAY = date(FIRST_YEAR, 1, 1).toordinal(), date(LAST_YEAR, 12, 31).toordinal()


class BrokenContract(RuntimeError):
    """A table that the program itself made is wrong. It is not the user's fault, and is never published."""


def _rule(test: Callable[[pd.DataFrame], pd.Series], cause: str) -> Check:
    return Check(test, error=cause, ignore_na=False, n_failure_cases=1)


def _row_rules(name: str, kind: str) -> list[Check]:
    if kind == "amount":
        cause = f"the amount is infinite or beyond {MAX_AMOUNT:.0e}."
        return [_rule(lambda rows: ~(rows[name].abs() > MAX_AMOUNT), cause)]
    if kind == "age":
        cause = f"is not an age from 0 to {MAX_AGE}; a year valued at its own close has age 12."
        return [_rule(lambda rows: rows[name].between(0, MAX_AGE), cause)]
    if kind in ("date", "origin", "evaluation"):
        cause = f"is outside the years {FIRST_YEAR} to {LAST_YEAR}. Is it mistyped?"
        return [
            _rule(lambda rows: rows[name].between(_FIRST_DAY, _LAST_DAY) | (rows[name] == NO_DATE), cause)
        ]
    return []


def _plainly_in_range(values: np.ndarray, kind: str) -> bool:
    """A column's least and greatest are far quicker to find than the rows that break a rule."""
    ranges = {"amount": (-MAX_AMOUNT, MAX_AMOUNT), "age": (0, MAX_AGE)}
    low, high = ranges.get(kind, (_FIRST_DAY, _LAST_DAY))
    return bool(len(values) and low <= np.fmin.reduce(values) and np.fmax.reduce(values) <= high)


def broken_rules(rows: pd.DataFrame, kinds: Mapping[str, str]) -> Iterator[tuple[str, str, np.ndarray]]:
    """The column, the cause and the rows of each breach of an extract's row contract."""
    rules = [
        (name, rule)
        for name, kind in kinds.items()
        for rule in _row_rules(name, kind)
        if not _plainly_in_range(rows[name].to_numpy(), kind)
    ]
    for name, rule in rules:
        with _LOCK:
            DataFrameSchema().get_backend(rows)  # registers the backend that runs a check
            result = rule(rows)
        if not result.check_passed:
            yield name, str(rule.error), ~result.check_output.to_numpy(bool)


def _number(*checks: Check, nullable: bool = False, required: bool = True) -> Column:
    numeric = Check(lambda values: values.isna().all() or values.dtype.kind in "fi", error="numeric")
    finite = Check(lambda values: values.abs() != np.inf, error="finite")
    return Column(checks=[numeric, finite, *checks], nullable=nullable, required=required)


def check_line_extract(line: str, cells: pd.DataFrame, premium: pd.DataFrame, levels: Sequence[str]) -> None:
    """The tables that ingest hands to the triangles."""
    keys = {level: Column(str) for level in levels} | {"origin": Column("int64")}
    amounts = ("paid", "reported", "paid_capped", "reported_capped", "claim_count", "closed_count")
    values = {name: _number(nullable=True, required=False) for name in amounts}
    age = {"age": Column("int64", Check.ge(1))}
    _hold(f"cells of {line}", DataFrameSchema(keys | age | values, unique=[*keys, "age"], strict=True), cells)
    earned = {"earned_premium": _number()}
    earned |= {name: _number(required=False) for name in ("written_premium", "ceded_premium")}
    _hold(f"premium of {line}", DataFrameSchema(keys | earned, unique=list(keys), strict=True), premium)


def _adds_up(total: str, known: str) -> Check:
    def test(table: pd.DataFrame) -> pd.Series:
        ultimate, part, rest = (table[name].astype(float) for name in ("ultimate", known, total))
        close = (ultimate - part - rest).abs() <= 1e-6 + 1e-9 * (ultimate.abs() + part.abs())
        return close | (part.isna() & rest.isna())

    return Check(test, error=f"{total} = ultimate - {known}", ignore_na=False)


def _output_schema(name: str, columns: Sequence[str]) -> DataFrameSchema:
    basis, maybe = {"basis": Column(checks=Check.isin(BASES))}, _number(nullable=True)
    if name == "cv":
        point = {"momentum": _number(), "penalty": _number(Check.ge(0))}
        scores = {"deviance": Column(float, nullable=True), "selected": Column(bool)}
        return DataFrameSchema({"line": Column()} | basis | point | scores)
    # The segment levels are whatever stands between the line and the origin.
    levels = (
        columns[columns.index("line") + 1 : columns.index("origin")]
        if {"line", "origin"} <= {*columns}
        else []
    )
    keys = {key: Column() for key in ("line", *levels, "origin", "origin_start")}
    age, method = {"age": _number(Check.ge(1))}, {"method": Column()}
    more_keys, values = {
        "triangles": (age, {"paid": maybe, "reported": maybe}),
        "loss_ratios": (
            basis,
            {"observed": maybe, "weight": _number(Check.ge(0), nullable=True), "fitted": _number()},
        ),
        "methods": (method | basis, {"ultimate": _number()}),
        "reserves": (
            {},
            age
            | {"earned_premium": _number(), "ultimate": _number()}
            | dict.fromkeys(("paid", "reported", "apriori_loss_ratio", "ibnr", "unpaid"), maybe),
        ),
    }[name]
    checks = [_adds_up("unpaid", "paid"), _adds_up("ibnr", "reported")] if name == "reserves" else []
    return DataFrameSchema(keys | more_keys | values, checks=checks, unique=[*keys, *more_keys])


def check_output(name: str, frame: pd.DataFrame) -> None:
    """Hold one of the five fixed tables to its contract. Other tables have none."""
    name = name.removesuffix(".csv")
    if name in ("triangles", "loss_ratios", "cv", "methods", "reserves") and len(frame):
        _hold(name, _output_schema(name, list(frame)), frame)


def _hold(name: str, schema: DataFrameSchema, frame: pd.DataFrame) -> None:
    try:
        with _LOCK:
            schema.validate(frame, lazy=True)
    except SchemaErrors as errors:
        cases = errors.failure_cases[["column", "check"]].astype(str).drop_duplicates()
        breaches = "; ".join(f"{column}: {check}" for column, check in cases.head(10).itertuples(index=False))
        raise BrokenContract(f"The table {name!r} breaks its contract ({breaches}).") from None
