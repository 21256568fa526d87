"""Small triangles, the peer's sample files and shorthand for the tests of development and reserves."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.development import develop
from rssm_model.line_study import study_line
from rssm_model.triangles import experience_from_arrays
from schemas.line import LineSettings
from schemas.overrides import Override
from tests.support.schedule_p import peer_data

nan = np.nan
PAID = np.array([[100, 150, 180, 189], [110, 176, 198, nan], [120, 168, nan, nan], [130, nan, nan, nan]])
REPORTED = np.array([[160, 190, 200, 204], [170, 215, 220, nan], [185, 210, nan, nan], [200, nan, nan, nan]])
PREMIUM = np.array([300.0, 310, 320, 330])
QUICK = {"rssm": {"confirm": False, "momentum": [0]}, "kalman": {"enabled": False}, "glm": {"enabled": False}}


def small(premium=PREMIUM, **triangles):
    """Origins 2000 to 2003; paid alone unless triangles are given."""
    return experience_from_arrays(premium, **(triangles or {"paid": PAID}))


def two_segments():
    paid, reported = np.array([PAID, 3 * PAID + 20]), np.array([REPORTED, 3 * REPORTED])
    return small([PREMIUM, 3 * PREMIUM], paid=paid, reported=reported, segments=[["East"], ["West"]])


def months_early(experience, months):
    """The same cells, valued before the last year has closed."""
    return replace(experience, valuation=experience.valuation - months)


def developed_with(experience, basis="paid", adjustments=None, **development):
    settings = LineSettings(development=development, adjustments=adjustments or {}, change={"enabled": False})
    return develop(experience, settings)[basis]


def studied(experience, overrides=(), **tables):
    settings = {name: QUICK.get(name, {}) | tables.get(name, {}) for name in QUICK | tables}
    signed = [Override(line=experience.line, reason="A test", author="Actuary", **each) for each in overrides]
    return study_line(experience, LineSettings.model_validate(settings), signed)


def ultimate_of(study, method, basis="paid"):
    return next(each.ultimate for each in study.estimates if (each.method, each.basis) == (method, basis))


def codes(result):
    return {note.code for note in result.notes}


def friedland(name):
    """One of the textbook's triangles that chainladder ships."""
    table = pd.read_csv(peer_data(f"{name}.csv"))
    years = table["Accident Year"]
    cells = (years - years.min(), table["Calendar Year"] - years)
    paid, reported = np.full((2, years.nunique(), years.nunique()), nan)
    paid[cells], reported[cells] = table["Paid Claims"], table["Reported Claims"]
    premium = table.groupby("Accident Year")["Earned Premium"].first()
    return experience_from_arrays(premium, paid=paid, reported=reported, first_origin=str(years.min()))


def noisy_segments(speeds, sizes, seed=0, origins=10, **names):
    """Paid triangles with gamma increments, and the true factors. A segment pays `speed` of what is left."""
    shares = np.array(speeds)[:, None] * (1 - np.array(speeds)[:, None]) ** np.arange(origins)
    premium = np.outer(sizes, np.ones(origins))
    paid = np.random.default_rng(seed).gamma(0.7 * premium[..., None] * shares[:, None]).cumsum(axis=-1)
    emerged = shares.cumsum(axis=1)
    return experience_from_arrays(premium, paid=paid, **names), emerged[:, 1:] / emerged[:, :-1]


def published(name):
    """A (10, 10) cumulative triangle from the peer's files."""
    if name == "njm":
        rows = pd.read_csv(peer_data("clrd.csv")).query("GRCODE == 7080 and LOB == 'wkcomp'")
        return rows.pivot(index="AccidentYear", columns="DevelopmentLag", values="CumPaidLoss").to_numpy(
            float
        )
    rows = pd.read_csv(peer_data(f"{name}.csv"))
    rows["lag"] = rows["development"] - rows["origin"]
    return rows.pivot(index="origin", columns="lag", values="values").to_numpy(float)
