"""Amounts as people write them. The decimal mark is decided for a whole column."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rssm_model.arrays import Flags, Floats
from tasks.ingest.values.labels import trimmed

_CODES = "USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|BRL|MXN|SGD|HKD|KRW|AED|SAR"
CURRENCY_CODES = frozenset(_CODES.split("|"))
_CURRENCY = rf"(?:(?:US|CA|AU|NZ|HK|[ACRS])?\p{{Sc}}|{_CODES}|[kK]r\.?|Fr\.|Rs\.?|zł|Kč|Ft)"
_SPACE = r"[\s\x{a0}\x{202f}\x{2009}]"
_NOTHING = pa.array(["", "null", "none", "\\n"])
_UNKNOWN = pa.array(["na", "n/a", "#n/a", "nan", "n.a.", "."])


def _number(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{thousands}' ]\d{{3}})+|(?:,\d\d)+,\d{{3}})"
    if decimal == ",":
        grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+"
    return rf"^-?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d{{1,3}})?$"


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_MACHINE = r"^-?\d\.\d{16}e[+-]\d+$"  # a workbook's number, which no setting can change


@dataclass(frozen=True)
class Amounts:
    """A column read with each decimal mark. NaN is a cell that is empty, or unreadable that way."""

    readings: dict[str, Floats]
    empty: Flags
    unknown: Flags  # says NA or the like
    currencies: list[str]

    @property
    def evidence(self) -> dict[str, int]:
        """For each mark, the number of cells that only it can read."""
        point, comma = self.readings["."], self.readings[","]
        if point is comma:
            return {".": 0, ",": 0}
        return {
            ".": int(np.sum(np.isnan(comma) & ~np.isnan(point))),
            ",": int(np.sum(np.isnan(point) & ~np.isnan(comma))),
        }

    @property
    def two_ways(self) -> Flags:
        return np.abs(self.readings["."] - self.readings[","]) > 0


def read_amounts(column: pa.ChunkedArray, point_is_usual: bool) -> Amounts:
    typed = pa.types.is_floating(column.type)
    if typed or point_is_usual:
        try:
            values = column.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            pass
        else:
            empty = np.isnan(values)
            if typed or np.count_nonzero(empty) == column.null_count:
                return Amounts({".": values, ",": values}, empty, np.zeros(len(values), bool), [])
    return _read_written(column)


def _read_written(column: pa.ChunkedArray) -> Amounts:
    encoded = pc.dictionary_encode(trimmed(column).combine_chunks())
    text, rows = encoded.dictionary, encoded.indices.to_numpy()
    empty, unknown = (_flags(pc.is_in(pc.utf8_lower(text), words)) for words in (_NOTHING, _UNKNOWN))
    signs: list[str] = []
    if pc.any(pc.match_substring_regex(text, r"[^-\d.,]|.-|^-+$")).as_py():
        signs = pc.extract_regex(text, f"(?P<sign>{_CURRENCY})").field("sign").unique().to_pylist()
        text = _bare(text)
    readings = {}
    machine = pc.match_substring_regex(text, _MACHINE)
    for mark, other in (".,", ",."):
        plain = text
        for written, meant in ((other, ""), (" ", ""), ("'", ""), (",", ".")):
            plain = pc.replace_substring(plain, written, meant)
        plain = pc.if_else(pc.match_substring_regex(text, _NUMBERS[mark]), plain, None)
        readings[mark] = pc.if_else(machine, text, plain).cast(pa.float64()).to_numpy(False)[rows]
    return Amounts(readings, empty[rows], unknown[rows], sorted(filter(None, signs)))


def _bare(text: pa.Array) -> pa.Array:
    """Without currency signs, and with every way of writing a negative as a leading minus."""
    for pattern, replacement in (
        (rf"^([-+−(]?){_SPACE}*{_CURRENCY}{_SPACE}*", r"\1"),
        (rf"{_SPACE}*{_CURRENCY}{_SPACE}*([-)]?)$", r"\1"),
        (_SPACE, " "),
        ("[−–—]", "-"),
        ("’", "'"),
        (r"^\( *(.*?) *\)$|^([\d.,' ]*\d) ?-$|^- +(.*)$", r"-\1\2\3"),
        (r"^[+'] *", ""),
        (r"^-+$", "0"),  # how accounting formats show zero
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return pc.ascii_lower(text)


def _flags(array: pa.Array) -> Flags:
    return array.to_numpy(zero_copy_only=False)
