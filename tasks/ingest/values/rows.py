"""An extract's typed rows, from however many files, each knowing where it came from."""

import filecmp
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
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
from tasks.ingest.limits import MAX_LINES, MAX_ROWS, too_many_rows
from tasks.ingest.readers.database import mention_the_days
from tasks.ingest.readers.formats import open_file, open_query
from tasks.ingest.readers.frames import open_frame
from tasks.ingest.readers.sources import named_files
from tasks.ingest.readers.table import NoRows, Table
from tasks.ingest.values import exact
from tasks.ingest.values.case_rows import with_reported_rows
from tasks.ingest.values.headers import AGE_PREFIX, EVALUATION_PREFIX, Layout, kind_of
from tasks.ingest.values.labels import trimmed
from tasks.ingest.values.meaning.sample import FOR_TESTS, Sample, some_claims
from tasks.ingest.values.meaning.verdict import judge_meaning
from tasks.ingest.values.parsing import ParsedTable, parse_table
from tasks.ingest.values.row_filter import judge_filter


@dataclass(frozen=True)
class Rows:
    """`frame` has the layout's columns, with `_file` and `_row` to say where each row lies."""

    layout: Layout
    files: list[ParsedTable]
    frame: pd.DataFrame
    # What `where` did not keep: for each line, the number of `rows` and the sum of each amount.
    left_out: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["line", "rows"]))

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
    files, empty = [], list[str]()
    for table in _tables(layout, folder, valuation, empty, findings):
        with findings.gathering(), _noting(empty):
            if parsed := parse_table(table, layout, calendar, valuation, findings):
                files.append(parsed)
    if not files:
        findings.problems += empty
    if len(findings.problems) > before:
        return None
    for problem in empty:
        findings.warn("empty_part", f"{problem} The other parts were read. Is it complete?")
    if source.where or source.void:
        judge_filter(
            [file.filtered for file in files], sum(len(file.frame) for file in files), layout, findings
        )
    left_out = _left_out(files)
    frame = with_reported_rows(_joined(files, layout), layout, files[0].table.name)
    if len(frame) > MAX_ROWS:
        raise Refusal(too_many_rows(f"The {layout.extract} extract"))
    if (count := len(frame["line"].cat.categories)) > MAX_LINES:
        raise Refusal(
            f"{files[0].table.name} has {count:,} lines of business, above the limit of {MAX_LINES:,}. "
            f"Is {layout.header_for('line')!r} the right column?"
        )
    names = list(dict.fromkeys(file.table.name for file in files))
    name = names[0] + (f" and {counted(len(names) - 1, 'more file')}" if names[1:] else "")
    headers = {ours: files[0].table.header[at].strip() for ours, at in files[0].positions.items()}
    sample = Sample(layout, name, headers, frame, some_claims(frame, layout), valuation, findings)
    judge_meaning(sample, [file.table.name for file in files])
    if len(findings.problems) > before:
        return None
    frame = frame.drop(columns=[name for name in frame if name.startswith(FOR_TESTS)])
    return Rows(_with_age_unit(layout, files), files, frame, left_out)


@contextmanager
def _noting(empty: list[str]) -> Iterator[None]:
    """A branch or a month may have no movement, so an empty part is refused only if all are."""
    try:
        yield
    except NoRows as refusal:
        empty += refusal.problems


def _tables(
    layout: Layout, folder: Path, valuation: date, empty: list[str], findings: Findings
) -> Iterator[Table]:
    source = layout.source
    if source.frame is not None:
        yield open_frame(source.frame, str(source.path))
    elif source.query:
        yield (table := open_query(source, f"The {layout.extract} query", valuation))
        mention_the_days(source, table.name, valuation, findings)
    names = named_files(source, folder, valuation)
    copies, has_rows = _copies(names), set[Path]()
    for path, name in names.items():
        if copies.get(path) in has_rows:
            _judge_copy(name, names[copies[path]], layout, findings)
            continue
        with findings.gathering(), _noting(empty):
            tables = open_file(path, name, source, layout, findings)
            has_rows.add(path)
            yield from tables


def _left_out(files: list[ParsedTable]) -> pd.DataFrame:
    frames = [file.left_out.astype({"line": str}) for file in files if file.left_out is not None]
    rows = pd.concat(frames) if frames else pd.DataFrame({"line": pd.Series(dtype="str")})
    amounts = [name for name in rows if kind_of(name) == "amount"]
    records = [
        {"line": line, "rows": len(own)} | {name: exact.total(own[name].to_numpy()) for name in amounts}
        for line, own in rows.groupby("line")
    ]
    return pd.DataFrame(records, columns=["line", "rows", *amounts])


def _with_age_unit(layout: Layout, files: list[ParsedTable]) -> Layout:
    """Ages written as "Year 1" or "Q1" need no `age_unit`."""
    written = {unit for file in files for unit in file.age_units}
    if len(units := written | ({layout.source.age_unit} if layout.source.age_unit else set())) > 1:
        raise Refusal(
            f"{files[0].table.name}: the ages are written in {some(sorted(written))}, so cannot all be in "
            f"{min(units - {min(written)})}. Write them in one unit, which `age_unit` must not contradict."
        )
    if not written:
        return layout
    return replace(layout, source=layout.source.model_copy(update={"age_unit": written.pop()}))


def _copies(names: dict[Path, str]) -> dict[Path, Path]:
    """Each file that is the same as an earlier one, with that one."""
    copies: dict[Path, Path] = {}
    sizes = {path: path.stat().st_size for path in names}
    for first, second in combinations(names, 2):
        if (
            second not in copies
            and sizes[first] == sizes[second]
            and filecmp.cmp(first, second, shallow=False)
        ):
            copies[second] = first
    return copies


def _judge_copy(copy: str, first: str, layout: Layout, findings: Findings) -> None:
    if layout.source.duplicates == "drop":
        findings.warn("duplicate_file", f"{copy} is a copy of {first} and was left out.")
    else:
        fix = layout.setting('duplicates = "drop"')
        findings.problems.append(f"{copy} is a copy of {first}. Remove it, or set {fix}.")


def _joined(files: list[ParsedTable], layout: Layout) -> pd.DataFrame:
    frames, names = [], []
    for number, parsed in enumerate(files):
        frame, parsed.frame, parsed.left_out = parsed.frame, pd.DataFrame(), None
        if len(frame):
            frame["_file"] = np.int16(number)
            frames.append(frame)
            names.append(parsed.table.name)
    if len(frames) == 1:
        return frames[0]
    columns = sorted({name for frame in frames for name in frame})
    dispensable = layout.dispensable(columns)
    for name in columns:
        lacking = [file for file, frame in zip(names, frames, strict=True) if name not in frame]
        unknown_is_allowed = layout.source.layout == "triangle" and layout.kind(name) == "amount"
        if not lacking and isinstance(frames[0][name].dtype, pd.CategoricalDtype):
            categories = union_categoricals([frame[name].array[:0] for frame in frames], sort_categories=True)
            for frame in frames:
                frame[name] = frame[name].cat.set_categories(categories.categories)
        elif not lacking or unknown_is_allowed or name.startswith((AGE_PREFIX, EVALUATION_PREFIX)):
            continue
        elif name == "_prior":
            frames = [frame if name in frame else frame.assign(_prior=False) for frame in frames]
        elif name in dispensable or name.startswith(FOR_TESTS):
            frames = [frame.drop(columns=name, errors="ignore") for frame in frames]
        else:
            fix = layout.setting(f'columns = {{ {name} = "" }}')
            raise Refusal(
                f"{some(lacking)}: there is no column {layout.header_for(name)!r}, which the extract's other "
                f"files have. Add it, or ignore it everywhere with {fix}."
            )
    return pd.concat(frames, ignore_index=True)
