"""A line's position at one valuation, in the long form in which the next quarter reads it.

Rows are keyed by `segment` (the path as a JSON list) and `origin` (its first month), so positions
with different segments and origins can be joined.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.movement.expectation import MONTHS_AHEAD, expectations
from rssm_model.movement.judgement import Judgement
from rssm_model.parts.parts import WHOLE, Part
from rssm_model.selection.indications import CHAIN_LADDER, MODEL
from rssm_model.triangles.experience import Experience, latest_values
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.ratio import METHOD as RATIO
from schemas.base import BASES, Basis

KEYS = ["segment", "origin"]
PartKey = tuple[str, str]  # its measure and its kind


@dataclass(frozen=True)
class Position:
    """Of a line, or of one of its parts."""

    origins: pd.DataFrame  # a row for each origin and forecast period: its amounts, and `Terms`
    cells: pd.DataFrame  # a line has a row for each age too: booked `paid` and `reported`
    # A row for each origin, forecast period and number of `months` ahead, with the columns of `expectations`
    # for each basis. None in a line of several parts, and in a position stored by rssm 0.1.
    ahead: pd.DataFrame | None = None
    judgement: str = ""  # a line's: the text of its `Judgement`
    several_parts: dict[PartKey, "Position"] = field(default_factory=dict)

    @property
    def parts(self) -> dict[PartKey, "Position"]:
        return self.several_parts or {(WHOLE, "attritional"): self}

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

    def on_grid(self, experience: Experience, months: int) -> dict[str, Floats]:
        """(S, O) each column of `origins` and of `after(months)`, for a later valuation; NaN where unknown.

        An origin beyond the forecast takes the last period's loss ratio, but has no expected pattern.
        """
        last = self.origins["origin"].max()
        columns = on_grid(self.origins, experience, np.minimum(experience.origins, last))
        return columns | ({} if self.ahead is None else on_grid(self.after(months), experience))


@dataclass(frozen=True)
class History:
    """What was booked by a date."""

    origins: pd.DataFrame  # premium, paid, reported
    cells: pd.DataFrame  # age, paid, reported


@dataclass(frozen=True)
class Terms:
    """(S, O) how an ultimate follows from what is booked, and from its a priori `cost`:

    ultimate = Σ over bases of loading × latest + apriori_share × cost + fixed
    """

    loading: dict[Basis, Floats]
    apriori_share: Floats | float
    cost: Floats
    fixed: Floats | float = 0.0

    @property
    def columns(self) -> dict[str, Floats | float]:
        loadings = {f"loading_{basis}": self.loading.get(basis, 0.0) for basis in BASES}
        return {"apriori_share": self.apriori_share, "cost": self.cost, "fixed": self.fixed, **loadings}


def position_of(result: LineResult) -> Position:
    cells, judgement = _booked_cells(result.experience), Judgement.of(result).text
    parts = {part.key: _position_of(result, part, cells[:0]) for part in parts_of(result)}
    if not result.several_parts:
        return replace(parts[WHOLE, "attritional"], cells=cells, judgement=judgement)
    selection, experience = result.selection, result.experience
    ratios = _loss_ratios(result, selection.apriori, selection.model_apriori, selection.ultimate)
    terms = Terms(selection.loading, selection.apriori_share, selection.apriori * experience.priced)
    latest = {basis: result.latest(basis) for basis in experience.bases}
    return Position(
        _origins(experience, latest, selection.ultimate, terms, ratios), cells, None, judgement, parts
    )


def parts_of(result: LineResult) -> list[Part]:
    """Its parts, with all that typed ultimates add as one."""
    typed = [part for part in result.parts if part.kind == "override"]
    if not typed:
        return list(result.parts)
    to_come = {basis: np.sum([part.to_come[basis] for part in typed], axis=0) for basis in typed[0].to_come}
    together = replace(typed[0], measure=WHOLE, ultimate=result.ultimate_of("override"), to_come=to_come)
    return [*(part for part in result.parts if part.kind != "override"), together]


def terms_of(result: LineResult, part: Part) -> Terms:
    lead, grid = part.basis or result.lead_basis, result.experience.grid
    if part.kind == "attritional":
        selection = result.by_measure[part.measure].selection
        cost = np.where(result.experience.priced > 0, part.expected, part.ultimate)
        return Terms(selection.selected_loading, selection.selected_apriori_share, cost, part.fixed)
    if part.pattern is None:
        return Terms({}, 0.0, part.expected)
    emerged = part.pattern.at(lead, grid.elapsed[:, None])[..., 0]
    return Terms({lead: np.ones(emerged.shape)}, 1 - emerged, part.expected, part.fixed)


def _position_of(result: LineResult, part: Part, no_cells: pd.DataFrame) -> Position:
    experience, model = result.experience, result.by_measure[part.measure]
    if part.kind == "attritional":
        selection, scale = (
            model.selection,
            result.source.sign(part.measure) / (1 + model.selection.excess_load),
        )
        # Another method's a priori has no forecast of its own.
        forecast = (
            selection.model_apriori if selection.method in (MODEL, CHAIN_LADDER, RATIO) else selection.apriori
        )
        ratios = _loss_ratios(model, scale * selection.apriori, scale * forecast, part.ultimate)
    else:
        cost = divide(part.expected, part.season + 0 * part.expected, np.nan)
        apriori = np.where(experience.priced > 0, divide(cost, experience.priced), 0.0)
        ratios = _loss_ratios(model, apriori, apriori, cost)
    periods = _periods(experience)
    ahead: dict[str, Floats | None] = {
        f"{name}_{basis}": None for basis in BASES for name in ("expected", "matured", "emerged")
    }
    for basis in experience.bases:
        ahead |= {
            f"{name}_{basis}": each for name, each in expectations(result, part, basis, periods).items()
        }
    origins = _origins(experience, part.latest, part.ultimate, terms_of(result, part), ratios)
    return Position(origins, no_cells, _long(experience, periods, "months", MONTHS_AHEAD, ahead))


def _periods(experience: Experience) -> Ints:
    return experience.grid.periods(len(experience.origins) + 2 * experience.calendar.per_year)


def _origins(
    experience: Experience,
    latest: dict[Basis, Floats],
    ultimate: Floats,
    terms: Terms,
    ratios: dict[str, Floats],
) -> pd.DataFrame:
    amounts = {"present": experience.present, "premium": experience.premium, "ultimate": ultimate}
    booked = {str(basis): latest.get(basis, np.nan) for basis in BASES}
    columns: dict[str, Floats | float] = {**amounts, **booked, **terms.columns}
    origins = frame_by_origin(experience, _periods(experience), ratios).merge(
        frame_by_origin(experience, experience.origins, columns), how="left"
    )
    return origins.assign(present=origins["present"] == 1)


def _loss_ratios(model: LineResult, used: Floats, forecast: Floats, ultimate: Floats) -> dict[str, Floats]:
    """(S, periods) the a priori that was `used` (S, O), its forecast, and a whole period's ultimate.

    `forecast` (S, O + H) is the model's, at each period's own level. Its last level is held.
    """
    experience, pattern = model.experience, model.developed[model.lead_basis]
    size, per_year = len(experience.origins), experience.calendar.per_year
    later, trend = (
        np.arange(1, len(_periods(experience)) - size + 1),
        (1 + pattern.annual_trend) ** (1 / per_year),
    )
    ahead = forecast[:, size:] / trend ** np.arange(1, forecast.shape[1] - size + 1)
    on_level = np.hstack([np.where(experience.present, used, forecast[:, :size]) * pattern.on_level, ahead])
    forecast = on_level[:, np.minimum(size - 1 + later, on_level.shape[1] - 1)]
    earned = experience.exposure.earned_now(experience.grid)
    last_year = ultimate[:, -per_year:].sum(axis=1) / earned[:, -per_year:].sum(axis=1)
    return {
        "apriori": np.hstack([used, forecast * trend**later]),
        "apriori_on_level": np.hstack([on_level[:, :size], forecast]),
        "per_period": np.hstack([ultimate / earned, np.repeat(last_year[:, None], len(later), axis=1)]),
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


def frame_by_origin(
    experience: Experience, origins: Ints, columns: Mapping[str, Floats | float]
) -> pd.DataFrame:
    keys = pd.MultiIndex.from_product([segment_keys(experience), origins], names=KEYS)
    shape = (len(experience.segments), len(origins))
    values = {name: np.broadcast_to(each, shape).ravel() for name, each in columns.items()}
    return pd.DataFrame(values, index=keys).reset_index()


def on_grid(table: pd.DataFrame, experience: Experience, origins: Ints | None = None) -> dict[str, Floats]:
    """(S, O) each column of a table that has `KEYS`; NaN where it has no row."""
    wanted = pd.MultiIndex.from_product(
        [segment_keys(experience), experience.origins if origins is None else origins]
    )
    rows = table.set_index(KEYS).astype(float).reindex(wanted)
    return {str(name): column.to_numpy().reshape(experience.premium.shape) for name, column in rows.items()}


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
