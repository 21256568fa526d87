"""Claim ids as small integers."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tasks.ingest.findings import counted, quoted, some
from tasks.ingest.layouts.line_work import LineWork

ODD = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it spreads a number's bits
_LONGEST = 48  # bytes; longer ids are left to Arrow
_MASKS = np.array([2 ** (8 * count) - 1 for count in range(9)], np.uint64)


def same_claims(frame: pd.DataFrame, work: LineWork) -> tuple[np.ndarray, pa.Array]:
    """As `number_claims`, with "00123" and "123" as one claim where nothing shows them to be two."""
    numbers, ids = number_claims(frame["claim_id"])
    lengths = pc.min_max(pc.binary_length(ids)).as_py()
    if lengths["min"] == lengths["max"] or not pc.any(pc.starts_with(ids, "0")).as_py():
        return numbers, ids
    bare = pc.dictionary_encode(pc.replace_substring_regex(ids, r"^0+(.)", r"\1")).indices.to_numpy()
    if not (is_alike := np.bincount(bare)[bare] > 1).any():
        return numbers, ids
    own = is_alike[numbers]
    rows = frame.loc[own, frame.columns.intersection(["accident_date", "evaluation_date"])]
    rows = rows.assign(claim=numbers[own], bare=bare[numbers[own]])
    # Two claims have two accident dates, or stand side by side in one loss run.
    dates = rows.groupby("bare")["accident_date"].nunique()
    apart = dates > rows.groupby(["bare", "claim"])["accident_date"].nunique().groupby("bare").max()
    if "evaluation_date" in rows:
        together = rows.groupby(["bare", "evaluation_date"])["claim"].nunique().groupby("bare").max() > 1
        doubtful, apart = apart ^ together, apart | together
        if len(names := ids.filter(np.isin(bare, doubtful.index[doubtful])).to_pylist()):
            names.sort(key=lambda name: name.lstrip("0"))
            work.findings.warn(
                "lookalike_claims",
                "Claim numbers that differ only in leading zeros were kept apart, since their accident "
                f"dates differ or one run lists both: {some(map(quoted, names))}.",
            )
    joined = np.flatnonzero(np.isin(bare, apart.index[~apart]))
    if not len(joined):
        return numbers, ids
    # The longest spelling is the system's own, which earlier quarters and overrides have used.
    longest = pd.Series(pc.binary_length(ids.take(joined)).to_numpy(), joined).groupby(bare[joined])
    first = np.arange(len(ids))
    first[joined] = longest.transform("idxmax")
    kept, renumbered = np.unique(first, return_inverse=True)
    work.findings.inform(
        "leading_zeros",
        f"{counted(longest.ngroups, 'claim')} written with and without leading zeros, such as "
        f"{quoted(ids[first[joined[0]]])}, counted once each.",
    )
    return renumbered.astype(np.int32)[numbers], ids.take(kept)


def number_claims(column: pd.Series) -> tuple[np.ndarray, pa.Array]:
    """Each row's claim, numbered from 0, and each claim's id.

    Telling millions of strings apart is the slowest step after parsing, and sorting plain numbers is
    several times quicker than a hash table. So each row becomes one number: a fingerprint of its id,
    followed by its position. Sorting brings equal ids together, and neighbours are then compared in full.
    """
    ids = pa.chunked_array(pa.array(column.array)).combine_chunks()
    if (words := _as_words(ids)) is None:
        encoded = pc.dictionary_encode(ids)
        return encoded.indices.to_numpy(), encoded.dictionary
    bits = np.uint64(len(ids).bit_length())
    packed = words[:, 0] * ODD
    for word in words.T[1:]:
        packed ^= packed >> np.uint64(32)
        packed ^= word
        packed *= ODD
    packed >>= bits
    packed <<= bits
    packed |= np.arange(len(ids), dtype=np.uint64)
    packed.sort()
    order = (packed & np.uint64((1 << int(bits)) - 1)).view(np.int64)
    packed >>= bits
    is_new = _differs_from_last(words.take(order, axis=0))
    if (alike := is_new[1:] & (packed[1:] == packed[:-1])).any():
        # Different ids with one fingerprint may be interleaved; those few are sorted in full.
        at = np.flatnonzero(np.isin(packed, packed[1:][alike]))
        order[at] = order[at][np.lexsort((*words[order[at]].T, packed[at]))]
        is_new = _differs_from_last(words.take(order, axis=0))
    numbers = np.empty(len(ids), np.int32)
    numbers[order] = is_new.cumsum(dtype=np.int32) - 1
    return numbers, ids.take(order[is_new])


def _differs_from_last(words: np.ndarray) -> np.ndarray:
    differs = np.ones(len(words), bool)
    differs[1:] = words[1:, 0] != words[:-1, 0]
    for word in words.T[1:]:
        differs[1:] |= word[1:] != word[:-1]
    return differs


def _as_words(ids: pa.StringArray) -> np.ndarray | None:
    """(rows, words) each id's bytes, eight to a word and padded with zeros; None if some are too long."""
    _, offsets, text = ids.buffers()
    if not len(ids) or not text or ids.type != pa.string():
        return None
    edges = np.frombuffer(offsets, np.int32)[ids.offset : ids.offset + len(ids) + 1]
    lengths = np.diff(edges)
    shortest, longest = int(lengths.min()), int(lengths.max())
    if not 0 < longest <= _LONGEST:
        return None
    padded = np.zeros(edges[-1] - edges[0] + _LONGEST + 8, np.uint8)
    padded[: edges[-1] - edges[0]] = np.frombuffer(text, np.uint8)[edges[0] : edges[-1]]
    # The eight bytes that start at every position of the text.
    anywhere: np.ndarray = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    words = np.empty((len(ids), -(-longest // 8)), np.uint64)
    for at, offset in enumerate(range(0, longest, 8)):
        if shortest == longest:  # as ids usually are
            word, mask = anywhere[offset::longest][: len(ids)], _MASKS[min(longest - offset, 8)]
        else:
            word, mask = (
                anywhere[edges[:-1] + (offset - edges[0])],
                _MASKS.take(lengths - offset, mode="clip"),
            )
        np.bitwise_and(word, mask, out=words[:, at])
    return words
