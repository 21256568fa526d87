"""Every reserving method. To add one, write `method(MethodInput) -> Estimate` and list it here."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from rssm_model.arrays import divide
from rssm_model.classical.basic import cape_cod, chain_ladder, rssm_bf
from rssm_model.classical.berquist_sherman import berquist_sherman_case, berquist_sherman_settlement
from rssm_model.classical.cape_cod_family import benktander, expected_loss_ratio, generalized_cape_cod
from rssm_model.classical.clark import clark_cape_cod, clark_ldf
from rssm_model.classical.finalised import payments_per_claim_finalised
from rssm_model.classical.munich import munich_chain_ladder
from rssm_model.development.developed import Developed
from rssm_model.kalman import kalman_bf, kalman_frequency_severity
from rssm_model.method import CannotFit, Estimate, MethodInput
from rssm_model.notes import Note
from rssm_model.selection.excess import Excess, excess_of, on_booked
from rssm_model.shrinkage import shrinkage_lasso, shrinkage_mcmc
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangle_glm import formula_glm, odp_glm
from rssm_model.triangles import Experience
from schemas.base import BASES, Basis
from schemas.line import LineSettings
from schemas.refusal import Refusal


@dataclass(frozen=True)
class Method:
    estimate: Callable[[MethodInput], Estimate]
    enabled: Callable[[LineSettings], bool] = lambda settings: True
    needs_premium: bool = False
    bases: tuple[Basis, ...] = BASES


METHODS: dict[str, Method] = {
    "chain_ladder": Method(chain_ladder),
    "cape_cod": Method(cape_cod, needs_premium=True),
    "rssm_bf": Method(rssm_bf, needs_premium=True),
    "generalized_cape_cod": Method(generalized_cape_cod, needs_premium=True),
    "benktander": Method(benktander, needs_premium=True),
    "expected_loss_ratio": Method(expected_loss_ratio, needs_premium=True),
    "berquist_sherman_case": Method(
        berquist_sherman_case, lambda settings: settings.classical.berquist_sherman, bases=("reported",)
    ),
    "berquist_sherman_settlement": Method(
        berquist_sherman_settlement, lambda settings: settings.classical.berquist_sherman, bases=("paid",)
    ),
    "munich_chain_ladder": Method(munich_chain_ladder, lambda settings: settings.classical.munich),
    "clark_ldf": Method(clark_ldf, lambda settings: settings.classical.clark),
    "clark_cape_cod": Method(clark_cape_cod, lambda settings: settings.classical.clark, needs_premium=True),
    "payments_per_claim_finalised": Method(
        payments_per_claim_finalised, lambda settings: settings.counts.enabled, bases=("paid",)
    ),
    "kalman_bf": Method(kalman_bf, lambda settings: settings.kalman.enabled, needs_premium=True),
    "kalman_frequency_severity": Method(
        kalman_frequency_severity,
        lambda settings: settings.kalman.enabled and settings.kalman.frequency_severity,
        needs_premium=True,
    ),
    "odp_glm": Method(odp_glm, lambda settings: settings.glm.enabled),
    "formula_glm": Method(formula_glm, lambda settings: settings.glm.enabled and bool(settings.glm.formula)),
    "shrinkage_lasso": Method(
        shrinkage_lasso, lambda settings: settings.shrinkage.enabled, needs_premium=True
    ),
    "shrinkage_mcmc": Method(shrinkage_mcmc, lambda settings: settings.shrinkage.mcmc, needs_premium=True),
}

# These fit a pattern of their own, whatever is done to the selected factors.
_OWN_PATTERN = ("berquist_sherman", "munich", "clark", "payments_per_claim", "formula_glm", "shrinkage")


def check_method(name: str, where: str) -> None:
    """Refuse a method that is not listed; `where` says who asked for it."""
    if name not in METHODS:
        nearest = get_close_matches(name.lower(), METHODS, n=1, cutoff=0)[0]
        raise Refusal(
            f"{where}: {name!r} is not a method. Did you mean {nearest!r}? "
            f"Known methods: {', '.join(METHODS)}."
        )


def estimate_all(
    experience: Experience,
    developed: dict[Basis, Developed],
    fits: dict[Basis, LineFit],
    settings: LineSettings,
) -> tuple[tuple[Estimate, ...], tuple[Note, ...]]:
    """Every enabled method on every basis, and a note for each that gave no answer.

    With a claim cap the excess is added back, so ultimates compare with booked amounts.
    """
    check_method(settings.reserves.method, f"Line {experience.line!r}, [reserves] method")
    estimates, notes = [], []
    wanted = [name for name, method in METHODS.items() if method.enabled(settings)]
    if not experience.priced.any():
        skipped = [name for name in wanted if METHODS[name].needs_premium]
        wanted = [name for name in wanted if name not in skipped]
        cause = "The line's losses are negative" if experience.is_negative else "The line has no premium"
        message = f"{cause}, so the methods that use a loss ratio are skipped: {', '.join(skipped)}."
        notes.append(Note("method_not_fitted", message, "info"))
    for basis, pattern in developed.items():
        apriori = fits[basis].apriori[:, : len(experience.origins)]
        answers = [
            _attempt(name, MethodInput(experience, pattern.for_method(name), apriori, settings, pattern))
            for name in wanted
            if basis in METHODS[name].bases
        ]
        notes += [answer for answer in answers if isinstance(answer, Note)]
        found = [answer for answer in answers if isinstance(answer, Estimate)]
        if experience.is_adjusted:
            excess = excess_of(experience, developed, basis, settings.adjustments.excess_load)
            found = [on_booked(estimate, excess, experience, pattern) for estimate in found]
        if experience.capped:
            notes.append(_cap_note(pattern, excess, settings))
        estimates += found
    return tuple(estimates), tuple(notes)


def _attempt(name: str, given: MethodInput) -> Estimate | Note:
    missing = f"There is no {name} estimate on {given.developed.basis} losses"
    try:
        estimate = METHODS[name].estimate(given)
        if not np.isfinite(estimate.ultimate).all():
            raise CannotFit("it gave an ultimate that is not a number")
    except CannotFit as reason:
        return Note("method_not_fitted", f"{missing}: {str(reason).rstrip('.')}.", "info")
    except Exception as error:
        if isinstance(error, Refusal | MemoryError) or name in (given.settings.reserves.method, "rssm_bf"):
            raise
        logging.getLogger(__name__).debug("%s failed", name, exc_info=True)
        cause = f"{type(error).__name__}: {error}"
        return Note("method_failed", f"{missing}: it failed ({cause}). The other methods stand.")
    return replace(
        estimate,
        ultimate=np.where(given.experience.present, estimate.ultimate, 0.0),
        adjusted=given.developed.adjusted and not name.startswith(_OWN_PATTERN),
    )


def _cap_note(pattern: Developed, excess: Excess, settings: LineSettings) -> Note:
    basis, size = pattern.basis, np.maximum(pattern.chain_ladder, 0)
    load = divide((excess.load * size).sum(), size.sum())
    cap, given = settings.adjustments.claim_cap, settings.adjustments.excess_load is not None
    message = (
        f"{basis.capitalize()} factors and fitted loss ratios are for claims capped"
        + (f" at {cap:,.0f}" if cap else "")
        + f". Every ultimate adds back the {excess.booked.sum():,.0f} booked above the cap, and the part of "
        f"an excess load of {load:.1%} that has still to emerge. "
        + (
            "The load is from the study file."
            if given
            else "Each segment's load is its own as far as its claims earn it; `excess_load` sets one."
        )
    )
    return Note("claim_cap", message, "info" if given else "warning")
