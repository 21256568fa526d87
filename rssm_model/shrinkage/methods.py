"""Shrinkage as reserving methods: increments with premium as their exposure, for a line or each segment."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.classical.square import on_square
from rssm_model.method import CannotFit, Estimate, MethodInput
from rssm_model.notes import Note
from rssm_model.shrinkage.lasso import fit_lasso
from rssm_model.shrinkage.mcmc import fit_mcmc, require_bayes_extra
from rssm_model.shrinkage.rectangle import Rectangle, rectangle_of
from rssm_model.shrinkage.shrinkage_fit import ShrinkageFit
from rssm_model.triangle_glm.increments import (
    complete,
    future_cells,
    increments_of,
    pattern_increments,
    stacked_by_segment,
)
from rssm_model.triangles.totals import in_total, line_total
from rssm_model.triangles.wording import named_origins
from schemas.companions import ShrinkageSettings

_PERCENTILES = (5, 25, 50, 75, 95, 99)


@on_square
def shrinkage_lasso(given: MethodInput) -> Estimate:
    """The posterior mode under Laplace priors."""
    return _estimate("shrinkage_lasso", given, fit_lasso)


@on_square
def shrinkage_mcmc(given: MethodInput) -> Estimate:
    """The posterior mean, with the predictive distribution of the reserve."""
    require_bayes_extra()
    return _estimate("shrinkage_mcmc", given, fit_mcmc)


def _estimate(
    method: str, given: MethodInput, fit: Callable[[Rectangle, ShrinkageSettings], ShrinkageFit]
) -> Estimate:
    experience, settings = given.experience, given.settings.shrinkage
    triangles = experience.losses[given.developed.basis]
    premium, everyone = experience.premium / experience.earned_share, np.arange(len(triangles))
    groups = {-1: everyone}
    if settings.by_segment and len(triangles) > 1:
        groups = dict(enumerate(everyone[:, None]))

    expected = pattern_increments(given)
    shares, pooled = np.zeros(premium.shape), np.zeros(premium.shape, bool)  # of the group's future losses
    modelled, fits, reasons = pooled.copy(), {}, []
    for index, members in groups.items():
        own = triangles[members]
        included = in_total(own) & (future_cells(own) == future_cells(line_total(own))).all(axis=-1)
        total = line_total(np.where(included[..., None], own, np.nan))
        exposure = premium[members].sum(axis=0, where=included)
        try:
            rectangle = rectangle_of(increments_of(total), exposure)
            fitted = fit(rectangle, settings)
            if not np.isfinite(fitted.fitted).all():
                raise CannotFit("its projection grows without limit")
        except CannotFit as reason:
            reasons.append(str(reason))
            continue
        fits[index], modelled[members] = fitted, included & (exposure > 0)
        pooled[members] = modelled[members] & (rectangle.values <= 0).any(axis=1)
        shares[members] = _shares(given, members, modelled[members])
        own = shares[members][..., None] * fitted.fitted
        expected[members] = np.where(modelled[members][..., None], own, expected[members])
    if not fits:
        raise CannotFit(reasons[0])

    ultimate, projection = complete(given, expected)
    tables = {
        "shrinkage_factors": stacked_by_segment({index: found.factors for index, found in fits.items()}),
        "shrinkage_models": stacked_by_segment({index: found.models for index, found in fits.items()}),
    }
    reserves = {
        index: _reserve_draws(given, found, ultimate, shares, groups[index]) for index, found in fits.items()
    }
    if drawn := {index: draws for index, draws in reserves.items() if draws is not None}:
        totals = {index: _reserve_table(draws.sum(axis=1, keepdims=True)) for index, draws in drawn.items()}
        tables["shrinkage_reserve"] = stacked_by_segment(totals)
        tables["shrinkage_reserve_by_origin"] = stacked_by_segment(
            {index: _reserve_table(draws).reset_index(names="origin_index") for index, draws in drawn.items()}
        )
    notes = _notes(method, given, fits, pooled, experience.present & ~modelled, reasons)
    notes += _tail_notes(method, given, reserves)
    return Estimate(method, given.developed.basis, ultimate, None, projection, tables, tuple(notes))


def _shares(given: MethodInput, members: np.ndarray, modelled: Flags) -> Floats:
    """Each origin's future is shared out by the segments' BF reserves, or failing those by premium."""
    premium = np.maximum(given.experience.premium[members], 0) * modelled
    unemerged = premium * given.apriori[members] * np.maximum(1 - 1 / given.developed.cdf[members], 0)
    weights = np.where(unemerged.any(axis=0), unemerged, premium)
    return divide(weights, weights.sum(axis=0))


def _reserve_draws(
    given: MethodInput, fit: ShrinkageFit, ultimate: Floats, shares: Floats, members: np.ndarray
) -> Floats | None:
    """(draws, O) of the ultimate less the latest amount. The tail factor is taken as certain."""
    if fit.future is None:
        return None
    experience, developed = given.experience, given.developed
    total = line_total(experience.losses[developed.basis][members])
    mean = fit.fitted.sum(axis=1, where=future_cells(total))
    loading = (shares * developed.ldf[:, -1:] * developed.share_so_far(experience))[members].sum(axis=0)
    reserve = (ultimate - developed.latest)[members].sum(axis=0, where=experience.present[members])
    return reserve + loading * (fit.future - mean)


def _reserve_table(draws: Floats) -> pd.DataFrame:
    columns = {"mean": draws.mean(axis=0), "standard_deviation": draws.std(axis=0)}
    return pd.DataFrame(columns | {f"p{at}": np.percentile(draws, at, axis=0) for at in _PERCENTILES})


def _subject(method: str, given: MethodInput, index: int) -> str:
    where = "" if index < 0 else f" of {given.experience.segment_name(index)}"
    return f"{method} on the {given.developed.basis} losses{where}"


def _tail_notes(method: str, given: MethodInput, reserves: dict[int, Floats | None]) -> list[Note]:
    notes = []
    for index, draws in reserves.items():
        if draws is not None and draws.sum(axis=1).mean() > np.percentile(draws.sum(axis=1), 75):
            message = (
                f"Doubt {_subject(method, given, index)}: a few extreme draws lift the mean reserve above "
                "its 75th percentile. Read the percentiles instead, or leave the Cauchy out of `priors`."
            )
            notes.append(Note("shrinkage_heavy_tail", message))
    return notes


def _notes(
    method: str,
    given: MethodInput,
    fits: dict[int, ShrinkageFit],
    pooled: Flags,
    unmodelled: Flags,
    reasons: list[str],
) -> list[Note]:
    experience, basis = given.experience, given.developed.basis
    notes = [
        Note("shrinkage_bad_fit", f"Doubt {_subject(method, given, index)}: {'; '.join(fit.doubts)}.")
        for index, fit in fits.items()
        if fit.doubts
    ]
    if pooled.any():
        message = (
            f"{method} pools zero and negative {basis} increments with their neighbours in "
            f"{named_origins(experience, pooled)}, and learns nothing from an origin that totals zero or "
            "less. It cannot project a fall."
        )
        falling = bool((given.developed.cdf[pooled] < 1).any())
        notes.append(Note("shrinkage_pooled", message, "warning" if falling else "info"))
    if unmodelled.any():
        why = "".join(f" In some segments {reason}." for reason in reasons[:1])
        message = (
            f"In {method}, the {basis} losses of {named_origins(experience, unmodelled)} lack premium or "
            f"known cells, and take the chain ladder.{why}"
        )
        notes.append(Note("shrinkage_not_fitted", message, "info"))
    if -1 in fits and len(experience.segments) > 1:
        message = (
            f"{method} fits the line's total triangle and shares each origin's future losses among the "
            "segments in proportion to their BF reserves. Set `by_segment` to fit each by itself."
        )
        notes.append(Note("shrinkage_shared", message, "info"))
    return notes
