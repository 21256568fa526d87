"""The selected result: the bases weighted together, then the actuary's overrides."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.bornhuetter_ferguson import bornhuetter_ferguson
from rssm_model.development.developed import Developed
from rssm_model.method import Estimate
from rssm_model.selection.blend import blend_bases
from rssm_model.selection.case_tail import case_tails
from rssm_model.selection.indications import MODEL, Indications, line_excess
from rssm_model.selection.notes import selection_notes
from rssm_model.selection.overrides import Chosen, apply_overrides
from rssm_model.selection.project import emergence, run_off
from rssm_model.selection.result import Selection
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from schemas.base import Basis
from schemas.line import LineSettings
from schemas.overrides import Override


def select(
    experience: Experience,
    developed: dict[Basis, Developed],
    fits: dict[Basis, LineFit],
    estimates: Sequence[Estimate],
    settings: LineSettings,
    overrides: Sequence[Override] = (),
) -> Selection:
    """`overrides` are this line's, for this valuation."""
    blend = blend_bases(experience, developed, fits, settings.reserves)
    excess = line_excess(experience, developed, blend, settings.adjustments.excess_load)
    indications = Indications(experience, developed, blend, estimates, excess)
    model_apriori = blend.apriori * (1 + excess.load)
    apriori = model_apriori[:, : len(experience.origins)] * experience.present
    model = indications.on_apriori(apriori)

    method, ultimate = settings.reserves.method, model.ultimate
    if method != MODEL:
        ultimate = indications.of_method(method, f"Line {experience.line!r}, [reserves] method")
    chosen = Chosen(np.full(apriori.shape, method), apriori, ultimate)
    chosen, override_table = apply_overrides(indications, chosen, overrides)

    linear = model.form.value(indications.booked, apriori * experience.premium)
    net_excess = model.ultimate - linear if experience.capped else np.zeros_like(linear)
    return Selection(
        method=method,
        ultimate=chosen.ultimate,
        apriori=chosen.apriori,
        model_ultimate=model.ultimate,
        model_apriori=model_apriori,
        loading=model.form.loading,
        apriori_share=model.form.apriori_share,
        excess=net_excess,
        projection=_projections(indications, chosen.ultimate),
        tables={"steps": _steps(indications, model.ultimate, chosen), "overrides": override_table},
        notes=selection_notes(indications, model, chosen, settings.reserves),
    )


def _projections(indications: Indications, ultimate: Floats) -> dict[Basis, Floats]:
    """Each basis runs off along its own pattern, except that payments carry reported up with them."""
    experience, blend = indications.experience, indications.blend
    tails = blend.tail
    if "paid" in blend.weight and not blend.weight["paid"].any():
        # An ultimate from reported alone still holds case reserves that are paid after the oldest age.
        tails = tails | {"paid": case_tails(experience, indications.developed)["paid"]}
    projection = {
        basis: run_off(
            experience.booked[basis], ultimate, emergence(experience, pattern) / tails[basis], True
        )
        for basis, pattern in indications.developed.items()
    }
    if len(projection) == 2:
        size = len(experience.origins)
        future = np.add.outer(np.arange(size), np.arange(size)) >= size
        paid, reported = projection["paid"], projection["reported"]
        least = np.minimum(paid, ultimate[..., None])
        projection["reported"] = np.where(future, np.maximum(reported, least), reported)
    return projection


def _steps(indications: Indications, model_ultimate: Floats, chosen: Chosen) -> pd.DataFrame:
    """weighted BFs + excess_and_floor = model_ultimate; `ultimate` is after the method and the overrides."""
    experience, blend = indications.experience, indications.blend
    apriori = blend.apriori[:, : len(experience.origins)]
    columns, weighted = {"apriori_loss_ratio": apriori}, np.zeros_like(apriori)
    for basis, pattern in indications.developed.items():
        bf = bornhuetter_ferguson(pattern.latest, blend.cdf[basis], experience.premium, apriori)
        weighted += blend.weight[basis] * bf
        columns |= {
            f"{basis}_cdf": blend.cdf[basis],
            f"{basis}_bf": bf,
            f"{basis}_weight": blend.weight[basis],
        }
    rest = model_ultimate - weighted
    columns |= {
        "excess_and_floor": np.where(np.abs(rest) > 1e-12 * np.abs(weighted), rest, 0.0),
        "model_ultimate": model_ultimate,
        "selected_method": chosen.method,
        "ultimate": chosen.ultimate,
    }
    segment, origin = np.nonzero(experience.present)
    values = {name: column[segment, origin] for name, column in columns.items()}
    return pd.DataFrame({"segment_index": segment, "origin_index": origin, **values})
