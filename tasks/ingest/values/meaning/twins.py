"""No unread column splits the rows into twins, or into a set and a fixed share of it."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from tasks.ingest.findings import quoted, some
from tasks.ingest.values.meaning.sample import LABEL, Sample, groups, time_in

_LEAST_PAIRS = 5  # of different sizes
_MOST = 0.7  # of the rows: a share may change from one treaty year to the next, or above a retention
_MOST_FILES = 12
_DAYS_IN_GRID = 2  # accident dates in a month, up to which they are periods rather than dates


def doubt_twins(sample: Sample) -> None:
    for header in sample.unread(LABEL):
        if shares := _copies(sample, sample.rows[LABEL + header]):
            told = some(f"{quoted(name)} ({share:.0%})" for name, share in shares.items())
            found = (
                f"the column {quoted(header)} splits the rows into twins. Those marked {told} repeat "
                "others, at that share of their amounts"
            )
            doubt_copies(sample, header, list(shares), found, stop=_names_each_risk(sample))


def doubt_copies(sample: Sample, header: str, copies: list[str], found: str, stop: bool) -> None:
    """The rows with these labels describe business that other rows do too."""
    source, name = sample.layout.source, LABEL + header
    kept = [each for each in sample.rows[name].cat.categories if each not in copies]
    is_cells = source.layout in ("snapshots", "triangle", "wide", "panel")
    raised = sample.doubt(
        "twin_rows",
        found,
        "they are the same business again, as net is beside gross",
        lambda rows: rows[rows[name].isin(kept)],
        {"void": source.void | {header: copies}}
        if sample.is_a_measure
        else {"where": source.where | {header: kept}},
        {"sum_over": [*source.sum_over, header]} if is_cells else sample.ignoring(header),
        stop=stop or is_cells,
    )
    if is_cells:  # a cell that is given twice cannot be read at all
        sample.findings.problems.append(raised.message)


def mention_twin_files(sample: Sample, names: list[str]) -> None:
    """A pattern of paths may match a file of net amounts beside the gross."""
    if sample.layout.source.layout not in ("transactions", "policies") or not 1 < len(names) <= _MOST_FILES:
        return
    files = pd.Series(pd.Categorical.from_codes(sample.rows["_file"], list(map(str, range(len(names))))))
    for file, share in _copies(sample, files).items() if _names_each_risk(sample) else ():
        if share != 1:  # the same rows again are judged as duplicates
            sample.findings.warn(
                "twin_files",
                f"{names[int(file)]} repeats the rows of another file, at {share:.0%} of their amounts, and "
                "both were added up. If it is the same business again, take it out of `path` or `sheet`.",
            )


def _copies(sample: Sample, column: pd.Series) -> dict[str, float]:
    """The labels whose rows repeat those of a larger one, each with its share of that."""
    rows, names = sample.rows, list(column.cat.categories)
    time, codes = time_in(rows), column.array.codes
    key = groups(sample.claim, rows[time]) if time else sample.claim
    shape = (key.max() + 1, len(names))
    cells = np.array(
        [
            np.bincount(key * shape[1] + codes, sample.values(name), shape[0] * shape[1])
            for name in sample.amounts
        ]
    ).reshape(-1, *shape)
    sums = cells.transpose(1, 0, 2).reshape(-1, len(names))  # (keys × amounts, labels)
    sizes, found = np.abs(sums).sum(axis=0), dict[str, float]()
    order = np.argsort(-sizes, kind="stable")
    for rank, copy in enumerate(order):
        for original in order[:rank]:
            if names[original] not in found and _is_a_share(sums[:, copy], sums[:, original]):
                own = sums[:, copy] != 0
                found[names[copy]] = (
                    sums[own, copy] @ np.sign(sums[own, original]) / np.abs(sums[own, original]).sum()
                )
                break
    return found


def _is_a_share(copy: Floats, original: Floats) -> bool:
    own = copy != 0
    paired = own & (original != 0)
    if paired.sum() < max(_LEAST_PAIRS, 0.9 * own.sum()):
        return False
    copy, original = copy[paired], original[paired]
    # Neighbours of equal size, such as instalments or a fixed fee, have equal shares by nature.
    differ = np.abs(original[1:]) != np.abs(original[:-1])
    rounding = 0.51 if (copy == np.rint(copy)).all() else 0.0051
    slack = np.minimum(rounding / np.abs(original), 0.005)
    alike = np.abs(np.diff(copy / original)) <= slack[1:] + slack[:-1]
    return bool(differ.sum() >= _LEAST_PAIRS - 1 and alike[differ].mean() >= _MOST)


def _names_each_risk(sample: Sample) -> bool:
    """Single claims and policies are never in proportion by chance, but a plan's regions may be."""
    days = np.unique(sample.rows[sample.layout.anchor])
    return bool({"claim_id", "policy_id"} & set(sample.rows)) or len(days) > _DAYS_IN_GRID * len(
        np.unique(days // 30)
    )
