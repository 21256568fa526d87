"""What either way of fitting gives back."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats
from rssm_model.shrinkage.design import Design, Model, slope_changes

_INTERVAL = (5, 95)


@dataclass(frozen=True)
class ShrinkageFit:
    """The selected model. `lower` and `upper` bound a 90% posterior interval; the lasso has none."""

    fitted: Floats  # (W, U) each cell's mean, known or not
    scale: float  # variance / mean
    factors: pd.DataFrame  # direction, position, factor, lower, upper
    coefficients: pd.DataFrame  # direction, position, coefficient, lower, upper
    models: pd.DataFrame  # a row for each model compared
    doubts: tuple[str, ...] = ()  # why the fit should not be trusted; empty for a good one
    # (draws, W) from the posterior predictive: each row's total after its last known cell.
    future: Floats | None = None


def summarize(
    design: Design,
    model: Model,
    draws: Floats,
    models: pd.DataFrame,
    doubts: list[str],
    seed: int | None = None,
) -> ShrinkageFit:
    """The fit that (draws, P) parameters amount to. With a `seed`, the future is simulated too."""
    rectangle, active = design.rectangle, design.active(model)
    known = ~np.isnan(rectangle.values)
    later: Flags = ~np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1]
    scale, row_of = np.exp(draws[:, -1]), np.indices(known.shape)[0]
    fitted, outstanding = np.zeros(known.shape), np.zeros((len(draws), len(known)))
    for row in range(len(known)):
        means = design.means(draws, model.additive, row_of == row)
        fitted[row], outstanding[:, row] = means.mean(axis=0), means[:, later[row]].sum(axis=1)
    future = None
    if seed is not None:
        future = np.random.default_rng(seed).gamma(outstanding / scale[:, None], scale[:, None])

    curves = []
    for direction in (*model.directions, *["additive"] * model.additive):
        own = design.direction == direction
        count = int(design.position[own].max(initial=1))
        position = np.arange(1, count + 1)
        curve = draws[:, own & design.shrunk] @ slope_changes(position, count).T
        curve += draws[:, own & ~design.shrunk].sum(axis=1, keepdims=True)
        curves.append(_table(direction, position, "factor", np.exp(curve)))
    terms = _table(design.direction[active], design.position[active], "coefficient", draws[:, active])
    factors = pd.concat(curves, ignore_index=True)
    return ShrinkageFit(fitted, float(scale.mean()), factors, terms[:-1], models, tuple(doubts), future)


def _table(direction: np.ndarray | str, position: np.ndarray, name: str, draws: Floats) -> pd.DataFrame:
    lower, upper = np.percentile(draws, _INTERVAL, axis=0) if len(draws) > 1 else (np.nan, np.nan)
    columns = {"direction": direction, "position": position, name: draws.mean(axis=0)}
    return pd.DataFrame(columns | {"lower": lower, "upper": upper})
