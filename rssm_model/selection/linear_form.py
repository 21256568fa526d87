"""The blended BF as `Σ loading × latest + apriori_share × apriori × premium`, and its floor."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats
from rssm_model.bornhuetter_ferguson import bornhuetter_ferguson
from rssm_model.selection.blend import Blend
from rssm_model.triangles import Experience
from schemas.base import Basis


@dataclass(frozen=True)
class LinearForm:
    loading: dict[Basis, Floats]  # (S, O)
    apriori_share: Floats  # (S, O)

    def value(self, latest: dict[Basis, Floats], expected: Floats) -> Floats:
        return sum((self.loading[basis] * latest[basis] for basis in latest), self.apriori_share * expected)

    def unless(self, chosen: Flags, other: "LinearForm") -> "LinearForm":
        """This form, but `other` where `chosen`."""
        loading = {basis: np.where(chosen, other.loading[basis], own) for basis, own in self.loading.items()}
        return LinearForm(loading, np.where(chosen, other.apriori_share, self.apriori_share))


def bf_form(experience: Experience, blend: Blend) -> LinearForm:
    """BF is linear, so its coefficients are its values at a unit of losses and at a unit of expected loss."""
    priced = (experience.premium > 0) * 1.0
    nothing, unit = np.zeros_like(priced), experience.present * 1.0
    loading, share = {}, nothing
    for basis, weight in blend.weight.items():
        loading[basis] = weight * bornhuetter_ferguson(unit, blend.cdf[basis], priced, nothing)
        share = share + weight * bornhuetter_ferguson(nothing, blend.cdf[basis], priced, unit)
    return LinearForm(loading, share)


def floor_form(experience: Experience, blend: Blend, latest: dict[Basis, Floats]) -> LinearForm:
    """The least ultimate that the data give a reason for.

    With both bases it is the amount paid, less the recoveries that the paid pattern or a negative case
    reserve foretells. With one, it is zero, or the booked amount if that is negative.
    """
    nothing = np.zeros(experience.premium.shape)
    if len(latest) == 1:
        return LinearForm({basis: (amount < 0) * 1.0 for basis, amount in latest.items()}, nothing)
    kept = np.where(latest["paid"] > 0, np.minimum(blend.cdf["paid"], 1), 1.0)
    recoveries_booked = (blend.weight["reported"] > 0) & (latest["reported"] < kept * latest["paid"])
    return LinearForm({"paid": kept * ~recoveries_booked, "reported": recoveries_booked * 1.0}, nothing)
