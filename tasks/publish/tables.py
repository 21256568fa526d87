"""The output tables: results with their keys written out, as CSV."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

from reports_templates.content import StudyContent
from rssm_model.grid.periods import Calendar, first_day
from rssm_model.review import totals
from rssm_model.review.line_result import LineResult
from rssm_model.triangles import Experience
from schemas.base import BASES
from schemas.contracts import check_output

_FIXED = ("triangles", "loss_ratios", "cv", "methods", "reserves")
_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")


def output_tables(content: StudyContent) -> dict[str, pd.DataFrame]:
    """No table mixes levels: rows for a whole line go to `line_<name>`, and for the book to `book_<name>`."""
    parts = defaultdict(list)
    for line, result in content.results.items():
        for name, table in _line_tables(result, content.review.profitability[line]):
            whole = table["segment_index"] < 0 if "segment_index" in table else pd.Series(False, table.index)
            if whole.any():
                parts[f"line_{name}"].append(
                    with_keys(table[whole].drop(columns="segment_index"), result.experience)
                )
            if not whole.all() or name in _FIXED:
                parts[name].append(with_keys(table[~whole], result.experience))
    levels, calendar = content.study.study.segments, content.calendar
    for line, moved in content.review.movements.items():
        paths = [json.loads(segment) for segment in moved["segment"]]
        keys: dict[str, Any] = {level: [path[depth] for path in paths] for depth, level in enumerate(levels)}
        keys |= _origin_keys(moved["origin"].to_numpy(), calendar)
        parts["movement"].append(_joined(line, keys, moved.drop(columns=["segment", "origin"])))
    tables = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
    for name in tables.keys() & set(_FIXED):
        check_output(name, tables[name])
    if len(content.review.lines):
        tables["line_summary"] = content.review.lines.set_index("line").reset_index()
    if content.review.book is not None:
        tables["book_summary"] = content.review.book
    notes = pd.DataFrame([vars(note) for note in content.notes], columns=["line", "level", "code", "message"])
    return tables | {"checks": content.checks, "reconciliation": content.reconciliation, "notes": notes}


def with_keys(table: pd.DataFrame, experience: Experience) -> pd.DataFrame:
    """`segment_index` and `origin_index` replaced by the line, the segment columns and the origin."""
    keys: dict[str, object] = {}
    if "segment_index" in table:
        for depth, level in enumerate(experience.levels):
            names = np.array([path[depth] for path in experience.segments], dtype=object)
            keys[level] = names[table["segment_index"].to_numpy(int)]
    if "origin_index" in table:
        index = table["origin_index"].to_numpy(int)
        labels = _origin_keys(experience.origins[0] + experience.calendar.step * index, experience.calendar)
        keys |= {name: np.where(index >= 0, values, "") for name, values in labels.items()}
    return _joined(
        experience.line, keys, table.drop(columns=["segment_index", "origin_index"], errors="ignore")
    )


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8, text in quotes, and each number in the shortest form that reads back the same."""
    written = table.rename(columns=_inert)
    for name, column in written.items():
        if not pd.api.types.is_numeric_dtype(column):
            risky = {text: safe for text in column.dropna().unique() if (safe := _inert(text)) != text}
            written[name] = column.replace(risky) if risky else column
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        pyarrow.csv.write_csv(pyarrow.Table.from_pandas(written, preserve_index=False), file)


def _inert(text: object) -> object:
    """A spreadsheet would run text that starts like a formula; an apostrophe before it keeps it text."""
    if (
        isinstance(text, str)
        and text.lstrip().startswith(("=", "+", "-", "@"))
        and not _NUMBER.fullmatch(text)
    ):
        return f"'{text}"
    return text


def _joined(line: str, keys: dict[str, object], values: pd.DataFrame) -> pd.DataFrame:
    """A segment level may have any name, so a column of ours that shares it gives way."""
    renamed = values.drop(columns="line", errors="ignore").rename(columns={name: f"{name}_" for name in keys})
    return pd.concat([pd.DataFrame({"line": line, **keys}, index=values.index), renamed], axis=1)


def _origin_keys(months: np.ndarray, calendar: Calendar) -> dict[str, np.ndarray]:
    unique, position = np.unique(months, return_inverse=True)
    return {
        "origin": np.array([calendar.label(month) for month in unique], dtype=object)[position],
        "origin_start": np.array([first_day(month).isoformat() for month in unique], dtype=object)[position],
    }


def _line_tables(result: LineResult, profitability: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    experience = result.experience
    yield "triangles", _triangles(experience)
    yield "reserves", totals.reserves(result)
    yield "profitability", profitability
    extras: list[tuple[dict[str, str], dict[str, pd.DataFrame]]] = [({}, result.selection.tables)]
    for basis, fit in result.fits.items():
        yield (
            "loss_ratios",
            _labelled(_loss_ratios(experience, fit.observed, fit.weight, fit.fitted), basis=basis),
        )
        extras.append(({"basis": basis}, {"cv": fit.cv, "changes": fit.changes, **fit.tables}))
        extras.append(({"basis": basis}, result.developed[basis].tables))
    for estimate in result.estimates:
        labels = {"method": estimate.method, "basis": estimate.basis}
        extras.append(
            (labels, {"methods": totals.by_origin(experience, ultimate=estimate.ultimate), **estimate.tables})
        )
    if result.ranges:
        extras.append(({}, {"ranges": result.ranges.summary, **result.ranges.tables}))
    if result.cash_flows:
        extras.append(({}, {"cash_flows": result.cash_flows.payments}))
    for labels, tables in extras:
        yield from ((name, _labelled(table, **labels)) for name, table in tables.items())


def _labelled(table: pd.DataFrame, **labels: str) -> pd.DataFrame:
    return table.assign(**labels)[[*labels, *(name for name in table if name not in labels)]]


def _triangles(experience: Experience) -> pd.DataFrame:
    booked = experience.booked
    known = (
        np.any([~np.isnan(triangles) for triangles in booked.values()], axis=0)
        & experience.present[..., None]
    )
    segment, origin, age = np.nonzero(known)
    amounts: dict[str, Any] = {basis: booked[basis][known] if basis in booked else np.nan for basis in BASES}
    return pd.DataFrame(
        {"segment_index": segment, "origin_index": origin, "age": experience.ages[age], **amounts}
    )


def _loss_ratios(
    experience: Experience, observed: np.ndarray, weight: np.ndarray, fitted: np.ndarray
) -> pd.DataFrame:
    horizon = ((0, 0), (0, fitted.shape[1] - observed.shape[1]))
    shown = np.pad(experience.present, horizon, constant_values=True)
    segment, origin = np.nonzero(shown)
    entered = {"observed": observed, "weight": weight}
    columns = {
        name: np.pad(values, horizon, constant_values=np.nan)[shown] for name, values in entered.items()
    }
    return pd.DataFrame(
        {"segment_index": segment, "origin_index": origin, **columns, "fitted": fitted[shown]}
    )
