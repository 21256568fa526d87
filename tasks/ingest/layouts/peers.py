"""`[peers]`: other companies' triangles, read as the claims are and kept out of every total."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from rssm_model.grid.periods import Calendar, month_of
from schemas.base import MONTHS_IN
from schemas.premium import PremiumSource
from schemas.refusal import Refusal
from schemas.sources import ClaimsSource
from schemas.study import Study
from tasks.extracts import LineExtract, Peers
from tasks.ingest.findings import Findings, counted, quoted, some
from tasks.ingest.layouts.reading import Read, Reading, read_claims_and_premium
from tasks.ingest.text.vocabulary import spellings
from tasks.ingest.values.headers import COLUMNS, folded

_PREMIUM = ("earned_premium", "written_premium", "exposure")


def read_peers(
    reading: Reading, own: dict[str, LineExtract], paired: Callable[[str, Read], dict[str, LineExtract]]
) -> dict[str, Peers]:
    """The peers of each of the study's lines that has any."""
    study, findings = reading.study, reading.findings
    as_study = _as_a_study(reading)
    # Published triangles are by year, and may lend their pattern to a study by quarter.
    grains = [grain for grain, length in reversed(MONTHS_IN.items()) if length >= reading.calendar.step]
    for grain in grains:
        header = as_study.study.model_copy(update={"grain": grain, "development_grain": None})
        theirs = replace(
            reading,
            study=as_study.model_copy(update={"study": header}),
            calendar=Calendar.of(header),
            findings=Findings(),
            table="peers",
        )
        read = read_claims_and_premium(theirs)
        if not any("cannot be split" in problem for problem in theirs.findings.problems):
            break
    if read is None:
        raise Refusal(theirs.findings.problems)
    names = sorted(read.claims.lines.keys() & own.keys())
    if not names:
        raise Refusal(
            f"[peers] has the lines {some(map(quoted, read.claims.lines))}, and the study has "
            f"{some(map(quoted, own))}. Peers lend only to the line of the same name: pick theirs "
            "with `where`, "
            "and give it your name with `line`."
        )
    peers, levels = {}, header.segments
    for name in names:
        through = read.claims.lines[name].work.through
        if through is None:
            continue
        for extract in paired(name, read).values():
            extract = _without_ourselves(
                extract, own[name], levels, study, Findings(name, notes=findings.notes)
            )
            month = month_of(through)
            extract = replace(
                extract, premium=extract.premium[extract.premium["origin"] <= month], earning=None
            )
            if len(extract.cells):
                peers[name] = Peers(replace(extract, claim_movements=None), levels, grain, month)
                count = len(extract.cells[list(levels)].drop_duplicates()) if levels else 1
                Findings(name, notes=findings.notes).inform(
                    "peers",
                    f"The peers are {counted(count, 'triangle')}, up to {through}. They are in no total.",
                )
    notes = [note for name in names for note in read.claims.lines[name].work.findings.notes]
    findings.notes += [
        replace(note, message=f"Peers: {note.message}", level="info")
        for note in theirs.findings.notes + notes
        if note.level == "warning"
    ]
    return peers


def _as_a_study(reading: Reading) -> Study:
    """A study of the peers alone. Their companies are its segments, and their file may hold their premium."""
    study, peers = reading.study, reading.study.peers
    assert peers is not None
    known = {"line", *_PREMIUM, *" ".join(COLUMNS[peers.layout]).split()}
    columns = {name: header for name, header in peers.columns.items() if name not in _PREMIUM}
    levels = [name for name, header in columns.items() if name not in known and header]
    headers = {
        folded(cell): cell.strip()
        for cell in _header(reading, peers.model_copy(update={"columns": columns}), levels)
    }
    if not levels:
        named = [headers[name] for name in spellings("company") if name in headers][:1]
        shared = [level for level in study.study.segments if folded(level) in headers]
        levels = list(peers.sum_over) or shared or named
    parts = tuple(part for part in peers.sum_over if part not in levels)
    claims = peers.model_copy(update={"columns": columns, "sum_over": parts})
    amounts = {name: peers.columns[name] for name in _PREMIUM if peers.columns.get(name)}
    premium = None
    if peers.layout in ("triangle", "wide") and (amounts or headers.keys() & set(map(folded, _PREMIUM))):
        place = peers.model_dump(include={"path", "query", "url_env"}, exclude_none=True)
        premium = PremiumSource(**place, columns=amounts)
        premium = premium if peers.frame is None else premium.holding(peers.frame)
    header = study.study.model_copy(update={"segments": tuple(levels)})
    return Study(study=header, claims=claims, premium=premium)


def _header(reading: Reading, source: ClaimsSource, levels: list[str]) -> list[str]:
    """The headers of the peers' first file; none if it cannot be read, which the real reading will say."""
    header = reading.study.study.model_copy(update={"segments": tuple(levels)})
    trial = replace(
        reading, study=reading.study.model_copy(update={"study": header}), findings=Findings(), table="peers"
    )
    rows = trial.rows(source, [])
    return rows.files[0].table.header if rows else []


def _without_ourselves(
    peers: LineExtract, own: LineExtract, levels: tuple[str, ...], study: Study, findings: Findings
) -> LineExtract:
    """A file of a whole market holds the company itself, whose experience must not count twice."""
    basis = next((name for name in ("paid", "reported") if name in peers.cells and name in own.cells), None)
    if not levels or basis is None:
        return peers
    keys = list(levels)
    ours = [own.cells.groupby(["origin", "age"], as_index=False)[basis].sum()]
    ours += [own.cells[["origin", "age", basis]]] if levels == study.study.segments else []
    cells = peers.cells[peers.cells[basis].fillna(0.0) != 0]
    same = cells.merge(pd.concat(ours).drop_duplicates(), how="left", indicator="_found")
    shares = same.assign(_found=same["_found"] == "both").groupby(keys)["_found"].agg(["mean", "size"])
    twins = shares[(shares["mean"] > 0.9) & (shares["size"] > 2)].index.to_frame(index=False)
    if twins.empty:
        return peers
    findings.inform(
        "own_company_among_peers",
        f"{some(' / '.join(path) for path in twins.to_numpy())}: left out of the peers, being the "
        "line itself.",
    )

    def without(table: pd.DataFrame) -> pd.DataFrame:
        twin = pd.MultiIndex.from_frame(table[keys]).isin(pd.MultiIndex.from_frame(twins))
        return table[~twin].reset_index(drop=True)

    return replace(peers, cells=without(peers.cells), premium=without(peers.premium))
