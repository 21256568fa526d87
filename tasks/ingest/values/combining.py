"""From the amounts as a file splits them, by column, type or basis, to paid, case and reported."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from schemas.base import BASES
from schemas.refusal import Refusal
from schemas.sources import ClaimsSource
from tasks.ingest.doubts import answer, as_typed
from tasks.ingest.findings import quoted, some
from tasks.ingest.text.vocabulary import basis_in, likely_types, senses
from tasks.ingest.values import exact
from tasks.ingest.values.case_rows import CASE_ALONE
from tasks.ingest.values.columns import Reader
from tasks.ingest.values.headers import AMOUNT_PREFIX, signed, term_name
from tasks.ingest.values.labels import Coded
from tasks.ingest.values.meaning.sample import PAID_PART, PAID_TYPE, paid_parts
from tasks.ingest.values.row_filter import marked


def combine(values: dict[str, Any], marks: Mapping[str, Coded], reader: Reader) -> None:
    """Leave in `values` only the amounts that the layouts take. `marks` are the columns that give signs."""
    layout, source = reader.layout, reader.layout.source
    for name in _amounts(values, reader) if source.negative else ():
        values[name] = np.where(marked(marks, source.negative)[reader.rows], -values[name], values[name])
    for name in [name for name in source.columns if name in values and layout.kind(name) == "amount"]:
        _add_terms(name, values, reader)
    if source.layout == "triangle":
        _split_by_basis(values, reader)
    if source.layout == "transactions":
        _split_by_type(values, reader)
    if source.scale:
        _scale(values, reader)
    if source.layout != "transactions" or "paid" not in values:
        return
    if "reported" in values and "case_change" not in values:
        reported, paid = values.pop("reported"), values["paid"]
        change = exact.added(np.nan_to_num(reported), -np.nan_to_num(paid))
        values["case_change"] = np.where(np.isnan(reported) & np.isnan(paid), np.nan, change)
        reader.positions["case_change"] = reader.positions["reported"]
    if "case_change" in values:
        assert isinstance(source, ClaimsSource)
        if source.negative_case:
            is_negative = marked(marks, source.negative_case)[reader.rows]
            values["case_change"] = np.where(is_negative, -values["case_change"], values["case_change"])
        _draw_down(values, source, reader)


def _amounts(values: Mapping[str, Any], reader: Reader) -> list[str]:
    return [name for name in values if reader.layout.kind(name) == "amount"]


def _scale(values: dict[str, Any], reader: Reader) -> None:
    source = reader.layout.source
    # What came from the one column `amount` is on its scale.
    shared = source.factor_on("amount") if isinstance(source.scale, dict) else 1.0
    for name in [*_amounts(values, reader), *(name for name in values if name.startswith(PAID_PART))]:
        ours = "paid" if name.startswith(PAID_PART) else name.removeprefix(AMOUNT_PREFIX).lstrip("_")
        factor: Any = source.factor_on(ours) * shared
        if reader.layout.is_wide and "basis" in values:
            factor = np.array(list(map(source.factor_on, values["basis"].categories)))[values["basis"].codes]
        elif reader.layout.is_wide:
            factor = source.factor_on(getattr(source, "basis", None) or "paid")
        values[name] = np.round(values[name] * factor, 9)
    done = f"{reader.table.name}: the amounts were multiplied"
    reader.findings.notes.append(answer("scale", done, {"scale": source.scale}))


def _draw_down(values: dict[str, Any], source: ClaimsSource, reader: Reader) -> None:
    """Lower the case reserves by the payments that `payments_reduce_case` names."""
    if (setting := source.payments_reduce_case) is None:
        return
    drawn, parts = np.zeros(len(values["paid"])), paid_parts(values) if setting else {}
    known = {name.casefold(): part for name, part in parts.items()}
    listed = [text for kinds in source.types.values() for text in kinds] + [
        h for _, h in reader.layout.terms("paid")
    ]
    for line in values["line"].categories:
        own = setting.get(line, False) if isinstance(setting, dict) else setting
        names = [name.casefold() for name in own] if isinstance(own, tuple) else list(known) * own
        if isinstance(own, tuple) and set(names) - {signed(text)[1].casefold() for text in listed}:
            raise Refusal(
                f"{reader.layout.setting('payments_reduce_case')} may list only {some(map(quoted, listed))}."
            )
        for name in known.keys() & {*names, *[""] * bool(own)}:
            drawn += known[name] * np.asarray(values["line"] == line)
    change = values["case_change"]
    values["case_change"] = np.where(drawn == 0, change, exact.added(np.nan_to_num(change), -drawn))
    done = f"{reader.table.name}: payments of {drawn.sum():,.0f} were taken off the case reserves"
    reader.findings.notes.append(answer("payments_reduce_case", done, {"payments_reduce_case": setting}))


def _add_terms(name: str, values: dict[str, Any], reader: Reader) -> None:
    terms = reader.layout.terms(name)
    names = [term_name(name, number) for number in range(len(terms))]
    if (len(terms) == 1 and terms[0][0] > 0) or not all(each in values for each in names):
        return
    parts: list[Floats] = [sign * values.pop(each) for (sign, _), each in zip(terms, names, strict=True)]
    # In a triangle an empty cell is unknown, and the first column is the one that says whether it is.
    in_triangle = reader.layout.source.layout == "triangle"
    unknown = np.isnan(parts[0]) if in_triangle else np.isnan(parts).all(axis=0)
    total = np.zeros(len(parts[0]))
    for (sign, header), each, part in zip(terms, names, parts, strict=True):
        if (empty := np.isnan(part) & ~unknown).any():
            report = reader.findings.warn if in_triangle else reader.findings.inform
            report("blank_term", f"{reader.where(each, empty)}: empty, so zero in the sum that makes {name}.")
        if len(terms) > 1 and "recovery" in senses(header) and (raised := np.nansum(part)) > 0:
            reader.findings.warn(
                "recoveries_added",
                f"{quoted(header)} raises {name} by {raised:,.2f}, though recoveries should lower it. Write "
                f'it as "{"-" if sign > 0 else ""}{header}" under [{reader.layout.extract}] columns.',
            )
        total = exact.added(total, np.clip(np.nan_to_num(part), -1e16, 1e16))
    values[name] = np.where(unknown, np.nan, total)
    if name == "paid" and reader.layout.source.layout == "transactions" and len(terms) > 1:
        values |= {PAID_PART + header: part for (_, header), part in zip(terms, parts, strict=True)}


def _split_by_basis(values: dict[str, Any], reader: Reader) -> None:
    """A long triangle with one amount, and a column that says whether each row is paid or reported."""
    held = [name for name in ("amount", *BASES) if name in values]
    for part in reader.layout.parts if len(held) == 1 and "basis" not in values else ():
        if part in values and set(map(basis_in, values[part].categories)) == set(BASES):
            reader.findings.inform(
                "basis_not_summed",
                f"sum_over names {quoted(reader.layout.header_for(part))}, which tells paid from reported. "
                "Those are never added up, so it was read as the basis.",
            )
            values["basis"] = values[part].map(basis_in)
            values[part] = pd.Categorical.from_codes(np.zeros(len(values[part]), np.int8), ["all"])
    if "basis" not in values:
        if "amount" in values:
            fix = reader.layout.setting(as_typed({"columns": {"paid": reader.header("amount")}}))
            reader.findings.problems.append(
                f"{reader.table.name}: nothing says whether {quoted(reader.header('amount'))} is paid or "
                f"reported. Name the column that does as basis, or set {fix}."
            )
        return
    if len(held) > 1:
        reader.findings.problems.append(
            f"{reader.table.name}: with a basis column there is one column of amounts, not {some(held)}."
        )
    elif held:
        basis, amount = np.asarray(values.pop("basis")), values.pop(held[0])
        for name, column in (("paid", "paid"), ("reported", "reported"), ("case", CASE_ALONE)):
            if (basis == name).any():
                values[column] = np.where(basis == name, amount, np.nan)
                reader.positions[column] = reader.positions[held[0]]


def _split_by_type(values: dict[str, Any], reader: Reader) -> None:
    """Transactions with one amount, and a column that says whether each row is a payment or a reserve."""
    layout, types = reader.layout, getattr(reader.layout.source, "types", {})
    held = "amount" if "amount" in values else "paid"
    if held not in values or not (types or "transaction_type" in values or held == "amount"):
        return
    if "transaction_type" not in values:
        fix = layout.setting('columns = { transaction_type = "its header" }')
        reader.findings.problems.append(f"{reader.table.name}: name the column of types with {fix}.")
        return
    kinds, amount = values.pop("transaction_type"), values.pop(held)
    names = list(kinds.categories)
    listed = {name: [signed(text) for text in written] for name, written in types.items()}
    known = {text.casefold() for written in listed.values() for _, text in written}
    if unknown := [name for name in names if name.casefold() not in known]:
        totals = dict(zip(names, np.bincount(kinds.codes, np.nan_to_num(amount), len(names)), strict=True))
        example = {
            "types": likely_types(totals) or {"paid": ["Payment", "-Recovery"], "case_change": ["Reserve"]}
        }
        reader.refuse(
            "transaction_type",
            np.asarray(kinds.isin(unknown)),
            f"the study does not say what {some(map(quoted, unknown))} counts as. List every type, as in "
            f"{layout.setting(as_typed(example))}, or leave its rows out with `where`.",
        )
    values.setdefault("paid", np.zeros(len(amount)))
    values[PAID_TYPE] = kinds
    for target, written in listed.items():
        signs = {text.casefold(): sign for sign, text in written}
        weight = np.array([signs.get(name.casefold(), 0) for name in names])[kinds.codes]
        values[target] = np.where(weight == 0, 0.0, weight * amount)
        reader.positions[target] = reader.positions[held]
        if recovered := [name for name in names if name.casefold() in signs and "recovery" in senses(name)]:
            raised = np.nansum(values[target][np.asarray(kinds.isin(recovered))])
            if raised > 0 and len(signs) > len(recovered):
                reader.findings.warn(
                    "recoveries_added",
                    f"The type {some(map(quoted, recovered))} raises {target} by {raised:,.2f}, though "
                    f"recoveries should lower it. Change its sign under [{layout.extract}] types.",
                )
