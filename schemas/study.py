"""The study file."""

import datetime as dt
import re
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from schemas.base import MONTHS_IN, Grain, OriginBasis, Settings
from schemas.liability import (
    CEDED,
    AmountsSource,
    BookedSettings,
    CededSettings,
    ClaimsWanted,
    MeasureSettings,
    MeasureTables,
    RiskSettings,
)
from schemas.line import LineSettings
from schemas.operations import ExecutionSettings, NotifySettings, ScheduleSettings
from schemas.premium import PremiumSource
from schemas.reinsurance import SHARE_OF_RETENTION, Treaty
from schemas.reporting import ReportSettings
from schemas.sources import ClaimsSource

# Columns of the extracts and of the fixed output tables: a segment level would be mistaken for one.
RESERVED_NAMES = frozenset(
    """line origin origin_start age paid reported basis observed weight fitted method ultimate
    earned_premium apriori_loss_ratio ibnr unpaid predicted actual percentile accident_date
    transaction_date case_change claim_id report_date evaluation_date evaluation case effective_date
    expiry_date written_premium paid_capped reported_capped claim_count segment_index origin_index
    """.split()  # noqa: SIM905
)


class StudyHeader(Settings):
    name: str = "Reserving study"
    valuation_date: dt.date | None = None
    grain: Grain = "year"
    development_grain: Grain | None = None
    origin_basis: OriginBasis = "accident"
    year_end: int = Field(12, ge=1, le=12)
    segments: tuple[str, ...] = ()
    output: str = "out"
    overrides: str | None = None

    @field_validator("segments")
    @classmethod
    def _usable_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if not name.strip() or name.casefold() in RESERVED_NAMES:
                raise ValueError(
                    f"{name!r} cannot name a segment level; choose another name and map it to your "
                    "header under `columns`"
                )
        if len({name.casefold() for name in names}) < len(names):
            raise ValueError("a level is listed twice")
        return names

    @model_validator(mode="after")
    def _development_is_no_coarser(self) -> Self:
        if MONTHS_IN[self.development_grain or self.grain] > MONTHS_IN[self.grain]:
            raise ValueError(f'development_grain must be "{self.grain}", as `grain` is, or finer')
        return self


class Study(LineSettings):
    format_version: Literal[1] = 1
    study: StudyHeader
    claims: ClaimsSource
    premium: PremiumSource | None = None
    peers: ClaimsSource | None = None
    report: ReportSettings = ReportSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    execution: ExecutionSettings = ExecutionSettings()
    notify: NotifySettings = NotifySettings()
    measures: dict[str, MeasureSettings] = {}
    reinsurance: tuple[Treaty, ...] = ()
    ceded: CededSettings | None = None
    booked: BookedSettings | None = None
    risk: RiskSettings = RiskSettings()
    lines: dict[str, dict[str, Any]] = {}

    def for_line(self, line: str, measure: str = "") -> LineSettings:
        """The study's settings, with the keys under `[lines.NAME]` and then a measure's laid over them."""
        own = dict(self.lines.get(line, {}))
        of_measures = own.pop("measures", {})
        tables = _laid_over(self.model_dump(include=set(LineSettings.model_fields), exclude_unset=True), own)
        if measure:
            # A typed loss ratio is of the whole loss, so it cannot also be that of each part.
            if "cape_cod" in tables:
                tables["cape_cod"] = _without(
                    tables["cape_cod"], ("expected_loss_ratio", "expected_by_origin")
                )
            shared = self.amounts[measure].model_dump(include=set(MeasureTables.model_fields))
            tables = _laid_over(tables, {name: table for name, table in shared.items() if table})
            tables = _laid_over(tables, of_measures.get(measure, {}))
        return LineSettings.model_validate(tables)

    def by_measure(self, line: str) -> dict[str, LineSettings]:
        """The line's settings for each of `amounts`, and under "" for the line as a whole."""
        return {measure: self.for_line(line, measure) for measure in ("", *self.amounts)}

    @property
    def amounts(self) -> dict[str, AmountsSource]:
        """The measures, and the ceded amounts if the extract has them."""
        return {**self.measures, **({CEDED: self.ceded} if self.ceded else {})}

    def claims_of(self, measure: str) -> ClaimsSource:
        """`[claims]` as it is read for one measure, or for "ceded"."""
        own = self.amounts[measure]
        keys = self.claims.for_measure(own.columns, own.where).model_dump(exclude_unset=True)
        if own.path:
            keys = _without(keys, ("query", "url_env", "sheet", "range"))
        keys |= own.model_dump(include={"path", "sheet", "range", "basis"}, exclude_none=True)
        source = ClaimsSource.model_validate(keys)
        return source if self.claims.frame is None or own.path else source.holding(self.claims.frame)

    def claims_wanted(self, line: str) -> ClaimsWanted | None:
        """The claims whose histories the line's large losses and treaties need; None if they need none."""
        settings = self.for_line(line)
        large, catastrophes = settings.large_losses, settings.catastrophes
        treaties = [treaty for treaty in self.reinsurance if treaty.covers(line)]
        floors = [] if large.threshold is None else [large.threshold]
        floors += [
            SHARE_OF_RETENTION * (treaty.retention or 0)
            for treaty in treaties
            if treaty.kind == "excess_of_loss"
        ]
        if any(self._may_cut_an_origin(treaty) for treaty in treaties):
            floors.append(0.0)
        events = bool(catastrophes.events or catastrophes.ultimates)
        events |= any(treaty.unit == "event" for treaty in treaties)
        ids = frozenset(large.claims + catastrophes.claims)
        return ClaimsWanted(min(floors, default=None), ids, events) if floors or ids or events else None

    def _may_cut_an_origin(self, treaty: Treaty) -> bool:
        """Whether a treaty starts or ends inside an origin, so that each claim's own date matters."""
        step = MONTHS_IN[self.study.grain]
        for text, shift in ((treaty.start, 1), (treaty.to, 0)):
            if month := re.fullmatch(r"\d{4}-(\d\d?)(-\d\d)?", text or ""):
                if (int(month[1]) - shift - self.study.year_end) % step:
                    return True
            elif (part := re.search("[QH]", (text or "").upper())) and step > {"Q": 3, "H": 6}[part[0]]:
                return True
        return False

    @model_validator(mode="after")
    def _measures_make_sense(self) -> Self:
        for name, measure in self.measures.items():
            if not name or name != name.strip() or name in (CEDED, "gross", "net"):
                raise ValueError(f"{name!r} cannot name a measure. Measures add up to gross; see [ceded] too")
            base = self.measures.get(measure.ratio_to or "")
            if measure.ratio_to is not None and (base is None or base.ratio_to is not None):
                raise ValueError(
                    f"measures.{name}.ratio_to must name another measure, which is not itself a ratio"
                )
        apart = self.large_losses.model_fields_set or self.catastrophes.model_fields_set
        columns = {
            "measure": self.amounts,
            "part": self.amounts or self.reinsurance,
            "kind": apart,
            "event": apart,
        }
        for level in (level for level in self.study.segments if columns.get(level)):
            raise ValueError(
                f"{level!r} is a column of this study's tables, so it cannot name a segment level; choose "
                "another name and map it to your header under `columns`"
            )
        if self.ceded and self.reinsurance:
            raise ValueError("give [ceded] or [[reinsurance]], not both: losses would be ceded twice")
        if self.booked and self.booked.basis == "net" and not (self.ceded or self.reinsurance):
            raise ValueError('booked.basis is "net", and the study has neither [[reinsurance]] nor [ceded]')
        if self.catastrophes.ultimates:
            raise ValueError(
                "an event's ultimate is one line's: give `ultimates` under [lines.NAME.catastrophes]"
            )
        for line, tables in self.lines.items():
            own = tables.get("measures", {})
            if not isinstance(own, dict) or not all(isinstance(each, dict) for each in own.values()):
                raise ValueError(f"lines.{line}.measures holds tables, as in [lines.NAME.measures.NAME.rssm]")
            for name in own.keys() - self.amounts.keys():
                raise ValueError(f"lines.{line}.measures.{name}: there is no [measures.{name}]")
        for name in self.amounts:
            for line in ("", *self.lines):
                self._check_measure(line, name)
        return self

    def _check_measure(self, line: str, name: str) -> None:
        try:
            self.for_line(line)
        except ValidationError:
            return  # the line's own mistake, which is reported under its name
        try:
            MeasureTables.model_validate(self.lines.get(line, {}).get("measures", {}).get(name, {}))
            self.claims_of(name)
            self.for_line(line, name)
        except ValidationError as error:
            detail = error.errors()[0]
            table = f"lines.{line}.measures.{name}" if line else name if name == CEDED else f"measures.{name}"
            cause = "unknown key" if detail["type"] == "extra_forbidden" else detail["msg"]
            place = ".".join([table, *map(str, detail["loc"])])
            raise ValueError(f"{place}: {cause.removeprefix('Value error, ')}") from None


def _without(table: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def _laid_over(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Tables merge key by key; a key's value, even an inline table, is replaced whole."""
    return shared | {
        name: shared.get(name, {}) | table if isinstance(table, dict) else table
        for name, table in own.items()
    }
