"""Lines, segments and parts whose rows are the sum of other rows, whatever they are called."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats
from tasks.ingest.doubts import in_toml
from tasks.ingest.findings import Findings, quoted, some
from tasks.ingest.layouts.line_work import months, number_groups
from tasks.ingest.layouts.policy_ids import POLICY
from tasks.ingest.text.vocabulary import CALLED_A_TOTAL, LIKE_A_TOTAL, TOTAL_WORD
from tasks.ingest.values.headers import kind_of
from tasks.ingest.values.rows import Rows

_TOLERANCE = 1e-4
_MOST_PARTS = 14  # a subtotal of some of its siblings is looked for among this many


@dataclass(frozen=True)
class OtherExtract:
    """The labels, as (level, name), that the claims extract showed to be subtotals, or real business."""

    subtotals: Collection[tuple[str, str]] = ()
    business: Collection[tuple[str, str]] = ()


def subtotal_rows(rows: Rows, other: OtherExtract, findings: Findings) -> tuple[Flags, OtherExtract]:
    """Which rows to leave out, and what that showed about each label."""
    frame, listed = rows.frame, rows.layout.source.subtotals
    levels = ["line", *rows.layout.levels, *rows.layout.parts]
    # Single claims may name their attributes, which shows that the premium's are business.
    named = [*levels, *(name for name in rows.layout.attribute_columns if name in frame)]
    labels = {(level, name) for level in named for name in frame[level].cat.categories}
    if listed is not None:
        dropped = _as_listed(rows, levels, listed, findings)
    elif ("claim_id" in frame or POLICY in frame) and not any(
        LIKE_A_TOTAL.search(name) for _, name in labels
    ):
        dropped = np.zeros(len(frame), bool)  # rows of single claims or policies are not sums
    else:
        dropped = _found(rows, levels, other, findings)
    if not dropped.any():
        return dropped, OtherExtract((), labels)
    kept = {(level, name) for level in named for name in frame.loc[~dropped, level].unique()}
    return dropped, OtherExtract(labels - kept, kept)


def _as_listed(rows: Rows, levels: list[str], listed: tuple[str, ...], findings: Findings) -> Flags:
    dropped = np.any([rows.frame[level].isin(listed) for level in levels], axis=0)
    names = some(map(quoted, listed)) if dropped.any() else "No label"
    findings.inform(
        "settled_subtotals",
        f"{names} in the {rows.layout.extract} extract: left out as a subtotal, as `subtotals` says.",
    )
    return dropped


def _found(rows: Rows, levels: list[str], other: OtherExtract, findings: Findings) -> Flags:
    frame, setting = rows.frame, rows.layout.setting
    year = months(frame[rows.layout.anchor]) // 12
    group, example = number_groups(*(frame[level] for level in levels), year)
    amounts = [name for name in frame if kind_of(name) == "amount" and name not in levels]
    sums = np.array([np.bincount(group, np.nan_to_num(frame[name].to_numpy())) for name in amounts]).T
    leaves = frame[levels].iloc[example].astype(str).assign(_year=year[example]).reset_index(drop=True)
    dropped = np.zeros(len(leaves), bool)
    found: dict[tuple[str, str, str], Flags] = {}
    for depth, level in reversed(list(enumerate(levels))):
        for name, at, verdict in _verdicts(leaves[~dropped], sums, levels[:depth], level, other):
            found.setdefault((verdict, level, name), np.zeros(len(leaves), bool))[at] = True
            dropped[at] |= verdict in ("subtotal", "likely")
    left_out = sorted({name for verdict, _, name in found if verdict in ("subtotal", "likely")})
    for (verdict, level, name), flags in found.items():
        where = rows.where(frame[flags[group]], level)
        without = setting(f"subtotals = {in_toml(sorted({*left_out, name}))}")
        keeping = setting(f"subtotals = {in_toml(sorted(set(left_out) - {name}))}")
        if verdict == "subtotal":
            findings.inform("subtotals", f"{where} ({quoted(name)}): a subtotal of other rows, left out.")
        elif verdict == "likely":
            findings.warn(
                "subtotals",
                f"{quoted(name)} is the sum of the others beside it, and was left out as a subtotal. It is "
                f"in {where}. If that is right, set {without}; if it is business, set {keeping}.",
            )
        else:
            cause = (
                "is not the sum of the other rows, so it was kept as business"
                if verdict == "named"
                else "equals the sum of the others beside it, but was kept as business"
            )
            findings.warn(
                "named_total",
                f"{quoted(name)} {cause}. It is in {where}. If it is a subtotal, set {without}; if not, "
                f"set {keeping}.",
            )
    return dropped[group]


def _verdicts(
    leaves: pd.DataFrame, sums: Floats, parents: list[str], level: str, other: OtherExtract
) -> Iterator[tuple[str, np.ndarray, str]]:
    """Each suspect label under each parent, with its leaves, and how sure we are that it is a subtotal."""
    for _, siblings in leaves.groupby(parents) if parents else [(None, leaves)]:
        label, names = pd.factorize(siblings[level])
        if len(names) < 2:
            continue
        year = pd.factorize(siblings["_year"])[0]
        table = np.zeros((len(names), year.max() + 1, sums.shape[1]))
        np.add.at(table, (label, year), sums[siblings.index])
        table = table.reshape(len(names), -1)  # (labels, years × amounts)
        named = np.array([bool(LIKE_A_TOTAL.search(n)) or (level, n) in other.subtotals for n in names])
        verdicts: dict[int, str] = {}
        # The smallest first: "All Other" may be business that a larger "Total" includes.
        for at in sorted(np.flatnonzero(named).tolist(), key=lambda at: np.abs(table[at]).sum()):
            parts = [n for n in range(len(names)) if n != at and verdicts.get(n) != "subtotal"]
            some_may_do = "total" in names[at].lower() or (level, names[at]) in other.subtotals
            may_be = some_may_do or (level, names[at]) not in other.business
            if may_be and _is_sum(table[at], table[parts], some_may_do):
                verdicts[at] = "subtotal"
            elif TOTAL_WORD.fullmatch(names[at]) or CALLED_A_TOTAL.search(names[at]):
                verdicts[at] = "named"
        rest = np.array([n for n in range(len(names)) if verdicts.get(n) != "subtotal"])
        largest = int(rest[np.abs(table[rest]).sum(axis=1).argmax()])
        others = table[rest[rest != largest]]
        if (
            others.any(axis=1).sum() > 1
            and (level, names[largest]) not in other.business
            and _is_sum(table[largest], others, False)
        ):
            # Amounts in fixed proportions, such as budgets, add up by chance. Real ones do not.
            by_chance = np.linalg.matrix_rank(others, 1e-3 * np.abs(others).max()) < 2
            verdicts[largest] = "possible" if by_chance and not other.business else "likely"
        for at, verdict in verdicts.items():
            yield names[at], siblings.index[label == at].to_numpy(), verdict


def _is_sum(whole: Floats, parts: Floats, some_may_do: bool) -> bool:
    """Whether the parts, or some of them, add up to the whole in every year, as far as rounding allows."""
    allowed = _TOLERANCE * np.abs(whole).max() * (1 + len(parts))
    if not whole.any() or not len(parts):
        return False
    if np.abs(parts.sum(axis=0) - whole).max() <= allowed:
        return True
    if not some_may_do or len(parts) > _MOST_PARTS:
        return False
    choices = (np.arange(1, 2 ** len(parts))[:, None] >> np.arange(len(parts))) & 1
    likely = choices[np.abs(choices @ parts.sum(axis=1) - whole.sum()) <= allowed * len(whole)]
    return bool((np.abs(likely @ parts - whole).max(axis=1) <= allowed).any())
