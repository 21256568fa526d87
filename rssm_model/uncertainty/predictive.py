"""The predictive distribution of the selected reserve."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from rssm_model.arrays import Floats
from rssm_model.development import Developed
from rssm_model.selection.result import Selection
from rssm_model.triangles import Experience
from rssm_model.uncertainty.error_shape import errors
from rssm_model.uncertainty.hindcast import Hindcast, Rerun, hindcast
from rssm_model.uncertainty.outlook import Outlook, measured_basis, outlook
from rssm_model.uncertainty.spread import Spread, learn_spread, variance_parts
from schemas.base import Basis
from schemas.ranges import RangeSettings


@dataclass(frozen=True)
class Risk:
    """What is learned of the errors of S segments, or of the whole line as one."""

    spread: Spread
    change: float  # the standard deviation of log unpaid from a change in speed, inflation or case reserves
    run_off: Outlook  # everything still to be paid
    past: list[Hindcast]

    def variances(self, future: Outlook) -> Floats:
        """(3, S) from noise, from shocks and from a change."""
        noise, shocks = (
            (self.spread.weights[..., None] * part).sum(axis=(0, 1))
            for part in variance_parts(self.spread.dispersion, future)
        )
        return np.array([noise, shocks, future.expected.sum(axis=1) ** 2 * np.expm1(self.change**2)])


def learn_risk(
    experience: Experience,
    developed: Mapping[Basis, Developed],
    selection: Selection,
    earlier: Sequence[Rerun],
    *,
    whole_line: bool,
) -> Risk:
    """The line's risk is learned from the line's own errors, and so does not depend on how it is cut."""
    basis = measured_basis(experience)
    past = [hindcast(rerun, experience, whole_line=whole_line) for rerun in earlier]
    run_off = outlook(experience, selection.projection[basis], selection.ultimate, whole_line=whole_line)
    size = np.abs(selection.ultimate).sum(axis=1)
    spread = learn_spread(past, run_off, size.sum(keepdims=True) if whole_line else size)
    return Risk(spread, developed[basis].change_risk, run_off, past)


def draws_of(risk: Risk, future: Outlook, settings: RangeSettings) -> Iterator[Floats]:
    """(N,) draws of the payments in each row of `future`, with exactly the expected mean.

    Each row has its own distribution; the rows' draws are not joint outcomes, and must not be added up.
    One draw falls in each of N equal bands of probability, so the seed has little effect.
    """
    rng, count = np.random.default_rng(settings.seed), settings.draws
    bands = (np.arange(count) + 0.5) / count
    chance, *others = (rng.permutation(bands) for _ in range(4))
    level, variance_level, change_level = ndtri(others)
    weights = risk.spread.weights.ravel()
    parameters = np.minimum(np.searchsorted(weights.cumsum(), chance), weights.size - 1)
    variances = np.add(*variance_parts(risk.spread.dispersion, future)).reshape(weights.size, -1)
    change = np.expm1(risk.change * change_level - risk.change**2 / 2)
    for row, (mean, volume) in enumerate(
        zip(future.expected.sum(axis=1), future.volume.sum(axis=1), strict=True)
    ):
        if volume <= 0:
            yield np.full(count, mean)
            continue
        error = errors(volume, variances[parameters, row], level, variance_level)
        # A change scales what is paid, so that it cannot take the amount further below zero.
        error += (mean + error) * change
        yield mean + error - error.mean()
