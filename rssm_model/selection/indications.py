"""What each method indicates for a line once its bases are weighted together, on booked amounts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats
from rssm_model.development.developed import Developed
from rssm_model.method import Estimate
from rssm_model.selection.blend import Blend
from rssm_model.selection.excess import Excess, excess_of
from rssm_model.selection.linear_form import LinearForm, bf_form, floor_form
from rssm_model.selection.methods import check_method
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from schemas.base import Basis
from schemas.refusal import Refusal

MODEL = "rssm_bf"


@dataclass(frozen=True)
class Indication:
    ultimate: Floats  # (S, O)
    form: LinearForm
    floored: Flags  # (S, O)


@dataclass(frozen=True)
class Indications:
    experience: Experience
    developed: dict[Basis, Developed]
    blend: Blend
    estimates: Sequence[Estimate]
    excess: Excess

    @property
    def booked(self) -> dict[Basis, Floats]:
        return {basis: latest_values(triangles) for basis, triangles in self.experience.booked.items()}

    def on_apriori(self, apriori: Floats) -> Indication:
        """The blended BF on an a priori (S, O) that includes any excess load."""
        form = bf_form(self.experience, self.blend)
        latest = {basis: pattern.latest for basis, pattern in self.developed.items()}
        capped = form.value(latest, apriori / (1 + self.excess.load) * self.experience.premium)
        ultimate, floor = capped + self.excess.on(capped), self._floor()
        floored = ultimate < floor - 1e-9 * np.abs(floor)
        form = form.unless(floored, floor_form(self.experience, self.blend, self.booked))
        return Indication(np.where(floored, floor, ultimate), form, floored)

    def of_method(self, method: str, where: str) -> Floats:
        """(S, O) a companion's ultimates with the same weights, tails and floor; `where` asked for it."""
        check_method(method, where)
        found = {each.basis: self._with_tail(each) for each in self.estimates if each.method == method}
        weight = {basis: self.blend.weight[basis] for basis in found}
        if not any(each.any() for each in weight.values()):
            raise Refusal(
                f"{where}: {method} gives no estimate for this line. It is switched off, lacks a setting "
                "or does not fit these triangles. Switch it on in its own table, or choose another method."
            )
        if len(found) == 1:
            weight = dict.fromkeys(found, np.ones(1))
        ultimate = np.sum([weight[basis] * found[basis] for basis in found], axis=0)
        return np.maximum(ultimate, self._floor())

    def _floor(self) -> Floats:
        booked = self.booked
        return floor_form(self.experience, self.blend, booked).value(booked, np.zeros(1))

    def _with_tail(self, estimate: Estimate) -> Floats:
        premium, expected = self.experience.premium, estimate.ultimate
        if estimate.apriori is not None:
            expected = np.where(premium > 0, estimate.apriori * premium, expected)
        return estimate.ultimate + (self.blend.tail[estimate.basis] - 1) * expected


def line_excess(
    experience: Experience, developed: dict[Basis, Developed], blend: Blend, load: float | None
) -> Excess:
    """Reported shows large claims long before paid does, so it is used wherever it has any weight."""
    if not experience.capped:
        nothing = np.zeros(experience.premium.shape)
        return Excess(0.0, nothing, nothing)
    found = {basis: excess_of(experience, pattern, load) for basis, pattern in developed.items()}
    if len(found) == 1:
        return found[experience.bases[0]]
    paid, reported, used = found["paid"], found["reported"], blend.weight["reported"] > 0
    return Excess(
        reported.load if used.any() else paid.load,
        np.where(used, reported.booked, paid.booked),
        np.where(used, reported.to_come, paid.to_come),
    )
