"""The selected result: the bases weighted together, then the actuary's overrides."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.bornhuetter_ferguson import bornhuetter_ferguson
from rssm_model.development.developed import Developed
from rssm_model.development.reading import share_emerged
from rssm_model.method import Estimate
from rssm_model.selection.blend import blend_bases
from rssm_model.selection.case_tail import case_tails
from rssm_model.selection.excess import excess_of
from rssm_model.selection.indications import CHAIN_LADDER, MODEL, Indications, MethodResult
from rssm_model.selection.notes import selection_notes
from rssm_model.selection.overrides import Chosen, apply_overrides, weights_table
from rssm_model.selection.picks import pick_notes, picks_table
from rssm_model.selection.project import run_off
from rssm_model.selection.result import Selection
from rssm_model.selection.unexpired import cost_of_later_accidents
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
    indications = indications_of(experience, developed, fits, estimates, settings)
    blend, model = indications.blend, indications.on_apriori(indications.apriori)
    method = method_in_force(indications, settings.reserves.method)
    chosen, override_table = choose(indications, method, overrides)
    tails = _run_off_tails(indications)
    weighted = model.apriori_share * model.apriori * experience.premium + sum(
        model.factor_on_latest[basis] * latest for basis, latest in indications.booked.items()
    )
    return Selection(
        method=method,
        ultimate=chosen.ultimate,
        apriori=chosen.result.apriori,
        model_ultimate=model.ultimate,
        model_apriori=blend.apriori * (1 + indications.excess.load),
        loading=model.factor_on_latest,
        apriori_share=model.apriori_share,
        excess=np.where(np.isclose(model.ultimate, weighted, 1e-12, 0), 0.0, model.ultimate - weighted),
        projection=_projections(indications, chosen.ultimate, tails),
        tables={
            "steps": _steps(indications, model.ultimate, chosen),
            "overrides": override_table,
            "method_weights": weights_table(experience, overrides, chosen),
            "picks": picks_table(experience, overrides),
        },
        notes=(
            *selection_notes(indications, chosen, method, settings.reserves),
            *pick_notes(experience, overrides),
        ),
        unexpired=_unexpired(indications, chosen.result, settings),
        cdf=blend.cdf,
        tail=tails,
        tail_run_off={basis: pattern.tail_run_off for basis, pattern in developed.items()},
        selected_loading=chosen.result.factor_on_latest,
        selected_apriori_share=chosen.result.apriori_share,
        cap=indications.excess if experience.capped else None,
        selected_fixed=chosen.result.fixed,
    )


def indications_of(
    experience: Experience,
    developed: dict[Basis, Developed],
    fits: dict[Basis, LineFit],
    estimates: Sequence[Estimate],
    settings: LineSettings,
) -> Indications:
    blend = blend_bases(experience, developed, fits, settings.reserves)
    # Reported shows large claims long before paid does, so it values the excess if it has any weight.
    basis = next(each for each in reversed(experience.bases) if blend.weight[each].any())
    excess = excess_of(experience, developed, basis, settings.adjustments.excess_load)
    return Indications(experience, developed, blend, estimates, excess)


def method_in_force(indications: Indications, method: str) -> str:
    """Without premium, a method that needs it gives way to the chain ladder.

    The model stays where its pattern has more than that: a change, a stated inflation, or peers.
    """
    fitted = any(each.method == method for each in indications.estimates)
    if method == MODEL:
        fitted = any(pattern.departs for pattern in indications.developed.values())
    return method if fitted or indications.experience.priced.any() else CHAIN_LADDER


def choose(
    indications: Indications, method: str, overrides: Sequence[Override]
) -> tuple[Chosen, pd.DataFrame]:
    """The line's method, then the overrides."""
    experience = indications.experience
    if method == CHAIN_LADDER and not experience.priced.any() and not indications.estimates:
        # Without premium BF is the chain ladder already, which saves running the methods to get it.
        result = indications.on_plain_averages().on_apriori(indications.apriori)
    else:
        result = indications.of_method(method, f"Line {experience.line!r}, [reserves] method")
    chosen = Chosen(np.full(result.ultimate.shape, method), indications.apriori, result)
    return apply_overrides(indications, chosen, overrides)


def _unexpired(indications: Indications, result: MethodResult, settings: LineSettings) -> Floats | None:
    """On premium written and not yet earned: at the a priori, or else in proportion to the earned part."""
    experience = indications.experience
    if experience.calendar.origin_basis != "underwriting":
        return None
    earned = experience.exposure.earned_now(experience.grid)
    written_share = np.minimum(experience.grid.elapsed / experience.calendar.step, 1)
    to_earn = np.maximum(divide(written_share - earned, earned), 0)  # for each unit earned
    if experience.written is not None:
        unearned = np.maximum(experience.written - experience.premium, 0)
        to_earn = divide(unearned, experience.premium, to_earn)
    on_apriori = (experience.priced > 0) & (result.apriori_share != 0)
    inflation = indications.developed[experience.bases[0]].extra_inflation
    to_earn = to_earn * cost_of_later_accidents(experience, settings.adjustments, inflation)
    return to_earn * np.where(on_apriori, result.apriori * experience.premium, result.ultimate)


def _run_off_tails(indications: Indications) -> dict[Basis, Floats]:
    """An ultimate from reported alone still holds case reserves that are paid after the oldest age."""
    blend = indications.blend
    if "paid" in blend.weight and not blend.weight["paid"].any():
        return blend.tail | {
            "paid": case_tails(indications.experience, indications.developed, blend.guarded)["paid"]
        }
    return blend.tail


def _projections(
    indications: Indications, ultimate: Floats, tails: dict[Basis, Floats]
) -> dict[Basis, Floats]:
    """Each basis runs off along its own pattern, except that payments carry reported up with them."""
    experience = indications.experience
    projection = {
        basis: run_off(
            experience, basis, ultimate, share_emerged(experience, pattern) / tails[basis][..., None], True
        )
        for basis, pattern in indications.developed.items()
    }
    if len(projection) == 2 and not experience.is_negative:
        paid, reported = projection["paid"], projection["reported"]
        least = np.minimum(paid, ultimate[..., None])
        projection["reported"] = np.where(experience.grid.past, reported, np.maximum(reported, least))
    return projection


def _steps(indications: Indications, model_ultimate: Floats, chosen: Chosen) -> pd.DataFrame:
    """weighted BFs + excess_and_floor = model_ultimate; `ultimate` is after the method and the overrides."""
    experience, blend = indications.experience, indications.blend
    apriori = blend.apriori[:, : len(experience.origins)]
    columns, weighted = {"apriori_loss_ratio": apriori}, np.zeros_like(apriori)
    for basis, pattern in indications.developed.items():
        bf = bornhuetter_ferguson(
            pattern.latest, blend.cdf[basis], experience.priced, apriori, 1, pattern.assumed
        )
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
