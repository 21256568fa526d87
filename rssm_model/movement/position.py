"""A line's position at one valuation, in the long form in which the next quarter reads it.

Rows are keyed by `segment` (the path as a JSON list) and `origin` (its first month), so positions
with different segments and origins can be joined.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.movement.expectation import MONTHS_AHEAD, expectations
from rssm_model.selection.indications import CHAIN_LADDER, MODEL
from rssm_model.triangles.experience import Experience, latest_values
from rssm_model.valuation.line_result import LineResult
from schemas.base import BASES

KEYS = ["segment", "origin"]
# In place of a measure's name, which cannot begin with a space: the line without its large losses.
ATTRITIONAL = " attritional"


@dataclass(frozen=True)
class Position:
    origins: (
        pd.DataFrame
    )  # a row for each origin and forecast period: its amounts and the terms of `Selection`
    cells: pd.DataFrame  # a row for each age too: booked `paid` and `reported`
    # A row for each origin, forecast period and number of `months` ahead, with the columns of `expectations`
    # for each basis. None in a position stored by rssm 0.1.
    ahead: pd.DataFrame | None = None
    judgement: str = ""  # as in `Selection`
    measures: dict[str, "Position"] = field(default_factory=dict)

    def after(self, months: int) -> pd.DataFrame:
        """`ahead` at one number of months, with a row for each origin."""
        assert self.ahead is not None
        kept = np.unique(self.ahead["months"])
        later = min(max(int(np.searchsorted(kept, months)), 1), len(kept) - 1)
        low, high = (
            self.ahead[self.ahead["months"] == kept[at]].set_index(KEYS) for at in (later - 1, later)
        )
        along = min((months - kept[later - 1]) / (kept[later] - kept[later - 1]), 1)
        return (high if along == 1 else low + along * (high - low)).reset_index()

    def on_grid(self, experience: Experience, column: str, months: int | None = None) -> Floats:
        """(S, O) a column of `origins`, or of `after(months)`, for a later valuation; NaN where unknown.

        An origin beyond the forecast takes the last period's loss ratio, but has no expected pattern.
        """
        table = self.origins if months is None else self.after(months)
        origins = (
            experience.origins
            if months is not None
            else np.minimum(experience.origins, table["origin"].max())
        )
        wanted = pd.MultiIndex.from_product([segment_keys(experience), origins])
        return table.set_index(KEYS)[column].reindex(wanted).to_numpy(float).reshape(experience.premium.shape)


@dataclass(frozen=True)
class History:
    """What was booked by a date."""

    origins: pd.DataFrame  # premium, paid, reported
    cells: pd.DataFrame  # age, paid, reported


def position_of(result: LineResult) -> Position:
    experience, selection = result.experience, result.selection
    periods = experience.grid.periods(len(experience.origins) + 2 * experience.calendar.per_year)
    by_origin = frame_by_origin(experience, periods, _loss_ratios(result, len(periods)))
    origins = by_origin.merge(amounts_of(result), how="left")
    ahead: dict[str, Floats | None] = {
        f"{name}_{basis}": None for basis in BASES for name in ("expected", "matured", "emerged")
    }
    for basis in experience.bases:
        ahead |= {f"{name}_{basis}": values for name, values in expectations(result, basis, periods).items()}
    return Position(
        origins.assign(present=origins["present"] == 1),
        _booked_cells(experience),
        _long(experience, periods, "months", MONTHS_AHEAD, ahead),
        selection.judgement,
        {name: position_of(part) for name, (_, part) in modelled_parts(result).items()},
    )


def modelled_parts(result: LineResult) -> dict[str, tuple[float, LineResult]]:
    """What the models saw of a line that is a sum of parts, each with its sign in that sum."""
    if result.measures:
        return {name: (result.signs[name], measure) for name, measure in result.measures.items()}
    return {ATTRITIONAL: (1.0, result.attritional)} if result.attritional else {}


def typed_effect(result: LineResult) -> Floats:
    """(S, O) what ultimates typed for the sum of the parts add to it."""
    typed = (part.ultimate for part in result.parts if part.kind == "override")
    return sum(typed, np.zeros(result.experience.premium.shape))


def amounts_of(result: LineResult) -> pd.DataFrame:
    """A row for each origin: what is booked, the ultimate, and how that moves with what is booked."""
    experience, selection = result.experience, result.selection
    nothing, share = np.zeros(experience.premium.shape), selection.selected_apriori_share
    terms = {
        "present": experience.present.astype(float),
        "premium": experience.premium,
        "earned": experience.exposure.earned_now(experience.grid),
        "ultimate": selection.ultimate,
        "typed_effect": typed_effect(result),
        "apriori_share": selection.apriori_share if share is None else share,
    }
    for basis in BASES:
        terms[basis] = result.latest(basis)
        terms[f"loading_{basis}"] = (selection.selected_loading or selection.loading).get(basis, nothing)
    return frame_by_origin(experience, experience.origins, terms)


def _loss_ratios(result: LineResult, count: int) -> dict[str, Floats]:
    """(S, count) the a priori that was used, its forecast, and a whole period's ultimate."""
    experience, selection, pattern = result.experience, result.selection, result.developed[result.lead_basis]
    size, per_year = len(experience.origins), experience.calendar.per_year
    model, later = selection.model_apriori, np.arange(1, count - size + 1)
    trend = (1 + pattern.annual_trend) ** (np.arange(1, model.shape[1] - size + 1) / per_year)
    model = np.hstack([model[:, :size] * pattern.on_level, model[:, size:] / trend])
    used = np.where(experience.present, selection.apriori * pattern.on_level, model[:, :size])
    # Another method's a priori has no forecast of its own, and is held at its last level.
    forecast = model[:, np.minimum(size - 1 + later, model.shape[1] - 1)]
    forecast = (
        forecast if selection.method in (MODEL, CHAIN_LADDER) else np.repeat(used[:, -1:], len(later), axis=1)
    )
    earned = experience.exposure.earned_now(experience.grid)
    last_year = selection.ultimate[:, -per_year:].sum(axis=1) / earned[:, -per_year:].sum(axis=1)
    of_parts = sum(
        sign * part.selection.model_apriori[:, -1].sum() for sign, part in modelled_parts(result).values()
    )
    load = divide(selection.model_apriori[:, -1].sum(), np.asarray(of_parts), 1.0) - 1
    return {
        "large_loss_load": np.full((len(model), count), load),
        "apriori": np.hstack(
            [selection.apriori, forecast * (1 + pattern.annual_trend) ** (later / per_year)]
        ),
        "apriori_on_level": np.hstack([used, forecast]),
        "per_period": np.hstack(
            [selection.ultimate / earned, np.repeat(last_year[:, None], len(later), axis=1)]
        ),
    }


def history_of(experience: Experience) -> History:
    unknown = np.full(experience.premium.shape, np.nan)
    booked = experience.booked
    latest: dict[str, Floats] = {
        basis: latest_values(booked[basis]) if basis in booked else unknown for basis in BASES
    }
    amounts = frame_by_origin(experience, experience.origins, {"premium": experience.premium, **latest})
    return History(amounts, _booked_cells(experience))


def segment_keys(experience: Experience) -> list[str]:
    return [json.dumps(path, ensure_ascii=False) for path in experience.segments]


def segment_paths(keys: Iterable[str]) -> list[list[str]]:
    return [json.loads(key) for key in keys]


def frame_by_origin(experience: Experience, origins: Ints, columns: dict[str, Floats]) -> pd.DataFrame:
    keys = pd.MultiIndex.from_product([segment_keys(experience), origins], names=KEYS)
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=keys).reset_index()


def _booked_cells(experience: Experience) -> pd.DataFrame:
    cells = experience.observed_cells()
    segment, origin = (cells.pop(name).to_numpy() for name in ("segment_index", "origin_index"))
    keys = {
        "segment": pd.array(segment_keys(experience), dtype="str")[segment],
        "origin": experience.origins[origin],
    }
    return pd.concat([pd.DataFrame(keys), cells], axis=1)


def _long(
    experience: Experience, origins: Ints, name: str, steps: Ints, columns: dict[str, Floats | None]
) -> pd.DataFrame:
    keys = pd.MultiIndex.from_product([segment_keys(experience), origins, steps], names=[*KEYS, name])
    values = {column: np.nan if each is None else each.ravel() for column, each in columns.items()}
    return pd.DataFrame(values, index=keys).reset_index()
