"""A line's position at one valuation, in the long form in which the next quarter reads it.

Rows are keyed by `segment` (the path as a JSON list) and `origin` (its first month), so positions
with different segments and origins can be joined.
"""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints
from rssm_model.review.line_result import LineResult
from rssm_model.triangles.experience import Experience, latest_values
from schemas.base import BASES

KEYS = ["segment", "origin"]


@dataclass(frozen=True)
class Position:
    origins: pd.DataFrame  # a row for each origin and forecast period: the terms of `Selection`
    cells: pd.DataFrame  # a row for each age too: booked `paid` and `reported`, and their projections


@dataclass(frozen=True)
class History:
    """What was booked by a date."""

    origins: pd.DataFrame  # premium, paid, reported
    cells: pd.DataFrame  # age, paid, reported


def position_of(result: LineResult) -> Position:
    experience, selection = result.experience, result.selection
    nothing = np.zeros(experience.premium.shape)
    terms = {
        "present": experience.present.astype(float),
        "premium": experience.premium,
        "ultimate": selection.ultimate,
        "model_ultimate": selection.model_ultimate,
        "apriori_share": selection.apriori_share,
        "excess": selection.excess,
    }
    for basis in BASES:
        terms[basis] = result.latest(basis)
        terms[f"loading_{basis}"] = selection.loading.get(basis, nothing)
        terms[f"cdf_{basis}"] = result.developed[basis].cdf if basis in result.developed else nothing + np.nan
    periods = experience.origins[0] + experience.calendar.step * np.arange(selection.model_apriori.shape[1])
    apriori = _by_origin(experience, periods, {"apriori": selection.model_apriori})
    origins = apriori.merge(_by_origin(experience, experience.origins, terms), how="left")
    projections = {f"expected_{basis}": selection.projection.get(basis) for basis in BASES}
    cells = _by_cell(experience, {basis: experience.booked.get(basis) for basis in BASES} | projections)
    return Position(origins.assign(present=origins["present"] == 1), cells)


def history_of(experience: Experience) -> History:
    unknown = np.full(experience.premium.shape, np.nan)
    booked = experience.booked
    latest: dict[str, Floats] = {
        basis: latest_values(booked[basis]) if basis in booked else unknown for basis in BASES
    }
    return History(
        _by_origin(experience, experience.origins, {"premium": experience.premium, **latest}),
        _by_cell(experience, {basis: booked.get(basis) for basis in BASES}),
    )


def segment_keys(experience: Experience) -> list[str]:
    return [json.dumps(path, ensure_ascii=False) for path in experience.segments]


def _by_origin(experience: Experience, origins: Ints, columns: dict[str, Floats]) -> pd.DataFrame:
    keys = pd.MultiIndex.from_product([segment_keys(experience), origins], names=KEYS)
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=keys).reset_index()


def _by_cell(experience: Experience, columns: dict[str, Floats | None]) -> pd.DataFrame:
    axes = [segment_keys(experience), experience.origins, experience.ages]
    keys = pd.MultiIndex.from_product(axes, names=[*KEYS, "age"])
    cells = {name: np.nan if values is None else values.ravel() for name, values in columns.items()}
    present = np.repeat(experience.present.ravel(), len(experience.ages))
    return pd.DataFrame(cells, index=keys)[present].reset_index()
