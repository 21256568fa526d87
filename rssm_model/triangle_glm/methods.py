"""The triangle GLMs as reserving methods. Each segment has a fit of its own; the line's total is for show."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats
from rssm_model.classical.square import on_square
from rssm_model.method import CannotFit, Estimate, MethodInput
from rssm_model.notes import Note
from rssm_model.triangle_glm.cross_classified import fit_cross_classified
from rssm_model.triangle_glm.formula_fit import fit_glm, hides_calendar_trend
from rssm_model.triangle_glm.glm_fit import GlmFit
from rssm_model.triangle_glm.increments import (
    complete,
    future_cells,
    increments_of,
    pattern_increments,
    stacked_by_segment,
)
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.totals import in_total, line_total
from rssm_model.triangles.wording import named_factors, named_origins, named_segments
from schemas.formula import parse_formula

_MOST_RESIDUALS = 5000  # of all segments together; beyond it only the line's total shows its residuals


@on_square
def odp_glm(given: MethodInput) -> Estimate:
    """The cross-classified over-dispersed Poisson: each segment's own volume-weighted chain ladder."""
    experience, basis = given.experience, given.developed.basis
    triangles, selected = experience.losses[basis], given.developed.ldf[:, :-1]
    results = [fit_cross_classified(*pair) for pair in zip(triangles, selected, strict=True)]
    fits = {segment: fit for segment, (fit, _) in enumerate(results)}
    expected = np.array([fit.fitted for fit in fits.values()])
    if len(fits) > 1:
        fits[-1] = fit_cross_classified(line_total(triangles), np.median(selected, axis=0))[0]

    notes = []
    needed = (future_cells(triangles) & (given.developed.latest != 0)[..., None]).any(axis=1)[:, 1:]
    if (borrowed := np.array([undefined for _, undefined in results]) & needed).any():
        message = (
            f"In odp_glm, {named_factors(experience, borrowed)} of {basis} losses would be zero, negative "
            "or undefined on the triangle's own data, and are taken from the selected pattern."
        )
        notes.append(Note("glm_factor_borrowed", message, "info"))
    if (negative := (increments_of(triangles) < 0).any(axis=-1)).any():
        message = (
            f"odp_glm keeps the negative {basis} increments of {named_origins(experience, negative)}, as the "
            "chain ladder does. An origin or age that totals zero or less has no coefficient or residuals."
        )
        notes.append(Note("glm_negative_increments", message, "info"))
    return _estimate("odp_glm", given, expected, fits, notes)


@on_square
def formula_glm(given: MethodInput) -> Estimate:
    """The line's formula, fitted to each segment. What it cannot fit takes the chain ladder."""
    experience, settings = given.experience, given.settings.glm
    if (formula := settings.formula) is None:
        raise CannotFit("there is no formula; give one under [glm]")
    triangles = experience.losses[given.developed.basis]
    premium = experience.premium / experience.earned_share

    def fit(triangle: Floats, exposure: Floats) -> GlmFit:
        return fit_glm(
            increments_of(triangle),
            formula,
            exposure=exposure if settings.premium_offset else None,
            future_inflation=settings.future_inflation,
            periods_per_year=experience.calendar.per_year,
        )

    pairs = dict(enumerate(zip(triangles, premium, strict=True)))
    if len(triangles) > 1:
        pairs[-1] = line_total(triangles), premium.sum(axis=0, where=in_total(triangles))
    fits, reasons = {}, {}
    for segment, pair in pairs.items():
        try:
            fits[segment] = fit(*pair)
        except CannotFit as reason:
            reasons[segment] = str(reason)
    if not fits.keys() - {-1}:
        raise CannotFit(reasons[0])

    blank = np.full(triangles.shape[1:], np.nan)
    fitted = np.array([fits[s].fitted if s in fits else blank for s in range(len(triangles))])
    future = future_cells(triangles) & experience.present[..., None]
    unfitted = (np.isnan(fitted) & future).any(axis=-1)
    if unfitted.any() and not (fitted[future] > 0).any():
        raise CannotFit(
            "the data do not determine the formula's future cells. C(calendar) needs future_inflation, and a "
            "calendar trend cannot be told from trends in both origin and development"
        )
    expected = np.where(unfitted[..., None], pattern_increments(given), np.nan_to_num(fitted))
    notes = _formula_notes(given, fits, reasons, unfitted)
    if settings.future_inflation is not None:
        notes.append(_inflation_note(given, formula, settings.future_inflation))
    return _estimate("formula_glm", given, expected, fits, notes)


def _formula_notes(
    given: MethodInput, fits: dict[int, GlmFit], reasons: dict[int, str], unfitted: Flags
) -> list[Note]:
    experience, basis, notes = given.experience, given.developed.basis, []
    segments = np.arange(len(experience.segments))
    for reason in dict.fromkeys(reasons.values()):
        if (failed := np.array([reasons.get(segment) == reason for segment in segments.tolist()])).any():
            message = (
                f"formula_glm cannot fit the {basis} losses of {named_segments(experience, failed)}: "
                f"{reason}. They take the chain ladder."
            )
            notes.append(Note("glm_segment_not_fitted", message))
    if (rest := unfitted & np.isin(segments, list(fits))[:, None]).any():
        message = (
            f"formula_glm cannot project the {basis} losses of {named_origins(experience, rest)}, which lack "
            "premium or the known increments that a term needs. They take the chain ladder."
        )
        notes.append(Note("glm_origin_not_fitted", message, "info"))
    return notes + _term_notes(given, fits)


def _term_notes(given: MethodInput, fits: dict[int, GlmFit]) -> list[Note]:
    experience, basis, notes = given.experience, given.developed.basis, []
    zeroed, lost = np.zeros(len(experience.segments), bool), 0.0
    for segment in fits.keys() - {-1}:
        zeroed[segment] = fits[segment].zeroed.any()
        lost += np.nansum(fits[segment].actual[fits[segment].zeroed])
    if zeroed.any():
        message = (
            f"formula_glm fits as zero the levels and terms whose {basis} increments total zero or less, in "
            f"{named_segments(experience, zeroed)}."
        )
        if lost < 0:
            message += f" They came to {lost:,.0f}; no such fall is projected, so the reserve may be high."
        notes.append(Note("glm_zeroed", message, "warning" if lost < 0 else "info"))
    if redundant := fits[min(fits)].redundant:
        message = (
            f"formula_glm leaves out {len(redundant)} term(s) that add nothing to the earlier ones on the "
            f"known {basis} cells, such as {', '.join(redundant[:3])}."
        )
        notes.append(Note("glm_redundant_terms", message, "info"))
    return notes


def _inflation_note(given: MethodInput, formula: str, rate: float) -> Note:
    message = (
        f"formula_glm holds its calendar terms at the latest diagonal and inflates later cells by {rate:.2%} "
        "a year, as the study file asks. The tail factor is not adjusted."
    )
    if not hides_calendar_trend(parse_formula(formula), len(given.experience.origins)):
        return Note("glm_future_inflation", message, "info")
    return Note(
        "glm_future_inflation",
        f"{message} But the formula's origin and development terms can absorb past inflation and project it "
        "too, so it may be counted twice. Replace the origin terms with `premium_offset = true`.",
    )


def _estimate(
    method: str, given: MethodInput, expected: Floats, fits: dict[int, GlmFit], notes: list[Note]
) -> Estimate:
    """The line's `reserve` is its segments' sum: what the method adds to the latest amounts."""
    triangles = given.experience.losses[given.developed.basis]
    ultimate, projection = complete(given, expected)
    by_segment = (ultimate - latest_values(triangles)).sum(axis=1, where=given.experience.present)
    reserves = np.append(by_segment, by_segment.sum())
    fits = {-1: fits[0]} if len(triangles) == 1 else dict(sorted(fits.items()))
    cheap = np.count_nonzero(~np.isnan(triangles)) <= _MOST_RESIDUALS
    residuals = {segment: _residual_table(fit) for segment, fit in fits.items() if cheap or segment == -1}
    tables = {
        "glm_coefficients": stacked_by_segment({segment: fit.coefficients for segment, fit in fits.items()}),
        "glm_summary": pd.DataFrame(
            [(segment, fit.scale, fit.deviance, reserves[segment]) for segment, fit in fits.items()],
            columns=["segment_index", "scale", "deviance", "reserve"],
        ),
    }
    if residuals:
        tables["glm_residuals"] = stacked_by_segment(residuals)
    return Estimate(method, given.developed.basis, ultimate, None, projection, tables, tuple(notes))


def _residual_table(fit: GlmFit) -> pd.DataFrame:
    origin, age = cells = np.nonzero(~np.isnan(fit.residuals))
    return pd.DataFrame(
        {
            "origin_index": origin,
            "development": age + 1,
            "calendar": origin + age + 1,
            "linear_predictor": np.log(fit.fitted[cells]),
            "actual": fit.actual[cells],
            "fitted": fit.fitted[cells],
            "residual": fit.residuals[cells],
        }
    )
