"""What each browser window is told of edits that were made in another, or in the file itself."""

from collections.abc import Sequence

from flows.review.draft import Draft, Step
from reports_templates.review.words import Wording
from rssm_model.selection.precedence import effects_of
from schemas.overrides import Override

_MOST_SHOWN = 4


class News:
    def __init__(self) -> None:
        self._items: list[tuple[str | None, str]] = []  # the window that did it, if one did, and what
        self._heard: dict[str, int] = {}

    def add(self, window: str | None, text: str) -> None:
        self._items.append((window, text.strip()))

    def of_file(self, name: str, before: Draft, after: Draft, wording: Wording) -> None:
        """Name what an edit to the overrides file did at this valuation."""
        step = Step(
            removed=tuple(each for each in before.saved if each not in after.saved),
            added=tuple(each for each in after.saved if each not in before.saved),
        )
        if step.entries:
            self.add(
                None,
                f"{name} changed outside this page. {' '.join(told_of_step(step, before, after, wording))}",
            )

    def unheard_by(self, window: str) -> list[str]:
        """All that others did since the window's own last edit. Edits to the file are never left out."""
        # A program that names no window is taken to have been there from the start.
        start = self._heard.setdefault(window, len(self._items) if window else 0)
        items = [(source, text) for source, text in self._items[start:] if source != window]
        skipped = [at for at, (source, _) in enumerate(items) if source is not None][:-_MOST_SHOWN]
        earlier = [f"{len(skipped)} earlier edit(s) were made in another window."] * bool(skipped)
        return earlier + [text for at, (_, text) in enumerate(items) if at not in skipped]

    def mark_heard(self, window: str) -> None:
        self._heard[window] = len(self._items)


def told_of_step(step: Step, before: Draft, after: Draft, wording: Wording) -> tuple[str, str]:
    """What a step added, removed or confirmed; and which picks that leaves overruled."""
    groups = {
        "Added": step.added,
        "Removed": step.removed,
        "Confirmed": step.confirmed,
        "No longer confirmed": step.unconfirmed,
    }
    done = [f"{verb} {_listed(entries, wording)}." for verb, entries in groups.items() if entries]
    then, now = (effects_of(each.valued, each.calendar, each.valuation) for each in (before, after))
    known = {(effect.entry, other) for effect in then for other in effect.overruled_by}
    overruled = [
        f"{wording.entry(effect.entry)} is {wording.status(effect)}."
        for effect in now
        if any((effect.entry, other) not in known for other in effect.overruled_by)
        and not effect.entry.exclude
    ]
    return " ".join(done), " ".join(overruled[:_MOST_SHOWN])


def _listed(entries: Sequence[Override], wording: Wording) -> str:
    return ", ".join(map(wording.entry, dict.fromkeys(entries)))
