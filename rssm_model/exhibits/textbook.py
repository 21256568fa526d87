"""A line's steps from the plain chain ladder to its selected unpaid, over all its parts."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.selection.textbook import ROUNDING, STEPS, plain_chain_ladder
from rssm_model.triangles import Experience
from rssm_model.valuation.line_result import LineResult


def line_steps(result: LineResult) -> dict[str, Floats]:
    """(S, O) the chain ladder's unpaid, and each later step that moves it. Without paid, they are of IBNR."""
    experience = result.experience
    steps = {name: np.zeros(experience.premium.shape) for name in STEPS}
    for _, sign, own in result.modelled:
        for name, amounts in own.textbook_steps.items():
            steps[name] += sign * amounts
    gross, attritional = _chain_ladder(experience), _chain_ladder((result.attritional or result).experience)
    steps["large_claims"] += attritional + result.ultimate_of("large", "catastrophe") - gross
    steps["measures"] = steps["chain_ladder"] - attritional
    steps["judgement"] += result.ultimate_of("override")
    steps["chain_ladder"] = gross - result.latest(experience.bases[0])
    least = ROUNDING * np.abs(gross).max(initial=0)
    return {
        name: each for name, each in steps.items() if name == "chain_ladder" or (np.abs(each) > least).any()
    }


def from_textbook(result: LineResult) -> pd.DataFrame:
    """`segment_index` (-1 for the line), `origin_index`, `step`, `amount` and `turned_off_by`."""
    steps, present = line_steps(result), result.experience.present
    amounts, names = np.stack(list(steps.values()), axis=-1), np.array(list(steps))
    amounts, present = (
        np.r_[amounts, amounts.sum(axis=0)[None]],
        np.r_[present, present.any(axis=0, keepdims=True)],
    )
    segment, origin, step = at = np.nonzero(np.broadcast_to(present[..., None], amounts.shape))
    return pd.DataFrame(
        {
            "segment_index": np.where(segment == len(present) - 1, -1, segment),
            "origin_index": origin,
            "step": names[step],
            "amount": amounts[at],
            "turned_off_by": np.array([STEPS[name].turned_off_by for name in steps])[step],
        }
    )


def _chain_ladder(experience: Experience) -> Floats:
    return plain_chain_ladder(experience, experience.booked[experience.bases[-1]]) * experience.present
