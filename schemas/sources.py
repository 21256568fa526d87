"""The `[claims]` and `[premium]` tables."""

import codecs
import datetime as dt
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from schemas.base import Basis, Settings

DateOrder = Literal["day-first", "month-first", "year-first"]


class Source(Settings):
    """Where an extract is, and the settings that resolve what its files leave ambiguous."""

    path: str | tuple[str, ...] | None = None
    query: str | None = None
    url_env: str | None = None
    columns: dict[str, str] = {}
    line: str | None = Field(None, min_length=1)
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = Field(None, pattern=r"^[\t !#-/:-@|~^]$")
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | dict[str, DateOrder] | None = None
    duplicates: Literal["keep", "drop", "refuse"] | None = None
    sum_over: tuple[str, ...] = ()
    age_unit: Literal["months", "quarters", "years"] | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except LookupError:
            raise ValueError(f'{name!r} is not an encoding; write one such as "cp1252"') from None
        return codecs.lookup(name).name

    @field_validator("url_env")
    @classmethod
    def _names_a_variable(cls, name: str | None) -> str | None:
        if name is not None and not name.isidentifier():
            raise ValueError("give the name of an environment variable that holds the URL, not the URL")
        return name

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if bool(self.path) == bool(self.query):
            raise ValueError("give either path, or query with url_env")
        if bool(self.query) != bool(self.url_env):
            raise ValueError("query and url_env go together")
        return self


class ClaimsSource(Source):
    layout: Literal["transactions", "snapshots", "triangle", "wide"]
    cumulative: bool = True
    basis: Basis | None = None
    absent_increments: Literal["zero", "unknown"] | None = None

    @model_validator(mode="after")
    def _keys_of_the_layout(self) -> Self:
        if self.basis and self.layout != "wide":
            raise ValueError('basis says what a "wide" triangle holds; other layouts name their columns')
        if not self.cumulative and self.layout == "snapshots":
            raise ValueError('snapshots hold amounts to date; for movements use layout = "transactions"')
        if "cumulative" in self.model_fields_set and self.cumulative and self.layout == "transactions":
            raise ValueError('transactions hold movements; for amounts to date use layout = "snapshots"')
        return self


class PremiumSource(Source):
    layout: Literal["earned", "policies"] = "earned"
    repeated: bool | None = None
    earned_through: dt.date | None = None
    expiry_day: Literal["covered", "not-covered"] | None = None
