"""Paid, case reserves and reported are on one scale, and paid does not pass for reported."""

import numpy as np
import pandas as pd

from tasks.ingest.values.headers import AGE_PREFIX, EVALUATION_PREFIX
from tasks.ingest.values.meaning.sample import Sample

UNITS = {1e3: "thousands", 1e6: "millions", 0.01: "cents"}
_LEAST_CELLS = 5
# Paid as a share of each other amount, summed over the rows. No book lies outside the wider range, and a
# factor is offered if it brings the book inside the narrower one.
_POSSIBLE = {"reported": (0.004, 100.0), "case": (0.004, 300.0), "case_change": (0.004, 300.0)}
_USUAL = {"reported": (0.2, 1.05), "case": (0.1, 30.0), "case_change": (0.1, 3.0)}


def doubt_units(sample: Sample) -> None:
    cells = _side_by_side(sample)
    for other in [name for name in _USUAL if name in cells and "paid" in cells]:
        both = cells[["paid", other]].dropna()
        paid, theirs = (both[name].abs().to_numpy() for name in both)
        if min(np.count_nonzero(paid), np.count_nonzero(theirs)) < _LEAST_CELLS:
            continue
        if factor := _factor(paid, theirs, other):
            # Money is kept in thousands or millions, or else in cents.
            small, large = ("paid", other) if factor > 1 else (other, "paid")
            size = round(max(factor, 1 / factor))
            name, factor = (large, 0.01) if size == 100 else (small, size)
            return _doubt_scale(
                sample,
                name,
                factor,
                f"{_header(sample, small)} is about {size:,} times too small for {_header(sample, large)}",
            )
        if other == "reported":
            _doubt_bases(sample, paid, theirs)
        elif other == "case" and "reported" not in cells and "case" in sample.headers:
            _doubt_case_with_paid(sample, paid, theirs)
    return None


def _side_by_side(sample: Sample) -> pd.DataFrame:
    """The amounts of each cell in one row, where a triangle gives each basis rows of its own."""
    rows, layout = sample.rows, sample.layout
    keys = [
        name
        for name in ("line", *layout.levels, *layout.parts, "origin", "evaluation", "age")
        if name in rows
    ]
    if layout.is_wide and "basis" in rows:
        heads = [name for name in rows if name.startswith((AGE_PREFIX, EVALUATION_PREFIX))]
        cells = rows.melt([*keys, "basis"], heads)
        return cells.pivot_table("value", [*keys, "variable"], "basis", observed=True)
    if layout.source.layout == "triangle" and {"paid", "reported"} <= set(rows) and rows["paid"].isna().any():
        return rows.groupby(keys, observed=True)[sample.amounts].first()
    return rows


def _factor(paid: np.ndarray, theirs: np.ndarray, other: str) -> float | None:
    """What paid must be multiplied by to be on the other's scale, if it is not."""
    share, (least, most), (low, high) = paid.sum() / theirs.sum(), _POSSIBLE[other], _USUAL[other]
    typical = np.median(paid[paid > 0]) / np.median(theirs[theirs > 0])
    is_possible = least < share < most or least < typical < most
    for factor in (1e3, 1e-3, 1e6, 1e-6, 100.0, 0.01):
        # A finished claim's paid is its reported, and a payment often releases as much reserve.
        equal = (paid > 0) & (np.abs(paid * factor - theirs) <= 1e-4 * theirs)
        proven = len(np.unique(paid[equal])) >= 3 and equal.mean() > 0.05
        developed = np.quantile(paid[theirs > 0] * factor / theirs[theirs > 0], 0.95)
        proven |= other == "reported" and 0.9 < developed < 1.02
        if low <= share * factor <= high and (proven or not (is_possible or factor in (100, 0.01))):
            return factor
    return None


def _header(sample: Sample, name: str) -> str:
    layout = sample.layout
    return (
        name if layout.is_wide or "amount" in layout.source.columns else f"the column {sample.header(name)}"
    )


def _doubt_scale(sample: Sample, name: str, factor: float, found: str) -> None:
    def change(rows: pd.DataFrame) -> pd.DataFrame:
        if not sample.layout.is_wide:
            return rows.assign(**{name: rows[name] * factor})
        weight = np.where(rows["basis"] == name, factor, 1.0)
        return rows.assign(**{head: rows[head] * weight for head in sample.amounts})

    scale = sample.layout.source.rescaled(factor, [name])
    sample.doubt(
        "scale",
        f"{found}, so their units differ",
        f"{name} is in {UNITS[factor]}",
        change,
        {"scale": scale},
        {},
    )


def _doubt_bases(sample: Sample, paid: np.ndarray, reported: np.ndarray) -> None:
    layout, differ = sample.layout, ~np.isclose(paid, reported)
    if not getattr(layout.source, "cumulative", True):
        return
    if not differ.any() and len(np.unique(paid)) > 4 * _LEAST_CELLS:
        sample.findings.warn(
            "reported_is_paid",
            f"{sample.name}: {_header(sample, 'reported')} equals paid throughout, so holds no reserve. "
            f"""If it is paid under another name, set {layout.setting('columns = { reported = "" }')}.""",
        )
    elif (
        differ.sum() >= _LEAST_CELLS
        and np.mean(paid[differ] > reported[differ]) > 0.9
        and _catches_up(sample)
    ):
        columns = layout.source.columns
        swapped = {"paid": columns.get("reported", "reported"), "reported": columns.get("paid", "paid")}
        sample.doubt(
            "paid_above_reported",
            f"{_header(sample, 'paid')} is above {_header(sample, 'reported')}, which rises towards it",
            "the two are exchanged",
            lambda rows: rows.rename(columns={"paid": "reported", "reported": "paid"}),
            {"columns": columns | swapped},
            {},
        )


def _doubt_case_with_paid(sample: Sample, paid: np.ndarray, case: np.ndarray) -> None:
    """A reserve that payments never lower is the whole estimate, and ends where paid does."""
    both = (paid > 0) & (case > 0)
    if (
        np.mean(case[paid > 0] >= 0.99 * paid[paid > 0]) > 0.95
        and np.quantile(paid[both] / case[both], 0.95) > 0.9
    ):
        header = sample.layout.source.columns.get("case", sample.headers["case"])
        sample.doubt(
            "case_holds_paid",
            f"the reserves in {_header(sample, 'case')} never fall below paid, and end equal to it",
            "they include what has been paid",
            lambda rows: rows.assign(case=rows["case"] - rows["paid"]),
            {"columns": sample.layout.source.columns | {"case": "", "reported": header}},
            {},
        )


def _catches_up(sample: Sample) -> bool:
    """Whether what was read as reported starts well below paid and ends near it, as paid does to reported."""
    if sample.layout.is_wide or "amount" in sample.layout.source.columns:
        return False
    claims = sample.rows.groupby("_claim")[["paid", "reported"]]
    old = claims.size() >= claims.size().quantile(0.75)
    first, last = (ends[old].sum() for ends in (claims.first(), claims.last()))
    if min(first["paid"], last["paid"]) <= 0:
        return False
    return bool(last["reported"] / last["paid"] > max(0.7, first["reported"] / first["paid"] + 0.1))
