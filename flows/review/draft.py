"""The judgement on the page: the file's entries, the changes that are not saved yet, and how to undo them.

Every browser window shares the draft, and each undoes only what it did itself.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from reports_templates.review.shown import UNSAVED, Change
from rssm_model.grid.periods import Calendar, last_day
from rssm_model.selection.precedence import age_today, target
from schemas.overrides import Override


@dataclass(frozen=True)
class Step:
    """What one edit does to the entries on the page."""

    removed: tuple[Override, ...] = ()
    added: tuple[Override, ...] = ()
    confirmed: tuple[Override, ...] = ()
    unconfirmed: tuple[Override, ...] = ()

    @property
    def entries(self) -> tuple[Override, ...]:
        return *self.added, *self.confirmed, *self.removed, *self.unconfirmed

    def inverse(self) -> "Step":
        return Step(self.added, self.removed, self.unconfirmed, self.confirmed)

    def renamed(self, names: Mapping[Override, Override]) -> "Step":
        return Step(*(tuple(names.get(each, each) for each in group) for group in vars(self).values()))


@dataclass(frozen=True)
class Draft:
    calendar: Calendar
    valuation: int
    saved: tuple[Override, ...] = ()  # the file's, as this valuation knows them
    changes: tuple[Change, ...] = ()

    @property
    def entries(self) -> tuple[Override, ...]:
        withdrawn = set(self.pending("withdraw"))
        return *(each for each in self.saved if each not in withdrawn), *self.pending("add")

    @property
    def collisions(self) -> list[tuple[Override, Override]]:
        """Each unsaved pick that sets the same thing as an entry which has come into the file since."""
        new, entries = {self.target(each): each for each in self.pending("add")}, self.entries
        return [
            (new[self.target(each)], each)
            for each in (entries[: len(entries) - len(new)] if new else ())
            if self.target(each) in new
        ]

    @property
    def valued(self) -> tuple[Override, ...]:
        """The entries that the figures rest on. Of two that collide, that is the unsaved one."""
        displaced = {theirs for _, theirs in self.collisions}
        return tuple(each for each in self.entries if each not in displaced)

    def pending(self, action: str) -> list[Override]:
        return [change.entry for change in self.changes if change.action == action]

    def target(self, entry: Override) -> Hashable:
        return target(entry, self.calendar, self.valuation)

    def unsaved(self, entry: Override) -> Override:
        """The same pick, made afresh at this valuation."""
        age = entry.age if entry.factor else age_today(entry, self.calendar, self.valuation)
        dates = {"since": last_day(self.valuation).isoformat(), "valuation_date": None, "confirmed": None}
        return entry.model_copy(update={"reason": UNSAVED, "author": UNSAVED, "age": age} | dates)

    def allows(self, step: Step) -> bool:
        """Whether the entries that a step changes are still as it left them."""
        entries, confirming = set(self.entries), set(self.pending("confirm"))
        left = {self.target(each) for each in entries - set(step.removed)}
        return (
            entries >= {*step.removed, *step.confirmed}
            and confirming >= set(step.unconfirmed)
            and not any(self.target(each) in left for each in step.added)
        )

    def after(self, step: Step) -> "Draft":
        changes = dict.fromkeys(self.changes)
        for entry in (*step.removed, *step.unconfirmed):
            changes.pop(Change("confirm", entry), None)
        for taken, instead, entries in (("add", "withdraw", step.removed), ("withdraw", "add", step.added)):
            for entry in entries:
                if changes.pop(Change(taken, entry), True):  # otherwise it takes back an unsaved change
                    changes[Change(instead, entry)] = None
        changes |= dict.fromkeys(Change("confirm", entry) for entry in step.confirmed)
        return replace(self, changes=tuple(changes))

    def following(self, in_file: Iterable[Override], done: Sequence[Change] = ()) -> "Draft":
        """With what the file now says, and without the changes that are `done` or have lost their entry."""
        saved = tuple(in_file)
        kept = (
            change
            for change in self.changes
            if change not in done and (change.action == "add") != (change.entry in saved)
        )
        return replace(self, saved=saved, changes=tuple(kept))


@dataclass
class History:
    """For each window, the steps that undo its edits and those that redo them."""

    _stacks: defaultdict[tuple[str, str], list[Step]] = field(default_factory=lambda: defaultdict(list))

    def record(self, window: str, step: Step) -> None:
        self._stacks[window, "undo"].append(step.inverse())
        self._stacks[window, "redo"].clear()

    def next(self, window: str, way: str, draft: Draft) -> Step | None:
        """The step that "undo" or "redo" would take. Those that others' edits have overtaken are dropped."""
        stack = self._stacks[window, way]
        while stack and not draft.allows(stack[-1]):
            stack.pop()
        return stack[-1] if stack else None

    def took(self, window: str, way: str, step: Step) -> None:
        self._stacks[window, way].pop()
        self._stacks[window, "redo" if way == "undo" else "undo"].append(step.inverse())

    def rename(self, names: Mapping[Override, Override]) -> None:
        """A save gives entries their reason and author."""
        for stack in self._stacks.values():
            stack[:] = [step.renamed(names) for step in stack]
