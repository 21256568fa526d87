"""The segments' patterns, moved so that together they develop as the whole line's triangle does.

One very large late claim lengthens the pattern of whichever segment holds it, so the sum of the segments'
chain ladders depends on the cut. The line's own triangle does not, but it is misled by a shift of mix. So it
is developed twice: as it is, and as it would be if every segment ran on its pattern and its a priori. A
shift of mix is in both, and what differs between them is owed to the cut.
"""

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.classical.line_total import line_total
from rssm_model.development import develop
from rssm_model.development.on_level import levels_of
from rssm_model.triangles import Experience
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis
from schemas.development import AdjustmentSettings
from schemas.line import LineSettings

_CLOSE_ENOUGH = 0.005  # a gap of this share of an origin is left as the reserving study has it


def balanced_shares(result: LineResult) -> dict[Basis, Floats]:
    """(S, O) the share of each origin that has emerged. `result` is of one measure."""
    experience, selection = result.experience, result.selection
    shares = {basis: 1 / selection.cdf[basis] for basis in result.developed}
    if not _may_be_moved(result):
        return shares
    expected = _expected(result)
    exposure = levels_of(experience, result.settings.adjustments).exposure
    earned = divide(expected, exposure.earned_now(experience.grid))[..., None] * exposure.earned(experience.ages)
    on_pattern = {
        basis: np.where(np.isnan(experience.losses[basis]), np.nan, earned * each.emerged(experience))
        for basis, each in result.developed.items()
    }
    actual, implied = (_line_cdfs(experience, each, result.settings) for each in (experience.losses, on_pattern))
    weights = divide(np.abs(expected), np.abs(expected).sum(axis=0))
    for basis, share in shares.items():
        gap = implied[basis] / actual[basis] - 1
        gap = (gap - gap.clip(-_CLOSE_ENOUGH, _CLOSE_ENOUGH)) * (weights * share).sum(axis=0)
        # The gap falls where development is still to come, and none on a segment that has finished.
        doubt = share * np.abs(1 - 1 / result.developed[basis].cdf)
        shares[basis] = np.clip(share + divide(gap * doubt, (weights * doubt).sum(axis=0)), share / 2, share * 2)
    return shares


def _expected(result: LineResult) -> Floats:
    """(S, O) ultimates that follow the a priori from origin to origin, at each segment's own level."""
    premium, pattern = result.experience.priced, result.developed[result.lead_basis]
    expected = result.selection.model_apriori[:, : premium.shape[1]] * premium
    level = divide((pattern.latest * (premium > 0)).sum(axis=1), (expected / pattern.cdf).sum(axis=1), 1.0)
    return np.where(premium > 0, expected * level[:, None], pattern.chain_ladder)


def _may_be_moved(result: LineResult) -> bool:
    """Patterns that the actuary set by segment stand, and so do those that peers have lent."""
    experience, given = result.experience, result.settings.development
    entries = (*given.averages, *given.exclude, *given.factors, *given.benchmarks, *given.tails)
    return (
        len(experience.segments) > 1
        and any((each.cdf != 1).any() for each in result.developed.values())
        and experience.peers is None
        and given.pattern != "segment"
        and not any(each.segment or getattr(each, "except_segments", ()) for each in entries)
    )


def _line_cdfs(
    experience: Experience, triangles: dict[Basis, Floats], settings: LineSettings
) -> dict[Basis, Floats]:
    """(O,) of the triangles' total. No change is looked for: the segments' patterns hold any that was found."""

    def total(amounts: Floats | None) -> Floats | None:
        return None if amounts is None else amounts.sum(axis=0, keepdims=True)

    whole = Experience(
        experience.line, (), ((),), experience.calendar, experience.valuation, experience.origins,
        experience.present.any(axis=0, keepdims=True), experience.priced.sum(axis=0, keepdims=True),
        {basis: line_total(each)[0][None] for basis, each in triangles.items()},
        earning=total(experience.earning), policy_months=experience.policy_months,
        prior_origin=experience.prior_origin,
    )  # fmt: skip
    unsearched = dict.fromkeys(("speed", "inflation", "case_adequacy"), False) | {"future_inflation": None}
    plain = {"change": settings.change.model_copy(update=unsearched), "adjustments": AdjustmentSettings()}
    return {basis: each.cdf[0] for basis, each in develop(whole, settings.model_copy(update=plain)).items()}
