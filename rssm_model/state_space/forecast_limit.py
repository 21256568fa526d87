"""A guard on a study's forecasts.

With high momentum, one large claim in the greenest origin reads as a new trend, and the state
equations compound it. Nobody would price on that, so such a forecast is held level, with a warning.
"""

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.wording import named_segments


def within_limit(
    experience: Experience, relative: Floats, weight: Floats, limit: float
) -> tuple[Floats, list[Note]]:
    """(S, O + H) fitted ratios over their offset, with each runaway forecast at the last year's mean."""
    origins, per_year = len(experience.origins), experience.calendar.per_year
    # Against a whole year, so that seasonality alone is never called steep.
    last_year = slice(max(origins - per_year, 0), origins)
    recent, forecast = relative[:, last_year], relative[:, origins : origins + per_year]
    high, low = recent.max(axis=1, keepdims=True), recent.min(axis=1, keepdims=True)
    steep = ((forecast > high * limit) | (forecast < low / limit)).any(axis=1)
    if not steep.any():
        return relative, []
    counts = np.where(weight[:, last_year].any(axis=1, keepdims=True), weight[:, last_year], 1.0)
    held = relative.copy()
    held[steep, origins:] = np.average(recent, axis=1, weights=counts)[steep, None]
    message = (
        f"The forecast is held at the last year's level for {named_segments(experience, steep)}, where the "
        f"fitted trend would move it by a factor of over {limit:g} in a year. Look for a large claim in the "
        "latest origins, which may sway their a priori too. Set `claim_cap`, list lower `momentum` values, "
        "or raise `forecast_limit`."
    )
    return held, [Note("rssm_steep_forecast", message)]
