"""The gross line, as the sum of its measures and of the losses that were set apart."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.notes import Note
from rssm_model.parts.gross_overrides import typed_ultimates
from rssm_model.parts.large import parts_apart
from rssm_model.parts.parts import WHOLE, LineData, Part
from rssm_model.selection.result import Selection
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis
from schemas.liability import CEDED
from schemas.overrides import Override


def gross_result(data: LineData, results: Mapping[str, LineResult], typed: Sequence[Override]) -> LineResult:
    """`results` are by measure, as the models saw them. `typed` are ultimates for the gross line.

    The patterns, fits and methods of the result are those of all the measures together, for comparison.
    Its selection is the sum of the parts.
    """
    whole, experience = results[WHOLE], data.experience
    measures = {name: result for name, result in results.items() if name not in (WHOLE, CEDED)}
    summed = measures or {WHOLE: whole}
    signs = {name: data.sign(name) for name in summed}
    parts = [
        Part(
            name,
            "attritional",
            _latest(result, experience, signs[name]),
            signs[name] * result.selection.ultimate,
        )
        for name, result in summed.items()
    ]
    attritional = np.sum([part.ultimate for part in parts], axis=0)
    if data.claims is not None and (data.claims["apart"] != "").any():
        settings = whole.settings.catastrophes
        parts += parts_apart(data.claims, experience, whole.developed, attritional, signs, settings)
        experience = _capped_as(experience, whole.experience)
    apart = np.sum([part.ultimate for part in parts], axis=0) - attritional
    typed_parts, typed_rows = typed_ultimates(experience, parts, typed)
    parts += typed_parts

    loads = _loads(parts, whole)
    selection = _selection(experience, whole, summed, signs, parts, apart, 1 + sum(loads.values()))
    overrides = _overrides(summed, signs, typed_rows)
    notes = (*data.notes, *_notes(parts, loads), *(() if measures else whole.selection.notes))
    return replace(
        whole,
        experience=experience,
        estimates=tuple(
            replace(each, ultimate=each.ultimate + apart, projection=None) if apart.any() else each
            for each in whole.estimates
        ),
        selection=replace(selection, tables=selection.tables | {"overrides": overrides}, notes=notes),
        parts=tuple(parts),
    )


def _capped_as(gross: Experience, modelled: Experience) -> Experience:
    """The gross triangles, with the attritional ones as the losses that models see."""
    finer = gross.finer and modelled.finer and _capped_as(gross.finer, modelled.finer)
    return replace(gross, capped=modelled.capped or modelled.booked, unseen=modelled.unseen, finer=finer)


def _latest(result: LineResult, gross: Experience, sign: float) -> dict[Basis, Floats]:
    """A measure without case reserves has reported equal to paid."""
    booked = result.experience.booked
    return {
        basis: sign * latest_values(booked.get(basis, next(iter(booked.values())))) for basis in gross.bases
    }


def _loads(parts: Sequence[Part], whole: LineResult) -> dict[str, float]:
    """What large and catastrophe losses add to the forecast, as a share of the other losses."""

    def total(kind: str) -> Floats:
        return np.sum([part.ultimate[:, ~whole.experience.is_prior] for part in parts if part.kind == kind])

    typed = {"large": whole.settings.large_losses.load, "catastrophe": whole.settings.catastrophes.load}
    return {
        kind: max(float(divide(total(kind), total("attritional"))), 0.0) if load is None else load
        for kind, load in typed.items()
    }


def _selection(
    experience: Experience,
    whole: LineResult,
    summed: Mapping[str, LineResult],
    signs: Mapping[str, float],
    parts: Sequence[Part],
    apart: Floats,
    load: float,
) -> Selection:
    """The sum, in the linear form of a `Selection`: what that form does not reach is in `excess`."""
    size = len(experience.origins)
    selections = [(signs[name], result.selection) for name, result in summed.items()]
    ultimate = np.sum([part.ultimate for part in parts], axis=0)
    model_ultimate = apart + np.sum([sign * each.model_ultimate for sign, each in selections], axis=0)
    apriori = np.sum([sign * each.apriori for sign, each in selections], axis=0)
    width = min(each.model_apriori.shape[1] for _, each in selections)
    model_apriori = np.sum([sign * each.model_apriori[:, :width] for sign, each in selections], axis=0)
    model_apriori[:, size:] *= load

    own = whole.selection
    linear = own.apriori_share * np.nan_to_num(model_apriori[:, :size]) * experience.premium
    linear += sum(loading * latest_values(experience.booked[basis]) for basis, loading in own.loading.items())
    return replace(
        own,
        ultimate=ultimate,
        apriori=apriori,
        model_ultimate=model_ultimate,
        model_apriori=model_apriori,
        excess=model_ultimate - linear,
        projection={
            basis: _projection(experience, basis, summed, signs, ultimate) for basis in experience.bases
        },
        unexpired=None
        if own.unexpired is None
        else load
        * np.sum([sign * each.unexpired for sign, each in selections if each.unexpired is not None], axis=0),
        tables=own.tables | {"steps": _steps(own, model_ultimate, ultimate, len(summed) > 1)},
    )


def _projection(
    experience: Experience,
    basis: Basis,
    summed: Mapping[str, LineResult],
    signs: Mapping[str, float],
    ultimate: Floats,
) -> Floats:
    """(S, O, A) each measure runs off along its own path, and the rest in step with them."""
    booked = experience.booked[basis]
    latest = latest_values(booked)
    path, to_come = np.zeros(booked.shape), np.zeros(latest.shape)
    for name, result in summed.items():
        own = basis if basis in result.experience.bases else result.experience.bases[0]
        path += signs[name] * (result.selection.projection[own] - result.latest(own)[..., None])
        to_come += signs[name] * (result.selection.ultimate - result.latest(own))
    share = np.clip(divide(path, to_come[..., None], 1.0), 0, 1)
    future = latest[..., None] + path + share * (ultimate - latest - to_come)[..., None]
    ages = np.arange(booked.shape[-1])
    last_known = np.maximum.accumulate(np.where(np.isnan(booked), 0, ages), axis=-1)
    past = np.nan_to_num(np.take_along_axis(booked, last_known, axis=-1))
    return np.where(ages > experience.position(basis)[..., None], future, past)


def _steps(whole: Selection, model_ultimate: Floats, ultimate: Floats, by_measure: bool) -> pd.DataFrame:
    """The whole line's steps, with the difference that the parts make in `excess_and_floor`."""
    steps = whole.tables["steps"]
    at = (steps["segment_index"].to_numpy(), steps["origin_index"].to_numpy())
    return steps.assign(
        excess_and_floor=steps["excess_and_floor"] + model_ultimate[at] - steps["model_ultimate"],
        model_ultimate=model_ultimate[at],
        selected_method="sum of measures" if by_measure else steps["selected_method"],
        ultimate=ultimate[at],
    )


def _overrides(
    summed: Mapping[str, LineResult], signs: Mapping[str, float], typed: Sequence[dict[str, object]]
) -> pd.DataFrame:
    """Every measure's overrides with their effect on gross, and then those of the gross line."""
    tables = []
    for name, result in summed.items():
        table = result.selection.tables["overrides"].copy()
        amounts = table["what"] != "apriori_loss_ratio"
        table.loc[amounts, ["model_figure", "override"]] *= signs[name]
        tables.append(
            table.assign(effect=signs[name] * table["effect"], **({"measure": name} if name else {}))
        )
    if typed:
        tables.append(pd.DataFrame(typed).reindex(columns=tables[0].columns, fill_value=""))
    return pd.concat(tables, ignore_index=True)


def _notes(parts: Sequence[Part], loads: Mapping[str, float]) -> list[Note]:
    notes = []
    for kind, load in loads.items():
        own = [part for part in parts if part.kind == kind]
        if own or load:
            booked = sum(list(part.latest.values())[-1].sum() for part in own)
            ultimate = sum(part.ultimate.sum() for part in own)
            message = (
                f"{kind.capitalize()} losses of {booked:,.0f} to date are kept out of the patterns and the "
                f"a priori, and are reserved apart at an ultimate of {ultimate:,.0f}. They add {load:.1%} to "
                "the forecast loss ratio of the other losses."
            )
            notes.append(Note(f"{kind}_losses", message, "info"))
    return notes
