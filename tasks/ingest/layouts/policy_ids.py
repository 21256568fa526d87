"""Policy ids as numbers that the premium and the claims share."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rssm_model.arrays import Ints
from tasks.ingest.layouts.claim_ids import number_claims
from tasks.ingest.values.rows import Rows

POLICY, NO_ID = "_policy", -1


@dataclass
class PolicyIds:
    """Every id seen so far. An id's number is its position."""

    ids: pa.Array | None = None

    def numbered(self, rows: Rows) -> Rows:
        """The rows with `POLICY` in place of `policy_id`."""
        frame = rows.frame
        if "policy_id" not in frame or "policy_id" in rows.layout.levels or frame.empty:
            return rows
        own, ids = number_claims(frame["policy_id"])
        numbers = np.where(pc.equal(ids, "").to_numpy(zero_copy_only=False), NO_ID, self._numbers(ids))
        return replace(
            rows, frame=frame.drop(columns="policy_id").assign(**{POLICY: numbers[own].astype(np.int32)})
        )

    def named(self, numbers: Ints) -> pd.api.extensions.ExtensionArray:
        assert self.ids is not None
        return pd.array(self.ids.take(pa.array(numbers, mask=numbers == NO_ID)).fill_null(""), dtype="str")

    def _numbers(self, ids: pa.Array) -> Ints:
        if self.ids is None:
            self.ids = ids
            return np.arange(len(ids))
        numbers = _positions(ids, self.ids)
        if (new := numbers < 0).any():
            numbers[new] = _without_zeros(ids.filter(new), self.ids)
        new = numbers < 0
        numbers[new] = len(self.ids) + np.arange(new.sum())
        self.ids = pa.concat_arrays([self.ids, ids.filter(new)])
        return numbers


def _positions(ids: pa.Array, among: pa.Array) -> Ints:
    return pc.index_in(ids, among).fill_null(-1).to_numpy().astype(np.int64)


def _without_zeros(ids: pa.Array, known: pa.Array) -> Ints:
    """A spreadsheet drops leading zeros. Such an id is the known one, if there is only one that it can be."""
    wanted, plain = pc.utf8_ltrim(ids, "0"), pc.utf8_ltrim(known, "0")
    near = np.flatnonzero(
        pc.and_(pc.is_in(plain, wanted), pc.not_equal(plain, "")).to_numpy(zero_copy_only=False)
    )
    near = near[~pd.Series(plain.take(near).to_pandas()).duplicated(keep=False).to_numpy()]
    return np.append(near, -1)[_positions(wanted, plain.take(near))]
