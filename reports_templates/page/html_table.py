"""Tables for the page. Rows are joined here: a book has too many cells for a template loop."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from reports_templates import formats
from rssm_model.arrays import Floats

# Columns in one block of a triangle, so that it fits the page and the paper without scrolling.
BLOCK = 10

# Lists by column are quicker, for many small tables.
Rows: TypeAlias = pd.DataFrame | Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    write: Callable[[Any], str] | None = None  # None for text, which is aligned left


def table(rows: Rows, columns: Sequence[Column], total: Rows | None = None) -> Markup:
    """A sortable table. A column with nothing in it is left out."""
    cells = [(column, _cells(rows, column)) for column in columns]
    cells = [(column, texts) for column, texts in cells if any(texts)]
    if not cells:
        return Markup()
    head = "".join(f"<th{_alignment(column)} scope=col>{escape(column.heading)}</th>" for column, _ in cells)
    foot = ""
    if total is not None:
        foot = f"<tfoot>{_joined([(column, _cells(total, column) or ['']) for column, _ in cells])}</tfoot>"
    body = f"<thead><tr>{head}</tr></thead><tbody>{_joined(cells)}</tbody>{foot}"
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


def triangle(
    values: Floats,
    rows: Sequence[str],
    ages: Iterable[int],
    spec: str,
    cell_classes: np.ndarray | None = None,
    row_classes: Mapping[int, str] | None = None,
) -> Markup:
    """(rows, ages) in blocks of ages; each block has only the rows with something in it.

    `spec` is the format of the numbers. `cell_classes` has the shape of `values`, with "" for none.
    """
    ages, known = list(ages), ~np.isnan(values)
    texts = np.full(values.shape, "<td>", object)
    starts = ["<td>"] * int(known.sum())
    if cell_classes is not None:
        starts = [f"<td class={name}>" if name else "<td>" for name in cell_classes[known].tolist()]
    texts[known] = list(map(str.__add__, starts, formats.numbers(values[known], spec)))
    texts[np.isinf(values)] = "<td>–"
    looks = {row: f" class={name}" for row, name in (row_classes or {}).items()}
    heads = [f"<tr{looks.get(row, '')}><th>{escape(name)}" for row, name in enumerate(rows)]
    blocks = []
    for start in range(0, len(ages), BLOCK):
        block = slice(start, start + BLOCK)
        lengths = (known[:, block] * np.arange(1, len(ages[block]) + 1)).max(axis=1, initial=0).tolist()
        body = "".join(
            head + "".join(cells[:length])
            for head, cells, length in zip(heads, texts[:, block].tolist(), lengths, strict=True)
            if length
        )
        if body:
            head = "".join(f"<th>{age}" for age in ages[block]) + "<th>" * (BLOCK - len(ages[block]))
            grid = f'<table class="triangle"><thead><tr><th>Age{head}<tbody>{body}</table>'
            blocks.append(f'<div class="table">{grid}</div>')
    return Markup("".join(blocks))


def link(anchor: str, words: str) -> Markup:
    return Markup('<a href="#{}">{}</a>').format(anchor, words)


def markup_column(values: Iterable[Markup | str], index: pd.Index) -> pd.Series:
    """pandas would turn markup back into plain text, to be escaped again, unless told to keep objects."""
    return pd.Series(list(values), index=index, dtype=object)


def _alignment(column: Column) -> str:
    return "" if column.write else " class=text"


def _cells(rows: Rows, column: Column) -> list[str]:
    """Written and escaped. A writer of numbers gives nothing that needs escaping."""
    if column.key not in rows:
        return []
    values = rows[column.key]
    write = column.write or (lambda value: escape(formats.text(value)))
    listed = values.tolist() if isinstance(values, pd.Series) else values
    return [escape(value) if isinstance(value, str) else write(value) for value in listed]


def _joined(cells: Sequence[tuple[Column, list[str]]]) -> str:
    row = "<tr>" + "".join(f"<td{_alignment(column)}>{{}}" for column, _ in cells)
    return "".join(map(row.format, *(texts for _, texts in cells)))
