"""The segments' patterns, moved so that together they develop as the whole line's triangle does.

One very large late claim lengthens the pattern of whichever segment holds it, and tilts it towards reported,
so the sum of the segments' chain ladders depends on the cut. The line's own triangle does not, but a shift of
mix misleads it. So it is developed twice: as it is, and as it would be if every segment ran on its pattern
and its a priori. A shift of mix is in both, and what differs between them is owed to the cut.
"""

from typing import NamedTuple

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.development import develop
from rssm_model.development.on_level import levels_of
from rssm_model.selection.blend import Blend, blend_bases
from rssm_model.selection.case_tail import usable_bases
from rssm_model.triangles import Experience
from rssm_model.triangles.totals import line_total
from rssm_model.uncertainty.hindcast import cape_cod_fit
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis
from schemas.development import AdjustmentSettings
from schemas.line import LineSettings
from schemas.refusal import Refusal

_CLOSE_ENOUGH = 0.005  # a gap of this share of an origin is left as the reserving study has it

ByBasis = dict[Basis, Floats]


class Emerged(NamedTuple):
    weights: ByBasis  # (S, O) of each basis
    shares: ByBasis  # (S, O) of each origin's ultimate
    moved: bool = False  # the shares are not the reserving study's


def as_one_line(result: LineResult) -> Emerged:
    """`result` is of one measure."""
    experience, selection = result.experience, result.selection
    own = Emerged(selection.loading, {basis: 1 / selection.cdf[basis] for basis in result.developed})
    if not _may_be_moved(result):
        return own
    expected, shares = _expected(result), {}
    try:
        actual, implied = (
            _of_total(experience, each, result.settings)
            for each in (experience.losses, _on_pattern(result, expected))
        )
    except Refusal:  # as when a tail's curve cannot be fitted to the total
        return own
    mix = divide(np.abs(expected), np.abs(expected).sum(axis=0))
    for basis, share in own.shares.items():
        gap = (implied.cdf[basis] / actual.cdf[basis])[0] - 1
        gap = (gap - gap.clip(-_CLOSE_ENOUGH, _CLOSE_ENOUGH)) * (mix * share).sum(axis=0)
        # The gap falls where development is still to come, and none on a segment that has finished.
        doubt = share * np.abs(1 - share)
        moved = share + divide(gap * doubt, (mix * doubt).sum(axis=0))
        shares[basis] = np.clip(moved, share / 2, np.maximum(share, 1))
    usable = np.all(list(usable_bases(experience).values()), axis=0)
    weights = {basis: np.where(usable, actual.weight[basis], own.weights[basis]) for basis in shares}
    return Emerged(weights, shares, any((shares[basis] != own.shares[basis]).any() for basis in shares))


def _may_be_moved(result: LineResult) -> bool:
    """Patterns that the actuary set by segment stand, and so do those that peers have lent."""
    experience, given = result.experience, result.settings.development
    entries = (*given.averages, *given.exclude, *given.factors, *given.benchmarks, *given.tails)
    return (
        len(experience.segments) > 1
        and any((each.cdf != 1).any() for each in result.developed.values())
        and not experience.at_ultimate
        and experience.peers is None
        and given.pattern != "segment"
        and not any(getattr(each, key, ()) for each in entries for key in ("segment", "except_segments"))
    )


def _expected(result: LineResult) -> Floats:
    """(S, O) ultimates that follow the a priori from origin to origin, at each segment's own level."""
    premium, pattern = result.experience.priced, result.developed[result.lead_basis]
    expected = result.selection.model_apriori[:, : premium.shape[1]] * premium
    level = divide((pattern.latest * (premium > 0)).sum(axis=1), (expected / pattern.cdf).sum(axis=1), 1.0)
    return np.where(premium > 0, expected * level[:, None], pattern.chain_ladder)


def _on_pattern(result: LineResult, ultimate: Floats) -> ByBasis:
    """(S, O, A) the triangles that `ultimate` (S, O) would have left, in the cells that are known."""
    experience, triangles = result.experience, {}
    exposure = levels_of(experience, result.settings.adjustments).exposure
    whole = divide(ultimate, exposure.earned_now(experience.grid))
    for basis, pattern in result.developed.items():
        without_tail = (whole * pattern.cdf / result.selection.cdf[basis])[..., None]
        amounts = without_tail * exposure.earned(experience.ages) * pattern.emerged(experience)
        triangles[basis] = np.where(np.isnan(experience.losses[basis]), np.nan, amounts)
    return triangles


def _of_total(experience: Experience, triangles: ByBasis, settings: LineSettings) -> Blend:
    """No change is looked for in the total: the segments' patterns hold any that was found."""
    whole = Experience(
        experience.line, (), ((),), experience.calendar, experience.valuation, experience.origins,
        np.atleast_2d(experience.present.any(axis=0)), experience.priced.sum(axis=0, keepdims=True),
        {basis: line_total(each)[None] for basis, each in triangles.items()},
        earning=None if experience.earning is None else experience.earning.sum(axis=0, keepdims=True),
        policy_months=experience.policy_months, prior_origin=experience.prior_origin,
    )  # fmt: skip
    unsearched = {"speed": False, "inflation": False, "case_adequacy": False, "future_inflation": None}
    plain = {"change": settings.change.model_copy(update=unsearched), "adjustments": AdjustmentSettings()}
    developed = develop(whole, settings.model_copy(update=plain))
    fits = {basis: cape_cod_fit(whole, pattern) for basis, pattern in developed.items()}
    return blend_bases(whole, developed, fits, settings.reserves)
