"""The overrides file: an actuary's judgement, each entry with its reason and its author.

Version 2 adds picks on the development pattern, weights on methods, `measure`, `since` and `until`.
Version 3 adds picks for the rate indication, and the records `confirmed` and `withdrawn`.
Every file of an earlier version is also a file of the latest.
"""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    StringConstraints,
    field_validator,
    model_validator,
)

from schemas.base import Basis, PeriodText, SegmentPath, Settings

FORMAT_VERSION = 3
Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]

# What an entry can set: exactly one of these. For the same cells, a later kind overrules an earlier.
PICKS = ("exclude", "average", "factor", "tail")
RESULTS = ("method", "apriori_loss_ratio", "weights", "ultimate")
PRICING = ("loss_trend", "premium_trend", "years", "selected_change")  # these move no reserve
KINDS = (*PICKS, *RESULTS, *PRICING)
# The keys that say where or how: those that each kind needs, and those that it may have.
_NEEDS = {
    "exclude": ("origin",),
    "average": ("basis",),
    "factor": ("basis", "age"),
    "tail": ("basis",),
    "ultimate": ("origin",),
}
_MAY_HAVE = {"exclude": ("basis", "age"), "average": ("age", "periods", "drop_high", "drop_low")}
_DETAILS = ("origin", "basis", "age", "periods", "drop_high", "drop_low")


class MethodWeight(Settings):
    method: str
    basis: Basis | None = None  # None: paid and reported, weighted as in the model's own selection
    weight: PositiveFloat


class Confirmation(Settings):
    """Someone looked at the entry again at a later valuation, and kept it."""

    valuation: PeriodText
    reason: Words
    author: Words


class Withdrawal(Settings):
    """The entry was withdrawn at a valuation that was opened again. Later valuations keep it."""

    valuation: PeriodText
    back: PeriodText  # the valuation from which it is in force again
    reason: Words
    author: Words


class Override(Settings):
    """One piece of judgement: on the pattern, on the result for the origins it names, or on the rates."""

    line: str
    measure: str | None = None
    segment: SegmentPath = ()
    origin: PeriodText | None = None
    basis: Basis | None = None
    age: PositiveInt | None = None  # in months: the age that a link ratio or factor starts from

    exclude: Literal[True] | None = None
    average: Literal["volume", "simple"] | None = None
    periods: PositiveInt | None = None
    drop_high: NonNegativeInt | None = None
    drop_low: NonNegativeInt | None = None
    factor: PositiveFloat | None = None
    tail: PositiveFloat | None = None

    method: str | None = None
    weights: tuple[MethodWeight, ...] | None = None
    apriori_loss_ratio: NonNegativeFloat | None = None
    ultimate: float | None = None
    # With `ultimate`: its change is one large claim, which reaches reinsurance layers. An id names it.
    large_claim: Literal[True] | Words | None = None

    loss_trend: float | None = Field(None, gt=-1, lt=1)  # a year, in place of that of [indication]
    premium_trend: float | None = Field(None, gt=-1, lt=1)
    years: tuple[PositiveInt, ...] | None = Field(None, min_length=1)  # of the textbook's indication
    selected_change: float | None = Field(None, gt=-1)

    reason: Words
    author: Words
    valuation_date: PeriodText | None = None  # in force at this valuation alone
    since: PeriodText | None = None  # in force from this valuation on; later it is "rolled forward"
    until: PeriodText | None = None  # the last valuation at which it is in force
    confirmed: tuple[Confirmation, ...] | None = None
    withdrawn: tuple[Withdrawal, ...] | None = None

    @property
    def kind(self) -> str:
        """The name of the key that this entry sets."""
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def is_pick(self) -> bool:
        """Whether it changes the development pattern, and so every method."""
        return self.kind in PICKS

    @property
    def is_result(self) -> bool:
        """Whether it sets the method, the a priori or the ultimate of some origins."""
        return self.kind in RESULTS

    @property
    def is_pricing(self) -> bool:
        """Whether it is for the rate indication. Reserving never sees such an entry."""
        return self.kind in PRICING

    @field_validator("years")
    @classmethod
    def _each_once(cls, years: tuple[int, ...] | None) -> tuple[int, ...] | None:
        return years and tuple(sorted(set(years)))

    @field_validator("weights")
    @classmethod
    def _add_up_to_one(cls, weights: tuple[MethodWeight, ...] | None) -> tuple[MethodWeight, ...] | None:
        if weights is not None and abs((total := sum(each.weight for each in weights)) - 1) > 0.0015:
            raise ValueError(f"weights are fractions that add up to 1; these add up to {total:g}")
        return weights

    @model_validator(mode="after")
    def _one_change(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise ValueError(f"give exactly one of {', '.join((*RESULTS, *PICKS, *PRICING))}")
        if self.ultimate is not None and self.origin is None:
            raise ValueError("an ultimate belongs to one origin: add origin")
        if self.large_claim and (self.ultimate is None or self.measure):
            raise ValueError("large_claim says what a gross `ultimate` is for: give one, with no measure")
        needed = _NEEDS.get(self.kind, ())
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"`{self.kind}` needs {' and '.join(missing)}: add it")
        allowed = (*needed, *_MAY_HAVE.get(self.kind, ("origin",) if self.is_result else ()))
        if self.is_pricing and self.measure is not None:
            raise ValueError(f"`{self.kind}` is for all measures together: remove measure")
        if self.is_pricing and self.segment and self.selected_change is None:
            raise ValueError(f"`{self.kind}` is for the whole line: remove segment")
        if idle := [key for key in _DETAILS if key not in allowed and getattr(self, key) is not None]:
            raise ValueError(f"{' and '.join(idle)} would have no effect on `{self.kind}`: remove it")
        if self.valuation_date is not None and (self.since, self.until) != (None, None):
            raise ValueError("give valuation_date for one valuation, or since and until for many, not both")
        return self


class OverridesFile(Settings):
    format_version: Literal[1, 2, 3] = 1
    override: tuple[Override, ...] = ()
