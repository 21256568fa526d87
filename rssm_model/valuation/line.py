"""A line from its data to its result: the models' steps for each measure, the parts, and their ranges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from rssm_model.cash_flows import cash_flows
from rssm_model.line_study import NO_METHODS, STEPS, run_steps
from rssm_model.method import Estimate
from rssm_model.parts.claims import CLAIMS_OF
from rssm_model.parts.overrides import check_measures, overrides_of, typed_for_gross
from rssm_model.parts.parts import WHOLE, LineData, Part
from rssm_model.selection.indications import MODEL
from rssm_model.selection.picks import without_lapsed
from rssm_model.selection.result import Selection
from rssm_model.triangles import Experience
from rssm_model.valuation import ratio
from rssm_model.valuation.gross import as_shown, summed_selection, typed_parts
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.parts import value_parts
from rssm_model.valuation.ranges import line_ranges
from schemas.liability import CEDED
from schemas.line import LineSettings
from schemas.overrides import Override
from schemas.refusal import Refusal

LINE_STEPS = (*STEPS, "ranges")
TEXTBOOK = "textbook"  # no step, but `done` may hold each measure's `textbook_steps` under this name

Settings = Mapping[str, LineSettings]  # by measure
Done = Mapping[str, Any]  # by step, what `run_step` returned


@dataclass(frozen=True)
class Reserves:
    """What the step "reserves" finds."""

    overrides: tuple[str, ...]  # each as JSON
    selections: dict[str, Selection] = field(default_factory=dict)  # by measure
    ratios: dict[str, tuple[Estimate, ...]] = field(default_factory=dict)  # of those that follow another
    parts: tuple[Part, ...] = ()  # empty for a plain line
    gross: Selection | None = None  # their sum


def value_line(
    data: LineData, settings: Settings, overrides: Sequence[Override] = (), *, with_ranges: bool = True
) -> LineResult:
    """Every step of the line in turn, in memory. Cash flows come with the ranges."""
    return _run(LINE_STEPS if with_ranges else STEPS, data, {}, settings, overrides)


def reserves_alone(data: LineData, settings: Settings, overrides: Sequence[Override]) -> LineResult:
    """The line without its ranges and cash flows, and without the other methods if none is selected."""
    chosen = any(each.method or each.weights for each in overrides)
    chosen |= any(own.reserves.method != MODEL for own in settings.values())
    chosen |= not all(data.of(measure).priced.any() for measure in data.measures)
    done = {} if chosen else {"methods": dict.fromkeys(data.measures, NO_METHODS)}
    return _run(STEPS, data, done, settings, overrides)


def selected_again(result: LineResult, settings: Settings, overrides: Sequence[Override]) -> LineResult:
    """The line with the same patterns, fits and methods, and other overrides or `[reserves]`."""
    data, own = result.source, result.by_measure
    done: dict[str, Any] = {
        "development": {name: each.developed for name, each in own.items()},
        "fit": {name: each.fits for name, each in own.items()},
        "methods": {
            name: (tuple(one for one in each.estimates if one.method != ratio.METHOD), each.method_notes)
            for name, each in own.items()
        },
    }
    return _run(STEPS, data, done, settings, overrides)


def run_step(step: str, data: LineData, done: Done, settings: Settings, overrides: Sequence[Override]) -> Any:
    """One step's result, given those of the steps before it. The models' steps give one for each measure."""
    settings = without_lapsed(settings, overrides, data.experience)
    if step == "ranges":
        result = line_result(data, done, settings)
        ranges = line_ranges(result) if result.settings.ranges.enabled else None
        return ranges, cash_flows(result.experience, result.selection, result.settings.discount)
    if step == "reserves":
        return _reserves(data, done, settings, [each for each in overrides if not each.is_pricing])
    return {measure: _step_of(measure, step, data, done, settings[measure]) for measure in data.measures}


def line_result(data: LineData, done: Done, settings: Settings) -> LineResult:
    """The line's result from its steps. Without the step "ranges" it has no ranges or cash flows."""
    reserves: Reserves = done["reserves"]
    overrides = tuple(map(Override.model_validate_json, reserves.overrides))
    settings = without_lapsed(settings, overrides, data.experience)
    results = {
        measure: _result_of(measure, data, done, settings)
        for measure in data.measures
        if measure in reserves.selections
    }
    result = whole = results.pop(WHOLE)
    ceded = results.pop(CEDED, None)
    if reserves.gross:
        apart = [part.ultimate for part in reserves.parts if part.kind in CLAIMS_OF]
        result = replace(
            whole,
            experience=_seen_as(data.experience, whole.experience)
            if WHOLE in data.modelled
            else data.experience,
            estimates=tuple(
                replace(each, ultimate=sum(apart, each.ultimate), projection=None) if apart else each
                for each in whole.estimates
            ),
            selection=reserves.gross,
            several_parts=reserves.parts,
            measures=results,
            signs={name: data.sign(name) for name in results},
            attritional=whole,
        )
    ranges, payments = done.get("ranges", (None, None))
    return replace(result, ranges=ranges, cash_flows=payments, ceded=ceded, data=data, overrides=overrides)


def _run(
    steps: Sequence[str], data: LineData, done: Done, settings: Settings, overrides: Sequence[Override]
) -> LineResult:
    done = dict(done)
    for step in (step for step in steps if step not in done):
        done[step] = run_step(step, data, done, settings, overrides)
    return line_result(data, done, settings)


def _seen_as(gross: Experience, attritional: Experience) -> Experience:
    """The gross triangles, with the attritional ones as the losses that models see."""
    finer = gross.finer and attritional.finer and _seen_as(gross.finer, attritional.finer)
    return replace(
        gross,
        capped=attritional.capped or attritional.booked,
        unseen=attritional.unseen,
        seasons=attritional.seasons,
        finer=finer,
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
    developed, fits, (estimates, notes) = (done[step][measure] for step in STEPS[:-1])
    reserves: Reserves = done["reserves"]
    estimates, selection = (*estimates, *reserves.ratios.get(measure, ())), reserves.selections[measure]
    found = (developed, fits, estimates, notes, selection, None, None)
    return LineResult(
        settings[measure], data.of(measure), *found, known_steps=done.get(TEXTBOOK, {}).get(measure)
    )


def _reserves(data: LineData, done: Done, settings: Settings, overrides: Sequence[Override]) -> Reserves:
    """In turn: the measures in their own right, ratios to them, the sum of the parts, and what is ceded."""
    check_measures(overrides, data.measures)
    found = Reserves(tuple(each.model_dump_json(exclude_none=True) for each in overrides))

    def select(measure: str, ratios: tuple[Estimate, ...] = (), judged: bool = True) -> Selection:
        own, (estimates, notes) = settings[measure], done["methods"][measure]
        if ratios and (measure != CEDED or "method" not in own.reserves.model_fields_set):
            own = own.model_copy(
                update={"reserves": own.reserves.model_copy(update={"method": ratio.METHOD})}
            )
        given = {**done, "methods": {measure: ((*estimates, *ratios), notes)}}
        return _step_of(
            measure, "reserves", data, given, own, overrides_of(measure, overrides, data) * judged
        )

    def so_far(measure: str) -> LineResult:
        return _result_of(measure, data, {**done, "reserves": found}, settings)

    names = [name for name in data.measures if name != CEDED]
    found.selections.update({name: select(name) for name in names if name not in data.ratio_to})
    for name in (name for name in names if name in data.ratio_to):
        base, load = so_far(data.ratio_to[name]), settings[name].adjustments.excess_load
        found.ratios[name], unjudged = (
            ratio.ratio_to_loss(data.of(name), done["development"][name], base, ultimate, load)
            for ultimate in (base.selection.ultimate, base.selection.model_ultimate)
        )
        selections = select(name, found.ratios[name]), select(name, unjudged, judged=False)
        found.selections[name] = ratio.as_the_model(*selections, data.of(name))
    if data.has_parts or data.experience.capped or typed_for_gross(overrides, data):
        whole, gross = so_far(WHOLE), data.experience
        measures = [(name, data.sign(name), so_far(name)) for name in names[1:] or names]
        parts = value_parts(gross, whole, measures, data.claims, whole.settings)
        typed, rows = typed_parts(gross, parts, typed_for_gross(overrides, data))
        parts += typed
        summed = as_shown(summed_selection(gross, whole.selection, measures, parts), measures, parts, rows)
        found = replace(found, parts=tuple(parts), gross=replace(summed, notes=(*data.notes, *summed.notes)))
    if CEDED in data.measures:
        line = line_result(data, {**done, "reserves": found}, settings)
        found.ratios[CEDED] = ratio.ceded_share(data.of(CEDED), done["development"][CEDED], line)
        found.selections[CEDED] = select(CEDED, found.ratios[CEDED])
    return found
