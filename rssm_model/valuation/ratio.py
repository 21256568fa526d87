"""A measure developed as a ratio to another: expense or recoveries to losses, or ceded to gross.

    ultimate = latest + ratio × (base ultimate − base chain ladder ultimate × own share emerged)

A measure that is always the same share of its base keeps that share, whatever is selected for the base.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.classical.cape_cod_family import USUAL_DECAY, decayed_ratio
from rssm_model.development import Developed
from rssm_model.method import Estimate
from rssm_model.selection.excess import excess_of, on_booked
from rssm_model.selection.result import Selection
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.ranges import uncut
from rssm_model.valuation.totals import by_origin
from schemas.base import Basis

METHOD = "ratio_to_loss"


def ratio_to_loss(
    experience: Experience,
    developed: Mapping[Basis, Developed],
    base: LineResult,
    base_ultimate: Floats,
    excess_load: float | None,
) -> tuple[Estimate, ...]:
    """An estimate on each basis of the measure. `base_ultimate` (S, O) is on the base's booked amounts."""
    if cap := base.selection.cap:
        base_ultimate = base_ultimate - cap.within(base_ultimate)
    estimates = []
    for basis, own in developed.items():
        shared = basis if basis in base.developed else base.experience.bases[0]
        used = base.developed[shared].chain_ladder / own.cdf  # the losses that the amounts to date stand for
        ratio, to_come = (
            decayed_ratio(experience, own.latest, used, USUAL_DECAY),
            base_ultimate + _unseen(base.experience, shared) - used,
        )
        estimate = _estimate(experience, basis, own.latest, ratio, to_come)
        if experience.is_adjusted:
            estimate = on_booked(
                estimate, excess_of(experience, developed, basis, excess_load), experience, own
            )
        estimates.append(estimate)
    return tuple(estimates)


def ceded_share(
    experience: Experience, developed: Mapping[Basis, Developed], line: LineResult
) -> tuple[Estimate, ...]:
    """As `ratio_to_loss`, but treaties change. So the ratio follows the share of premium that is ceded, and
    an origin's own ratio counts as far as it holds steady from age to age.
    """
    gross, gross_developed = uncut(line)
    terms = np.ones(experience.premium.shape)
    if line.ceded_premium is not None:
        share = divide(np.maximum(line.ceded_premium, 0), gross.premium)
        # Where losses are ceded and no premium is, the premium says nothing of the terms.
        terms = (
            terms
            if ((share == 0) & (latest_values(experience.booked[experience.bases[-1]]) != 0)).any()
            else share
        )
    estimates = []
    for basis, own in developed.items():
        pattern = gross_developed[basis if basis in gross.bases else gross.bases[0]]
        used = pattern.chain_ladder / own.cdf
        usual = terms * decayed_ratio(experience, own.latest, used * terms, USUAL_DECAY)
        ratio = divide(own.latest, used, usual)
        paths = (
            experience.losses[basis],
            gross.losses[pattern.basis] * (pattern.cdf_by_age / own.cdf_by_age)[:, None],
        )
        ratio = usual + _credibility(*paths, ratio, usual, np.maximum(used, 0)) * (ratio - usual)
        to_come = line.selection.ultimate + _unseen(gross, pattern.basis) - used
        estimates.append(
            _estimate(experience, basis, latest_values(experience.booked[basis]), ratio, to_come)
        )
    return tuple(estimates)


def as_the_model(selection: Selection, unjudged: Selection, experience: Experience) -> Selection:
    """The ratio is this measure's model, so only what moves it from `unjudged` is judgement."""
    model, lead = unjudged.ultimate, experience.bases[-1]
    steps = selection.tables["steps"]
    rows = model[steps["segment_index"].to_numpy(), steps["origin_index"].to_numpy()]
    steps = steps.assign(
        excess_and_floor=steps["excess_and_floor"] + rows - steps["model_ultimate"], model_ultimate=rows
    )
    return replace(
        selection,
        model_ultimate=model,
        loading={basis: experience.present * float(basis == lead) for basis in experience.bases},
        apriori_share=0 * model,
        tables=selection.tables | {"steps": steps},
    )


def _estimate(
    experience: Experience, basis: Basis, latest: Floats, ratio: Floats, to_come: Floats
) -> Estimate:
    tables = {"ratios": by_origin(experience, ratio=ratio, losses_to_come=to_come)}
    return Estimate(METHOD, basis, np.where(experience.present, latest + ratio * to_come, 0.0), tables=tables)


def _credibility(amounts: Floats, base: Floats, own: Floats, usual: Floats, used: Floats) -> Floats:
    """(S, O) of each origin's `own` ratio of the (S, O, A) `amounts` to their `base`, against the `usual`."""
    moved, due = (np.nan_to_num(np.diff(each + 0 * amounts * base, prepend=0.0)) for each in (amounts, base))
    size = np.abs(due)
    freedom = (size * (1 - divide(size, size.sum(axis=-1, keepdims=True)))).sum()
    if freedom <= 0:
        return np.zeros(own.shape)
    noise = ((moved - own[..., None] * due) ** 2).sum() / freedom
    spread = divide(np.maximum((used * (own - usual) ** 2).sum() - (used > 0).sum() * noise, 0.0), used.sum())
    return divide(used * spread, used * spread + noise)


def _unseen(experience: Experience, basis: Basis) -> Floats | float:
    return experience.unseen[basis] if experience.unseen else 0.0
