"""The judgement on the page, saved or not, with every earlier state kept so that it can be undone."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field

from rssm_model.grid.periods import Calendar
from rssm_model.selection.picks import age_today, describe
from schemas.overrides import Override
from schemas.refusal import Refusal

UNSAVED = "(unsaved)"  # the reason and the author of an entry until it is saved
Entries = Mapping[Hashable, Override]  # by what each sets


@dataclass
class Draft:
    calendar: Calendar
    valuation: int
    saved: Entries = field(default_factory=dict)
    _states: list[Entries] = field(default_factory=lambda: [{}])
    _at: int = 0

    @property
    def entries(self) -> Entries:
        return self._states[self._at]

    @property
    def changes(self) -> list[tuple[Override | None, Override | None]]:
        """Each entry as the file has it and as the page has it, where they differ."""
        pairs = [(self.saved.get(key), self.entries.get(key)) for key in {**self.saved, **self.entries}]
        return [(old, new) for old, new in pairs if old != new]

    @property
    def can_undo(self) -> bool:
        return self._at > 0

    @property
    def can_redo(self) -> bool:
        return self._at < len(self._states) - 1

    def target(self, override: Override) -> Hashable:
        """What an entry sets. A new entry takes the place of one with the same target."""
        age = self.age(override)
        origin = override.origin and self.calendar.span(override.origin)
        return override.line, override.measure, override.segment, override.kind, override.basis, origin, age

    def age(self, override: Override) -> int | None:
        return age_today(override, self.calendar, self.valuation)

    def push(self, entries: Entries) -> None:
        if entries != self.entries:
            self._states[self._at + 1 :] = [entries]
            self._at += 1

    def move(self, steps: int) -> None:
        """Undo with -1, and redo with 1."""
        self._at = min(max(self._at + steps, 0), len(self._states) - 1)

    def merged_with(self, in_file: Iterable[Override]) -> Entries:
        """The entries as they would be after `follow`."""
        return self._merged(self.entries, self._by_target(in_file))

    def follow(self, in_file: Iterable[Override]) -> None:
        """Take in what the file now says. Where the page has a change of its own, that stays on top."""
        saved = self._by_target(in_file)
        self._states, self.saved = [self._merged(state, saved) for state in self._states], saved

    def mark_saved(self, signed: Mapping[Override, Override]) -> None:
        """The present state is now the file's; `signed` gives each new entry as it was written."""
        self._states = [
            {key: signed.get(each, each) for key, each in state.items()} for state in self._states
        ]
        self.saved = self.entries

    def _merged(self, state: Entries, saved: Entries) -> Entries:
        own = {key for key in {**state, **self.saved} if state.get(key) != self.saved.get(key)}
        theirs = {key: override for key, override in saved.items() if key not in own}
        return theirs | {key: override for key, override in state.items() if key in own}

    def _by_target(self, overrides: Iterable[Override]) -> Entries:
        found: dict[Hashable, Override] = {}
        for override in overrides:
            # Two exclusions may come to name one ratio as the ages move, and that does no harm.
            if found.setdefault(self.target(override), override) is not override and not override.exclude:
                raise Refusal(f"Two overrides of {override.line} set the same thing: {describe(override)}.")
        return found
