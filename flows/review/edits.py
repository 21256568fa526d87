"""What a click, a typed figure or a pasted row does to the judgement on the page."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel, NonNegativeInt, ValidationError

from flows.review.draft import UNSAVED, Draft, Entries
from reports_templates.review.shown import Scope, entry_id, weights_in_force
from rssm_model.exhibits.link_ratios import AVERAGES, link_ratios
from rssm_model.grid.periods import last_day
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis
from schemas.overrides import Override
from schemas.refusal import Refusal

_LEAST_FACTOR, _LARGEST_TAIL = 0.5, 50
_LARGEST_LOSS_RATIO = 10
_LARGEST_FRACTION = 3  # a loss ratio typed above this, with no % sign, is taken as a percentage


class Edit(BaseModel):
    action: Literal["exclude", "average", "factor", "apriori", "weight", "remove", "confirm", "undo", "redo"]
    origin: NonNegativeInt | None = None  # an index; None: every origin
    age: NonNegativeInt | None = None  # an index; None: every age
    name: str = ""  # of an average, a method or an entry
    basis: Basis | None = None  # of a method
    values: tuple[str, ...] = ()  # as typed or pasted, for this cell and those after it; "" clears one


def edited(draft: Draft, result: LineResult, scope: Scope, edit: Edit, amounts_in: float) -> Entries:
    """The entries after an edit to the part of `result` that the page is showing."""
    editor = _Editor(draft, result, scope, edit, amounts_in)
    editor.entries.update(draft.entries)
    experience = result.experience
    if (edit.origin or 0) >= len(experience.origins) or (edit.age or 0) >= len(experience.ages):
        raise Refusal("That cell is not in this triangle. Reload the page.")
    try:
        getattr(editor, edit.action)()
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise Refusal(f"That cannot be used: {cause[0].lower()}{cause[1:]}.") from None
    return editor.entries


def number_in(text: str, is_amount: bool = False) -> float:
    """A figure as a spreadsheet shows it, with a decimal point or comma. An amount's 1,250 is thousands."""
    digits = re.sub(r"\s(?=\d{3}\b)", "", text.strip().removesuffix("%").strip())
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
    entries: dict[Hashable, Override] = field(default_factory=dict)

    def exclude(self) -> None:
        origin, age, experience = self.edit.origin or 0, self.edit.age or 0, self.result.experience
        new = self._new(exclude=True, basis=self.scope.basis, origin=self._origin(origin), age=self._age(age))
        if self._drop(new):
            return
        ratios = link_ratios(
            experience, self.scope.basis, self.result.settings.development, self.scope.segment
        )
        if ratios.excluded[origin, age : age + 1].any():
            raise Refusal("The study file or a wider pick excludes this ratio. Remove that to bring it back.")
        self._put(new)

    def average(self) -> None:
        if self.edit.name not in AVERAGES:
            raise Refusal("There is no such average. Reload the page.")
        age = None if self.edit.age is None else self._age(self.edit.age)
        keys = AVERAGES[self.edit.name].settings
        keys = {key: int(value) if isinstance(value, bool) else value for key, value in keys.items()}
        new = self._new(basis=self.scope.basis, age=age, **keys)
        before = dict(self.entries)
        self._clear_factors(age)
        self._put(new)
        if self.entries == before:  # choosing it again takes it back
            self._drop(new)

    def factor(self) -> None:
        first, last = self.edit.age or 0, len(self.result.experience.ages) - 1
        for at, text in enumerate(self._values(last + 1 - first, "ages and the tail"), start=first):
            if "%" in text:
                raise Refusal(f"{text.strip()!r} is a percentage. Type a factor, such as 1.05.")
            value = number_in(text) if text.strip() else 1.0
            keys = {"tail": value} if at == last else {"factor": value, "age": self._age(at)}
            if not _LEAST_FACTOR <= value <= (_LARGEST_TAIL if at == last else math.inf):
                raise Refusal(f"{text.strip()} cannot be meant: for 5% more development, type 1.05.")
            new = self._new(basis=self.scope.basis, **keys)
            if at < last:
                self._clear_factors(self._age(at))
            self._put(new) if text.strip() else self._drop(new)

    def apriori(self) -> None:
        experience = self.result.experience
        rows = self.scope.origins_shown(experience)
        origins = [None] if self.edit.origin is None else [at for at in rows if at >= self.edit.origin]
        for at, text in zip(origins, self._values(len(origins), "origins"), strict=False):
            ratio = number_in(text, experience.premium_kind == "exposure") if text.strip() else 0.0
            if experience.premium_kind == "exposure":
                ratio /= self.amounts_in  # a loss cost is shown in currency, whatever the extracts' unit
            elif "%" in text or ratio > _LARGEST_FRACTION:
                ratio = round(ratio / 100, 14)
                if ratio > _LARGEST_LOSS_RATIO:
                    raise Refusal(f"{ratio:,.0%} is too high for a loss ratio, so nothing was changed.")
            new = self._new(apriori_loss_ratio=ratio, origin=self._origin(at))
            self._put(new) if text.strip() else self._drop(new)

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
        weights = weights_in_force(self.result, list(self.entries.values()), self.scope, self.edit.origin)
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
        self._drop(new)
        wider = weights_in_force(self.result, list(self.entries.values()), self.scope, self.edit.origin)
        if {(each.method, each.basis): each.weight for each in new.weights or ()} != wider:
            self._put(new)

    def remove(self) -> None:
        for key in self._named():
            del self.entries[key]

    def confirm(self) -> None:
        """Make a pick that was rolled forward this valuation's own."""
        for key in self._named():
            old = self.entries[key]
            self.entries[key] = old.model_copy(update=self._unsaved() | {"age": self.draft.age(old)})

    def _named(self) -> list[Hashable]:
        return [key for key, each in self.entries.items() if entry_id(each) in self.edit.name.split()]

    def _unsaved(self) -> dict[str, Any]:
        return {"reason": UNSAVED, "author": UNSAVED, "since": last_day(self.draft.valuation).isoformat()}

    def _new(self, **keys: Any) -> Override:
        path, measure = self.scope.path(self.result.experience), self.scope.measure or None
        return Override(line=self.scope.line, measure=measure, segment=path, **keys, **self._unsaved())

    def _put(self, new: Override) -> None:
        """An entry that says what the file already says is no change, and keeps its reason."""
        key, unsigned = (
            self.draft.target(new),
            {"reason", "author", "since", "until", "valuation_date", "age"},
        )
        saved = self.draft.saved.get(key)
        same = saved is not None and saved.model_dump(exclude=unsigned) == new.model_dump(exclude=unsigned)
        self.entries[key] = saved if saved and same else new

    def _drop(self, like: Override) -> bool:
        return self.entries.pop(self.draft.target(like), None) is not None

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
