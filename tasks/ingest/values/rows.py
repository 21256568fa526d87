"""An extract's typed rows, from however many files, each knowing where it came from."""

import filecmp
from dataclasses import dataclass
from datetime import date
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import union_categoricals

from rssm_model.grid.periods import Calendar
from schemas.refusal import Refusal
from tasks.ingest.findings import Findings, counted, some
from tasks.ingest.limits import MAX_LINES, MAX_ROWS
from tasks.ingest.readers.formats import open_file, open_query
from tasks.ingest.readers.sources import extract_files
from tasks.ingest.values.headers import AGE_PREFIX, Layout, kind_of
from tasks.ingest.values.labels import trimmed
from tasks.ingest.values.parsing import ParsedTable, parse_table


@dataclass(frozen=True)
class Rows:
    """`frame` has the layout's columns, with `_file` and `_row` to say where each row lies."""

    layout: Layout
    files: list[ParsedTable]
    frame: pd.DataFrame

    def where(self, rows: pd.DataFrame, column: str | None = None) -> str:
        places = [
            self.files[file].table.where(
                np.unique(numbers).tolist(), self.files[file].positions.get(column or "")
            )
            for file, numbers in rows.groupby("_file")["_row"]
        ]
        return "; ".join(places[:3]) + (
            f"; and {counted(len(places) - 3, 'more file')}" if places[3:] else ""
        )

    def unused_cells(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The text of these rows in the columns that the study does not use."""
        pieces = []
        for file, numbers in rows.groupby("_file")["_row"]:
            table, used = self.files[file].table, self.files[file].positions.values()
            unused = [at for at in range(len(table.header)) if at not in used]
            loaded = table.load(dict.fromkeys(unused, "id")) if unused else {}
            cells = {
                table.header[at].strip(): trimmed(
                    column.take(numbers.to_numpy()).cast(pa.string())
                ).to_numpy()
                for at, column in loaded.items()
            }
            pieces.append(pd.DataFrame(cells, index=numbers.index, dtype="str"))
        return pd.concat(pieces).fillna("").loc[rows.index]


def read_rows(
    layout: Layout, folder: Path, calendar: Calendar, valuation: date, findings: Findings
) -> Rows | None:
    """None if any file has a problem, which is then among the findings."""
    layout.refuse_unknown_names()
    source, before = layout.source, len(findings.problems)
    paths = extract_files(source, folder, valuation)
    names = {
        path: (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix() for path in paths
    }
    files = []
    for path in _without_copies(names, layout, findings) if paths else (None,):
        with findings.gathering():
            if path is None:
                table = open_query(source, f"The {layout.extract} query", valuation)
            else:
                table = open_file(path, names[path], source, layout.score, findings)
            if parsed := parse_table(table, layout, calendar, valuation, findings):
                files.append(parsed)
    if len(findings.problems) > before:
        return None
    frame = _joined(files, layout)
    if len(frame) > MAX_ROWS:
        raise Refusal(f"The {layout.extract} extract has more than {MAX_ROWS:,} rows; sum them by month.")
    if (count := len(frame["line"].cat.categories)) > MAX_LINES:
        raise Refusal(
            f"{files[0].table.name} has {count:,} lines of business, above the limit of {MAX_LINES:,}. "
            f"Is {layout.header_for('line')!r} the right column?"
        )
    return Rows(layout, files, frame)


def _without_copies(names: dict[Path, str], layout: Layout, findings: Findings) -> list[Path]:
    copies: dict[Path, Path] = {}
    sizes = {path: path.stat().st_size for path in names}
    for first, second in combinations(names, 2):
        if (
            second not in copies
            and sizes[first] == sizes[second]
            and filecmp.cmp(first, second, shallow=False)
        ):
            copies[second] = first
    for copy, first in copies.items():
        if layout.source.duplicates == "drop":
            findings.warn("duplicate_file", f"{names[copy]} is a copy of {names[first]} and was left out.")
        else:
            fix = layout.setting('duplicates = "drop"')
            findings.problems.append(f"{names[copy]} is a copy of {names[first]}. Remove it, or set {fix}.")
    return [path for path in names if path not in copies]


def _joined(files: list[ParsedTable], layout: Layout) -> pd.DataFrame:
    frames = []
    for number, parsed in enumerate(files):
        frame, parsed.frame = parsed.frame, pd.DataFrame()
        frame["_file"] = np.int16(number)
        if layout.source.line:
            frame["line"] = pd.Categorical.from_codes(
                np.zeros(len(frame), np.int8), [layout.source.line.strip()]
            )
        frames.append(frame)
    if len(frames) == 1:
        return frames[0]
    for name in sorted({name for frame in frames for name in frame}):
        lacking = [
            parsed.table.name for parsed, frame in zip(files, frames, strict=True) if name not in frame
        ]
        unknown_is_allowed = layout.source.layout == "triangle" and kind_of(name) == "amount"
        if lacking and not name.startswith(AGE_PREFIX) and not unknown_is_allowed:
            fix = layout.setting(f'columns = {{ {name} = "" }}')
            raise Refusal(
                f"{some(lacking)}: there is no column {layout.header_for(name)!r}, which the extract's other "
                f"files have. Add it, or ignore it everywhere with {fix}."
            )
        if not lacking and isinstance(frames[0][name].dtype, pd.CategoricalDtype):
            categories = union_categoricals([frame[name].array[:0] for frame in frames], sort_categories=True)
            for frame in frames:
                frame[name] = frame[name].cat.set_categories(categories.categories)
    return pd.concat(frames, ignore_index=True)
