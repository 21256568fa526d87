"""What each entry of the overrides file does at a valuation. The run, the page and the report all ask here.

An entry is in force, has lapsed, or is overruled. Of two that set the same figure the narrower wins,
whatever its kind: a segment's before the line's, then one origin's or age's before all, then one measure's
before all. After that the order of `KINDS` decides, and then the later valuation. A typed ultimate fixes
its total whatever else is picked inside it.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from rssm_model.grid.periods import Calendar, last_day
from rssm_model.triangles import Experience
from schemas.overrides import KINDS, RESULTS, Override

Span = tuple[int, int]
_ALL: Span = (0, 10**6)
_BF = "rssm_bf"  # the one method that takes a typed a priori
# Entries contend only with those that set the same figure.
_FIGURE = {"average": "factor", **dict.fromkeys(RESULTS, "result")}


@dataclass(frozen=True)
class Effect:
    """What one entry does at one valuation."""

    entry: Override
    state: Literal["in force", "overruled", "lapsed"]
    age: int | None  # of today's triangle: the nearest to the one at which it was made
    # If it is overruled, the entry that does so. If it is in force, those that take a part of it.
    overruled_by: tuple[Override, ...] = ()
    why_lapsed: str = ""
    rolled_forward_from: str = ""  # the earlier valuation at which it was made or last confirmed
    collides: bool = False  # its overruler sets the same thing from the same valuation, so one is a slip


def effects_of(
    entries: Sequence[Override], calendar: Calendar, valuation: int, experience: Experience | None = None
) -> list[Effect]:
    """Each entry's effect, in the order given.

    With the line's `experience`, an earlier valuation's entry lapses once the extract has lost its origins.
    """
    effects = [_alone(entry, calendar, valuation, experience) for entry in entries]
    standing_so_far: defaultdict[Hashable, list[_Reach]] = defaultdict(list)
    live = [(at, effect) for at, effect in enumerate(effects) if effect.state != "lapsed"]
    for at, effect in sorted(live, key=lambda pair: (rank(pair[1].entry, calendar), pair[0]), reverse=True):
        entry, reach = effect.entry, _Reach.of(effect, calendar)
        rivals = standing_so_far[entry.line, entry.basis, _FIGURE.get(entry.kind, entry.kind)]
        winners = [rival for rival in rivals if rival.overrules(reach)]
        if whole := next((each.entry for each in winners if each.place == reach.place), None):
            same = (whole.kind, whole.age, _made(whole, calendar)) == (
                entry.kind,
                entry.age,
                _made(entry, calendar),
            )
            effects[at] = replace(
                effect, state="overruled", overruled_by=(whole,), collides=same and not entry.exclude
            )
        else:
            effects[at] = replace(effect, overruled_by=tuple(each.entry for each in winners))
            rivals.append(reach)
    return effects


def rank(entry: Override, calendar: Calendar) -> tuple[int, ...]:
    """Of two entries that set the same figure, the one with the higher rank wins."""
    first, last = _origins(entry, calendar)
    narrowness = (len(entry.segment), first - last, entry.age is not None, entry.measure is not None)
    ties = (KINDS.index(entry.kind), _made(entry, calendar), entry.age or 0)
    return entry.ultimate is not None, *narrowness, *ties


def standing(
    entries: Iterable[Override], kind: str, calendar: Calendar, segment: Sequence[str] = ()
) -> Override | None:
    """Of one line's entries at one valuation, the pick of this kind that holds for a segment, or the line."""
    covering = [
        each for each in entries if each.kind == kind and tuple(segment[: len(each.segment)]) == each.segment
    ]
    return max(covering, key=lambda each: rank(each, calendar), default=None)


def not_lapsed(entries: Sequence[Override], experience: Experience) -> list[Override]:
    """Those of a line's entries that still have something to apply to."""
    effects = effects_of(entries, experience.calendar, experience.valuation, experience)
    return [effect.entry for effect in effects if effect.state != "lapsed"]


def target(entry: Override, calendar: Calendar, valuation: int) -> Hashable:
    """What an entry sets today. A new pick takes the place of those with the same target."""
    age = entry.age if _is_waiting(entry, calendar, valuation) else age_today(entry, calendar, valuation)
    return entry.line, entry.measure, entry.segment, entry.kind, entry.basis, _origins(entry, calendar), age


def is_current(entry: Override, calendar: Calendar, valuation: int) -> bool:
    """Whether the entry's dates, if it has any, include this valuation."""
    last = entry.until or entry.valuation_date
    if valuation < _made(entry, calendar) or (last is not None and calendar.span(last)[1] < valuation):
        return False
    return not any(
        calendar.span(each.valuation)[1] <= valuation < calendar.span(each.back)[1]
        for each in entry.withdrawn or ()
    )


def as_at(entry: Override, calendar: Calendar, valuation: int) -> Override:
    """A current entry as this valuation knows it: with its latest confirmation, and nothing later."""
    known = [each for each in entry.confirmed or () if calendar.span(each.valuation)[1] <= valuation]
    latest = max(reversed(known), key=lambda each: calendar.span(each.valuation), default=None)
    signed = {"reason": latest.reason, "author": latest.author} if latest else {}
    return entry.model_copy(
        update={"until": None, "withdrawn": None, "confirmed": latest and (latest,)} | signed
    )


def made_at(entry: Override, calendar: Calendar) -> int | None:
    """The first valuation at which the entry is in force; None if it has always been."""
    first = entry.since or entry.valuation_date
    return None if first is None else calendar.span(first)[1]


def age_today(pick: Override, calendar: Calendar, valuation: int) -> int | None:
    """The age of today's triangle that is nearest to the one at which a pick was made.

    With annual development the ages are 12, 24, ... in December, but 3, 15, ... in March.
    """
    if pick.age is None or pick.since is None:
        return pick.age
    step = calendar.development_step
    later = (valuation - _made(pick, calendar)) % step
    return pick.age + later - (step if 2 * later >= step and pick.age + later > step else 0)


def takes_apriori(entry: Override) -> bool:
    """Whether the result that an entry sets rests, at least in part, on a typed a priori."""
    methods = [entry.method, *(each.method for each in entry.weights or ())]
    return entry.apriori_loss_ratio is not None or _BF in methods


@dataclass(frozen=True)
class _Reach:
    """The cells that an entry sets."""

    entry: Override
    origins: Span
    age: int | None

    @classmethod
    def of(cls, effect: Effect, calendar: Calendar) -> "_Reach":
        return cls(effect.entry, _origins(effect.entry, calendar), effect.age)

    @property
    def place(self) -> Hashable:
        return self.entry.measure, self.entry.segment, self.origins, self.age

    def overrules(self, other: "_Reach") -> bool:
        """Whether this entry, which has the higher rank, takes any of the other's cells from it."""
        mine, theirs = self.entry, other.entry
        if theirs.exclude or theirs.ultimate is not None:  # these hold side by side
            return self.place == other.place
        if theirs.apriori_loss_ratio is not None and mine.apriori_loss_ratio is None and takes_apriori(mine):
            return False
        return (
            all(one == two for one, two in zip(mine.segment, theirs.segment, strict=False))
            and self.origins[0] <= other.origins[1]
            and other.origins[0] <= self.origins[1]
            and (None in (self.age, other.age) or self.age == other.age)
            and (None in (mine.measure, theirs.measure) or mine.measure == theirs.measure)
        )


def _alone(entry: Override, calendar: Calendar, valuation: int, experience: Experience | None) -> Effect:
    """The effect that an entry would have were there no other."""
    age = age_today(entry, calendar, valuation)
    if not is_current(entry, calendar, valuation):
        return Effect(entry, "lapsed", age, why_lapsed="its dates do not include this valuation")
    looked_at = [calendar.span(each.valuation)[1] for each in entry.confirmed or ()]
    last = max([_made(entry, calendar), *(month for month in looked_at if month <= valuation)])
    rolled = last_day(last).isoformat() if entry.since and last < valuation else ""
    why = ""
    if _is_waiting(entry, calendar, valuation):
        why, age = "today's triangle starts at a later age; it applies again when it has this one", entry.age
    elif experience is not None and entry.since and _made(entry, calendar) < valuation:
        why = _gone(entry, experience)
    return Effect(entry, "lapsed" if why else "in force", age, (), why, rolled)


def _gone(entry: Override, experience: Experience) -> str:
    """What the extract no longer has, of what an entry names."""
    rows = [at for at, path in enumerate(experience.segments) if path[: len(entry.segment)] == entry.segment]
    if not rows:
        return "the extract no longer has its segment"
    if entry.origin and not (experience.present[rows] & experience.within(entry.origin)).any():
        return "the extract no longer has its origin"
    if entry.years and not (experience.priced * experience.within(str(entry.years[0]))).any():
        return f"the extract no longer has premium in {entry.years[0]}"
    return ""


def _is_waiting(pick: Override, calendar: Calendar, valuation: int) -> bool:
    """Whether a factor was typed for an age younger than any that today's triangle has."""
    youngest = (valuation - calendar.origin_of(valuation)) % calendar.development_step + 1
    return pick.factor is not None and pick.since is not None and (pick.age or 0) < youngest


def _made(entry: Override, calendar: Calendar) -> int:
    return made_at(entry, calendar) or 0


def _origins(entry: Override, calendar: Calendar) -> Span:
    """The first and the last origin that the entry names."""
    if entry.origin is None:
        return _ALL
    first, last = calendar.span(entry.origin)
    return calendar.origin_of(first), calendar.origin_of(last)
