"""A table whose cells can be reached from the keyboard, and the cards above it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from reports_templates.formats import factor
from rssm_model.development.gaps import FROM_NOTHING


class Cell(NamedTuple):
    text: str = ""
    classes: str = ""
    title: str = ""
    action: str = ""  # what a click or a typed figure does
    at: int | None = None  # the index of its age, or of its method among the columns
    badge: str = ""


class Card(NamedTuple):
    """A headline figure above the table."""

    name: str
    amount: float  # NaN: unknown
    text: str
    in_full: str
    detail: str
    is_waiting: bool


@dataclass(frozen=True)
class Row:
    key: str  # an origin's index, an average's name, or a word
    label: Cell
    cells: list[Cell]
    classes: str = ""


@dataclass(frozen=True)
class Grid:
    corner: str
    headings: list[Cell]
    body: list[Row]
    foot: list[Row]
    hint: str
    columns: list[tuple[str, str | None]] = field(default_factory=list)  # each method and its basis


def shown_factor(value: float) -> str:
    """A factor from an age by which nothing has emerged has no meaning, and is held as a huge number."""
    return "–" if value > FROM_NOTHING**0.5 else factor(value)
