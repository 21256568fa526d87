"""Every extract of a study, read and paired line by line."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd

from rssm_model.grid.periods import Calendar
from schemas.liability import ClaimsWanted
from schemas.premium import PremiumSource
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.extracts import Extracts, LineExtract, Reach
from tasks.ingest.accepting import settled
from tasks.ingest.findings import Findings, nearest, some
from tasks.ingest.layouts.by_line import ExtractLines, reconciliation
from tasks.ingest.layouts.loss_ratios import doubt_scale_of_premium
from tasks.ingest.layouts.peers import read_peers
from tasks.ingest.layouts.reach import FINISHED_DAYS
from tasks.ingest.layouts.reading import Read, Reading, premium_beside, read_claims_and_premium
from tasks.ingest.layouts.triangle import with_unknown_origins
from tasks.ingest.pricing.attributes import mention_lookalikes
from tasks.ingest.pricing.portfolios import (
    read_rate_files,
    reconciliation_of_slices,
    refuse_taken_names,
    with_pricing,
)
from tasks.ingest.readers.spool import one_reading
from tasks.ingest.readers.table import Table


@one_reading()
def read_book(
    study: Study, folder: Path, valuation: date, files_of: date, wanted: ClaimsWanted | None = None
) -> Extracts:
    """`wanted` names the claims whose histories to keep, in place of those that the study needs."""
    reading = Reading(study, folder, Calendar.of(study.study), valuation, files_of, Findings())
    findings = reading.findings
    lines: dict[str, LineExtract] = {}
    refuse_taken_names(reading)
    rate_files = read_rate_files(reading)
    keyed = {key for file in rate_files.values() if file for key in file.keys} - {*study.study.segments}
    reading = replace(reading, rated_on=tuple(sorted(keyed)))
    read = read_claims_and_premium(reading, wanted)
    if read and not findings.problems:
        names = sorted(read.claims.lines.keys() | (read.premium.lines.keys() if read.premium else set()))
        _refuse_unknown_lines(study, names, findings)
        for name in names if not findings.problems else ():
            with findings.gathering():
                for extract in paired(name, read).values():
                    rates = rate_files.get(name, rate_files.get(""))
                    lines[name] = with_pricing(name, extract, read, reading, rates, names)
    if lines and study.peers and not findings.problems:
        with findings.gathering():
            peers = read_peers(reading, lines, paired)
            lines = {name: replace(line, peers=peers.get(name)) for name, line in lines.items()}
    if read is None or findings.problems:
        raise Refusal(dict.fromkeys(findings.problems))
    doubt_scale_of_premium(lines, study, findings)
    _mention_lookalikes(lines, study.study.segments, findings)
    if reading.calendar.year_end != 12:
        findings.inform(
            "financial_year",
            f"Years close in month {reading.calendar.year_end}. A year or quarter written in an extract, "
            "such as 2024 or 2024Q1, is read as of the financial year that closes in 2024.",
        )
    extracts = [extract for extract in (read.claims, read.premium, read.ceded) if extract]
    works = [line.work for extract in extracts for line in extract.lines.values()]
    notes = findings.notes + [note for work in works for note in work.findings.notes]
    stated = [total for extract in extracts for file in extract.rows.files for total in file.stated_totals]
    stated = list(dict.fromkeys(stated))
    reach = [each for work in works if work.rows.layout.extract != "ceded" for each in work.reach]
    return Extracts(
        lines,
        pd.concat([reconciliation(extracts), *reconciliation_of_slices(lines)], ignore_index=True),
        settled(dict.fromkeys(notes), study),
        claims_through=_through(read.claims),
        premium_through=_through(read.premium),
        stated_totals=pd.DataFrame(stated, columns=["file", "column", "stated", "found"]) if stated else None,
        reach=(*reach, *_premium_that_stops(lines, read, valuation)),
        misread=(*read.misread, *(note for work in works for note in work.misread)),
    )


def premium_source(study: Study, claims_table: Table | None) -> PremiumSource:
    """`[premium]` as it is read, which for premium in the claims' own file depends on `[claims]`."""
    assert study.premium is not None
    return premium_beside(study.claims, study.premium, study.study.segments, claims_table)


def _through(extract: ExtractLines | None) -> str | None:
    return extract.through.isoformat() if extract and extract.through else None


def _refuse_unknown_lines(study: Study, names: list[str], findings: Findings) -> None:
    places = {name: f"[lines.{name}]" for name in study.lines}
    for key in ("history_from", "prior_origin", "payments_reduce_case"):
        if isinstance(given := getattr(study.claims, key), dict):
            places |= {name: f"[claims] {key}: {name!r}" for name in given}
    if study.premium and isinstance(study.premium.earning_pattern, dict):
        places |= {name: f"[premium] earning_pattern: {name!r}" for name in study.premium.earning_pattern}
    findings.problems += [
        f"{place} matches no line in the extracts.{nearest(name, names)} They have {some(names)}."
        for name, place in places.items()
        if name not in names
    ]


def paired(name: str, read: Read) -> dict[str, LineExtract]:
    """The line's cells and premium; nothing if it has neither by the valuation."""
    own, paid_for, ceded, ceded_premium = (
        extract.lines.get(name) if extract else None
        for extract in (read.claims, read.premium, read.ceded, read.ceded_premium)
    )
    cells, premium = (line.tables.table if line else None for line in (own, paid_for))
    if cells is None and premium is None:
        return {}
    work = next(line.work for line in (own, paid_for) if line)
    levels, is_triangle = work.levels, read.claims.rows.layout.source.layout in ("triangle", "wide", "panel")

    def in_order(table: pd.DataFrame | None, columns: list[str]) -> pd.DataFrame:
        if table is None:
            return _empty(levels, ["origin", "age"], _bases(columns))
        return table.sort_values([*levels, "origin", "age"], ignore_index=True)

    premium = _empty(levels, ["origin"], ["earned_premium"]) if premium is None else premium
    premium = premium.sort_values([*levels, "origin"], ignore_index=True)
    measures = {measure: own.tables.measures.get(measure) if own else None for measure in read.measures}
    if cells is not None and is_triangle:
        unknown = with_unknown_origins(cells, premium, work).iloc[len(cells) :]
        cells = pd.concat([cells, unknown]) if len(unknown) else cells
        for measure, table in measures.items() if len(unknown) else ():
            measures[measure] = pd.concat([table, unknown[[*levels, "origin", "age"]]])
    cells = in_order(cells, list(read.claims.rows.frame))
    keys = pd.concat([cells[[*levels, "origin"]], premium[[*levels, "origin"]]])
    if keys.empty:
        raise Refusal(f"Line {name!r} has no premium, and no cell whose parts are all known.")
    work.refuse_oversize(len(keys[levels].drop_duplicates()) if levels else 1, int(keys["origin"].min()))
    if read.ceded_premium:
        table = ceded_premium.tables.table if ceded_premium else None
        table = (premium.iloc[:0] if table is None else table)[[*levels, "origin", "earned_premium"]]
        table = table.rename(columns={"earned_premium": "ceded_premium"})
        premium = premium.merge(table, how="left").fillna({"ceded_premium": 0.0})
    priors = [line.work.prior_origin for line in (own, paid_for) if line and line.work.prior_origin]
    extract = LineExtract(
        cells,
        premium,
        own.tables.claim_movements if own else None,
        earning=paid_for.tables.earning if paid_for else None,
        prior_origin=max(priors) if priors and max(priors) >= keys["origin"].min() else None,
        history_from=own.work.history_from if own else None,
        premium_kind=read.premium_kind,
        measures={measure: in_order(table, read.measures[measure]) for measure, table in measures.items()},
        ceded=read.ceded and in_order(ceded.tables.table if ceded else None, list(read.ceded.rows.frame)),
        claims=own.tables.claims if own else None,
        accident_months=own.tables.accident_months if own else None,
        at_ultimate=read.claims.rows.layout.source.layout == "panel",
    )
    return {name: extract}


def _bases(columns: list[str]) -> list[str]:
    reported = {"reported", "case", "case_change"} & set(columns)
    return [*(["paid"] if "paid" in columns else []), *(["reported"] if reported else [])]


def _empty(levels: list[str], months: list[str], amounts: list[str]) -> pd.DataFrame:
    types = dict.fromkeys(levels, "str") | dict.fromkeys(months, "int64") | dict.fromkeys(amounts, "float64")
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})


def _premium_that_stops(lines: dict[str, LineExtract], read: Read, valuation: date) -> list[Reach]:
    """Lines whose premium ends early although their claims go on, so that the line has not simply ended."""
    found = []
    for name, line in read.premium.lines.items() if read.premium else ():
        through, claims = line.work.through, read.claims.lines.get(name)
        if name not in lines or not through or not 0 < (valuation - through).days <= FINISHED_DAYS:
            continue
        newest = claims.work.newest_claim if claims else None
        if newest and newest > through and not line.work.reach:
            found.append(Reach("premium", name, "", through.isoformat(), 0))
    return found


def _mention_lookalikes(lines: dict[str, LineExtract], levels: tuple[str, ...], findings: Findings) -> None:
    columns = [("Lines", None, list(lines))] + [
        (f"Values of {level}", name, [*line.cells[level].unique(), *line.premium[level].unique()])
        for name, line in lines.items()
        for level in levels
    ]
    for what, line, names in columns:
        mention_lookalikes(what, names, Findings(line, notes=findings.notes))
