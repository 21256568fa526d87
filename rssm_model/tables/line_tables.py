"""A line's output tables, with the line, its segments and its origins written out."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.exhibits.tables import exhibit_tables
from rssm_model.exhibits.textbook import from_textbook
from rssm_model.grid.periods import Calendar, first_day
from rssm_model.triangles import Experience
from rssm_model.valuation import totals
from rssm_model.valuation.line_result import LineResult

# Always written, even when empty, and held to a contract.
FIXED_TABLES = ("triangles", "loss_ratios", "cv", "methods", "reserves")

_OF_THE_LINE = ("reserves", "from_textbook", "overrides", "line_sensitivities")

NamedTables = Iterable[tuple[str, pd.DataFrame]]


def line_tables(result: LineResult) -> dict[str, pd.DataFrame]:
    """Every table of the line, and each measure's own under `measure_<name of the table>`."""
    tables = keyed_tables(_indexed_tables(result), result.experience)
    of_measures = [
        (f"measure_{name}", after_keys(result.line, {"measure": measure}, table, without=["measure"]))
        for measure, own in list(result.by_measure.items())[1:]
        for name, table in keyed_tables(_model_tables(own), own.experience).items()
    ]
    return tables | stacked(of_measures)


def keyed_tables(tables: NamedTables, experience: Experience) -> dict[str, pd.DataFrame]:
    """No table mixes levels: the rows for the whole line (`segment_index` -1) go to `line_<name>`."""
    alike = defaultdict(list)  # keyed together, since pandas is slow over many small tables
    for name, table in tables:
        alike[name, tuple(table)].append(table)
    parts = []
    for (name, columns), group in alike.items():
        table = pd.concat(group, ignore_index=True) if len(group) > 1 else group[0]
        whole = (
            table["segment_index"].to_numpy() < 0
            if "segment_index" in columns
            else np.zeros(len(table), bool)
        )
        if whole.any():
            parts.append((f"line_{name}", with_keys(table[whole].drop(columns="segment_index"), experience)))
        if not whole.all() or name in FIXED_TABLES:
            parts.append((name, with_keys(table[~whole] if whole.any() else table, experience)))
    return stacked(parts)


def stacked(tables: NamedTables) -> dict[str, pd.DataFrame]:
    """The tables that share a name, one below the other."""
    by_name = defaultdict(list)
    for name, table in tables:
        by_name[name].append(table)
    return {
        name: parts[0].reset_index(drop=True) if len(parts) == 1 else pd.concat(parts, ignore_index=True)
        for name, parts in by_name.items()
    }


def with_keys(table: pd.DataFrame, experience: Experience) -> pd.DataFrame:
    """`segment_index` and `origin_index` replaced by the line, the segment columns and the origin."""
    keys: dict[str, object] = {}
    if "segment_index" in table:
        for depth, level in enumerate(experience.levels):
            names = pd.array([path[depth] for path in experience.segments], dtype="str")
            keys[level] = names.take(table["segment_index"].to_numpy(int))
    if "origin_index" in table:
        index = table["origin_index"].to_numpy(int)
        months = np.where(index < 0, -1, experience.origins[0] + experience.calendar.step * index)
        keys |= origin_keys(months, experience.calendar)
    return after_keys(experience.line, keys, table, without=("segment_index", "origin_index"))


def after_keys(
    line: str, keys: dict[str, Any], values: pd.DataFrame, without: Collection[str] = ()
) -> pd.DataFrame:
    """A segment level may have any name, so a column of ours that shares it gives way."""
    columns = {
        f"{name}_" if name in keys else name: column.array
        for name, column in values.items()
        if name != "line" and name not in without
    }
    lines = pd.array([line], dtype="str").take(np.zeros(len(values), int))
    return pd.DataFrame({"line": lines, **keys, **columns}, index=values.index, copy=False)


def origin_keys(months: np.ndarray, calendar: Calendar) -> dict[str, Any]:
    """The columns `origin` and `origin_start` for first months; empty text for -1, which is all origins."""
    unique, position = np.unique(months, return_inverse=True)
    writers = {"origin": calendar.label, "origin_start": lambda month: first_day(month).isoformat()}
    return {
        name: pd.array([write(month) if month >= 0 else "" for month in unique], dtype="str").take(position)
        for name, write in writers.items()
    }


def _indexed_tables(result: LineResult) -> Iterator[tuple[str, pd.DataFrame]]:
    experience = result.experience
    yield "triangles", experience.observed_cells()
    yield "reserves", totals.reserves(result)
    yield "from_textbook", from_textbook(result)
    yield from exhibit_tables(result)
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
        rows = totals.by_origin(experience, ultimate=estimate.ultimate)
        extras.append(
            (labels, {"methods": rows.assign(adjusted_factors=estimate.adjusted), **estimate.tables})
        )
    if result.ranges:
        extras.append(({}, {"ranges": result.ranges.summary, **result.ranges.tables}))
    if result.cash_flows:
        extras.append(({}, {"cash_flows": result.cash_flows.payments}))
    for labels, tables in extras:
        yield from ((name, _labelled(table, **labels)) for name, table in tables.items())


def _model_tables(measure: LineResult) -> Iterator[tuple[str, pd.DataFrame]]:
    """A measure's reserves, with their true sign, are in measures.csv, and its overrides in the line's."""
    return ((name, table) for name, table in _indexed_tables(measure) if name not in _OF_THE_LINE)


def _labelled(table: pd.DataFrame, **labels: str) -> pd.DataFrame:
    if not labels:
        return table
    columns = {name: column.array for name, column in table.items() if name not in labels}
    return pd.DataFrame({**labels, **columns}, index=table.index, copy=False)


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
