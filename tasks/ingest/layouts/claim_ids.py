"""Claim ids as small integers."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

ODD = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it spreads a number's bits


def number_claims(column: pd.Series) -> tuple[np.ndarray, pa.Array]:
    """Each row's claim, numbered from 0, and each claim's id.

    Telling millions of strings apart is the slowest step after parsing. Their fingerprints are
    told apart in half the time, and the result is then proved on the strings.
    """
    ids = pa.chunked_array(pa.array(column.array))
    prints = pa.chunked_array([_fingerprints(chunk) for chunk in ids.chunks if len(chunk)], pa.uint64())
    encoded = pc.dictionary_encode(prints).combine_chunks()
    ids, numbers = ids.combine_chunks(), encoded.indices.to_numpy()
    # Numbers are given in order of first appearance.
    is_first = np.diff(np.maximum.accumulate(numbers), prepend=-1) > 0
    distinct = ids.filter(is_first)
    if distinct.take(numbers).equals(ids):
        return numbers, distinct
    encoded = pc.dictionary_encode(ids)
    return encoded.indices.to_numpy(), encoded.dictionary


def _fingerprints(ids: pa.StringArray) -> np.ndarray:
    _, offsets, text = ids.buffers()
    edges = np.frombuffer(offsets, np.int32)[ids.offset : ids.offset + len(ids) + 1]
    padded = (text[edges[0] : edges[-1]].to_pybytes() if text else b"") + bytes(8)
    # The eight bytes that start at every position of the text.
    words: np.ndarray = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    masks = np.array([2 ** (8 * count) - 1 for count in range(9)], np.uint64)
    starts, lengths = edges[:-1] - edges[0], np.diff(edges)
    prints, even = np.zeros(len(ids), np.uint64), lengths.min() == lengths.max()  # as ids usually are
    for offset in range(0, lengths.max(), 8):
        if even:
            word = words[offset :: lengths[0]][: len(ids)] & masks[min(lengths[0] - offset, 8)]
        else:
            word = words[np.minimum(starts + offset, len(words) - 1)]
            word &= masks.take(lengths - offset, mode="clip")
        mixed = (prints ^ word) * ODD
        mixed ^= mixed >> np.uint64(32)
        prints = mixed if even else np.where(lengths > offset, mixed, prints)
    return prints
