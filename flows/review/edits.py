"""What a click, a typed figure or a pasted row does to the judgement on the page."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, NonNegativeInt, ValidationError

from flows.review.draft import Draft, Step
from reports_templates.review.shown import UNSAVED, Scope, entry_id, weights_in_force
from rssm_model.arrays import divide
from rssm_model.exhibits.link_ratios import AVERAGES, LinkRatios, link_ratios
from rssm_model.exhibits.workings import factor_workings
from rssm_model.grid.periods import last_day
from rssm_model.selection.precedence import effects_of
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis
from schemas.overrides import Override
from schemas.refusal import Refusal

_LEAST_FACTOR, _LARGEST_FACTOR, _LARGEST_TAIL = 0.5, 1e6, 50
_LARGEST_LOSS_RATIO = 10
_LARGEST_FRACTION = 3  # a loss ratio typed above this, with no % sign, is taken as a percentage
_FAR = 2.5  # a figure that is this many times the one that it replaces, or as far below, is questioned
_LIKELY_RATES = {"loss_trend": 0.25, "premium_trend": 0.25, "selected_change": 0.5}  # up or down
_RECORD = {"reason", "author", "since", "valuation_date", "confirmed", "age", "origin"}


class Unlikely(Refusal):
    """A figure that is taken only once the user says that it is meant."""


class Edit(BaseModel):
    action: Literal[
        "exclude", "average", "factor", "apriori", "weight", "rate", "year",
        "remove", "confirm", "keep", "undo", "redo",
    ]  # fmt: skip
    origin: NonNegativeInt | None = None  # an index; None: every origin
    age: NonNegativeInt | None = None  # an index; None: every age
    name: str = ""  # of an average, a method, an entry or a kind of pick for the rates
    basis: Basis | None = None  # of a method
    values: tuple[str, ...] = ()  # as typed or pasted, for this cell and those after it; a lone "" clears it
    sure: bool = False  # the user was asked, and means an unlikely figure

    @property
    def clears(self) -> bool:
        return len(self.values) == 1 and not self.values[0].strip()


def edited(
    draft: Draft, result: LineResult, scope: Scope, edit: Edit, amounts_in: float, years: Sequence[int] = ()
) -> Step:
    """What an edit to the part of `result` that the page is showing does to the entries.

    `years` are those of the textbook's indication.
    """
    experience, before = result.experience, draft.entries
    if (edit.origin or 0) >= len(experience.origins) or (edit.age or 0) >= len(experience.ages):
        raise Refusal("That cell is not in this triangle. Reload the page.")
    if edit.action in ("remove", "confirm", "keep"):
        return _of_named(draft, edit)
    editor = _Editor(draft, result, scope, edit, amounts_in, years, list(before))
    try:
        getattr(editor, edit.action)()
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise Refusal(f"That cannot be used: {cause[0].lower()}{cause[1:]}.") from None
    if editor.doubts and not edit.sure:
        raise Unlikely(" ".join(editor.doubts[:3]))
    was, now = dict.fromkeys(before), dict.fromkeys(editor.entries)
    return Step(
        tuple(each for each in was if each not in now), tuple(each for each in now if each not in was)
    )


def _of_named(draft: Draft, edit: Edit) -> Step:
    """Remove or confirm the entries that the page points at, or keep them as the file has them."""
    named = [
        each for each in dict.fromkeys([*draft.saved, *draft.entries]) if entry_id(each) in edit.name.split()
    ]
    if not named:
        raise Refusal("That pick is no longer there. The list is now up to date.")
    shown, confirming = [each for each in named if each in draft.entries], draft.pending("confirm")
    if edit.action == "confirm":
        rolled = (
            each for each in effects_of(shown, draft.calendar, draft.valuation) if each.rolled_forward_from
        )
        return Step(confirmed=tuple(each.entry for each in rolled if each.entry not in confirming))
    if edit.action == "keep":
        back = tuple(each for each in named if each not in shown)
        targets = set(map(draft.target, back))
        return Step(
            removed=tuple(each for each in draft.pending("add") if draft.target(each) in targets),
            added=back,
            unconfirmed=tuple(each for each in named if each in confirming),
        )
    # A ratio that the file excludes twice comes back only when both entries go.
    ratios = {draft.target(each) for each in shown if each.exclude and each in draft.saved}
    twins = [each for each in draft.entries if each in draft.saved and draft.target(each) in ratios]
    return Step(removed=tuple(dict.fromkeys([*shown, *twins])))


def number_in(text: str, is_amount: bool = False) -> float:
    """A figure as a spreadsheet shows it, with a decimal point or comma. An amount's 1,250 is thousands."""
    digits = re.sub(r"\s(?=\d{3}\b)", "", text.strip().removesuffix("%").strip().replace("−", "-"))
    is_grouped = "." in digits[digits.rfind(",") + 1 :] or (is_amount and re.search(r",\d{3}$", digits))
    try:
        if "_" not in digits and math.isfinite(
            value := float(digits.replace(",", "" if is_grouped else "."))
        ):
            return value
    except ValueError:
        pass
    raise Refusal(f"{text.strip()!r} is not a number, so nothing was changed.")


@dataclass(frozen=True)
class _Editor:
    draft: Draft
    result: LineResult
    scope: Scope
    edit: Edit
    amounts_in: float
    years: Sequence[int]
    entries: list[Override]
    doubts: list[str] = field(default_factory=list)

    def exclude(self) -> None:
        origin, age = self.edit.origin or 0, self.edit.age or 0
        new = self._new(exclude=True, basis=self.scope.basis, origin=self._origin(origin), age=self._age(age))
        if self._drop(new):
            return
        if self._ratios.excluded[origin, age : age + 1].any():
            raise Refusal("The study file or a wider pick excludes this ratio. Remove that to bring it back.")
        if not self.edit.clears:
            self._put(new)

    def average(self) -> None:
        if self.edit.name not in AVERAGES:
            raise Refusal("There is no such average. Reload the page.")
        age = None if self.edit.age is None else self._age(self.edit.age)
        keys = AVERAGES[self.edit.name].settings
        keys = {key: int(value) if isinstance(value, bool) else value for key, value in keys.items()}
        new, before = self._new(basis=self.scope.basis, age=age, **keys), set(self.entries)
        if self.edit.clears:
            every_age = self._new(basis=self.scope.basis, **keys)
            self._drop(new, alike=True) or self._drop(every_age, alike=True)
            return
        self._clear_factors(age)
        self._put(new)
        if set(self.entries) == before:  # choosing it again takes it back
            self._drop(new)

    def factor(self) -> None:
        first, last = self.edit.age or 0, len(self.result.experience.ages) - 1
        selected = factor_workings(self.result, self.scope.basis, self.scope.segment).selected
        for at, text in enumerate(self._values(last + 1 - first, "ages and the tail"), start=first):
            if "%" in text:
                raise Refusal(f"{text.strip()!r} is a percentage. Type a factor, such as 1.05.")
            if not text.strip() and not self.edit.clears:  # a gap in a pasted row
                continue
            value = number_in(text) if text.strip() else 1.0
            keys = {"tail": value} if at == last else {"factor": value, "age": self._age(at)}
            if not _LEAST_FACTOR <= value <= (_LARGEST_TAIL if at == last else _LARGEST_FACTOR):
                raise Refusal(f"{text.strip()} cannot be meant: for 5% more development, type 1.05.")
            new = self._new(basis=self.scope.basis, **keys)
            if at < last:
                self._clear_factors(self._age(at))
            self._put(new) if text.strip() else self._drop(new)
            if text.strip() and _is_far(value, selected[at]):
                where = "the tail" if at == last else f"the factor from age {self._age(at)}"
                self.doubts.append(f"You typed {value:g} for {where}, which is {selected[at]:,.3f} now.")

    def apriori(self) -> None:
        experience = self.result.experience
        rows, by_exposure = self.scope.origins_shown(experience), experience.premium_kind == "exposure"
        origins = [None] if self.edit.origin is None else [at for at in rows if at >= self.edit.origin]
        premium = self.scope.by_origin(experience, experience.priced)
        expected = self.scope.by_origin(experience, self.result.selection.apriori * experience.priced)
        for at, text in zip(origins, self._values(len(origins), "origins"), strict=False):
            if not text.strip():
                if self.edit.clears:
                    self._drop(self._new(apriori_loss_ratio=0, origin=self._origin(at)))
                continue
            ratio = number_in(text, by_exposure)
            if ratio < 0:
                raise Refusal("An a priori cannot be negative, so nothing was changed.")
            if by_exposure and "%" in text:
                raise Refusal(f"{text.strip()!r} is a percentage. Type the cost for each unit of exposure.")
            if by_exposure:
                ratio /= self.amounts_in  # a loss cost is shown in currency, whatever the extracts' unit
            elif "%" in text or ratio > _LARGEST_FRACTION:
                ratio = round(ratio / 100, 14)
                if ratio > _LARGEST_LOSS_RATIO:
                    raise Refusal(f"{ratio:,.0%} is too high for a loss ratio, so nothing was changed.")
            self._put(self._new(apriori_loss_ratio=ratio, origin=self._origin(at)))
            own = slice(None) if at is None else slice(at, at + 1)
            if _is_far(ratio, now := float(divide(expected[own].sum(), premium[own].sum(), np.nan))):
                typed, was = (
                    f"{each * self.amounts_in:,.6g}" if by_exposure else f"{each:.1%}"
                    for each in (ratio, now)
                )
                where = self._origin(at) or "all origins"
                self.doubts.append(f"You typed {typed} for the a priori of {where}, which is {was} now.")

    def weight(self) -> None:
        """The study's own method gives way first, and then the others in proportion."""
        origin, (text, *_) = self._origin(self.edit.origin), self._values(1, "cell")
        usual, chosen = (self.result.selection.method, None), (self.edit.name, self.edit.basis)
        if not text.strip():
            self._drop(self._new(origin=origin, weights=[{"method": usual[0], "weight": 1}]))
            return
        share = number_in(text)
        share = share if 0 < share < 1 and "%" not in text else share / 100
        if not 0 <= share <= 1:
            raise Refusal("A weight is a percentage from 0 to 100.")
        weights = weights_in_force(self.result, self.entries, self.scope, self.edit.origin)
        others = {key: weight for key, weight in weights.items() if key not in (usual, chosen)}
        total = sum(others.values())
        if total > 1 - share or (chosen == usual and total):
            others = {key: weight * (1 - share) / total for key, weight in others.items()}
        elif chosen != usual:
            others[usual] = 1 - share - total
        elif share < 1:
            raise Refusal("Type a weight under another method, and this one takes what is left.")
        listed = [
            {"method": method, "basis": basis, "weight": round(weight, 6)}
            for (method, basis), weight in ({chosen: share} | others).items()
            if round(weight, 6) > 0
        ]
        new = self._new(origin=origin, weights=listed)
        had_own = self._drop(new)
        wider = weights_in_force(self.result, self.entries, self.scope, self.edit.origin)
        # A segment's pick holds it there whatever the line does later, so it is kept though it moves nothing.
        is_same = {(each.method, each.basis): each.weight for each in new.weights or ()} == wider
        if not (is_same and had_own and self.scope.segment < 0):
            self._put(new)

    def rate(self) -> None:
        """A trend or the selected change, always in percent."""
        kind, (text,) = self.edit.name, self._values(1, "cell")
        if kind not in _LIKELY_RATES:
            raise Refusal("There is no such pick. Reload the page.")
        rate = round(number_in(text) / 100, 14) if text.strip() else 0.0
        if rate <= -1 or (rate >= 1 and kind != "selected_change"):
            raise Refusal(f"{rate:+,.0%} cannot be meant. Type a percentage, such as 4.5.")
        new = self._for_rates(kind, rate)
        self._put(new) if text.strip() else self._drop(new)
        # 0.05 may be meant as 5%.
        if abs(rate) > _LIKELY_RATES[kind] or (0 < abs(rate) < 0.002 and "%" not in text):
            self.doubts.append(f"You typed {100 * rate:+,g}% for the {kind.replace('_', ' ')}.")

    def year(self) -> None:
        """Put the year `name` into the textbook's indication, or take it out."""
        if self.edit.clears:
            self._drop(self._for_rates("years", [1]))
        elif not (self.years and self.edit.name.isdecimal()):
            raise Refusal("There is no such year. Reload the page.")
        elif years := set(self.years) ^ {int(self.edit.name)}:
            self._put(self._for_rates("years", sorted(years)))
        else:
            raise Refusal("The textbook's indication needs at least one year. Choose another first.")

    @cached_property
    def _ratios(self) -> LinkRatios:
        result, scope = self.result, self.scope
        return link_ratios(result.experience, scope.basis, result.settings.development, scope.segment)

    def _new(self, **keys: Any) -> Override:
        place = {"measure": self.scope.measure or None, "segment": self.scope.path(self.result.experience)}
        since = last_day(self.draft.valuation).isoformat()
        return Override(line=self.scope.line, **place | keys, reason=UNSAVED, author=UNSAVED, since=since)

    def _for_rates(self, kind: str, value: object) -> Override:
        whole_line = {} if kind == "selected_change" else {"segment": ()}
        return self._new(measure=None, **whole_line, **{kind: value})

    def _put(self, new: Override) -> None:
        """An entry that says what the file already says is no change, and keeps its reason."""
        self._drop(new)
        saved = [each for each in self.draft.saved if self.draft.target(each) == self.draft.target(new)]
        # A typed factor from other ages is not the same factor.
        same = [
            each for each in saved if _says_the_same(each, new) and (each.age == new.age or not new.factor)
        ]
        self.entries.extend(saved if saved and same == saved else [new])

    def _drop(self, like: Override, alike: bool = False) -> bool:
        """Drop the entries that set the same thing as `like`; with `alike`, only those that set it alike."""
        count, target = len(self.entries), self.draft.target(like)
        self.entries[:] = [
            each
            for each in self.entries
            if each.kind != like.kind
            or self.draft.target(each) != target
            or (alike and not _says_the_same(each, like))
        ]
        return len(self.entries) < count

    def _clear_factors(self, age: int | None) -> None:
        """Drop this triangle's own typed factors and averages, at one age or at all."""
        for months in [age] if age else self.result.experience.ages.tolist():
            self._drop(self._new(basis=self.scope.basis, age=months, factor=1))
            self._drop(self._new(basis=self.scope.basis, age=months, average="volume"))

    def _values(self, room: int, what: str) -> tuple[str, ...]:
        if len(self.edit.values) > room:
            raise Refusal(
                f"{len(self.edit.values)} figures were pasted, but from here there is room for {room} "
                f"({what}). Nothing was changed."
            )
        return self.edit.values or ("",)

    def _origin(self, at: int | None) -> str | None:
        experience = self.result.experience
        return None if at is None else experience.calendar.label(experience.origins[at])

    def _age(self, at: int) -> int:
        return int(self.result.experience.ages[at])


def _says_the_same(one: Override, two: Override) -> bool:
    """Of two entries that set the same thing, whether they set it alike."""
    return one.model_dump(exclude=_RECORD) == two.model_dump(exclude=_RECORD)


def _is_far(typed: float, now: float) -> bool:
    return now > 0 and not now / _FAR <= typed <= now * _FAR
