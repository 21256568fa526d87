"""The problems and notes that reading gathers, and the phrases they share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice

from rssm_model.notes import Note
from schemas.refusal import Refusal

_NAMED = 5


@dataclass
class Findings:
    line: str | None = None
    problems: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def warn(self, code: str, message: str, amount: float | None = None) -> None:
        """`amount` is the losses at stake, by which the report ranks its warnings."""
        self.notes.append(Note(code, message, "warning", self.line, amount=amount))

    def inform(self, code: str, message: str) -> None:
        self.notes.append(Note(code, message, "info", self.line))

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep a refusal's problems and carry on, so that the user hears of all of them at once."""
        try:
            yield
        except Refusal as refusal:
            self.problems.extend(refusal.problems)


def some(items: Iterable[object], count: int | None = None) -> str:
    """The first few of `count` items, and how many more there are."""
    if count is None:
        items = list(items)
        count = len(items)
    shown = ", ".join(str(item) for item in islice(items, _NAMED))
    return shown if count <= _NAMED else f"{shown} and {count - _NAMED:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: object) -> str:
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def nearest(name: str, known: Iterable[str]) -> str:
    """A suggestion to append to a sentence, or nothing."""
    by_folded = {option.casefold(): option for option in known}
    close = get_close_matches(name.casefold(), by_folded, n=1)
    return f" Did you mean {quoted(by_folded[close[0]])}?" if close else ""
