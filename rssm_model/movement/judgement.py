"""What people chose for a valuation, kept so that the next one can be valued with the same choices."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rssm_model.grid.periods import Calendar
from rssm_model.parts.parts import WHOLE
from rssm_model.selection.picks import describe, picked_keys, with_picks
from rssm_model.valuation.line import reserves_alone, selected_again
from rssm_model.valuation.line_result import LineResult
from schemas.development import DevelopmentSettings
from schemas.line import LineSettings
from schemas.overrides import Override
from schemas.refusal import Refusal

_ON_PATTERNS = ("development", "change")
_TABLES = (*_ON_PATTERNS, "reserves")
_WHO_AND_WHEN = {"reason", "author", "valuation_date", "since", "until", "confirmed", "withdrawn"}


@dataclass(frozen=True)
class Judgement:
    tables: dict[str, dict[str, Any]]  # by measure: `_TABLES` as they were typed, without the picks
    overrides: tuple[Override, ...]  # each without an end
    split: dict[str, Any]  # the settings by which the line is cut into parts

    @classmethod
    def of(cls, result: LineResult) -> "Judgement":
        lasting = tuple(_lasting(each) for each in result.overrides)
        tables = {name: _typed(own, _picks(lasting, name)) for name, own in result.by_measure.items()}
        split = result.settings.model_dump(mode="json", include={"large_losses", "catastrophes"})
        split["claim_cap"] = [
            [name, own.settings.adjustments.claim_cap, own.settings.adjustments.excess_load]
            for name, _, own in result.modelled
            if own.selection.cap
        ]
        split["measures"] = {name: result.source.ratio_to.get(name) for name in result.measures}
        return cls(tables, lasting, split)

    @classmethod
    def read(cls, text: str) -> "Judgement | None":
        """None for what an earlier version of rssm kept."""
        stored = json.loads(text or "{}")
        if "split" not in stored:
            return None
        return cls(stored["tables"], tuple(Override(**each) for each in stored["overrides"]), stored["split"])

    @property
    def text(self) -> str:
        overrides = [each.model_dump(mode="json", exclude_none=True) for each in self.overrides]
        return json.dumps(
            {"tables": self.tables, "overrides": overrides, "split": self.split}, ensure_ascii=False
        )

    def settings(
        self, today: Mapping[str, LineSettings], calendar: Calendar, valuation: int
    ) -> dict[str, LineSettings]:
        """Each measure's settings with these choices for its own, and the picks as read at `valuation`."""
        found = {}
        for name, own in today.items():
            tables = self.tables.get(name, self.tables[WHOLE])
            chosen = {table: type(getattr(own, table))(**tables[table]) for table in _TABLES}
            chosen["development"] = with_picks(
                chosen["development"], _picks(self.overrides, name), calendar, valuation
            )
            found[name] = own.model_copy(update=chosen)
        return found

    def changes_since(self, then: "Judgement") -> list[str]:
        """In words."""
        was, now = ({_what(each): each for each in own.overrides} for own in (then, self))
        changes = [f"{_named(each)} is withdrawn" for what, each in was.items() if what not in now]
        changes += [f"{_named(each)} is new" for what, each in now.items() if what not in was]
        for name in self.tables.keys() & then.tables.keys():
            for table in _TABLES:
                new, old = self.tables[name][table], then.tables[name][table]
                keys = sorted(key for key in new | old if new.get(key) != old.get(key))
                changes += [
                    f"`{key}` under [{table}] is {'changed' if key in new else 'withdrawn'}" for key in keys
                ]
        names = {"claim_cap": "the claim cap"}
        changes += [
            f"{names.get(key, f'[{key}]')} is changed"
            for key in self.split
            if self.split[key] != then.split[key]
        ]
        return list(dict.fromkeys(changes))


def as_judged(result: LineResult, then: Judgement | None) -> LineResult:
    """Today's data with an earlier valuation's choices, or with no overrides if there was none.

    What no longer applies, such as a method since switched off or a segment now gone, is left as it is today.
    """
    today, experience = Judgement.of(result), result.experience
    then = then or Judgement(
        today.tables, tuple(each for each in today.overrides if each.is_pick), today.split
    )
    if then.tables == today.tables and list(map(_what, then.overrides)) == list(map(_what, today.overrides)):
        return result
    own = {name: each.settings for name, each in result.by_measure.items()}
    settings, overrides = then.settings(own, experience.calendar, experience.valuation), then.overrides
    if any(
        getattr(settings[name], table) != getattr(own[name], table) for name in own for table in _ON_PATTERNS
    ):
        with suppress(Refusal):
            return reserves_alone(result.source, settings, overrides)
    return _with_what_applies(result, settings, overrides)


def _with_what_applies(
    result: LineResult, settings: Mapping[str, LineSettings], overrides: Sequence[Override]
) -> LineResult:
    """`result` selected again with the `[reserves]` of `settings` and the overrides, where they still fit."""
    own = {name: each.settings for name, each in result.by_measure.items()}
    chosen = {
        name: each.model_copy(update={"reserves": settings[name].reserves}) for name, each in own.items()
    }

    def tried(settings: Mapping[str, LineSettings], overrides: Sequence[Override]) -> LineResult | None:
        with suppress(Refusal):
            return selected_again(result, settings, overrides)
        return None

    if found := tried(chosen, overrides):
        return found
    chosen = chosen if tried(chosen, ()) else own
    return tried(chosen, [each for each in overrides if tried(chosen, [each])]) or result


def _typed(result: LineResult, picks: Sequence[Override]) -> dict[str, Any]:
    """A pick is read at other ages as the valuation moves on, so its entry is not kept as it stands."""
    settings, experience = result.settings, result.experience
    lists = picked_keys(DevelopmentSettings(), picks, experience.calendar, experience.valuation)
    picked = DevelopmentSettings(**lists)
    rest = {
        key: tuple(each for each in getattr(settings.development, key) if each not in getattr(picked, key))
        for key in lists
    }
    settings = settings.model_copy(update={"development": settings.development.model_copy(update=rest)})
    tables = {
        table: getattr(settings, table).model_dump(mode="json", exclude_unset=True) for table in _TABLES
    }
    tables["development"] = {key: value for key, value in tables["development"].items() if value != []}
    return tables


def _picks(overrides: Sequence[Override], measure: str) -> list[Override]:
    return [each for each in overrides if each.is_pick and each.measure in (None, measure)]


def _lasting(entry: Override) -> Override:
    ends = {"valuation_date": None, "until": None, "withdrawn": None}
    return entry.model_copy(update=ends | {"since": entry.since or entry.valuation_date})


def _what(entry: Override) -> str:
    return entry.model_dump_json(exclude=_WHO_AND_WHEN)


def _named(entry: Override) -> str:
    place = " / ".join(filter(None, [entry.measure, *entry.segment, entry.basis]))
    return f"the pick “{describe(entry)}”{f' ({place})' if place else ''}"
