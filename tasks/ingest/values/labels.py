"""Columns with few different values, held as codes so that each value is interpreted once."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rssm_model.arrays import Flags, Ints

BLANK_SEGMENT = "(blank)"
_BLOCK = 1 << 15
_SPACES = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\ufeff\x1a"


@dataclass(frozen=True)
class Coded:
    codes: Ints
    values: list[str]

    def holds(self, test: Callable[[str], object]) -> Flags:
        passed = np.array([bool(test(value)) for value in self.values], bool)
        return passed[self.codes] if passed.any() else np.zeros(len(self.codes), bool)

    def only(self, keep: Flags) -> "Coded":
        """The rows to keep, with no value left over from the others."""
        codes = self.codes[keep]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        renumbered = (np.cumsum(used) - 1).astype(np.int32)
        return Coded(
            renumbered[codes], [value for value, kept in zip(self.values, used, strict=True) if kept]
        )


def looked_up(table: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """`table[codes]` in blocks, since numpy would first widen all of the codes to 64 bits."""
    found = np.empty(len(codes), table.dtype)
    for start in range(0, len(codes), _BLOCK):
        found[start : start + _BLOCK] = table.take(codes[start : start + _BLOCK])
    return found


def trimmed(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without the space around it, or the ="007" by which exports keep a code as text for Excel."""
    text = text.fill_null("") if text.null_count else text
    if all(map(_is_bare, text.chunks)):
        return text
    text = pc.utf8_trim(text, _SPACES)
    if pc.any(pc.starts_with(text, "=")).as_py():
        text = pc.replace_substring_regex(text, r'^="(.*)"$', r"\1")
    return text


def _is_bare(chunk: pa.Array) -> bool:
    """It holds only visible ASCII and no "=": far quicker to see in its bytes than to trim."""
    text = np.frombuffer(chunk.buffers()[2] or b"", np.int8)
    return bool(text.min(initial=127) > ord(" ") and not (text == ord("=")).any())


def encode(column: pa.ChunkedArray, clean: Callable[[pa.ChunkedArray], pa.ChunkedArray]) -> Coded:
    """`clean` sees each chunk's different values, not every row."""
    chunks = [pc.dictionary_encode(chunk) for chunk in column.chunks]
    dictionaries = [chunk.dictionary.cast(pa.string()) for chunk in chunks]
    if column.null_count:
        dictionaries.append(pa.array([""]))
    written = pc.dictionary_encode(pa.chunked_array(dictionaries, pa.string()).combine_chunks())
    cleaned = pc.dictionary_encode(clean(trimmed(pa.chunked_array([written.dictionary]))).combine_chunks())
    renumbered = cleaned.indices.to_numpy()[written.indices.to_numpy()]
    codes, row, offset = np.empty(len(column), np.min_scalar_type(-len(cleaned.dictionary) - 1)), 0, 0
    for chunk in chunks:
        indices = chunk.indices.fill_null(len(renumbered) - 1 - offset).to_numpy()
        codes[row : row + len(chunk)] = renumbered[offset:].take(indices)
        row, offset = row + len(chunk), offset + len(chunk.dictionary)
    return Coded(codes, cleaned.dictionary.to_pylist())


def side_by_side(parts: Sequence[Coded], headers: Sequence[str]) -> Coded:
    """A period that a file splits over columns, such as Year and Quarter, as one text: "2024-Q3"."""
    combinations, codes = np.unique(np.array([part.codes for part in parts]), axis=1, return_inverse=True)
    marks = ["Q" if re.match(r"(?i).*(quarter|qtr)|.?q$", name) else "" for name in headers]
    marks = ["H" if re.search(r"(?i)half", name) else mark for name, mark in zip(headers, marks, strict=True)]
    texts = []
    for combination in combinations.T:
        cells = [part.values[code] for part, code in zip(parts, combination, strict=True)]
        marked = [mark + cell if cell.isdigit() else cell for mark, cell in zip(marks, cells, strict=True)]
        # A row of text, such as a repeated header or "Total", is known by its first cell.
        texts.append("-".join(marked) if re.search(r"\d", "".join(cells)) else cells[0])
    values, renumbered = np.unique(np.array(texts, object), return_inverse=True)
    return Coded(renumbered[codes.ravel()], list(values))


def composed(names: pa.ChunkedArray) -> pa.ChunkedArray:
    """An accent is the same accent however the file spells it, and a no-break space is a space."""
    plain = [unicodedata.normalize("NFC", name).replace("\u00a0", " ") for name in names.to_pylist()]
    return pa.chunked_array([plain], pa.string())


def lookalikes(names: Iterable[str]) -> list[list[str]]:
    """Groups of names that differ only in case, spacing, a full stop or leading zeros."""
    groups: dict[str, list[str]] = {}
    for name in sorted(set(names)):
        plain = unicodedata.normalize("NFKC", name).casefold()
        groups.setdefault(re.sub(r"[\s_]+|\.$|^0+(?=\d+$)", "", plain), []).append(name)
    return [group for group in groups.values() if len(group) > 1]
