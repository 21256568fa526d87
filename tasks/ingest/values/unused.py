"""Columns that the study does not read: kept for the tests of meaning, and listed in the report."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rssm_model.arrays import Floats
from schemas.base import BASES
from schemas.premium import PremiumSource
from schemas.sources import ClaimsSource
from tasks.ingest.doubts import as_typed
from tasks.ingest.findings import quoted, some
from tasks.ingest.readers.table import Kind
from tasks.ingest.text.vocabulary import basis_in, clash, clash_in, folded, senses
from tasks.ingest.values.amounts import CURRENCY_CODES, read_amounts
from tasks.ingest.values.columns import Reader
from tasks.ingest.values.headers import Layout, signed
from tasks.ingest.values.labels import Coded, composed, encode, looked_up, trimmed
from tasks.ingest.values.meaning.sample import LABEL, NUMBER
from tasks.ingest.values.row_filter import ANY

_FIGURE = re.compile(r"[-(]?\D{0,4}\d[\d,.' ]*(?:e[-+]?\d+)?[)%-]?(?: ?\D{1,3})?")
_ONE_AMOUNT = ("amount", "paid", "reported", "case", "case_change")
_MOST_MARKS = 12  # different values in a column that could mark kinds of row
_MOST_NAMES = 50
_MOST_CODED = 5000


def safe_to_sum(values: Iterable[str]) -> bool:
    """Whether rows with these labels can be parts of one whole, as gross and net or two currencies cannot."""
    values = list(values)
    return not clash(values) and len(CURRENCY_CODES.intersection(values)) < 2


def suspects(reader: Reader, used: Collection[int]) -> dict[int, Kind]:
    """The unused columns that could change the answer: by their first cells, those of figures or of marks."""
    found: dict[int, Kind] = {}
    for at in _unexplained(reader, used):
        cells = _first_cells(at, reader)
        if len(cells) > _MOST_MARKS and _are_figures(cells):
            found |= {} if reader.layout.is_wide else {at: "amount"}
        elif len(cells) < _MOST_NAMES:
            found[at] = "label"
    return found


def _first_cells(at: int, reader: Reader) -> set[str]:
    return {row[at].strip() for row in reader.table.head if at < len(row)} - {""}


def _are_figures(cells: set[str]) -> bool:
    figures = [cell for cell in cells if _FIGURE.fullmatch(cell)]
    return sum(not cell[0].isalpha() or cell[:3] in CURRENCY_CODES for cell in figures) > 0.9 * len(cells)


def as_suspect(column: pa.ChunkedArray, at: int, kind: Kind, reader: Reader) -> Coded | pa.ChunkedArray:
    """Its first cells may have hidden that a column has millions of values, too many to read one by one."""
    if kind == "label" and len(pc.unique(column.slice(0, 20 * _MOST_CODED))) <= _MOST_CODED:
        return encode(column, composed)
    column = column.cast(pa.string()) if pa.types.is_dictionary(column.type) else column
    if kind == "amount" or _are_figures(_first_cells(at, reader)):
        return column
    return Coded(pc.not_equal(trimmed(column), "").to_numpy().astype(np.int8), ["", ANY])


def _unexplained(reader: Reader, used: Collection[int]) -> dict[int, str]:
    """The headers that neither this reader nor another of the same file uses, and `ignore` does not list."""
    named = list(reader.layout.source.ignore)
    for source in reader.layout.siblings:
        named += source.where
        if isinstance(source, ClaimsSource | PremiumSource):  # some of its columns are found by their names
            found = Layout(source, reader.layout.levels).locate(reader.table.header, "")[0]
            named += [reader.table.header[at] for at in found.values()]
        for headers in source.columns.values():
            named += [signed(header)[1] for header in ([headers] if isinstance(headers, str) else headers)]
    known = set(map(folded, named))
    return {
        at: header.strip()
        for at, header in enumerate(reader.table.header)
        if at not in used and header.strip() and folded(header) not in known
    }


def account_for_unused(
    columns: Mapping[int, Any], values: Mapping[str, Any], filtered: set[int], reader: Reader
) -> dict[str, Any]:
    """The `suspects` as the tests of meaning take them. They and the typed `values` are of the rows kept."""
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
    for part in layout.parts:
        if part in values and not safe_to_sum(names := list(values[part].categories)):
            _refuse_summing(part, names, values, reader)
    unread: dict[str, Any] = {}
    # A column that voids some rows may give the sign of others, so those that a setting names are tested too.
    for at, column in {**columns, **reader.passed_over}.items():
        if at not in unused and at not in filtered:
            continue
        header = table.header[at].strip()
        if at in unused and isinstance(column, Coded) and len(column.values) < _MOST_NAMES:
            _judge_names(header, column, values, reader)
        numbers = None if layout.is_wide or at in filtered else _numbers(column, reader)
        if numbers is not None:
            unread[NUMBER + header] = numbers
        if isinstance(column, Coded):
            unread[LABEL + header] = _marks(column)
    return unread


def _marks(column: Coded) -> pd.Categorical:
    """Of a column with many values, such as the date of each void, only whether a cell is filled."""
    names = column.values if len(column.values) <= _MOST_MARKS else [value and ANY for value in column.values]
    first = {name.casefold(): name for name in sorted(names, reverse=True)}  # a setting matches any case
    categories, codes = np.unique(
        np.array([first[name.casefold()] for name in names], object), return_inverse=True
    )
    return pd.Categorical.from_codes(
        looked_up(codes.astype(np.int8), column.codes), pd.Index(categories, dtype="str"), validate=False
    )


def _numbers(column: Coded | pa.ChunkedArray, reader: Reader) -> Floats | None:
    """None unless the column is mostly numbers."""
    is_coded = isinstance(column, Coded)
    if is_coded and len(column.values) <= _MOST_MARKS and len(column.codes) > 100 * _MOST_CODED:
        return None  # a code
    cells = (
        pa.chunked_array([[value or None for value in column.values]], pa.string()) if is_coded else column
    )
    read = read_amounts(cells, reader.table.point_is_usual)
    numbers = read.readings[next(iter(reader.marks.values()), ".")]
    if (
        read.empty.all()
        or np.count_nonzero(np.isnan(numbers) & ~read.empty) > np.count_nonzero(~read.empty) / 2
    ):
        return None
    numbers = np.nan_to_num(numbers, posinf=0, neginf=0)
    return looked_up(numbers, column.codes) if is_coded else numbers


def _judge_columns_of_a_triangle(used: set[int], reader: Reader) -> None:
    """Amounts whose header is no age, unless it names something that stands beside a triangle."""
    table, unexplained = reader.table, _unexplained(reader, used)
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
        if (not is_named or min(ages) < at < max(ages)) and (not header or at in unexplained):
            unread.append(header)
    if unread:
        fix = _ignoring(unread, reader) if all(unread) else reader.layout.setting("`range`")
        reader.findings.warn(
            "not_an_age",
            f"{table.name}: the column headed {some(map(quoted, unread))} holds amounts that were not read, "
            f"since its header is not an age. If it is no part of the triangle, set {fix}.",
        )


def _ignoring(headers: Iterable[str], reader: Reader) -> str:
    return reader.layout.setting(as_typed({"ignore": [*reader.layout.source.ignore, *headers]}))


def _keeping(header: str, names: list[str], reader: Reader) -> str:
    first = next((name for name in names if "gross" in senses(name)), names[0])
    return reader.layout.setting(as_typed({"where": reader.layout.source.where | {header: [first]}}))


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


def _judge_names(header: str, column: Coded, values: Mapping[str, Any], reader: Reader) -> None:
    """Labels that say outright what no figures could show: a currency, or a triangle's basis."""
    names, layout = [value for value in column.values if value], reader.layout
    if len({name.casefold() for name in names}) < 2:
        return
    found = f"{reader.table.name}: the column {quoted(header)} holds {some(map(quoted, names))}"
    ignore = f"If they do belong together, set {_ignoring([header], reader)}."
    amounts, cause = [name for name in values if name in _ONE_AMOUNT], clash_in(header, names)
    if (
        cause not in (None, "gross and net amounts")
        and len(amounts) == 1
        and layout.source.layout == "triangle"
    ):
        named = {name: each for name, each in layout.source.columns.items() if name != amounts[0]}
        fix = layout.setting(
            as_typed({"columns": named | {"amount": reader.header(amounts[0]), "basis": header}})
        )
        reader.findings.problems.append(
            f"{found}, so {cause} would be added up. Tell them apart with {fix}. {ignore}"
        )
    elif len(CURRENCY_CODES.intersection(names)) > 1 or "currency" in senses(header):
        reader.findings.warn(
            "several_currencies",
            f"{found}, and the amounts were added up as if in one currency. Convert them to one. {ignore}",
        )
