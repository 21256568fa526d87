"""No unread column marks rows that undo others."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tasks.ingest.findings import quoted, some
from tasks.ingest.text.vocabulary import CREDITS, senses
from tasks.ingest.values.meaning.sample import LABEL, Sample, groups

_LEAST_ROWS = 3
_MOST = 0.6  # of the marked payments: not every void cheque is issued again


def doubt_marks(
    sample: Sample,
    header: str,
    names: Sequence[str],
    found: str,
    *,
    void: bool,
    case_only: bool = False,
    stop: bool = True,
) -> None:
    """The rows with these labels are void, or else negative: in every amount, or in case reserves only."""
    amounts, source = ["case_change"] if case_only else sample.amounts, sample.layout.source

    def change(rows: pd.DataFrame) -> pd.DataFrame:
        marked = rows[LABEL + header].isin(names)
        return rows[~marked] if void else rows.assign(**{n: rows[n].mask(marked, -rows[n]) for n in amounts})

    key = "void" if void else "negative_case" if case_only else "negative"
    given = getattr(source, key)
    sample.doubt(
        "void_rows" if void else "sign_column",
        found.format(rows=f"the rows marked {some(map(quoted, names))} in the column {quoted(header)}"),
        "they are void" if void else f"their {'case reserves' if case_only else 'amounts'} are negative",
        change,
        {key: given | {header: [*given.get(header, ()), *names]}},
        sample.ignoring(header),
        stop=stop,
    )


def doubt_repeated_payments(sample: Sample) -> None:
    """A void payment is followed by its replacement, and a reversal follows what it reverses."""
    for header in sample.unread(LABEL) if "paid" in sample.rows else ():
        column, paid = sample.rows[LABEL + header], sample.values("paid")
        void, reversing = _repeating(column.array, paid, sample.claim)
        if void:
            doubt_marks(sample, header, void, "payments in {rows} are made again in a later row", void=True)
        elif reversing:
            doubt_marks(sample, header, reversing, "payments in {rows} repeat an earlier one", void=False)
        else:
            _doubt_named_marks(sample, header)


def _repeating(column: pd.Categorical, paid: np.ndarray, claim: np.ndarray) -> tuple[list[str], list[str]]:
    """The labels whose payments come before their doubles, and those whose payments come after them."""
    paying = paid != 0
    if paying.sum() < 2 * _LEAST_ROWS:
        return [], []
    codes, sign = column.codes[paying], np.sign(paid[paying])
    alike = groups(claim[paying], np.abs(paid[paying]))  # payments of one size on one claim
    position, standing = np.arange(len(alike)), np.bincount(alike, sign)
    found: tuple[dict[str, int], dict[str, int]] = ({}, {})
    for code, name in enumerate(column.categories):
        own = codes == code
        if not 0 < own.sum() <= len(own) / 2 or (sign[own] < 0).any():
            continue
        others = np.bincount(alike[~own], minlength=len(standing))
        # Many equal payments are instalments, and one that a negative row undoes needs no setting.
        doubled = own & ((standing >= 2) & (others > 0) & (others <= 2))[alike]
        plain = ~np.isin(alike, alike[own])
        usual = np.mean(standing[alike[plain]] >= 2) if plain.any() else 1.0
        if doubled.sum() >= max(_MOST, 3 * usual) * own.sum():
            first = np.full(len(standing), len(alike))
            np.minimum.at(first, alike[~own], position[~own])
            leads = np.mean(position[doubled] < first[alike[doubled]]) > 0.5
            found[not leads][name] = int(doubled.sum())
    void, reversing = (list(each) if sum(each.values()) >= _LEAST_ROWS else [] for each in found)
    return void, reversing


def _doubt_named_marks(sample: Sample, header: str) -> None:
    """Where no row shows what a mark undoes, its name is the only sign, and is worth a warning."""
    column = sample.rows[LABEL + header]
    names = {name.casefold(): name for name in column.unique()}
    if (sample.values("paid") < 0).any():
        return
    paying = set(column[sample.values("paid") > 0])
    void = [name for name in names.values() if senses(name) == {"void"} and name in paying]
    credit = [name for name in paying if names.keys() == {name.casefold(), CREDITS.get(name.casefold())}]
    if marks := void or credit:
        doubt_marks(
            sample, header, marks, "{rows} are named as if they undid others", void=bool(void), stop=False
        )
