"""The book's output tables, and how they are written as CSV."""

import codecs
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow
import pyarrow.csv

from reports_templates.content import StudyContent
from rssm_model.tables.line_tables import (
    FIXED_TABLES,
    after_keys,
    line_tables,
    origin_keys,
    stacked,
)
from schemas.contracts import check_output

_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")


def output_tables(content: StudyContent) -> dict[str, pd.DataFrame]:
    """Every table by name. Rows for a whole line are in `line_<name>`, and for the book in `book_<name>`."""
    tables = stacked(_tables_of_lines(content)) | content.review.liability.tables | content.pricing.tables
    for name in tables.keys() & set(FIXED_TABLES):
        check_output(name, tables[name])
    if len(content.review.lines):
        tables["line_summary"] = content.review.lines.set_index("line").reset_index()
    if content.review.book is not None:
        tables["book_summary"] = content.review.book
    notes = pd.DataFrame([vars(note) for note in content.notes], columns=["line", "level", "code", "message"])
    return tables | {"checks": content.checks, "reconciliation": content.reconciliation, "notes": notes}


def _tables_of_lines(content: StudyContent) -> Iterator[tuple[str, pd.DataFrame]]:
    review, levels = content.review, content.study.study.segments
    for result in content.results.values():
        yield from line_tables(result).items()
    for line, moved in review.movements.items():
        paths = [json.loads(segment) for segment in moved["segment"]]
        keys: dict[str, Any] = {level: [path[depth] for path in paths] for depth, level in enumerate(levels)}
        keys |= origin_keys(moved["origin"].to_numpy(), content.calendar)
        yield "movement", after_keys(line, keys, moved.drop(columns=["segment", "origin"]))


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8, text in quotes, and each number in the shortest form that reads back the same."""
    written = table.rename(columns=_inert)
    for name, column in written.items():
        if not pd.api.types.is_numeric_dtype(column):
            risky = {text: safe for text in column.dropna().unique() if (safe := _inert(text)) != text}
            written[name] = column.replace(risky) if risky else column
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(codecs.BOM_UTF8)  # without it, Excel reads the file in the machine's code page
        pyarrow.csv.write_csv(pyarrow.Table.from_pandas(written, preserve_index=False), file)


def as_written(text: str) -> str:
    """Text from one of our own files, without the apostrophe that kept it from running as a formula."""
    return text[1:] if _inert(text[1:]) == text else text


def _inert(text: object) -> object:
    """A spreadsheet would run text that starts like a formula; an apostrophe before it keeps it text."""
    if (
        isinstance(text, str)
        and text.lstrip().startswith(("=", "+", "-", "@"))
        and not _NUMBER.fullmatch(text)
    ):
        return f"'{text}"
    return text
