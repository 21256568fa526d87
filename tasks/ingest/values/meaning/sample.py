"""An extract under test: some whole claims to look at, and all the rows for the totals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints
from tasks.ingest.doubts import Choice, Doubt, Keys, Totals, doubt
from tasks.ingest.findings import Findings, quoted
from tasks.ingest.values.headers import AGE_PREFIX, EVALUATION_PREFIX, Layout
from tasks.ingest.values.labels import looked_up

# Columns that the study does not read stand beside the others, under these prefixes and their headers.
LABEL, NUMBER = "label:", "number:"
PAID_PART, PAID_TYPE = "paid part:", "paid type:"  # what paid was made of
FOR_TESTS = (LABEL, NUMBER, PAID_PART, PAID_TYPE)
CENT = 0.011  # amounts that differ by less are equal
_MOST_ROWS = 40_000
_MOST_LABELS = 12
_TIMES = ("transaction_date", "evaluation_date", "evaluation", "age")
_PREMIUMS = ("earned_premium", "written_premium", "exposure")
Change = Callable[[pd.DataFrame], pd.DataFrame]  # from the rows as read to those of another reading


@dataclass
class Sample:
    """`rows` are in order of `_claim` and then of time. Each doubt leaves them in its other reading."""

    layout: Layout
    name: str  # of the files
    headers: Mapping[str, str]  # of the columns that were read, by our names
    whole: pd.DataFrame
    rows: pd.DataFrame
    valuation: date
    findings: Findings

    def header(self, name: str) -> str:
        return quoted(self.headers.get(name, name))

    def unread(self, prefix: str) -> dict[str, Any]:
        """The columns of numbers, or those of labels that have more than one."""
        names = [name for name in self.rows if name.startswith(prefix)]
        names = [
            name
            for name in names
            if prefix != LABEL or 1 < len(self.rows[name].cat.categories) <= _MOST_LABELS
        ]
        return {name.removeprefix(prefix): self.rows[name] for name in names}

    @property
    def amounts(self) -> list[str]:
        """The columns of money that were read."""
        kind = self.layout.kind
        return [name for name in self.rows if kind(name) == "amount" and not name.endswith("_count")]

    @property
    def is_a_measure(self) -> bool:
        return self.layout.extract.startswith(("measures", "ceded"))

    @property
    def claim(self) -> Ints:
        return self.rows["_claim"].to_numpy()

    def values(self, name: str) -> Floats:
        return np.nan_to_num(self.rows[name].to_numpy()) if name in self.rows else np.zeros(len(self.rows))

    def ignoring(self, *headers: str) -> Keys:
        return {"ignore": [*self.layout.source.ignore, *headers]}

    def doubt(
        self,
        code: str,
        found: str,
        condition: str,
        change: Change,
        keys: Keys,
        confirm: Keys,
        stop: bool = True,
        also: str = "",
    ) -> Doubt:
        """Raise a doubt, in which `keys` make the `change` and `confirm` keeps the rows as they are."""
        table, name, home = self.layout.extract, self.name, ""
        if self.is_a_measure:  # it has only `columns` of its own
            table, name, home = (
                table if keys.keys() == {"columns"} else "claims",
                f"{name}, as [{table}] reads it",
                "claims",
            )
        before, after = (
            totals(rows, self.layout, self.valuation) for rows in (self.whole, change(self.whole))
        )
        before = {name: before.get(name, 0.0) for name in after}
        raised = doubt(
            code, f"{name}: {found}", condition, table, Choice(before, confirm, home), Choice(after, keys),
            may_stop=stop, also=also,
        )  # fmt: skip
        if before != after:  # it may concern only rows after the valuation
            self.findings.notes.append(raised)
        self.rows = change(self.rows)
        return raised


def some_claims(whole: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """A claim's rows share its accident date, so to choose dates is to choose whole claims."""
    if len(whole) <= _MOST_ROWS:
        return in_order(whole, layout)
    days = whole[layout.anchor].to_numpy()
    seen = np.unique(days[:: len(days) // _MOST_ROWS])
    chosen = np.zeros(days.max() + 1, bool)
    chosen[np.random.default_rng(0).permutation(seen)[: max(len(seen) * _MOST_ROWS // len(days), 8)]] = True
    return in_order(_taken(whole, looked_up(chosen, days)), layout)


def _taken(frame: pd.DataFrame, flags: Flags) -> pd.DataFrame:
    # Arrow would join all the chunks of a column to take some rows, but filters them one by one.
    text = [name for name in frame if isinstance(frame[name].dtype, pd.ArrowDtype)]
    ids = {name: frame[name].array[flags] for name in text}
    return frame.drop(columns=text).take(np.flatnonzero(flags)).assign(**ids)


def groups(*keys: Any) -> Ints:
    """Each row's number among the different combinations of its keys."""
    number = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes, found = pd.factorize(key, use_na_sentinel=False)
        number = pd.factorize(number * len(found) + codes)[0]
    return number


def claims_of(rows: pd.DataFrame, layout: Layout) -> Ints:
    """Each row's claim. Without ids the accidents of one day count as one, as does a triangle's origin."""
    if "claim_id" in rows:
        return groups(rows["line"], rows[layout.anchor], rows["claim_id"].str.lstrip("0"))
    return places_of(rows, layout)


def places_of(rows: pd.DataFrame, layout: Layout) -> Ints:
    """Each row's number among the combinations of line, segment and accident date or origin."""
    names = ("line", *layout.levels, *layout.parts, layout.anchor, "basis", "policy_id")
    return groups(*(rows[name] for name in names if name in rows))


def time_in(rows: pd.DataFrame) -> str | None:
    return next((name for name in _TIMES if name in rows), None)


def in_order(rows: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    claim, time = claims_of(rows, layout), time_in(rows)
    return rows.assign(_claim=claim).take(np.lexsort((rows[time] if time else claim, claim)))


def starts(*keys: np.ndarray) -> Flags:
    """The first of each run of rows with equal keys."""
    first = np.arange(len(keys[0])) == 0
    for key in keys:
        first[1:] |= key[1:] != key[:-1]
    return first


def running(values: Floats, claim: Ints) -> Floats:
    """Each claim's sum down to and including each row."""
    return pd.Series(values).groupby(claim).cumsum().to_numpy()


def steps(values: Floats, claim: Ints) -> Floats:
    """The inverse of `running`."""
    return np.where(starts(claim), values, np.diff(values, prepend=0.0))


def paid_parts(rows: Mapping[str, Any]) -> dict[str, Floats]:
    """Paid by its types or its columns; or the whole of it, under ""."""
    paid = np.nan_to_num(rows["paid"])
    if PAID_TYPE in rows:
        kinds = pd.Categorical(rows[PAID_TYPE])
        return {name: paid * (kinds.codes == code) for code, name in enumerate(kinds.categories)}
    parts = {name.removeprefix(PAID_PART): rows[name] for name in rows if name.startswith(PAID_PART)}
    return {name: np.nan_to_num(part) for name, part in parts.items()} or {"": paid}


def holds_balances(layout: Layout) -> bool:
    """Whether each row is an amount to date, so that only the latest counts."""
    return layout.source.layout in ("snapshots", "triangle", "wide") and getattr(
        layout.source, "cumulative", True
    )


def totals(rows: pd.DataFrame, layout: Layout, valuation: date) -> Totals:
    """What the rows come to at the valuation."""
    if (time := time_in(rows)) and time != "age" and (known := rows[time] <= valuation.toordinal()).any():
        rows = rows if known.all() else rows[known]
    if layout.is_wide:
        heads = sorted(name for name in rows if name.startswith((AGE_PREFIX, EVALUATION_PREFIX)))
        cells = rows[sorted(heads, key=len)]
        latest = cells.ffill(axis=1).iloc[:, -1] if holds_balances(layout) else cells.sum(axis=1)
        basis = (
            rows["basis"]
            if "basis" in rows
            else [getattr(layout.source, "basis", None) or "paid"] * len(rows)
        )
        return latest.groupby(np.asarray(basis)).sum().to_dict()
    if time and (holds_balances(layout) or layout.source.layout == "earned"):
        rows = rows[rows[time] == rows[time].groupby(claims_of(rows, layout)).transform("max")]
    sums = {name: float(rows[name].sum()) for name in rows if layout.kind(name) == "amount"}
    if "paid" not in sums:
        names = [name for name in (*_PREMIUMS, *sums) if name in sums][:1]
        return {name.rpartition(":")[2].replace("_", " "): sums[name] for name in names}
    paid = sums["paid"]
    case = sums["reported"] - paid if "reported" in sums else sums.get("case", sums.get("case_change"))
    return {"paid": paid} | ({} if case is None else {"case reserves": case, "reported": paid + case})
