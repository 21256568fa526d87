"""The gross line, as the sum of its parts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide, divide_signed
from rssm_model.notes import Note
from rssm_model.parts.claims import CLAIMS_OF
from rssm_model.parts.parts import Part
from rssm_model.selection.overrides import TYPED, fix_totals
from rssm_model.selection.result import Selection
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import carried_forward, latest_values
from rssm_model.valuation.parts import Measures
from schemas.base import Basis
from schemas.overrides import Override
from schemas.refusal import Refusal


def typed_parts(
    gross: Experience, parts: Sequence[Part], typed: Sequence[Override]
) -> tuple[list[Part], list[dict[str, object]]]:
    """What ultimates typed for the gross line add to `parts`, and a row of the overrides' table for each.

    The change is booked to the largest measure, and emerges in step with the rest of its origin.
    """
    if not typed:
        return [], []
    before = np.sum([part.ultimate for part in parts], axis=0)
    after, rows = fix_totals(gross, before, latest_values(gross.booked[gross.bases[0]]), typed)
    changes: list[tuple[Floats, str | bool]] = []
    for entry in (entry for entry in typed if entry.large_claim):
        cells = gross.present & gross.under(entry.segment)[:, None] & gross.within(str(entry.origin))
        if cells.sum() > 1:
            raise Refusal(
                f"Override of the ultimate for {entry.line} / {entry.origin}: a large claim lies in one "
                "segment and one origin. Name them in full, or remove `large_claim`."
            )
        changes.append(((after - before) * cells, entry.large_claim or False))
    changes.append((after - before - sum(amounts for amounts, _ in changes), False))
    largest = max(parts, key=lambda part: part.ultimate.sum() * (part.kind == "attritional")).measure
    nothing, in_step = np.zeros(before.shape), {}
    for basis, booked in gross.booked.items():
        path = np.sum([part.to_come[basis] for part in parts], axis=0)
        left = (before - latest_values(booked))[..., None]
        later = np.arange(len(gross.ages)) > gross.position(basis)[..., None]
        in_step[basis] = np.clip(divide_signed(path, left, 1.0), 0, 1) * later
    return [
        Part(
            largest,
            "override",
            dict.fromkeys(gross.bases, nothing),
            change,
            nothing,
            {basis: share * change[..., None] for basis, share in in_step.items()},
            nothing[:, 0],
            large_claim=claim,
        )
        for change, claim in changes
    ], rows


def summed_selection(
    gross: Experience, whole: Selection, measures: Measures, parts: Sequence[Part]
) -> Selection:
    """The parts added up. `whole`, the selection of all the measures together, lends its patterns."""
    size, nothing = len(gross.origins), np.zeros(gross.premium.shape)
    selections = [(sign, own.selection) for _, sign, own in measures]
    apart = [part for part in parts if part.kind in CLAIMS_OF]
    ultimate = np.sum([part.ultimate for part in parts], axis=0)
    model_ultimate = sum(
        (sign * each.model_ultimate for sign, each in selections),
        sum((part.ultimate for part in apart), nothing),
    )
    width = min(each.model_apriori.shape[1] for _, each in selections)
    apriori = np.sum([sign * each.model_apriori[:, :width] for sign, each in selections], axis=0)
    load = (1 + sum(part.load for part in parts)) / (
        1 + sum(part.load for part in parts if part.kind == "excess")
    )
    apriori[:, size:] *= np.reshape(load, (-1, 1))
    unexpired = [sign * each.unexpired for sign, each in selections if each.unexpired is not None]
    in_tail = [
        np.abs(each.ultimate - each.projection[next(iter(each.projection))][..., -1]).sum()
        for _, each in selections
    ]

    loading, share = _weights(gross, measures, apart, apriori[:, :size])
    return replace(
        whole,
        ultimate=ultimate,
        apriori=np.sum([sign * each.apriori for sign, each in selections], axis=0),
        model_ultimate=model_ultimate,
        model_apriori=apriori,
        loading=loading,
        apriori_share=share,
        excess=np.sum([sign * each.excess for sign, each in selections], axis=0),
        projection={basis: _projection(gross, basis, parts) for basis in gross.bases},
        unexpired=np.reshape(load, (-1, 1)) * sum(unexpired) if unexpired else None,
        tail_run_off=selections[int(np.argmax(in_tail))][1].tail_run_off,
        cap=None,
    )


def as_shown(
    selection: Selection, measures: Measures, parts: Sequence[Part], typed: Sequence[dict[str, object]]
) -> Selection:
    """A `summed_selection` with the tables and notes of the sum. `typed` are the rows of `typed_parts`."""
    by_measure, steps = bool(measures[0][0]), selection.tables["steps"]
    at = (steps["segment_index"].to_numpy(), steps["origin_index"].to_numpy())
    is_typed = np.any(
        [part.ultimate[at] != 0 for part in parts if part.kind == "override"] or [False], axis=0
    )
    steps = steps.assign(
        excess_and_floor=steps["excess_and_floor"] + selection.model_ultimate[at] - steps["model_ultimate"],
        model_ultimate=selection.model_ultimate[at],
        selected_method=np.where(
            is_typed, TYPED, "sum of measures" if by_measure else steps["selected_method"]
        ),
        ultimate=selection.ultimate[at],
    )
    tables = selection.tables | {"steps": steps, "overrides": _overrides(measures, typed)}
    return replace(selection, tables=tables, notes=(*_notes(parts), *(() if by_measure else selection.notes)))


def _weights(
    gross: Experience, measures: Measures, apart: Sequence[Part], apriori: Floats
) -> tuple[dict[Basis, Floats], Floats]:
    """The sum's `loading` and `apriori_share`: its parts' own, weighted by their amounts."""
    nothing, lead = np.zeros(apriori.shape), gross.bases[-1]
    from_latest = dict.fromkeys(gross.bases, nothing) | {
        lead: sum((part.latest[lead] for part in apart), nothing)
    }
    from_apriori = nothing
    for _, sign, own in measures:
        selection = own.selection
        for basis, own_loading in selection.loading.items():
            from_latest[basis] = from_latest[basis] + sign * own_loading * latest_values(
                own.experience.booked[basis]
            )
        from_apriori = (
            from_apriori + sign * selection.apriori_share * selection.model_apriori[:, : len(gross.origins)]
        )

    loading = {
        basis: divide_signed(amounts, latest_values(gross.booked[basis]))
        for basis, amounts in from_latest.items()
    }
    return loading, divide_signed(from_apriori, apriori)


def _projection(gross: Experience, basis: Basis, parts: Sequence[Part]) -> Floats:
    """(S, O, A) what is booked, and then each part along its own path."""
    return carried_forward(gross.booked[basis]) + sum(part.to_come[basis] for part in parts)


def _overrides(measures: Measures, typed: Sequence[dict[str, object]]) -> pd.DataFrame:
    """Every measure's overrides with their effect on gross, and then those of the gross line."""
    tables = []
    for name, sign, own in measures:
        table = own.selection.tables["overrides"].copy()
        amounts = table["what"] != "apriori_loss_ratio"
        table.loc[amounts, ["model_figure", "override"]] *= sign
        tables.append(table.assign(effect=sign * table["effect"], **({"measure": name} if name else {})))
    if typed:
        tables.append(pd.DataFrame(typed).reindex(columns=tables[0].columns, fill_value=""))
    return pd.concat(tables, ignore_index=True)


def _notes(parts: Sequence[Part]) -> list[Note]:
    notes = []
    attritional = np.sum([part.ultimate.sum(axis=1) for part in parts if part.kind == "attritional"], axis=0)
    for kind in CLAIMS_OF:
        if own := [part for part in parts if part.kind == kind]:
            booked = sum(list(part.latest.values())[-1].sum() for part in own)
            ultimate, load = (
                sum(part.ultimate.sum() for part in own),
                np.sum([part.load for part in own], axis=0),
            )
            by_segment = f", from {load.min():.1%} to {load.max():.1%} by segment" * bool(np.ptp(load) > 5e-4)
            message = (
                f"{kind.capitalize()} losses of {booked:,.0f} to date are kept out of the patterns and the "
                f"a priori, and are reserved apart at an ultimate of {ultimate:,.0f}. They add "
                f"{divide(load @ attritional, attritional.sum()):.1%} to the forecast loss ratio of the "
                f"other losses{by_segment}."
            )
            notes.append(Note(f"{kind}_losses", message, "info"))
    return notes
