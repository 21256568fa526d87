"""Both extracts, line by line, with the reconciliation of each."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa

from rssm_model.periods import Calendar, month_of
from schemas.base import BASES
from schemas.refusal import Refusal
from schemas.sources import PremiumSource
from schemas.study import Study
from tasks.extracts import IN_STUDY, READ, Extracts, LineExtract
from tasks.ingest.duplicates import subtotal_rows
from tasks.ingest.findings import Findings, nearest, quoted, some
from tasks.ingest.labels import lookalikes
from tasks.ingest.layouts import Layout
from tasks.ingest.line_work import AMOUNTS, LineWork, amounts_of, refuse_oversize
from tasks.ingest.movements import cumulative_cells, largest_movers
from tasks.ingest.premium import earned_premium, policy_premium
from tasks.ingest.rows import Rows, read_rows
from tasks.ingest.snapshots import flag_moves_between_lines, snapshot_movements
from tasks.ingest.sources import names_valuation
from tasks.ingest.transactions import transaction_movements
from tasks.ingest.triangle import as_long, triangle_cells, with_unknown_origins

_MAX_THREADS = 4  # each holds a copy of a line's rows
_Tables = tuple[pd.DataFrame | None, pd.DataFrame | None]


@dataclass(frozen=True)
class _Line:
    work: LineWork
    table: pd.DataFrame | None  # cells or premium; None if nothing is left by the valuation
    movers: pd.DataFrame | None


@dataclass(frozen=True)
class _Extract:
    rows: Rows
    lines: dict[str, _Line]
    no_line: list[dict[str, object]]  # the reconciliation of rows that belong to no line

    @property
    def through(self) -> date | None:
        return max((line.work.through for line in self.lines.values() if line.work.through), default=None)


def read_book(study: Study, folder: Path, valuation: date, files_of: date) -> Extracts:
    findings = Findings()
    calendar = Calendar(study.study.grain, study.study.year_end)
    read: list[_Extract] = []
    own_extract = names_valuation(study.premium)
    drawn_at = files_of if own_extract else study.study.valuation_date or files_of
    for source, build in (
        (study.claims, _claims),
        (_premium_source(study), partial(_premium, drawn_at=drawn_at)),
    ):
        with findings.gathering():
            if rows := read_rows(Layout(source, study.study.segments), folder, calendar, files_of, findings):
                read.append(_by_line(rows, study, calendar, valuation, build, findings))
                _refuse_if_short(read[-1], valuation)
    lines: dict[str, LineExtract] = {}
    if len(read) == 2:
        claims, premium = read
        names = sorted(claims.lines.keys() | premium.lines.keys())
        findings.problems += [
            f"[lines.{name}] matches no line in the extracts.{nearest(name, names)} They have {some(names)}."
            for name in study.lines
            if name not in names
        ]
        for name in names if not findings.problems else ():
            with findings.gathering():
                lines |= _paired(name, claims, premium, study, findings)
    if findings.problems:
        raise Refusal(dict.fromkeys(findings.problems))
    _mention_lookalikes(lines, study.study.segments, findings)
    if calendar.year_end != 12:
        findings.inform(
            "financial_year",
            f"Years close in month {calendar.year_end}. A year or quarter written in an extract, such as 2024 or "
            "2024Q1, is read as of the financial year that closes in 2024.",
        )
    notes = findings.notes + [
        note for extract in read for line in extract.lines.values() for note in line.work.findings.notes
    ]
    stated = [total for extract in read for file in extract.rows.files for total in file.stated_totals]
    return Extracts(
        lines,
        _reconciliation(read),
        tuple(dict.fromkeys(notes)),
        claims_through=claims.through.isoformat() if claims.through else None,
        premium_through=premium.through.isoformat() if premium.through else None,
        stated_totals=pd.DataFrame(stated, columns=["file", "column", "stated", "found"]) if stated else None,
    )


def _premium_source(study: Study) -> PremiumSource:
    """Premium in the claims' own triangle file is read as the claims are, and counts once an origin."""
    claims, premium = study.claims, study.premium
    same = (claims.path, claims.query) == (premium.path, premium.query) and premium.sheet in (
        None,
        claims.sheet,
    )
    if not same or claims.layout not in ("triangle", "wide") or premium.layout != "earned":
        return premium
    shared = ("line", *study.study.segments, "origin", "evaluation", "age")
    keys = ("line", "encoding", "delimiter", "decimal", "date_order", "sum_over", "age_unit")
    inherited = {key: getattr(claims, key) for key in keys if key not in premium.model_fields_set}
    columns = {name: header for name, header in claims.columns.items() if name in shared} | premium.columns
    return premium.model_copy(
        update=inherited | {"columns": columns, "repeated": premium.repeated is not False}
    )


def _by_line(
    rows: Rows,
    study: Study,
    calendar: Calendar,
    valuation: date,
    build: Callable[[pd.DataFrame, LineWork, Study], _Tables],
    findings: Findings,
) -> _Extract:
    no_line: list[dict[str, object]] = [
        {"item": sort, "rows": count} for file in rows.files for sort, count in file.stray.items()
    ]
    if (subtotal := subtotal_rows(rows, findings)).any():
        no_line.append({"item": "subtotal rows", "rows": int(subtotal.sum())})
        rows = replace(rows, frame=rows.frame[~subtotal])
    frame = (
        as_long(rows, calendar, findings) if rows.layout.source.layout in ("triangle", "wide") else rows.frame
    )
    if rows.layout.source.layout == "snapshots":
        flag_moves_between_lines(frame, valuation.toordinal(), findings)
    rows = replace(rows, frame=frame.iloc[:0].copy())

    def one_line(name: str) -> _Line:
        work = LineWork(name, rows, calendar, valuation, Findings(name))
        tables: _Tables = (None, None)
        with work.findings.gathering():
            tables = build(_counted_in(frame[(frame["line"] == name).to_numpy()], work), work, study)
        return _Line(work, *tables)

    names = sorted(frame["line"].unique())
    with ThreadPoolExecutor(min(pa.cpu_count(), _MAX_THREADS)) as pool:
        lines = dict(zip(names, pool.map(one_line, names), strict=True))
    findings.problems += [problem for line in lines.values() for problem in line.work.findings.problems]
    return _Extract(rows, lines, no_line)


def _counted_in(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    work.record(READ, len(frame), amounts_of(frame))
    return frame


def _claims(frame: pd.DataFrame, work: LineWork, study: Study) -> _Tables:
    cap = study.for_line(work.line).adjustments.claim_cap
    if cap is not None and "claim_id" not in frame:
        raise Refusal(
            f"Line {work.line!r} has a claim_cap, which needs transactions or snapshots with a claim_id column."
        )
    if study.claims.layout == "transactions":
        moves, runs = transaction_movements(frame, work), None
    elif study.claims.layout == "snapshots":
        moves, runs = snapshot_movements(frame, work) or (None, None)
    else:
        return triangle_cells(frame, work), None
    return (cumulative_cells(moves, work, cap, runs), largest_movers(moves, work)) if moves else (None, None)


def _premium(frame: pd.DataFrame, work: LineWork, study: Study, drawn_at: date) -> _Tables:
    if study.premium.layout == "policies":
        return policy_premium(frame, work), None
    return earned_premium(frame, work, drawn_at), None


def _refuse_if_short(extract: _Extract, valuation: date) -> None:
    if any(line.work.findings.problems for line in extract.lines.values()):
        return
    name, layout = some(file.table.name for file in extract.rows.files), extract.rows.layout.source.layout
    if all(line.table is None for line in extract.lines.values()):
        raise Refusal(f"{name}: no row is dated on or before the valuation, {valuation}.")
    if layout in ("snapshots", "triangle", "wide") and extract.through != valuation:
        raise Refusal(
            f"{name}: there is no evaluation at the valuation, {valuation}; the latest before it is "
            f"{extract.through}. Value the study at that date, or add the missing evaluation."
        )


def _paired(
    name: str, claims: _Extract, premium: _Extract, study: Study, findings: Findings
) -> dict[str, LineExtract]:
    """The line's cells and premium; nothing if it has neither by the valuation."""
    own, paid_for = claims.lines.get(name), premium.lines.get(name)
    cells, earned = (line.table if line else None for line in (own, paid_for))
    if cells is None and earned is None:
        return {}
    levels = list(study.study.segments)
    if earned is None:
        earned = _empty(levels, ["origin"], ["earned_premium"])
    if cells is None:
        cells = _empty(levels, ["origin", "age"], list(amounts_of(claims.rows.frame)))
    elif own and study.claims.layout in ("triangle", "wide"):
        cells = with_unknown_origins(cells, earned.sort_values([*levels, "origin"]), own.work)
    keys = pd.concat([cells[[*levels, "origin"]], earned[[*levels, "origin"]]])
    work = next(line.work for line in (own, paid_for) if line)
    periods = len(work.calendar.origins(keys["origin"].min(), month_of(work.valuation))) if len(keys) else 0
    if not periods:
        raise Refusal(
            f"Line {name!r} has no premium, and no cell a whole number of periods before the valuation."
        )
    refuse_oversize(name, len(keys[levels].drop_duplicates()) if levels else 1, periods)
    cells = cells.sort_values([*levels, "origin", "age"], ignore_index=True)
    earned = earned.sort_values([*levels, "origin"], ignore_index=True)
    return {name: LineExtract(cells, earned, own.movers if own else None)}


def _empty(levels: list[str], months: list[str], amounts: list[str]) -> pd.DataFrame:
    types = dict.fromkeys(levels, "str") | dict.fromkeys(months, "int64") | dict.fromkeys(amounts, "float64")
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})


def _mention_lookalikes(lines: dict[str, LineExtract], levels: tuple[str, ...], findings: Findings) -> None:
    columns = [("Lines", None, list(lines))] + [
        (f"Values of {level}", name, [*line.cells[level].unique(), *line.premium[level].unique()])
        for name, line in lines.items()
        for level in levels
    ]
    for what, line, names in columns:
        if groups := lookalikes(names):
            Findings(line, notes=findings.notes).warn(
                "lookalike_names",
                f"{what} that differ only in case, spacing or leading zeros were kept apart: "
                f"{some(' and '.join(map(quoted, group)) for group in groups)}. If they are one, spell them alike.",
            )


def _reconciliation(extracts: list[_Extract]) -> pd.DataFrame:
    records: list[dict[str, object]] = []
    for extract in extracts:
        accounts = {name: [*line.work.account, _in_study(line)] for name, line in extract.lines.items()}
        if extract.no_line:
            count = sum(int(str(item["rows"])) for item in extract.no_line)
            accounts[""] = [{"item": READ, "rows": count}, *extract.no_line, {"item": IN_STUDY, "rows": 0}]
        kind = extract.rows.layout.extract
        records += [
            {"extract": kind, "line": name} | item for name, items in accounts.items() for item in items
        ]
    table = pd.DataFrame(records, columns=["extract", "line", "item", "rows", *AMOUNTS])
    table = table.astype(dict.fromkeys(AMOUNTS, float))
    return table.groupby(["extract", "line", "item"], sort=False, as_index=False).sum(min_count=1)


def _in_study(line: _Line) -> dict[str, object]:
    """Taken from the finished table, not from the rows, so that the reconciliation proves something."""
    table = line.work.rows.frame if line.table is None else line.table
    if line.table is not None and "age" in table:
        bases = [basis for basis in BASES if basis in table]
        table = table.sort_values("age").groupby([*line.work.levels, "origin"])[bases].last()
    return {"item": IN_STUDY, "rows": line.work.rows_used, **amounts_of(table)}
