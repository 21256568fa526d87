"""Tables for the page. Rows are joined here: a book has too many cells for a template loop."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from reports_templates import formats
from rssm_model.arrays import Floats

# Columns in one block of a triangle, so that it fits the page and the paper without scrolling.
_BLOCK = 10


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    write: Callable[[Any], str] | None = None  # None for text, which is aligned left


def table(rows: pd.DataFrame, columns: Sequence[Column], total: pd.DataFrame | None = None) -> Markup:
    """A sortable table. A column with nothing in it is left out."""
    columns = [column for column in columns if column.key in rows and rows[column.key].notna().any()]
    if not columns:
        return Markup()
    head = "".join(f"<th{_alignment(column)} scope=col>{escape(column.heading)}</th>" for column in columns)
    foot = (
        ""
        if total is None
        else f"<tfoot>{_rows(total.reindex(columns=[c.key for c in columns]), columns)}</tfoot>"
    )
    body = f"<thead><tr>{head}</tr></thead><tbody>{_rows(rows, columns)}</tbody>{foot}"
    return Markup(f'<div class="table"><table class="sortable">{body}</table></div>')


def plain_table(rows: pd.DataFrame) -> Markup:
    """Any frame, headed by its own column names."""

    def writer(column: pd.Series) -> Callable[[Any], str] | None:
        if pd.api.types.is_bool_dtype(column):
            return lambda value: "yes" if value else "no"
        if pd.api.types.is_integer_dtype(column):
            return formats.number
        if pd.api.types.is_float_dtype(column):
            return lambda value: formats.number(value, ",.0f" if abs(value) >= 1e4 else ",.4g")
        return None

    return table(rows, [Column(name, formats.label(name), writer(rows[name])) for name in rows])


def triangle(values: Floats, rows: Sequence[str], ages: Iterable[int], write: Callable[[Any], str]) -> Markup:
    """(rows, ages) in blocks of ages; each block has only the rows with something in it."""
    blocks, ages = [], list(ages)
    for start in range(0, len(ages), _BLOCK):
        block = values[:, start : start + _BLOCK]
        known = ~np.isnan(block)
        body = "".join(
            f"<tr><th>{escape(name)}"
            + "".join(f"<td>{write(cell)}" for cell in row[: np.flatnonzero(seen)[-1] + 1].tolist())
            for name, row, seen in zip(rows, block, known, strict=True)
            if seen.any()
        )
        head = "".join(f"<th>{age}" for age in ages[start : start + _BLOCK]) + "<th>" * (
            _BLOCK - block.shape[1]
        )
        if body:
            grid = f'<table class="triangle"><thead><tr><th>Age{head}<tbody>{body}</table>'
            blocks.append(f'<div class="table">{grid}</div>')
    return Markup("".join(blocks))


def link(anchor: str, words: str) -> Markup:
    return Markup('<a href="#{}">{}</a>').format(anchor, words)


def _alignment(column: Column) -> str:
    return "" if column.write else " class=text"


def _rows(rows: pd.DataFrame, columns: Sequence[Column]) -> str:
    def cells(column: Column) -> list[str]:
        values, write = rows[column.key].tolist(), column.write or formats.text
        return [
            f"<td{_alignment(column)}>{escape(value if isinstance(value, str) else write(value))}"
            for value in values
        ]

    return "".join(f"<tr>{''.join(row)}" for row in zip(*map(cells, columns), strict=True))


def markup_column(values: Iterable[Markup | str], index: pd.Index) -> pd.Series:
    """pandas would turn markup back into plain text, to be escaped again, unless told to keep objects."""
    return pd.Series(list(values), index=index, dtype=object)
