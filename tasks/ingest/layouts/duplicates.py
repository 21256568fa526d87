"""Rows that would be counted twice."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags
from schemas.refusal import Refusal
from tasks.ingest.doubts import as_typed
from tasks.ingest.findings import quoted, some
from tasks.ingest.layouts.claim_ids import ODD
from tasks.ingest.layouts.line_work import LineWork, amounts_of, as_numbers
from tasks.ingest.values.headers import kind_of
from tasks.ingest.values.unused import safe_to_sum

DUPLICATES = "duplicated rows"
_BLOCK = 1 << 15


def settle_repeats(frame: pd.DataFrame, work: LineWork, may_be_chance: bool) -> pd.DataFrame:
    """For rows that add up. A repeat is the same in every column of the file, used or not.

    Two equal payments on one day do happen, so where `may_be_chance` they are kept with a warning,
    unless they are in different files or every row is repeated.
    """
    compared = [name for name in frame if name not in ("_file", "_row", "claim_id")]
    amounts = [name for name in compared if kind_of(name) == "amount"]
    twins = frame[_same_hash(frame, compared)]
    twins = twins[twins.duplicated(compared, keep=False) & (twins[amounts] != 0).any(axis=1)]
    if twins.empty:
        return frame
    whole = pd.concat([twins[compared], work.rows.unused_cells(twins)], axis=1, ignore_index=True)
    sets = whole.groupby(list(whole), dropna=False, observed=True).ngroup()
    repeats = twins[sets.duplicated()]
    if repeats.empty:
        return frame
    choice, setting = work.rows.layout.source.duplicates, work.rows.layout.setting
    worth = " and ".join(
        f"{name.replace('_', ' ')} {value:,.2f}" for name, value in amounts_of(repeats).items()
    )
    found = f"{work.rows.where(repeats)}: the same as an earlier row in every column ({worth} in all)"
    if choice == "drop":
        work.findings.inform("duplicates_dropped", f"{found}; left out.")
        return work.set_aside(frame, frame.index.isin(repeats.index), DUPLICATES)
    if choice == "keep":
        work.findings.inform("duplicates_kept", f"{found}; kept, as the study file asks.")
        return frame
    across_files = (twins["_file"].groupby(sets).nunique() > 1).any()
    pasted_twice = (
        len(repeats) > 2 and sets.duplicated(keep=False).sum() == (frame[amounts] != 0).any(axis=1).sum()
    )
    fix = setting('duplicates = "drop" to count each once, or "keep" if they are real,')
    if choice == "refuse" or across_files or pasted_twice or not may_be_chance:
        raise Refusal(f"{found}. Set {fix}.")
    work.findings.warn("duplicates_kept", f"{found}; kept and added up. Set {fix}.")
    return frame


def one_row_each(frame: pd.DataFrame, keys: Sequence[str], what: str, work: LineWork) -> pd.DataFrame:
    """For amounts to date. Rows with the same keys count once if they agree, and are refused if not."""
    keys = list(keys)
    twins = frame[_same_hash(frame, keys)]
    twins = twins[twins.duplicated(keys, keep=False)]
    if twins.empty:
        return frame
    values = [name for name in frame if name not in keys and kind_of(name) == "amount"]
    places = [name for name in (*work.levels, "accident_date") if name in frame and name not in keys]
    sets = twins.groupby(keys, observed=True)
    clash = (sets[values + places].transform("nunique") > 1).any(axis=1)
    if clash.any():
        clashing = twins[clash].sort_values(keys, kind="stable")
        raise Refusal(
            f"{work.rows.where(clashing)}: {what} is given more than once, with different figures. "
            f"{_how_to_tell_apart(clashing.head(1000), keys, work)}"
        )
    repeats = twins[(sets[values].transform("count") > 1).any(axis=1) & twins.duplicated(keys)]
    if len(repeats) and work.rows.layout.source.duplicates in ("refuse", "keep"):
        raise Refusal(
            f"{work.rows.where(repeats)}: {what} is given again; amounts to date cannot be added up."
        )
    if len(repeats) and work.rows.layout.source.duplicates is None:
        alike = twins[sets.ngroup().isin(sets.ngroup()[repeats.index])]
        if (work.rows.unused_cells(alike).groupby(sets.ngroup()).nunique() > 1).any(axis=None):
            raise Refusal(
                f"{work.rows.where(alike)}: {what} is given more than once, with the same figures. "
                f'{_how_to_tell_apart(alike, keys, work)} To count it once, set duplicates = "drop".'
            )
    if len(repeats):
        work.findings.warn(
            "duplicates_dropped", f"{work.rows.where(repeats)}: {what} is given again; counted once."
        )
    merged = frame.copy()
    merged.loc[twins.index, values] = sets[values].transform("first")
    merged = merged.drop(twins.index[twins.duplicated(keys)])
    before, after = amounts_of(frame), amounts_of(merged)
    item = DUPLICATES if len(repeats) else "paid and reported on separate rows"
    work.record(item, len(frame) - len(merged), {name: before[name] - after[name] for name in before})
    return merged


def _how_to_tell_apart(rows: pd.DataFrame, keys: list[str], work: LineWork) -> str:
    others, source = work.rows.unused_cells(rows), work.rows.layout.source
    for level in work.levels:
        if level not in keys:
            others[work.rows.layout.header_for(level)] = rows[level]
    for header in sorted(others, key=lambda name: others[name].nunique()):
        if not rows[keys].assign(_other=others[header]).duplicated().any():
            if not safe_to_sum(kinds := sorted(others[header].astype(str).unique())):
                fix = work.rows.layout.setting(as_typed({"where": source.where | {header: kinds[:1]}}))
                return (
                    f"The rows differ in {quoted(header)} ({some(map(quoted, kinds))}), and these cannot be "
                    f"added up. Keep one kind, as with {fix}. If it tells paid from reported, name it as "
                    "`basis`, and the column of figures as `amount`."
                )
            fix = work.rows.layout.setting(as_typed({"sum_over": [*source.sum_over, header]}))
            return f"The rows differ in {quoted(header)}. If they are parts of one whole, set {fix}."
    return "Keep the right row; if they are parts of one whole, name the columns that split it in sum_over."


def _same_hash(frame: pd.DataFrame, columns: Sequence[str]) -> Flags:
    """Every row that has a twin, and hardly any other: far quicker than comparing the rows."""
    arrays = [as_numbers(frame[name]) for name in columns]
    hashes = np.zeros(len(frame), np.uint64)
    for start in range(0, len(frame), _BLOCK):
        block = hashes[start : start + _BLOCK]
        for array in arrays:
            part = array[start : start + _BLOCK]
            block ^= (part + 0.0).view(np.uint64) if part.dtype.kind == "f" else part.astype(np.uint64)
            block *= ODD
            block ^= block >> np.uint64(32)
    ordered = np.sort(hashes)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    return (
        pd.Series(hashes, copy=False).isin(repeated).to_numpy()
        if len(repeated)
        else np.zeros(len(frame), bool)
    )
