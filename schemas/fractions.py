"""Ratios, rates and factors are fractions: 5% is 0.05. Here a percentage typed in their place is caught.

A key with bounds of its own is refused by them, and `bounds_hint` adds the reason. The others have
no largest value, so each has a span in which a number is far more likely to be a percentage. A value
there that is really meant can be written with its sign, as "150%".
"""

import re
from collections.abc import Iterator, Mapping
from math import inf
from typing import Any

Place = tuple[str | int, ...]

# For the keys that each pattern matches, the numbers from which and below which a slip is assumed.
_SUSPECT = {
    r"(.*_)?(change|trend|inflation|rate)|tolerance|min_loss_ratio": (1, inf),
    r"(.*_)?load": (3.001, inf),
    r"max_loss_ratio|forecast_limit": (50, 1000),  # a larger one is meant to switch the limit off
    r"(.*_)?loss_ratios?": (10.001, inf),
    r"(.*_)?tail|cdf": (50, inf),
    r"factor": (100, 1000),
}
_IF_EXPOSURE = ' If it is a cost for each unit of exposure, set kind = "exposure" under [premium].'
_LEAST_TAIL = 0.5  # a tail of 0.02 was meant as 1.02
_PERCENT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*%\s*")
_TEXT_KEYS = {"study", "claims", "premium", "peers", "notify", "columns", "where", "line", "segment"}
_TEXT_KEYS |= {"name", "title", "reason", "author", "events", "claim_ids", "variables"}
_OWN_NAMES = {"lines", "measures"}  # the keys of these tables are the user's own words
_FURTHER_KEYS = re.compile(r"paid|reported|(FY|AY)?\s*\d.*")  # within a key: a basis, a period or an age


def with_fractions(value: Any, key: str = "") -> Any:
    """The same settings, with each text such as "5%" as the number 0.05."""
    if key in _TEXT_KEYS:
        return value
    if isinstance(value, Mapping):
        return {name: with_fractions(each, "" if key in _OWN_NAMES else name) for name, each in value.items()}
    if isinstance(value, list):
        return [with_fractions(each, key) for each in value]
    match = _PERCENT.fullmatch(value) if isinstance(value, str) else None
    return float(f"{match[1]}e-2") if match else value


def likely_percentages(settings: Mapping[str, Any], premium: object) -> Iterator[tuple[Place, str]]:
    """The place of each number that looks like a percentage, and what to write there.

    `premium` is the study's `[premium]` table, if it has one.
    """
    # Over exposures, a "loss ratio" is a cost for each unit, and may be of any size.
    per_exposure = isinstance(premium, Mapping) and (
        premium.get("kind") == "exposure" or "exposure" in premium.get("columns", ())
    )
    for place, key, number in _numbers(settings, (), ""):
        low, high = next((span for keys, span in _SUSPECT.items() if re.fullmatch(keys, key)), (inf, inf))
        if "loss_ratio" in key and per_exposure:
            continue
        if low <= number < high:
            other = _IF_EXPOSURE if "loss_ratio" in key else ""
            yield (
                place,
                f'{_as_fraction(number)} If {number:g} is really meant, write "{100 * number:g}%".{other}',
            )
        elif re.fullmatch(r"(.*_)?tail|cdf", key) and 0 < number < _LEAST_TAIL:
            cause = f"this is a factor, and {number:g} would remove {1 - number:.0%} of the losses."
            yield place, f"{cause} For {number:.0%} more development, write {1 + number:g}."


def _as_fraction(number: float) -> str:
    return (
        f"{number:g} looks like a percentage, but this is a fraction: write {number:g}% as {number / 100:g}."
    )


def _numbers(value: Any, place: Place, key: str) -> Iterator[tuple[Place, str, float]]:
    if key in _TEXT_KEYS:
        return
    if isinstance(value, Mapping):
        for name, each in value.items():
            inner = key if _FURTHER_KEYS.fullmatch(str(name)) else str(name)
            yield from _numbers(each, (*place, name), "" if key in _OWN_NAMES else inner)
    elif isinstance(value, list | tuple):
        # Factors to ultimate may start high; it is the last that shows how they were written.
        for at, each in list(enumerate(value))[-1 if key == "cdf" else 0 :]:
            yield from _numbers(each, (*place, at), key)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield place, key, value


def bounds_hint(number: object, bounds: Mapping[str, Any]) -> str:
    """For a number outside its key's bounds, a sentence if a hundredth of it would be inside."""
    limit = next((bounds[name] for name in ("lt", "le", "gt", "ge") if name in bounds), None)
    if not isinstance(limit, float) or not isinstance(number, int | float) or not 0 < abs(limit) <= 10:
        return ""
    return f" {_as_fraction(number)}" if abs(number) >= max(1, abs(limit)) > abs(number) / 100 else ""
