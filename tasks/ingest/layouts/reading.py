"""The order in which a study's extracts are read, since each tells the next something."""

from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from rssm_model.arrays import Ints
from rssm_model.grid.periods import Calendar, month_of
from rssm_model.notes import Note
from rssm_model.portfolio.rating import rate_changes_of
from schemas.liability import CEDED, ClaimsWanted
from schemas.premium import PremiumSource
from schemas.refusal import Refusal
from schemas.sources import ClaimsSource, Source
from schemas.study import Study
from tasks.extracts import PremiumKind
from tasks.ingest.findings import Findings, quoted, some
from tasks.ingest.layouts.by_line import ExtractLines, by_line
from tasks.ingest.layouts.claims import claims_tables, in_plain_form
from tasks.ingest.layouts.evaluations import with_plain_ages
from tasks.ingest.layouts.line_work import LineTables, LineWork, months
from tasks.ingest.layouts.loss_ratios import as_amounts
from tasks.ingest.layouts.measures import joined_measures, mention_rows_of_no_measure, refuse_overlaps
from tasks.ingest.layouts.origins import settle_prior_origin
from tasks.ingest.layouts.policies import policy_premium
from tasks.ingest.layouts.policy_columns import UnreadColumns, unread_columns
from tasks.ingest.layouts.policy_ids import PolicyIds
from tasks.ingest.layouts.premium import earned_premium, with_one_amount
from tasks.ingest.layouts.row_meaning import paid_plus_case
from tasks.ingest.layouts.snapshots import flag_moves_between_lines
from tasks.ingest.limits import MAX_LEVELS
from tasks.ingest.readers.sources import names_valuation
from tasks.ingest.readers.table import Table
from tasks.ingest.values.headers import BY_PREFIX, COLUMNS, Layout, folded
from tasks.ingest.values.rows import Rows, read_rows

_PREMIUM_AMOUNTS = ("earned_premium", "written_premium", "exposure", "ceded_premium")
# What premium in the claims' own file takes from [claims], unless [premium] says otherwise.
_SHARED_KEYS = "line encoding delimiter decimal date_order sum_over age_unit first_age where range subtotals"
_SHARED_KEYS += " void negative scale"


@dataclass(frozen=True)
class Reading:
    study: Study
    folder: Path
    calendar: Calendar
    valuation: date
    files_of: date
    findings: Findings
    table: str | None = None  # the study file's table that messages name, if not [claims] and [premium]
    rated_on: tuple[str, ...] = ()  # the attributes that rate files are keyed on
    policies: PolicyIds = field(default_factory=PolicyIds)

    @property
    def month(self) -> int:
        return month_of(self.valuation)

    @property
    def attributes(self) -> tuple[str, ...]:
        """Those that are read from the premium extract: for `by`, and for rate changes."""
        listed = [
            name
            for line in ("", *self.study.lines)
            for change in rate_changes_of(None, self.study.for_line(line).adjustments)
            for name in change.where
        ]
        return tuple(dict.fromkeys([*attributes_of(self.study), *listed, *self.rated_on]))

    def rows(
        self, source: ClaimsSource | PremiumSource, siblings: list[Source], table: str | None = None
    ) -> Rows | None:
        """None if the extract has problems, which are then among the findings."""
        beside = tuple(other for other in siblings if other is not source and same_file(other, source))
        attributes = self.attributes if isinstance(source, PremiumSource) else attributes_of(self.study)
        attributes = () if self.table else attributes  # the peers have none
        layout = Layout(source, self.study.study.segments, beside, table or self.table, attributes)
        with self.findings.gathering():
            rows = read_rows(layout, self.folder, self.calendar, self.files_of, self.findings)
            if rows:
                _refuse_too_many_levels(rows, attributes_of(self.study))
            return rows
        return None


@dataclass(frozen=True)
class Read:
    claims: ExtractLines
    premium: ExtractLines | None = None
    premium_kind: PremiumKind = "premium"
    measures: dict[str, list[str]] = field(default_factory=dict)  # the columns that each has of its own
    ceded: ExtractLines | None = None
    ceded_premium: ExtractLines | None = None
    misread: tuple[Note, ...] = ()


def attributes_of(study: Study) -> tuple[str, ...]:
    """The attributes in any line's `[profitability] by`."""
    return tuple(
        dict.fromkeys(name for line in ("", *study.lines) for name in study.for_line(line).profitability.by)
    )


def _refuse_too_many_levels(rows: Rows, by: tuple[str, ...]) -> None:
    for name in (name for name in by if BY_PREFIX + name in rows.frame):
        labels = rows.frame[BY_PREFIX + name]
        if len(labels.cat.categories) > MAX_LEVELS:
            counts = labels.groupby(rows.frame["line"], observed=True).nunique()
            if counts.max() > MAX_LEVELS:
                raise Refusal(
                    f"{rows.files[0].table.name}: {quoted(name)} of [profitability] by has {counts.max():,} "
                    f"levels in the line {counts.idxmax()!r}, above the limit of {MAX_LEVELS:,}. Group its "
                    "values into bands or areas, or remove it from `by`."
                )


def same_file(one: Source, other: Source) -> bool:
    return (one.path, one.query) == (other.path, other.query)


def claims_sources(study: Study) -> dict[str, ClaimsSource]:
    """`[claims]` as it is read for each measure, or under "" if there are none; and for ceded amounts."""
    whole = {} if study.measures else {"": study.claims}
    return whole | {name: study.claims_of(name) for name in study.amounts}


def premium_beside(
    claims: ClaimsSource, premium: PremiumSource, levels: tuple[str, ...], table: Table | None
) -> PremiumSource:
    """Premium in the claims' own triangle file is read as the claims are, and counts once an origin."""
    premium = premium.with_named_columns().model_copy(
        update={"first_origin": premium.first_origin or claims.first_origin}
    )
    same = same_file(claims, premium)
    if not same or claims.layout not in ("triangle", "wide", "panel") or premium.layout != "earned":
        return premium
    sheet = claims.sheet
    if table and (sheet := table.sheet):
        layout = Layout(premium.model_copy(update={"columns": claims.columns | premium.columns}), levels)
        wanted = {folded(layout.header_for(name)) for name in _PREMIUM_AMOUNTS[:3]} - {""}
        same = bool(wanted & set(map(folded, table.header)))
    if not same or premium.sheet not in (None, sheet):
        return premium
    keys = [key for key in _SHARED_KEYS.split() if key not in premium.model_fields_set]
    # Whatever else the claims map is the line, a level, an attribute or a date, which the premium has too.
    own = (
        set(" ".join(COLUMNS[claims.layout]).split()) - set(" ".join(COLUMNS["earned"]).split()) - set(levels)
    )
    columns = {name: header for name, header in claims.columns.items() if name not in own} | premium.columns
    update = {"sheet": sheet, "columns": columns, "repeated": premium.repeated is not False}
    return premium.model_copy(update={key: getattr(claims, key) for key in keys} | update)


def read_claims_and_premium(reading: Reading, wanted: ClaimsWanted | None = None) -> Read | None:
    """None if an extract has problems, which are then among the findings."""
    study, findings = reading.study, reading.findings
    sources = claims_sources(study)
    ceded_premium = None
    if study.premium and study.ceded and study.ceded.premium:
        amount = "written_premium" if study.premium.layout == "policies" else "earned_premium"
        columns = (
            study.premium.columns | dict.fromkeys(_PREMIUM_AMOUNTS[:3], "") | {amount: study.ceded.premium}
        )
        ceded_premium = study.premium.model_copy(update={"columns": columns})
    everything: list[Source] = [*sources.values(), *filter(None, (study.premium, ceded_premium))]
    typed = {
        name: reading.rows(
            source, everything, name if name == CEDED else f"measures.{name}" if name else None
        )
        for name, source in sources.items()
    }
    first = next(iter(typed))
    table = rows.files[0].table if (rows := typed[first]) else None
    gross_premium = study.premium or (_premium_of_panel(rows) if rows else None)
    premiums = [
        reading.rows(premium_beside(sources[first], source, study.study.segments, table), everything)
        for source in filter(None, (gross_premium, ceded_premium))
    ]
    del rows
    # The premium's ids come first, since they say which of two spellings is the policy's.
    premiums = [own and reading.policies.numbered(own) for own in premiums]
    typed = {name: own and reading.policies.numbered(own) for name, own in typed.items()}
    read = None
    if all(typed.values()):
        with findings.gathering():
            measures = {name: typed.pop(name) for name in list(typed)}
            read = _claims(reading, measures, premiums[0] if premiums else None, wanted)  # type: ignore[arg-type]
    if premiums and premiums[0]:
        with findings.gathering():
            premium, kind = _premium(reading, premiums[0], read.claims if read else None, findings)
            read = read and replace(
                read, premium=premium, premium_kind="exposure" if kind == "exposure" else "premium"
            )
            if read and premiums[1:] and premiums[1]:
                # It is earned as the gross premium is, and every remark on its rows has been made.
                source = premiums[1].layout.source.model_copy(update={"kind": kind})
                ceded = replace(premiums[1], layout=replace(premiums[1].layout, source=source))
                quiet = Findings(problems=findings.problems)
                read = replace(read, ceded_premium=_premium(reading, ceded, read.claims, quiet)[0])
    return None if findings.problems else read


def _premium_of_panel(rows: Rows) -> PremiumSource | None:
    """A panel may hold its own premium or exposure, with no `[premium]` to say so."""
    claims = rows.layout.source
    if claims.layout != "panel" or not {"earned_premium", "exposure"} & set(rows.frame):
        return None
    shared = claims.model_dump(include=set(Source.model_fields) - {"columns"}, exclude_unset=True)
    premium = PremiumSource(**shared)
    return premium if claims.frame is None else premium.holding(claims.frame)


def _claims(
    reading: Reading, typed: dict[str, Rows], premium: Rows | None, wanted: ClaimsWanted | None
) -> Read:
    study, calendar, findings = reading.study, reading.calendar, reading.findings
    ceded = typed.pop(CEDED, None)
    misread = tuple(note for rows in typed.values() for note in paid_plus_case(rows.frame, rows))
    measures: dict[str, list[str]] = {}
    if "" in typed:
        rows = as_amounts(in_plain_form(typed.pop(""), calendar, findings), premium, calendar, findings)
    else:
        refuse_overlaps(typed)
        quietly = replace(reading, findings=Findings())
        others = [ceded] if ceded else []
        mention_rows_of_no_measure(typed, others, study.claims, lambda own: quietly.rows(own, []), findings)
        plain = {name: in_plain_form(typed.pop(name), calendar, findings) for name in list(typed)}
        plain = {name: as_amounts(own, premium, calendar, findings) for name, own in plain.items()}
        joined = joined_measures(plain, findings)
        rows, measures = replace(joined.rows, layout=replace(joined.rows.layout, table=None)), joined.columns
        del plain, joined
    if rows.layout.source.layout == "snapshots":
        flag_moves_between_lines(rows.frame, reading.valuation.toordinal(), findings)

    def gross_tables(frame: pd.DataFrame, work: LineWork) -> LineTables:
        if premium:
            work.priced = reading.table is None
            own = premium.frame[premium.frame["line"] == work.line]
            work.other_origins = lambda: months(own[premium.layout.anchor])
            settle_prior_origin(own, work)
        work.policy_months = study.for_line(work.line).adjustments.policy_months
        caps = {name: study.for_line(work.line, name).adjustments.claim_cap for name in ("", *measures)}
        return claims_tables(frame, work, caps, measures, wanted or study.claims_wanted(work.line))

    claims = by_line(rows, calendar, reading.valuation, gross_tables, findings)
    _refuse_if_short(claims, reading)
    if ceded is None:
        return Read(claims, measures=measures, misread=misread)

    def ceded_tables(frame: pd.DataFrame, work: LineWork) -> LineTables:
        _follow(claims, work)
        tables = claims_tables(frame, work, {}, {}, None)
        # Ceded amounts are sparse, so the gross ones decide how the history is read, and have said so.
        work.findings.notes.clear()
        work.misread.clear()
        return tables

    source = ceded.layout.source.model_copy(update={"history_from": "complete", "lone_origins": "keep"})
    ceded = in_plain_form(replace(ceded, layout=replace(ceded.layout, source=source)), calendar, findings)
    ceded = as_amounts(ceded, premium, calendar, findings)
    lines = by_line(ceded, calendar, reading.valuation, ceded_tables, findings, claims.labels)
    return Read(claims, measures=measures, ceded=lines, misread=misread)


def _follow(claims: ExtractLines | None, work: LineWork) -> None:
    """Give another extract's line the origins that its claims have."""
    if claims and (line := claims.lines.get(work.line)) and (cells := line.tables.table) is not None:

        def origins() -> Ints:
            return np.unique(cells["origin"])

        work.prior_origin, work.other_origins = line.work.prior_origin, origins


def _premium(
    reading: Reading, rows: Rows, claims: ExtractLines | None, findings: Findings
) -> tuple[ExtractLines, str]:
    study, calendar, source = reading.study, reading.calendar, rows.layout.source
    frame, kind = with_one_amount(rows, calendar.origin_basis == "underwriting", findings)
    frame = frame.reset_index(drop=True)  # the unread columns are looked up by it
    rows = replace(rows, frame=with_plain_ages(frame, rows, calendar, Findings(problems=findings.problems)))
    drawn_at = reading.files_of if names_valuation(source) else study.study.valuation_date or reading.files_of
    keep_lone = study.claims.lone_origins is not None
    unread = (
        unread_columns(rows, calendar, reading.files_of) if source.layout == "policies" else UnreadColumns()
    )

    def tables(frame: pd.DataFrame, work: LineWork) -> LineTables:
        _follow(claims, work)
        work.policy_months = study.for_line(work.line).adjustments.policy_months
        if source.layout == "policies":
            own = claims.lines.get(work.line) if claims else None
            return policy_premium(frame, work, keep_lone, unread, own.tables.table if own else None)
        return earned_premium(frame, work, drawn_at, kind, keep_lone)

    premium = by_line(
        rows, calendar, reading.valuation, tables, findings, *([claims.labels] if claims else [])
    )
    _refuse_if_short(premium, reading)
    return premium, kind


def _refuse_if_short(extract: ExtractLines, reading: Reading) -> None:
    if any(line.work.findings.problems for line in extract.lines.values()):
        return
    name = some(dict.fromkeys(file.table.name for file in extract.rows.files))
    if all(line.tables.table is None for line in extract.lines.values()):
        raise Refusal(f"{name}: no row is dated on or before the valuation, {reading.valuation}.")
    to_date = extract.rows.layout.source.layout in ("snapshots", "triangle", "wide")
    if to_date and extract.through != reading.valuation and reading.table is None:
        notes = [note for line in extract.lines.values() for note in line.work.findings.notes]
        zeros = next((f" {note.message}" for note in notes if note.code == "future_zeros"), "")
        raise Refusal(
            f"{name}: there is no evaluation at the valuation, {reading.valuation}; the latest before it is "
            f"{extract.through}. Value the study at that date, or add the missing evaluation.{zeros}"
        )
