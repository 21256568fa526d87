"""The selected ultimate as a formula in the selected factors, for the workbook and the sensitivities.

    ultimate = Σ over bases of (on_bf × BF + on_chain_ladder × latest × CDF
                                + on_ratio × (latest + ratio × losses to come)) + fixed

`fixed` is what the selected factors do not reach: a typed ultimate, a method with a pattern of its own,
losses above a cap, and the floor.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats
from rssm_model.bornhuetter_ferguson import bornhuetter_ferguson
from rssm_model.development.developed import Developed
from rssm_model.selection.blend import on_textbook
from rssm_model.selection.indications import CHAIN_LADDER, MODEL
from rssm_model.selection.select import indications_of
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.ratio import METHOD as RATIO
from schemas.base import Basis


@dataclass(frozen=True)
class BasisTerms:
    """(S, O) for one basis."""

    latest: Floats  # as the models see it
    cdf: Floats  # with the further tail that brings paid and reported to one ultimate
    chain_ladder_cdf: Floats  # the same, unless the textbook chain ladder is weighted with the model's BF
    on_bf: Floats
    on_chain_ladder: Floats
    on_ratio: Floats  # these three are for a measure that is a ratio to another
    ratio: Floats
    losses_to_come: Floats


@dataclass(frozen=True)
class SelectedTerms:
    bases: dict[Basis, BasisTerms]
    premium: Floats  # (S, O) to which the a priori applies
    apriori: Floats  # (S, O) for losses as the models see them
    typed_apriori: Flags  # (S, O) a person set it, so it does not follow the factors
    method: np.ndarray  # (S, O) names
    ultimate: Floats

    def value(
        self, basis: Basis, cdf_change: Floats | float = 1.0, apriori_change: Floats | float = 1.0
    ) -> Floats:
        """(S, O) the basis's part of the ultimate, with its CDF and the a priori multiplied as given."""
        terms = self.bases[basis]
        cdf = terms.cdf * cdf_change
        bf = bornhuetter_ferguson(terms.latest, cdf, self.premium, self.apriori * apriori_change)
        by_factors = terms.on_chain_ladder * terms.latest * terms.chain_ladder_cdf * cdf_change
        by_ratio = terms.on_ratio * (terms.latest + terms.ratio * terms.losses_to_come) * cdf_change
        return terms.on_bf * bf + by_factors + by_ratio

    @property
    def fixed(self) -> Floats:
        rest = self.ultimate - sum(self.value(basis) for basis in self.bases)
        return np.where(np.abs(rest) > 1e-11 * np.abs(self.ultimate), rest, 0.0)


def selected_terms(result: LineResult) -> SelectedTerms:
    """`result` is one of a line's `modelled`."""
    experience, selection = result.experience, result.selection
    shape, steps = experience.premium.shape, selection.tables["steps"]
    method = _spread(steps, "selected_method", np.full(shape, "", object))
    usual = {basis: _spread(steps, f"{basis}_weight", np.zeros(shape)) for basis in result.developed}
    on_bf, on_chain_ladder, on_ratio, ratio, to_come = (
        {basis: np.zeros(shape) for basis in usual} for _ in range(5)
    )
    textbook, on_model = _textbook_cdf(result, method), np.zeros(shape, bool)
    for name, only_basis, weight in _methods_in_use(result, method):
        on_model |= (weight > 0) & (name == MODEL)
        found = {each.basis: each for each in result.estimates if each.method == name}
        bases = [only_basis] if only_basis else list(usual if name in (MODEL, CHAIN_LADDER) else found)
        for basis in bases:
            share = weight * (usual[basis] if len(bases) > 1 else 1.0)
            iterations = 1 if name == MODEL else 0
            if name == RATIO:
                on_ratio[basis] += share * textbook[basis] / result.developed[basis].textbook.cdf
                _spread(found[basis].tables["ratios"], "ratio", ratio[basis])
                _spread(found[basis].tables["ratios"], "losses_to_come", to_come[basis])
            if basis in found and found[basis].apriori is not None:
                iterations = found[basis].iterations
            elif name not in (MODEL, CHAIN_LADDER):
                continue
            # Each iteration of Benktander's method after the first moves weight to the chain ladder.
            bf_share = (1 - 1 / textbook[basis]) ** (iterations - 1) if iterations else 0.0
            by_factors = (experience.priced <= 0) | (name == CHAIN_LADDER)
            on_bf[basis] += share * np.where(by_factors, 0.0, bf_share)
            on_chain_ladder[basis] += share * np.where(by_factors, 1.0, (1 - bf_share) * (iterations > 0))
    terms = {}
    for basis, pattern in result.developed.items():
        cdf = np.where(on_model, selection.cdf[basis], textbook[basis])
        plain = np.where(experience.priced > 0, textbook[basis], cdf)
        terms[basis] = BasisTerms(
            pattern.latest,
            cdf,
            plain,
            on_bf[basis],
            on_chain_ladder[basis],
            on_ratio[basis],
            ratio[basis],
            to_come[basis],
        )
    typed = (method == MODEL) & ~np.isclose(selection.apriori, selection.model_apriori[:, : shape[1]])
    for estimate in result.estimates:
        typed |= False if estimate.typed is None else estimate.typed & (method == estimate.method)
    return SelectedTerms(terms, experience.priced, selection.apriori, typed, method, selection.ultimate)


def pattern_in_force(result: LineResult, basis: Basis) -> Developed:
    """The pattern of the line's method: the model's own, or the textbook's that the other methods use."""
    pattern = result.developed[basis]
    return pattern if result.selection.method == MODEL else pattern.textbook


def _textbook_cdf(result: LineResult, method: np.ndarray) -> dict[Basis, Floats]:
    if not any(each.unadjusted for each in result.developed.values()) or set(method.ravel()) <= {MODEL, ""}:
        return result.selection.cdf
    blend = indications_of(result.experience, result.developed, result.fits, (), result.settings).blend
    return on_textbook(blend, result.experience, result.developed).cdf


def _methods_in_use(result: LineResult, method: np.ndarray) -> Iterator[tuple[str, Basis | None, Floats]]:
    """Each method, the one basis that it is asked for on, if any, and its weight (S, O)."""
    for name in sorted(set(method.ravel())):
        yield name, None, (method == name) * 1.0
    weights = result.selection.tables.get("method_weights")
    if weights is not None and len(weights):
        for (name, basis), rows in weights.groupby(["method", "basis"]):
            yield name, basis or None, _spread(rows, "weight", np.zeros(method.shape))


def _spread(rows: pd.DataFrame, column: str, cells: np.ndarray) -> np.ndarray:
    cells[rows["segment_index"].to_numpy(), rows["origin_index"].to_numpy()] = rows[column].to_numpy()
    return cells
