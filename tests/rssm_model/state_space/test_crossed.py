"""The crossed solver against glum, on a design that is built independently."""

import numpy as np
import pandas as pd
import pytest

from rssm_model.state_space import RSSM
from rssm_model.state_space.crossed_engine import CrossedEngine
from tests.support.panels import dense_design, glum_means

NAMES = ["region", "broker", "trade"]


def crossed_panel(seed, nested=False):
    """Brokers mostly keep to a region, or wholly. Some combinations are missing, and some have no losses."""
    rng = np.random.default_rng(seed)
    broker = rng.integers(6, size=160)
    region = np.where(nested or rng.random(160) < 0.8, broker % 3, rng.integers(3, size=160))
    codes = {"region": region, "broker": broker, "trade": rng.integers(3, size=160)}
    period = np.arange(160) % 5
    logs = sum(rng.normal(0, 0.2, (6, 5)).cumsum(axis=1)[code, period] for code in codes.values())
    y = np.exp(logs) * rng.gamma(8, 1 / 8, 160) * (rng.random(160) > 0.1)
    frame = pd.DataFrame({name: code.astype(str) for name, code in codes.items()})
    return frame.assign(period=period, y=y, weight=rng.lognormal(0, 1, 160))


def design(frame, momentum):
    first, *others = (dense_design(frame, [name], momentum)[0] for name in NAMES)
    return np.hstack([first, *(each[:, 4:] for each in others)])  # the book's four walks only once


def fitted(frame, **options):
    return RSSM(crossed=NAMES, folds=2, **options).fit(frame, frame["y"], frame["weight"])


@pytest.mark.parametrize(
    ("seed", "power", "l1_ratio", "penalty"),
    [(0, 1, 0, 1e-3), (1, 1.6, 0.75, 1e-3), (2, 1.9, 0.95, 3e-4), (3, 1.3, 1, 2e-3), (4, 1.6, 0.3, 2e-2)],
)
@pytest.mark.parametrize("nested", [False, True])
def test_it_agrees_with_glum(seed, power, l1_ratio, penalty, nested):
    frame, momentum = crossed_panel(seed, nested), seed / 4
    model = fitted(frame, momentum=momentum, penalty=penalty, power=power, l1_ratio=l1_ratio)
    expected = glum_means(design(frame, momentum), frame, penalty, power, l1_ratio)
    np.testing.assert_allclose(model.predict(frame), expected, rtol=1e-3)
    assert not [note for note in model.notes_ if "converge" in note.code]


def test_it_fits_the_normal_family():
    frame = crossed_panel(5)
    expected = glum_means(design(frame, 0.5), frame, 0.003, 0, link="identity")
    model = fitted(frame, family="normal", momentum=0.5, penalty=0.003)
    np.testing.assert_allclose(model.predict(frame), expected, atol=1e-3)


def test_a_factor_that_runs_out_of_room_grows(monkeypatch):
    frame, make_room = crossed_panel(6), CrossedEngine._make_room
    roomy = fitted(frame, momentum=0, penalty=1e-3).predict(frame)
    monkeypatch.setattr(
        CrossedEngine,
        "_make_room",
        lambda self, *room: make_room(self, *(room if hasattr(self, "_factor") else (2, 2))),
    )
    np.testing.assert_allclose(fitted(frame, momentum=0, penalty=1e-3).predict(frame), roomy, rtol=1e-6)
