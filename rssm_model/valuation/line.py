"""A line's steps, run for each of its measures, and then the ranges and cash flows of their sum."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rssm_model.cash_flows import cash_flows
from rssm_model.line_study import STEPS, run_steps
from rssm_model.parts import ratio
from rssm_model.parts.gross_overrides import check_measures, is_for_gross, overrides_of
from rssm_model.parts.parts import WHOLE, LineData
from rssm_model.uncertainty import estimate_ranges
from rssm_model.valuation.gross import gross_result
from rssm_model.valuation.line_result import LineResult
from schemas.liability import CEDED
from schemas.line import LineSettings
from schemas.overrides import Override
from schemas.refusal import Refusal

LINE_STEPS = (*STEPS, "ranges")
# Beside the measures' selections, the step "reserves" keeps these, under keys that no measure can have.
_GROSS, _RATIOS = " gross", " ratios"

Settings = Mapping[str, LineSettings]  # by measure
Done = Mapping[str, Any]  # by step, what `run_step` returned


def value_line(data: LineData, settings: Settings, overrides: Sequence[Override] = ()) -> LineResult:
    """Every step of the line in turn, in memory."""
    done: dict[str, Any] = {}
    for step in LINE_STEPS:
        done[step] = run_step(step, data, done, settings, overrides)
    return line_result(data, done, settings)


def run_step(step: str, data: LineData, done: Done, settings: Settings, overrides: Sequence[Override]) -> Any:
    """One step's result for each measure, given those of the steps before it."""
    if step == "ranges":
        return _ranges(line_result(data, done, settings))
    if step == "reserves":
        return _reserves(data, done, settings, overrides)
    return {measure: _step_of(measure, step, data, done, settings[measure]) for measure in data.measures}


def line_result(data: LineData, done: Done, settings: Settings) -> LineResult:
    """The line's result from its steps. Without the step "ranges" it has no ranges or cash flows."""
    results = {measure: _result_of(measure, data, done, settings) for measure in data.measures}
    result = results[WHOLE]
    if data.has_parts:
        experience, estimates, selection, parts = done["reserves"][_GROSS]
        measures = {name: own for name, own in results.items() if name not in (WHOLE, CEDED)}
        result = replace(
            result,
            experience=experience,
            estimates=estimates,
            selection=selection,
            parts=parts,
            measures=measures,
            attritional=result,
            signs={name: data.sign(name) for name in measures},
        )
    ranges, payments = done.get("ranges", (None, None))
    return replace(
        result,
        ranges=ranges,
        cash_flows=payments,
        claims=data.claims,
        ceded=results.get(CEDED),
        ceded_premium=data.ceded_premium,
    )


def _step_of(
    measure: str,
    step: str,
    data: LineData,
    done: Done,
    settings: LineSettings,
    overrides: Sequence[Override] = (),
) -> Any:
    earlier = {name: done[name][measure] for name in STEPS[: STEPS.index(step)]}
    try:
        return run_steps(data.of(measure), settings, overrides, done=earlier, through=step)[step]
    except Refusal as refusal:
        if measure == WHOLE:
            raise
        raise Refusal(f"Measure {measure!r}: {refusal}") from None


def _result_of(measure: str, data: LineData, done: Done, settings: Settings) -> LineResult:
    developed, fits, (estimates, notes), selection = (done[step][measure] for step in STEPS)
    estimates = (*estimates, *done["reserves"].get(_RATIOS, {}).get(measure, ()))
    return LineResult(
        settings[measure], data.of(measure), developed, fits, estimates, notes, selection, None, None
    )


def _reserves(
    data: LineData, done: Done, settings: Settings, overrides: Sequence[Override]
) -> dict[str, Any]:
    """In turn: the measures in their own right, ratios to them, the gross line, and what is ceded."""
    check_measures(overrides, data.measures)
    found: dict[str, Any] = {_RATIOS: {}}
    so_far = {**done, "reserves": found}

    def select(measure: str, base: LineResult | None) -> None:
        own, (estimates, notes) = settings[measure], done["methods"][measure]
        if base is not None:
            found[_RATIOS][measure] = ratio.ratio_to_loss(
                data.of(measure),
                done["development"][measure],
                base.experience,
                base.developed,
                base.selection.ultimate,
            )
            estimates = (*estimates, *found[_RATIOS][measure])
            if measure != CEDED or "method" not in own.reserves.model_fields_set:
                own = own.model_copy(
                    update={"reserves": own.reserves.model_copy(update={"method": ratio.METHOD})}
                )
        given = {**done, "methods": {measure: (estimates, notes)}}
        found[measure] = _step_of(
            measure, "reserves", data, given, own, overrides_of(measure, overrides, data)
        )

    gross_measures = [measure for measure in data.measures if measure != CEDED]
    for measure in sorted(gross_measures, key=lambda name: name in data.ratio_to):
        base = data.ratio_to.get(measure)
        select(measure, None if base is None else _result_of(base, data, so_far, settings))
    results = {measure: _result_of(measure, data, so_far, settings) for measure in gross_measures}
    gross = results[WHOLE]
    if data.has_parts:
        gross = gross_result(data, results, [each for each in overrides if is_for_gross(each, data)])
        found[_GROSS] = (gross.experience, gross.estimates, gross.selection, gross.parts)
    if CEDED in data.measures:
        select(CEDED, gross)
    return found


def _ranges(result: LineResult) -> Any:
    experience, selection, settings = result.experience, result.selection, result.settings
    ranges = None
    if settings.ranges.enabled:
        ranges = estimate_ranges(experience, result.developed, result.fits, selection, settings)
    return ranges, cash_flows(experience, selection, settings.discount)
