"""A test of meaning that failed: what the numbers show, the totals both ways, and the line to paste."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import tomlkit

from rssm_model.notes import Note
from schemas.refusal import Refusal

Totals = Mapping[str, float]  # such as {"paid": 1_119_483.0}, under the names that a message shows
Keys = Mapping[str, Any]  # of one table of the study file, each with its whole new value

MATERIAL = 0.01  # two readings whose totals differ by this share are too far apart to go on unasked


@dataclass(frozen=True)
class Choice:
    """One way to read an extract, and what it comes to."""

    totals: Totals
    keys: Keys = field(default_factory=dict)  # the settings that choose it
    table: str = ""  # that they go under, if not the doubt's own


@dataclass(frozen=True, kw_only=True)
class Doubt(Note):
    """A warning that is also a question. `accepting.settled` stops the study for one that `stops`."""

    found: str
    condition: str
    table: str
    as_read: Choice = field(compare=False)
    other: Choice = field(compare=False)
    material: bool
    stops: bool


class Unanswered(Refusal):
    """Doubts that stop the study. `rssm init` asks them."""

    doubts: tuple[Doubt, ...] = ()


def doubt(
    code: str,
    found: str,
    condition: str,
    table: str,
    as_read: Choice,
    other: Choice,
    *,
    line: str | None = None,
    may_stop: bool = True,
    also: str = "",
) -> Doubt:
    """The extract fails a test as it was read, and passes it in the `other` reading.

    `found` says what the numbers show, and names the file and the column. `condition` follows "If", as in
    "the rows marked 'C' are credits". With no `as_read.keys`, the user confirms with `accept`. `also` ends
    the message.
    """
    gaps = {name: abs(total - other.totals[name]) for name, total in as_read.totals.items()}
    material = any(gap > MATERIAL * abs(other.totals[name]) for name, gap in gaps.items())
    confirm = (
        f"{as_typed(as_read.keys)} under [{as_read.table or table}]"
        if as_read.keys
        else f"{as_typed({'accept': [code]})} under [checks]"
    )
    message = (
        f"{found}. As read: {shown(as_read.totals)}. If {condition}: {shown(other.totals)}. For that, set "
        f"{as_typed(other.keys)} under [{table}]. If it is right as read, set {confirm}.{also}"
    )
    return Doubt(
        code, message, "warning", line, max(gaps.values(), default=None), found=found, condition=condition,
        table=table, as_read=as_read, other=other, material=material, stops=material and may_stop,
    )  # fmt: skip


def answer(code: str, done: str, keys: Keys, line: str | None = None) -> Note:
    """What a setting made of an extract. The report lists it among the warnings that were settled."""
    return Note(f"settled_{code}", f"{done}, as {as_typed(keys)} says.", "info", line)


def shown(totals: Totals) -> str:
    return ", ".join(f"{name} {total:z,.0f}" for name, total in totals.items())


def as_typed(keys: Keys) -> str:
    """Settings as they are written in the study file."""
    return " and ".join(_pair(key, value) for key, value in keys.items())


def in_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pair(key, each) for key, each in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(in_toml, value))}]"
    whole = isinstance(value, float) and value.is_integer()
    return (
        value.isoformat()
        if isinstance(value, date)
        else tomlkit.item(int(value) if whole else value).as_string()
    )


def _pair(key: str, value: Any) -> str:
    return f"{tomlkit.key(key).as_string()} = {in_toml(value)}"
