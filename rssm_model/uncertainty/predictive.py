"""The predictive distribution of the selected reserve."""

from collections.abc import Iterator

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.selection.result import Selection
from rssm_model.triangles import Experience
from rssm_model.uncertainty.error_shape import errors
from rssm_model.uncertainty.hindcast import Hindcast, hindcasts
from rssm_model.uncertainty.outlook import Outlook, measured_basis, outlook
from rssm_model.uncertainty.spread import CORRELATIONS, Spread, learn_spread, variance_parts
from schemas.line import LineSettings
from schemas.ranges import RangeSettings


def study_spread(
    experience: Experience, selection: Selection, settings: LineSettings
) -> tuple[Spread, Outlook, list[Hindcast]]:
    """The spread of a selection, the whole run-off that it applies to, and the hindcasts that it rests on."""
    past = hindcasts(experience, settings)
    run_off = outlook(experience, selection.projection[measured_basis(experience)], selection.ultimate)
    return learn_spread(past, run_off, np.abs(selection.ultimate).sum(axis=1)), run_off, past


def segment_draws(spread: Spread, future: Outlook, settings: RangeSettings) -> Iterator[Floats]:
    """(N,) draws of each segment's payments in turn, with exactly the expected mean.

    Draws in the same position share their parameters and the line's shock, so they add up to the line's.
    """
    rng, count = np.random.default_rng(settings.seed), settings.draws

    def pick(weights: Floats) -> Ints:
        return rng.choice(weights.size, count, p=weights.ravel())

    parameters, correlation = pick(spread.weights), CORRELATIONS[pick(spread.correlation_weights)]
    shared, apart = np.sqrt(correlation) * rng.standard_normal(count), np.sqrt(1 - correlation)
    variances = np.add(*variance_parts(spread.dispersion, future)).reshape(spread.weights.size, -1)
    for segment, (mean, volume) in enumerate(
        zip(future.expected.sum(axis=1), future.volume.sum(axis=1), strict=True)
    ):
        # Drawn even when not needed, so that one segment's horizon cannot move another's draws.
        own, doubt = rng.standard_normal((2, count))
        if volume <= 0:
            yield np.full(count, mean)
            continue
        error = errors(volume, variances[parameters, segment], shared + apart * own, doubt)
        yield mean + error - error.mean()
