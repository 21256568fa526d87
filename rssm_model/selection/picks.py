"""Picks on the development pattern, and the words and notes in which any pick is told.

A pick becomes one more entry of the line's `[development]` table, so it is calculated by the same code
as if it had been typed in the study file. Which picks count is settled in `precedence`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from rssm_model.grid.periods import Calendar
from rssm_model.notes import Note
from rssm_model.selection.precedence import Effect, age_today, effects_of, not_lapsed, rank
from rssm_model.triangles import Experience
from schemas.development import DevelopmentSettings
from schemas.line import LineSettings
from schemas.overrides import Override
from schemas.refusal import Refusal

COLUMNS = ("segment", "basis", "what", "reason", "author", "rolled_forward_from", "status")
# For each kind of pick: the list of `[development]` that it joins.
_LISTS = {"exclude": "exclude", "average": "averages", "factor": "factors", "tail": "tails"}
_NAMED = 3  # picks in one sentence; the rest are counted
Namer = Callable[[str], str]  # spells a method's name


def picked_keys(
    settings: DevelopmentSettings, overrides: Sequence[Override], calendar: Calendar, valuation: int
) -> dict[str, list[dict[str, Any]]]:
    """The lists of `[development]` that the picks change. A pick that is there already is not repeated."""
    effects = effects_of([each for each in overrides if each.is_pick], calendar, valuation)
    refuse_collisions(effects)
    standing = [effect for effect in effects if effect.state == "in force"]
    averages = [effect for effect in standing if effect.entry.average]
    lists: dict[str, list[dict[str, Any]]] = {}

    def listed(key: str) -> list[dict[str, Any]]:
        return lists.setdefault(key, [each.model_dump(exclude_unset=True) for each in getattr(settings, key)])

    # The last entry of a list wins.
    for effect in sorted(standing, key=lambda effect: rank(effect.entry, calendar)):
        entry, entries = _entry(effect), listed(_LISTS[effect.entry.kind])
        entries[:] = [*(each for each in entries if not _same(each, entry)), entry]
    # A typed factor is laid over every average, so it must be told of the narrower ones.
    for typed in listed("factors") if averages and (settings.factors or "factors" in lists) else ():
        if narrower := _narrower_averages(typed, averages, overrides, calendar, valuation):
            typed["except_segments"] = tuple(dict.fromkeys([*typed.get("except_segments", ()), *narrower]))
    return lists


def with_picks(
    settings: DevelopmentSettings, overrides: Sequence[Override], calendar: Calendar, valuation: int
) -> DevelopmentSettings:
    """`settings` with the picks among `overrides` laid over them."""
    keys = picked_keys(settings, overrides, calendar, valuation)
    return DevelopmentSettings(**settings.model_dump(exclude_unset=True) | keys) if keys else settings


def without_lapsed(
    settings: Mapping[str, LineSettings], overrides: Sequence[Override], experience: Experience
) -> Mapping[str, LineSettings]:
    """By measure, less the earlier valuations' picks on segments that the extract no longer has.

    Picks join the settings before any extract is read, so that cannot be known then.
    """
    known = {path[:depth] for path in experience.segments for depth in range(len(path) + 1)}
    picks = [each for each in overrides if each.is_pick and each.segment not in known]
    gone = {each.segment for each in picks} - {each.segment for each in not_lapsed(picks, experience)}

    def kept(own: LineSettings) -> LineSettings:
        if "development" not in vars(own):  # a stage is given only the tables that it reads
            return own
        lists = {
            key: tuple(each for each in getattr(own.development, key) if each.segment not in gone)
            for key in _LISTS.values()
        }
        lists["factors"] = tuple(
            each.model_copy(update={"except_segments": tuple(set(each.except_segments) - gone)})
            for each in lists["factors"]
        )
        return own.model_copy(update={"development": own.development.model_copy(update=lists)})

    return {measure: kept(own) for measure, own in settings.items()} if gone else settings


def refuse_collisions(effects: Sequence[Effect]) -> None:
    if problems := [
        f"The {describe(each.entry)} for {' / '.join([each.entry.line, *each.entry.segment])}: another "
        "override sets the same thing. Keep one, or give the newer a `since`."
        for each in effects
        if each.collides
    ]:
        raise Refusal(problems)


def describe(override: Override, named: Namer = str, *, per_unit: float | None = None) -> str:
    """What an entry sets, without its line, segment or basis.

    With `per_unit`, the currency in one unit of the extracts, an a priori is a cost per unit of exposure.
    """
    age = f" from age {override.age}" if override.age else ""
    origins = override.origin or "all origins"
    if override.exclude:
        return f"exclude the link ratio{'' if age else 's'} of {override.origin}{age}"
    if override.average:
        parts = [f"{override.average} average{age or ' at every age'}"]
        parts += [f"last {override.periods} diagonals"] if override.periods else []
        parts += [f"less the {override.drop_high} highest"] if override.drop_high else []
        parts += [f"less the {override.drop_low} lowest"] if override.drop_low else []
        return ", ".join(parts)
    if override.is_pick:
        return f"factor {override.factor}{age}" if override.factor else f"tail {override.tail}"
    if override.years:
        return f"years {', '.join(map(str, override.years))} for the textbook's indication"
    if override.is_pricing:
        return f"{override.kind.replace('_', ' ')} of {100 * getattr(override, override.kind):+.6g}%"
    if (apriori := override.apriori_loss_ratio) is not None:
        figure = f"{100 * apriori:.6g}%" if per_unit is None else f"{apriori * per_unit:,.10g} for each unit"
        return f"a priori of {figure}{' for' if per_unit is None else ','} {origins}"
    if override.ultimate is not None:
        return f"ultimate of {override.ultimate:,.0f} for {origins}"
    return f"{named(override.method) if override.method else describe_weights(override, named)} for {origins}"


def describe_weights(override: Override, named: Namer = str) -> str:
    return ", ".join(
        f"{100 * each.weight:.4g}% {named(each.method)}{f' on {each.basis}' if each.basis else ''}"
        for each in override.weights or ()
    )


def describe_today(effect: Effect, named: Namer = str, *, per_unit: float | None = None) -> str:
    """As `describe`, at the age that the pick has in today's triangle. A typed factor keeps its own ages."""
    entry = effect.entry
    if effect.age == entry.age or entry.factor:
        return describe(entry, named, per_unit=per_unit)
    return f"{describe(entry.model_copy(update={'age': effect.age}), named)} (picked at age {entry.age})"


def status(effect: Effect, named: Namer = str, *, per_unit: float | None = None) -> str:
    """Whether an entry is in force, and if not, or not everywhere, why."""
    if effect.state == "lapsed":
        return f"lapsed: {effect.why_lapsed}"
    if effect.entry.exclude and effect.overruled_by:
        return "repeats another exclusion"
    others = _some([_placed(each, named, per_unit) for each in effect.overruled_by])
    if effect.state == "overruled":
        return f"overruled by {others}"
    return f"in force, but overruled in part by {others}" if others else "in force"


def unit_of_apriori(experience: Experience, amounts_in: float = 1.0) -> float | None:
    """`per_unit` for the picks of this line."""
    return amounts_in if experience.premium_kind == "exposure" else None


def picks_table(experience: Experience, overrides: Sequence[Override]) -> pd.DataFrame:
    """A row for each pick on the pattern."""
    picks = [each for each in overrides if each.is_pick]
    rows = [
        (
            *(" / ".join(each.entry.segment) or "all", each.entry.basis or "both", describe_today(each)),
            *(each.entry.reason, each.entry.author, each.rolled_forward_from, status(each)),
        )
        for each in effects_of(picks, experience.calendar, experience.valuation, experience)
    ]
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype("str")


def pick_notes(experience: Experience, overrides: Sequence[Override]) -> tuple[Note, ...]:
    """Tell of picks that are rolled forward, lapsed or overruled. One that cannot apply is refused."""
    if absent := {each.basis for each in overrides if each.basis} - set(experience.bases):
        raise Refusal(
            f"Line {experience.line!r} has a pick on {absent.pop()} losses, which the extract does not "
            "have. Correct its basis in the overrides file, or remove it."
        )
    effects, notes = effects_of(overrides, experience.calendar, experience.valuation, experience), []
    per_unit = unit_of_apriori(experience)

    def told(chosen: list[Effect]) -> str:
        return _some([f"{_placed(e.entry, str, per_unit)} is {status(e, per_unit=per_unit)}" for e in chosen])

    if dates := [each.rolled_forward_from for each in effects if each.rolled_forward_from]:
        message = (
            f"{len(dates)} pick(s) are rolled forward from {' and '.join(sorted(set(dates)))}. "
            "Confirm or remove them in `rssm review`."
        )
        notes.append(Note("picks_rolled_forward", message, "info"))
    if lapsed := [each for each in effects if each.state == "lapsed"]:
        notes.append(Note("picks_not_applied", f"Not every pick is applied: {told(lapsed)}.", "info"))
    if overruled := [each for each in effects if each.overruled_by and not each.entry.exclude]:
        message = f"Where picks meet, the narrower wins: {told(overruled)}."
        if any(_wider_once_won(each.entry, other) for each in overruled for other in each.overruled_by):
            message += " Before version 0.3 the wider of these could win, so an upgrade may move the reserve."
        notes.append(Note("picks_overruled", message, "info"))
    typed = [each.entry for each in effects if each.entry.ultimate is not None and each.state == "in force"]
    if any(one is not two and _share_cells(one, two, experience) for one in typed for two in typed):
        message = (
            "One typed ultimate lies inside another. Both hold, so the rest of the wider one takes up the "
            "difference. Before version 0.3 the narrower moved the wider's total."
        )
        notes.append(Note("ultimates_nested", message, "info"))
    return tuple(notes)


def _wider_once_won(wider: Override, narrower: Override) -> bool:
    """Version 0.2 went by the kind of pick, and then by the count of cells, before the segment."""
    if narrower.ultimate is not None:
        return False
    if wider.is_pick:
        return wider.factor is not None and narrower.average is not None
    crossed = len(narrower.segment) > len(wider.segment) and wider.origin not in (None, narrower.origin)
    return crossed or (wider.weights is not None and narrower.weights is None)


def _share_cells(one: Override, two: Override, experience: Experience) -> bool:
    nested = all(mine == theirs for mine, theirs in zip(one.segment, two.segment, strict=False))
    return nested and bool((experience.within(str(one.origin)) & experience.within(str(two.origin))).any())


def _placed(entry: Override, named: Namer, per_unit: float | None) -> str:
    place = " / ".join([*filter(None, [entry.measure]), *entry.segment]) or "the line"
    return f"“{describe(entry, named, per_unit=per_unit)}” on {place}"


def _some(phrases: list[str]) -> str:
    return "; ".join(phrases[:_NAMED]) + f"; and {len(phrases) - _NAMED} more" * (len(phrases) > _NAMED)


def _entry(effect: Effect) -> dict[str, Any]:
    """The pick as `[development]` would have it."""
    pick = effect.entry
    entry = pick.model_dump(
        include={"segment", "basis", "origin", "average", "periods", "drop_high", "drop_low", "factor"},
        exclude_none=True,
    )
    if pick.tail:
        entry["factor"] = pick.tail
    if pick.factor:
        # It is right only for its own ages, so it keeps them, and the pattern is read between today's.
        return entry | {"age": pick.age} | ({"interpolate": True} if pick.since else {})
    if effect.age is not None:
        entry |= {"ages": (effect.age,)} if pick.average else {"age": effect.age}
    return entry


def _same(one: dict[str, Any], two: dict[str, Any]) -> bool:
    """Whether two entries of a list say the same, however their defaults are spelled."""
    first, second = (
        {"average": "volume"} | {key: value for key, value in each.items() if value} | {"except_segments": ()}
        for each in (one, two)
    )
    return first == second


def _narrower_averages(
    typed: dict[str, Any],
    averages: Sequence[Effect],
    overrides: Sequence[Override],
    calendar: Calendar,
    valuation: int,
) -> list[tuple[str, ...]]:
    """The segments under a typed factor whose own average is picked for the same step."""
    path, ages = tuple(typed.get("segment", ())), {None, typed["age"]}
    ages |= {
        age_today(each, calendar, valuation)
        for each in overrides
        if each.factor and (each.segment, each.basis, each.age) == (path, typed["basis"], typed["age"])
    }
    return [
        own.segment
        for effect in averages
        if (own := effect.entry).basis == typed["basis"] and effect.age in ages
        if len(own.segment) > len(path) and own.segment[: len(path)] == path
    ]
