"""Both extracts, read and paired line by line."""

from datetime import date
from functools import partial
from pathlib import Path

import pandas as pd

from rssm_model.grid.periods import Calendar, month_of
from schemas.refusal import Refusal
from schemas.sources import PremiumSource
from schemas.study import Study
from tasks.extracts import Extracts, LineExtract
from tasks.ingest.findings import Findings, nearest, quoted, some
from tasks.ingest.layouts.by_line import ExtractLines, by_line, claims_tables, premium_tables, reconciliation
from tasks.ingest.layouts.line_work import amounts_of, refuse_oversize
from tasks.ingest.layouts.triangle import with_unknown_origins
from tasks.ingest.readers.sources import names_valuation
from tasks.ingest.readers.table import Table
from tasks.ingest.values.headers import Layout, folded
from tasks.ingest.values.labels import lookalikes
from tasks.ingest.values.rows import read_rows


def read_book(study: Study, folder: Path, valuation: date, files_of: date) -> Extracts:
    findings = Findings()
    calendar = Calendar.of(study.study)
    read: list[ExtractLines] = []
    own_extract = names_valuation(study.premium)
    drawn_at = files_of if own_extract else study.study.valuation_date or files_of
    claims_table = None
    for build in (claims_tables, partial(premium_tables, drawn_at=drawn_at)):
        source = study.claims if build is claims_tables else premium_source(study, claims_table)
        with findings.gathering():
            if rows := read_rows(Layout(source, study.study.segments), folder, calendar, files_of, findings):
                claims_table = rows.files[0].table
                read.append(by_line(rows, study, calendar, valuation, build, findings))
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
            f"Years close in month {calendar.year_end}. A year or quarter written in an extract, "
            "such as 2024 or 2024Q1, is read as of the financial year that closes in 2024.",
        )
    notes = findings.notes + [
        note for extract in read for line in extract.lines.values() for note in line.work.findings.notes
    ]
    stated = [total for extract in read for file in extract.rows.files for total in file.stated_totals]
    return Extracts(
        lines,
        reconciliation(read),
        tuple(dict.fromkeys(notes)),
        claims_through=claims.through.isoformat() if claims.through else None,
        premium_through=premium.through.isoformat() if premium.through else None,
        stated_totals=pd.DataFrame(stated, columns=["file", "column", "stated", "found"]) if stated else None,
    )


def premium_source(study: Study, claims_table: Table | None) -> PremiumSource:
    """Premium in the claims' own triangle file is read as the claims are, and counts once an origin."""
    claims, premium = study.claims, study.premium
    same = (claims.path, claims.query) == (premium.path, premium.query)
    if not same or claims.layout not in ("triangle", "wide") or premium.layout != "earned":
        return premium
    sheet = claims.sheet
    if claims_table and (sheet := claims_table.sheet):
        wanted = folded(premium.columns.get("earned_premium", "earned_premium"))
        same = wanted in map(folded, claims_table.header)
    if not same or premium.sheet not in (None, sheet):
        return premium
    shared = ("line", *study.study.segments, "origin", "evaluation", "age")
    keys = ("line", "encoding", "delimiter", "decimal", "date_order", "sum_over", "age_unit")
    inherited = {key: getattr(claims, key) for key in keys if key not in premium.model_fields_set}
    columns = {name: header for name, header in claims.columns.items() if name in shared} | premium.columns
    return premium.model_copy(
        update=inherited | {"sheet": sheet, "columns": columns, "repeated": premium.repeated is not False}
    )


def _refuse_if_short(extract: ExtractLines, valuation: date) -> None:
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
    name: str, claims: ExtractLines, premium: ExtractLines, study: Study, findings: Findings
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
                f"{what} that differ only in case, spacing, a full stop or leading zeros were kept apart: "
                f"{some(' and '.join(map(quoted, group)) for group in groups)}. If they are one, "
                "spell them alike.",
            )
