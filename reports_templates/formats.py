"""How numbers and names are written. One page has one unit."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Self

import pandas as pd

from rssm_model.arrays import Floats
from schemas.reporting import ReportSettings

_SCALES = {"ones": 1.0, "thousands": 1e3, "millions": 1e6}
_METHODS = {
    "rssm_bf": "RSSM BF",
    "cape_cod": "Cape Cod",
    "generalized_cape_cod": "Generalized Cape Cod",
    "kalman_bf": "Kalman BF",
    "odp_glm": "ODP GLM",
    "odp_bootstrap": "ODP bootstrap",
    "berquist_sherman_case": "Berquist-Sherman, case",
    "berquist_sherman_settlement": "Berquist-Sherman, settlement",
    "clark_cape_cod": "Clark Cape Cod",
}
_WORDS = {"apriori": "a priori", "ibnr": "IBNR", "cdf": "CDF", "ldf": "LDF", "bf": "BF", "glm": "GLM"}


def _unknown(value: Any) -> bool:
    return value is None or value is pd.NA or value != value


def number(value: Any, spec: str = ",.0f") -> str:
    """Unknown is blank. A figure that rounds to zero has no sign."""
    if _unknown(value):
        return ""
    text = format(value, spec)
    if text[0] not in "+-":
        return text
    return text.replace("-", "−") if text.strip("+-0.,%") else text[1:]


def numbers(values: Floats, spec: str = ",.0f") -> list[str]:
    """`number` for each of many values, several times as fast."""
    return [format(value, spec) if value >= 0 else number(value, spec) for value in (values + 0.0).tolist()]


def percent(value: Any) -> str:
    return number(value, ".1%")


def signed_percent(value: Any) -> str:
    return number(value, "+.1%")


def factor(value: Any) -> str:
    return number(value, ",.3f")


def unit_cost(value: Any) -> str:
    """An amount for each claim or exposure."""
    return "" if _unknown(value) else number(value, ",.0f" if abs(value) >= 1000 else ",.4g")


def text(value: Any) -> str:
    return "" if _unknown(value) else str(value)


def long_date(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def label(name: str) -> str:
    """A method's or a column's name, for people."""
    words = _METHODS.get(name) or " ".join(_WORDS.get(word, word) for word in name.split("_"))
    return words[:1].upper() + words[1:]


@dataclass(frozen=True)
class Formats:
    currency: str
    amounts_in: float
    units: str
    premium_kind: str = "premium"  # or "exposure"

    @classmethod
    def for_size(cls, settings: ReportSettings, largest: float, premium_kind: str = "premium") -> Self:
        units = settings.units
        if units == "auto":
            size = largest * settings.amounts_in
            units = (
                "millions"
                if size >= 1e12
                else "thousands"
                if size >= 1e8 or settings.amounts_in >= 1e3
                else "ones"
            )
        return cls(settings.currency, settings.amounts_in, units, premium_kind)

    @cached_property
    def scale(self) -> float:
        return self.amounts_in / _SCALES[self.units]

    @property
    def unit_name(self) -> str:
        return (
            f"{self.currency} {'' if self.units == 'ones' else self.units}".strip() or "units of the extracts"
        )

    def amount(self, value: Any) -> str:
        return "" if _unknown(value) else number(value * self.scale)

    @property
    def by_exposure(self) -> bool:
        """Whether exposures or counts stand in the place of premium."""
        return self.premium_kind == "exposure"

    @property
    def premium_name(self) -> str:
        return "Exposure" if self.by_exposure else "Premium"

    def premium(self, value: Any) -> str:
        return number(value) if self.by_exposure else self.amount(value)

    @property
    def ratio_name(self) -> str:
        """What losses over premium, or over exposure, are called."""
        return "Loss cost" if self.by_exposure else "Loss ratio"

    def ratio(self, value: Any) -> str:
        return (
            unit_cost(None if _unknown(value) else value * self.amounts_in)
            if self.by_exposure
            else percent(value)
        )

    def change(self, value: Any) -> str:
        return "" if _unknown(value) else number(value * self.scale, "+,.0f")

    def money(self, value: Any, signed: bool = False) -> str:
        """For a sentence or a headline, where a figure carries its own unit: $12.3m."""
        if _unknown(value):
            return "n/a"
        size = abs(value) * self.amounts_in
        divisor, suffix = next(
            step for step in ((1e9, "bn"), (1e6, "m"), (1e3, "k"), (1, "")) if size >= step[0] or step[0] == 1
        )
        decimals = 1 if divisor > 1 and not 1e5 <= size < 1e6 else 0
        sign = "−" if value < 0 else "+" if signed and value > 0 else ""
        symbol = f"{self.currency} " if self.currency[-1:].isalpha() else self.currency
        return f"{sign}{symbol}{size / divisor:,.{decimals}f}{suffix}"
