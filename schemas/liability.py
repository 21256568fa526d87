"""The tables for the parts of the liability: measures, large losses, expense, and what is booked."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from schemas.base import PeriodText, Settings
from schemas.premium import PremiumSource
from schemas.sources import ColumnMap, DateOrder, RowFilter, Source, Texts

CEDED = "ceded"  # the name under which `[ceded]` is read and developed, as a measure is

# TOML reads an id such as 10234 as a number.
Label = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Table = dict[str, Any]


class MeasureTables(Settings):
    """A measure's own settings, each laid over the table of the same name."""

    adjustments: Table = {}
    development: Table = {}
    change: Table = {}
    rssm: Table = {}
    cape_cod: Table = {}
    classical: Table = {}
    kalman: Table = {}
    glm: Table = {}
    shrinkage: Table = {}
    reserves: Table = {}


class AmountsSource(MeasureTables):
    """Where some amounts are, as far as that differs from `[claims]`."""

    columns: ColumnMap = {}
    where: RowFilter = {}
    path: str | tuple[str, ...] | None = None
    sheet: str | tuple[str, ...] | None = None
    range: str | None = None
    basis: Literal["paid", "reported"] | None = None

    @model_validator(mode="after")
    def _says_which_amounts(self) -> Self:
        if not (self.columns or self.where or self.path or self.sheet or self.range):
            raise ValueError("say where its amounts are, with `columns`, `where`, `path`, `sheet` or `range`")
        return self


class MeasureSettings(AmountsSource):
    ratio_to: str | None = None  # another measure: develop this one as a ratio to it
    recovery: bool | None = None  # None: a recovery if its amounts are negative


class CededSettings(AmountsSource):
    premium: str | None = None  # the header of ceded premium in the premium extract


class LargeLossSettings(Settings):
    threshold: PositiveFloat | None = None
    claims: tuple[Label, ...] = ()
    load: NonNegativeFloat | None = Field(None, le=3)  # on the forecast of the other losses


class CatastropheSettings(Settings):
    events: tuple[Label, ...] | Literal["all"] = ()
    claims: tuple[Label, ...] = ()
    ultimates: dict[str, NonNegativeFloat] = {}  # by event
    load: NonNegativeFloat | None = Field(None, le=3)


class CountSettings(Settings):
    enabled: bool = False  # the method of payments per claim finalised
    severity_trend: float | None = Field(None, gt=-0.5, lt=1)  # a year; None: fitted


class UnallocatedSettings(Settings):
    method: Literal["paid_to_paid", "kittel"] = "paid_to_paid"
    paid: dict[PeriodText, NonNegativeFloat] = {}  # by calendar period
    ratio: float | None = Field(None, ge=0, lt=1)
    opening_share: float = Field(0.5, ge=0, le=1)  # of the expense, spent when a claim is opened

    @model_validator(mode="after")
    def _has_a_ratio(self) -> Self:
        if self.model_fields_set and not self.paid and self.ratio is None:
            raise ValueError("give `paid`, the expense paid in each year, or `ratio`")
        return self


class BookedSettings(Settings):
    """The carried reserves: in a file, or typed for the book or for each line."""

    path: str | None = None
    sheet: str | None = None
    columns: dict[Literal["line", "valuation_date", "unpaid", "ibnr"], str] = {}
    unpaid: float | dict[str, float] | None = None
    ibnr: float | dict[str, float] | None = None
    basis: Literal["gross", "net"] = "gross"
    # These mean what they do under [claims].
    where: RowFilter = {}
    ignore: Texts = ()
    scale: PositiveFloat = 1.0
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None

    @property
    def source(self) -> PremiumSource:
        """The file, in the form in which extracts are read."""
        return PremiumSource(
            **self.model_dump(include=set(Source.model_fields) - {"columns"}, exclude_defaults=True)
        )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(given is not None for given in (self.path, self.unpaid, self.ibnr)) != 1:
            raise ValueError("give exactly one of path, unpaid and ibnr")
        return self


class RiskSettings(Settings):
    percentile: float | None = Field(None, ge=0.5, lt=1)  # of the risk adjustment
    one_year: bool = False


@dataclass(frozen=True)
class ClaimsWanted:
    """The claims of a line whose own histories the study needs."""

    floor: float | None  # those that ever reached this amount
    ids: frozenset[str]
    events: bool  # those with an event code
