"""No unread column marks rows that undo others."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from tasks.ingest.findings import quoted, some
from tasks.ingest.text.vocabulary import CREDITS, senses
from tasks.ingest.values.meaning.sample import LABEL, Sample, groups

_LEAST_ROWS = 3
_RARE = 0.3  # of all payments, above which a label marks ordinary ones
_CHANCE = 0.001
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
    also: str = "",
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
        also=also,
    )


def doubt_repeated_payments(sample: Sample) -> None:
    """A void payment is followed by its replacement, and a reversal follows what it reverses."""
    for header in sample.unread(LABEL):
        void, reversing = _repeating(sample.rows[LABEL + header].array, sample)
        if void:
            doubt_marks(sample, header, void, "payments in {rows} are made again in a later row", void=True)
        elif reversing:
            also = " If they are slips, and the earlier payments stand, list them under `void` instead."
            doubt_marks(
                sample, header, reversing, "payments in {rows} repeat an earlier one", void=False, also=also
            )
        else:
            _doubt_named_marks(sample, header)


def _repeating(column: pd.Categorical, sample: Sample) -> tuple[list[str], list[str]]:
    """The labels whose payments come before their doubles, and those whose payments come after them."""
    paid = sample.values("paid")
    if (paying := paid != 0).sum() < 2 * _LEAST_ROWS:
        return [], []
    codes, sign, day = (
        column.codes[paying],
        np.sign(paid[paying]),
        sample.rows["transaction_date"].to_numpy()[paying],
    )
    alike = groups(sample.claim[paying], np.abs(paid[paying]))  # payments of one size on one claim
    # One that a negative row undoes needs no setting, and those that each release a reserve are real.
    is_double = (np.bincount(alike, sign) > 1) & (
        np.bincount(alike, sample.values("case_change")[paying] >= 0) > 0
    )
    found: tuple[list[int], list[int]] = ([], [])
    for code in np.unique(codes):
        own = codes == code
        others = np.bincount(alike[~own], minlength=len(is_double))
        doubled = own & (is_double & (others > 0))[alike]
        if doubled.sum() >= _MOST * own.sum() and own.mean() < _RARE and (sign[own] > 0).all():
            first = np.full(len(is_double), day.max())
            np.minimum.at(first, alike[~own], day[~own])
            # Within a day the order says nothing, but a reversal has two doubles: the first and its reissue.
            gap = (day - first[alike])[doubled]
            follows = (gap > 0) | (gap == 0) & (others[alike[doubled]] > 1)
            found[int(follows.mean() > _MOST)].append(int(code))

    def beyond_chance(chosen: list[int]) -> list[str]:
        """Instalments have doubles too, but no more often in these rows than in the rest."""
        own = np.isin(codes, chosen)
        plain, doubled = ~np.isin(alike, alike[own]), is_double[alike[own]]
        if doubled.sum() < _LEAST_ROWS or not plain.any() or np.median(np.bincount(alike)[alike[own]]) > 3:
            return []
        chance = bdtrc(doubled.sum() - 1, own.sum(), is_double[alike[plain]].mean())
        return list(column.categories[chosen]) if chance < _CHANCE else []

    return beyond_chance(found[0]), beyond_chance(found[1])


def _doubt_named_marks(sample: Sample, header: str) -> None:
    """Where no row shows what a mark undoes, its name is the only sign, and is worth a warning."""
    column, paid = sample.rows[LABEL + header], sample.values("paid")
    names = {name.casefold() for name in column.cat.categories}
    void = [name for name in column.cat.categories if senses(name) == {"void"}]
    marks = void or [
        name for name in column.cat.categories if names == {name.casefold(), CREDITS.get(name.casefold())}
    ]
    marked = column.isin(marks).to_numpy() & (paid > 0)
    if not marked.any() or (not void and (paid < 0).any()):
        return
    alike = groups(sample.claim, np.abs(paid))
    if np.mean(np.isin(alike[marked], alike[paid < 0])) < 0.5:  # or negative rows have undone them already
        doubt_marks(
            sample, header, marks, "{rows} are named as if they undid others", void=bool(void), stop=False
        )
