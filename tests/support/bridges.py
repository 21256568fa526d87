"""Shorthand for valuing a line's triangles, and for the bridge between two valuations."""

import numpy as np

from rssm_model.movement.movement import STEPS, EarlierBook, bridge, movement
from rssm_model.movement.position import history_of, position_of
from rssm_model.parts.parts import LineData
from rssm_model.valuation.line import value_line
from schemas.line import LineSettings

QUICK = {
    "rssm": {"momentum": [0.0], "confirm": False},
    "kalman": {"enabled": False},
    "glm": {"enabled": False},
}


def result_of(experience, overrides=(), **tables):
    settings = LineSettings.model_validate(QUICK | {"ranges": {"enabled": False}} | tables)
    return value_line(LineData(experience), {"": settings}, overrides)


def moved(then, now, restated, **more):
    months = (now or then).experience.valuation - (then or now).experience.valuation or 12
    valuation = now.experience.valuation if now else then.experience.valuation + 12
    positions, histories = {"Line": then and position_of(then)}, {"Line": restated and history_of(restated)}
    earlier = EarlierBook(valuation - months, positions, histories, (), **more)
    rows = movement("Line", now, earlier, (now or then).experience.calendar, valuation)
    assert not rows["unexplained"].any()
    steps = bridge(rows).set_index("step")
    np.testing.assert_allclose(steps[:-1].sum(), steps.loc["closing"], atol=1e-5)
    return rows, steps


def nonzero(steps):
    return {
        name: round(value, 2) for name, value in steps["ultimate"].reindex(STEPS).items() if abs(value) > 0.01
    }
