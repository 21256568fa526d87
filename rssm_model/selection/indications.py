"""What each method indicates for a line once its bases are weighted together, on booked amounts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.bornhuetter_ferguson import bornhuetter_ferguson
from rssm_model.development.developed import Developed
from rssm_model.method import Estimate
from rssm_model.selection.blend import Blend, on_textbook
from rssm_model.selection.excess import Excess
from rssm_model.selection.methods import check_method
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from schemas.base import Basis
from schemas.refusal import Refusal

MODEL, CHAIN_LADDER = "rssm_bf", "chain_ladder"


@dataclass(frozen=True)
class MethodResult:
    """(S, O) an ultimate, and how it moves with its inputs. Below any claim cap,

    ultimate = Σ over bases of factor_on_latest × latest + apriori_share × apriori × premium + fixed

    `fixed` is what a method's own pattern adds to the selected factors, what losses from before the
    extract's history add, and the ultimate that is assumed where there are neither losses nor premium.
    """

    ultimate: Floats
    factor_on_latest: dict[Basis, Floats]
    apriori_share: Floats
    apriori: Floats
    floored: Flags
    fixed: Floats

    def unless(self, cells: Flags, other: "MethodResult") -> "MethodResult":
        """This one, but `other` in `cells`."""
        return MethodResult(
            np.where(cells, other.ultimate, self.ultimate),
            {
                basis: np.where(cells, other.factor_on_latest[basis], own)
                for basis, own in self.factor_on_latest.items()
            },
            np.where(cells, other.apriori_share, self.apriori_share),
            np.where(cells, other.apriori, self.apriori),
            np.where(cells, other.floored, self.floored),
            np.where(cells, other.fixed, self.fixed),
        )

    def fixed_at(self, ultimate: Floats) -> "MethodResult":
        """An ultimate that no input moves."""
        nothing = np.zeros(ultimate.shape)
        return MethodResult(
            ultimate,
            dict.fromkeys(self.factor_on_latest, nothing),
            nothing,
            self.apriori,
            nothing > 0,
            ultimate,
        )


def weighted_together(
    parts: Sequence[MethodResult], weights: Sequence[Floats | float], premium: Floats
) -> MethodResult:
    """`weights` add up to 1. The a priori is the one that gives the same expected amount on `premium`."""

    def mean(values: Sequence[Floats]) -> Floats:
        return np.sum([weight * each for weight, each in zip(weights, values, strict=True)], axis=0)

    share, plain = mean([part.apriori_share for part in parts]), mean([part.apriori for part in parts])
    # Where the shares differ in sign they are no weights, and the plain mean is shown.
    alike = np.isclose(np.abs(share), mean([np.abs(part.apriori_share) for part in parts]))
    weighted = divide(
        mean([np.abs(part.apriori_share) * part.apriori for part in parts]), np.abs(share), plain
    )
    same = np.all([part.apriori == parts[0].apriori for part in parts], axis=0)
    apriori = np.where(same, parts[0].apriori, np.where(alike, weighted, plain))
    not_shown = mean([part.apriori_share * (part.apriori - apriori) for part in parts]) * premium
    return MethodResult(
        mean([part.ultimate for part in parts]),
        {
            basis: mean([part.factor_on_latest[basis] for part in parts])
            for basis in parts[0].factor_on_latest
        },
        share,
        apriori,
        mean([part.floored for part in parts]) > 0,
        mean([part.fixed for part in parts]) + not_shown * ~alike,
    )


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

    @property
    def apriori(self) -> Floats:
        """(S, O) the RSSM's, with any excess load."""
        size = len(self.experience.origins)
        return self.blend.apriori[:, :size] * (1 + self.excess.load) * self.experience.present

    @property
    def premium(self) -> Floats:
        """(S, O) what turns an a priori into expected losses below any cap."""
        return self.experience.priced / (1 + self.excess.load)

    def on_basis(self, basis: Basis) -> "Indications":
        """The same, with all the weight on one basis."""
        weight = {
            each: np.full(self.experience.premium.shape, float(each == basis)) for each in self.developed
        }
        return replace(self, blend=replace(self.blend, weight=weight))

    def on_plain_averages(self) -> "Indications":
        """The same, on the patterns that the methods beside the RSSM's use."""
        if not any(pattern.unadjusted for pattern in self.developed.values()):
            return self
        plain = {basis: pattern.textbook for basis, pattern in self.developed.items()}
        return replace(self, developed=plain, blend=on_textbook(self.blend, self.experience, self.developed))

    def on_apriori(self, apriori: Floats) -> MethodResult:
        """The blended BF on an a priori (S, O) that includes any excess load."""
        return self._blended({basis: self._bf(basis, apriori, 1) for basis in self.developed})

    def of_method(self, method: str, where: str) -> MethodResult:
        """Another method's result with the same weights, tails and floor; `where` asked for it."""
        if all(each.method != method for each in self.estimates):
            check_method(method, where)
        if method == MODEL:
            return self.on_apriori(self.apriori)
        if (plain := self.on_plain_averages()) is not self:
            return plain.of_method(method, where)
        found = {each.basis: self._of_estimate(each) for each in self.estimates if each.method == method}
        if not any(self.blend.weight[basis].any() for basis in found):
            raise Refusal(
                f"{where}: {method} gives no estimate for this line. It is switched off, lacks a setting "
                "or does not fit these triangles. Switch it on in its own table, or choose another method."
            )
        own = next(each for each in self.estimates if each.method == method)
        # A typed loss ratio that is the whole method stands as typed, even below what has been paid.
        return self._blended(found, as_typed=own.typed if own.iterations == 0 else None)

    def _blended(self, found: dict[Basis, MethodResult], as_typed: Flags | None = None) -> MethodResult:
        weights = [self.blend.weight[basis] if len(found) > 1 else 1.0 for basis in found]
        blended = weighted_together(list(found.values()), weights, self.premium)
        if self.experience.is_negative:
            return blended
        floor = self._floor(blended)
        below = blended.ultimate < floor.ultimate - 1e-9 * np.abs(floor.ultimate)
        return blended.unless(below if as_typed is None else below & ~as_typed, floor)

    def _bf(self, basis: Basis, apriori: Floats, iterations: int) -> MethodResult:
        """BF is linear, so its coefficients are its values at a unit of losses and of expected loss."""
        pattern, cdf, premium = self.developed[basis], self.blend.cdf[basis], self.experience.priced
        ultimate = self.excess.booked_bf(pattern, cdf, premium, apriori, iterations)
        priced, nothing, unit = (premium > 0) * 1.0, 0 * premium, self.experience.present * 1.0
        on_latest = dict.fromkeys(self.developed, nothing)
        on_latest[basis] = bornhuetter_ferguson(unit, cdf, priced, nothing, iterations)
        share = bornhuetter_ferguson(nothing, cdf, priced, unit, iterations)
        unseen = on_latest[basis] * (self.experience.unseen or {}).get(basis, 0.0) - self.excess.unseen
        fixed = (unseen + pattern.assumed * (1 - priced)) * unit
        result = MethodResult(ultimate * unit, on_latest, share, apriori * unit, nothing > 0, fixed)
        return result if iterations else result.unless(premium > 0, self._of_whole_claims(result))

    def _of_estimate(self, estimate: Estimate) -> MethodResult:
        """The case tail lengthens the method's pattern, and raises an a priori that was fitted to it."""
        basis, pattern, tail = estimate.basis, self.developed[estimate.basis], self.blend.tail[estimate.basis]
        if estimate.apriori is not None:
            typed = False if estimate.typed is None else estimate.typed
            return self._bf(basis, estimate.apriori * np.where(typed, 1.0, tail), estimate.iterations)
        nothing = np.zeros(pattern.cdf.shape)
        lengthened = self.blend.cdf[basis] / pattern.cdf
        ultimate = estimate.ultimate + (lengthened - 1) * self.excess.as_modelled(estimate.ultimate)
        on_latest = dict.fromkeys(self.developed, nothing) | {
            basis: self.blend.cdf[basis] * self.experience.present
        }
        result = MethodResult(ultimate, on_latest, nothing, self.apriori, nothing > 0, nothing)
        return replace(result, fixed=self._beyond_weights(result))

    def _of_whole_claims(self, result: MethodResult) -> MethodResult:
        """A floor or a loss ratio sets the ultimate of whole claims, and a cap's excess comes out of that."""
        return replace(result, fixed=self._beyond_weights(result)) if self.experience.capped else result

    def _beyond_weights(self, result: MethodResult) -> Floats:
        """For an ultimate that was not made from its weights: what it has beyond them, below any cap."""
        amounts = self.experience.capped or self.experience.booked
        weighted = result.apriori_share * result.apriori * self.premium + sum(
            factor * latest_values(amounts[basis]) for basis, factor in result.factor_on_latest.items()
        )
        return result.ultimate - self.excess.within(result.ultimate) - weighted

    def _floor(self, of: MethodResult) -> MethodResult:
        """The least ultimate that the data give a reason for.

        With both bases it is the amount paid, less the recoveries that the paid pattern or a negative case
        reserve foretells. With one, it is zero, or the booked amount if that is negative.
        """
        latest, nothing = self.booked, np.zeros(of.ultimate.shape)
        on_latest = {basis: (amount < 0) * 1.0 for basis, amount in latest.items()}
        if len(latest) == 2:
            kept = np.where(latest["paid"] > 0, np.minimum(self.blend.cdf["paid"], 1), 1.0)
            recoveries = (self.blend.weight["reported"] > 0) & (latest["reported"] < kept * latest["paid"])
            on_latest = {"paid": kept * ~recoveries, "reported": recoveries * 1.0}
        least = sum((on_latest[basis] * latest[basis] for basis in latest), nothing)
        return self._of_whole_claims(
            MethodResult(least, on_latest, nothing, of.apriori, nothing == 0, nothing)
        )
