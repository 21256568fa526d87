"""The rows of all measures as one extract, in which a column says which measure each row is of."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from schemas.base import BASES
from schemas.refusal import Refusal
from schemas.sources import ClaimsSource
from tasks.ingest.findings import Findings, quoted
from tasks.ingest.layouts.line_work import MEASURE
from tasks.ingest.layouts.triangle import COUNTS
from tasks.ingest.values.headers import kind_of
from tasks.ingest.values.rows import ParsedTable, Rows

_CASE = ("case", "case_change")


@dataclass(frozen=True)
class Measured:
    rows: Rows
    columns: dict[str, list[str]]  # the amounts and counts that each measure has of its own


def joined_measures(measures: dict[str, Rows], findings: Findings) -> Measured:
    """`measures` holds each one's rows: a triangle's in long form, and a loss run's with `case`."""
    frames, columns = [], {}
    files: list[ParsedTable] = []
    for code, (name, rows) in enumerate(measures.items()):
        frame = rows.frame.assign(_file=rows.frame["_file"] + np.int16(len(files)))
        frame[MEASURE] = pd.Categorical.from_codes(np.full(len(frame), code, np.int16), list(measures))
        columns[name] = [column for column in (*BASES, *_CASE, *COUNTS) if column in frame]
        frames.append(frame)
        files += rows.files
    first = next(iter(measures.values()))
    everything = list(dict.fromkeys(name for frame in frames for name in frame))
    is_triangle = first.layout.source.layout in ("triangle", "wide")
    if is_triangle and "paid" in everything and (lacking := [m for m in columns if "paid" not in columns[m]]):
        raise Refusal(
            f"[measures.{lacking[0]}] has no paid amounts, so the measures cannot be added up. Name its paid "
            'column, or read reported alone with columns = { paid = "" } in every measure.'
        )
    for name in everything:
        have = [frame for frame in frames if name in frame]
        if name in _CASE or (name == "paid" and not is_triangle):
            # A row about one measure often leaves the others' columns empty.
            frames = [
                frame.assign(**{name: frame[name].fillna(0.0) if name in frame else 0.0}) for frame in frames
            ]
        elif name == "reported":
            frames = [frame if name in frame else frame.assign(reported=frame["paid"]) for frame in frames]
        elif name == "_prior":
            frames = [frame if name in frame else frame.assign(_prior=False) for frame in frames]
        elif len(have) < len(frames) and name in ("age", "evaluation"):
            raise Refusal("Some measures are given by age and others by evaluation date. Give them alike.")
        elif len(have) < len(frames) and kind_of(name) != "amount":
            frames = [frame.drop(columns=name, errors="ignore") for frame in frames]
            findings.warn("measure_lacks_column", f"{quoted(name)} is not used, since some measures lack it.")
        elif name != MEASURE and isinstance(have[0][name].dtype, pd.CategoricalDtype):
            names = union_categoricals([frame[name].array[:0] for frame in frames], sort_categories=True)
            frames = [
                frame.assign(**{name: frame[name].cat.set_categories(names.categories)}) for frame in frames
            ]
    return Measured(Rows(first.layout, files, pd.concat(frames, ignore_index=True)), columns)


def refuse_overlaps(measures: dict[str, Rows]) -> None:
    """An amount that two measures both take, with the same sign, would be counted twice."""
    for (one, ours), (other, theirs) in combinations(measures.items(), 2):
        for amount in (*BASES, *_CASE, "amount"):
            terms = [set(rows.layout.terms(amount)) for rows in (ours, theirs)]
            wide = ours.layout.source.layout == "wide" and amount == "paid"
            read = all(
                amount in rows.frame or amount in rows.layout.source.columns for rows in (ours, theirs)
            )
            shared = sorted(header for _, header in terms[0] & terms[1] if header)
            if (wide or (read and shared)) and (both := _held_by(ours, theirs)).any():
                what = "these rows" if wide else f"{quoted(shared[0])} of these rows"
                raise Refusal(
                    f"{ours.where(ours.frame[both])}: the measures {one!r} and {other!r} both take {what}, "
                    "which would count twice. Give each its own `columns` or `where`."
                )


def _held_by(ours: Rows, theirs: Rows) -> np.ndarray:
    """Which of our rows are also among theirs."""

    def place(rows: Rows, file: int) -> tuple[object, ...]:
        table = rows.files[file].table
        return table.name, table.sheet, table.first_row, rows.layout.source.range

    held = np.zeros(len(ours.frame), bool)
    for file, rows in theirs.frame.groupby("_file")["_row"]:
        for same in (own for own in range(len(ours.files)) if place(ours, own) == place(theirs, file)):
            held |= ((ours.frame["_file"] == same) & ours.frame["_row"].isin(rows)).to_numpy()
    return held


def mention_rows_of_no_measure(
    measures: dict[str, Rows],
    others: list[Rows],
    claims: ClaimsSource,
    read: Callable[[ClaimsSource], Rows | None],
    findings: Findings,
) -> None:
    """Where every measure picks its rows with `where`, the rows that none picks, nor any of `others`."""
    own = [rows for rows in measures.values() if _place(rows.layout.source) == _place(claims)]
    if not own or any(rows.layout.source.where == claims.where for rows in own):
        return
    source = own[0].layout.source
    assert isinstance(source, ClaimsSource)
    if (whole := read(source.model_copy(update={"where": claims.where}))) is None:
        return
    left = whole.frame[~np.any([_held_by(whole, rows) for rows in (*own, *others)], axis=0)]
    if len(left):
        keys = {key for rows in own for key in rows.layout.source.where} - claims.where.keys()
        findings.warn(
            "rows_of_no_measure",
            f"{len(left):,} rows of the claims extract belong to no measure, and are left out. They are "
            f"{replace(whole, frame=left).where(left)}. Add their "
            f"{' and '.join(map(quoted, sorted(keys)))} to a "
            "measure's `where`, or keep only the others with `where` under [claims].",
        )


def _place(source: object) -> tuple[object, ...]:
    return tuple(getattr(source, key) for key in ("path", "query", "sheet", "range"))
