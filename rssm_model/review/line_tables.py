"""A line's output tables, with the line, its segments and its origins written out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar, first_day
from rssm_model.review import totals
from rssm_model.review.line_result import LineResult
from rssm_model.triangles import Experience
from schemas.base import BASES

# Always written, even when empty, and held to a contract.
FIXED_TABLES = ("triangles", "loss_ratios", "cv", "methods", "reserves")

NamedTables = Iterable[tuple[str, pd.DataFrame]]


def line_tables(result: LineResult) -> dict[str, pd.DataFrame]:
    """Every table of the line, and each measure's own under `measure_<name of the table>`."""
    tables = keyed_tables(_indexed_tables(result), result.experience)
    of_measures = [
        (f"measure_{name}", table.assign(measure=measure)[["line", "measure", *table.columns[1:]]])
        for measure, own in result.measures.items()
        for name, table in line_tables(own).items()
    ]
    return tables | stacked(of_measures)


def keyed_tables(tables: NamedTables, experience: Experience) -> dict[str, pd.DataFrame]:
    """No table mixes levels: the rows for the whole line (`segment_index` -1) go to `line_<name>`."""
    parts = []
    for name, table in tables:
        whole = table["segment_index"] < 0 if "segment_index" in table else pd.Series(False, table.index)
        if whole.any():
            parts.append((f"line_{name}", with_keys(table[whole].drop(columns="segment_index"), experience)))
        if not whole.all() or name in FIXED_TABLES:
            parts.append((name, with_keys(table[~whole], experience)))
    return stacked(parts)


def stacked(tables: NamedTables) -> dict[str, pd.DataFrame]:
    """The tables that share a name, one below the other."""
    by_name = defaultdict(list)
    for name, table in tables:
        by_name[name].append(table)
    return {name: pd.concat(parts, ignore_index=True) for name, parts in by_name.items()}


def with_keys(table: pd.DataFrame, experience: Experience) -> pd.DataFrame:
    """`segment_index` and `origin_index` replaced by the line, the segment columns and the origin."""
    keys: dict[str, object] = {}
    if "segment_index" in table:
        for depth, level in enumerate(experience.levels):
            names = np.array([path[depth] for path in experience.segments], dtype=object)
            keys[level] = names[table["segment_index"].to_numpy(int)]
    if "origin_index" in table:
        index = table["origin_index"].to_numpy(int)
        labels = origin_keys(experience.origins[0] + experience.calendar.step * index, experience.calendar)
        keys |= {name: np.where(index >= 0, values, "") for name, values in labels.items()}
    return after_keys(
        experience.line, keys, table.drop(columns=["segment_index", "origin_index"], errors="ignore")
    )


def after_keys(line: str, keys: dict[str, object], values: pd.DataFrame) -> pd.DataFrame:
    """A segment level may have any name, so a column of ours that shares it gives way."""
    renamed = values.drop(columns="line", errors="ignore").rename(columns={name: f"{name}_" for name in keys})
    return pd.concat([pd.DataFrame({"line": line, **keys}, index=values.index), renamed], axis=1)


def origin_keys(months: np.ndarray, calendar: Calendar) -> dict[str, np.ndarray]:
    unique, position = np.unique(months, return_inverse=True)
    return {
        "origin": np.array([calendar.label(month) for month in unique], dtype=object)[position],
        "origin_start": np.array([first_day(month).isoformat() for month in unique], dtype=object)[position],
    }


def _indexed_tables(result: LineResult) -> Iterator[tuple[str, pd.DataFrame]]:
    experience = result.experience
    yield "triangles", _triangles(experience)
    yield "reserves", totals.reserves(result)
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
