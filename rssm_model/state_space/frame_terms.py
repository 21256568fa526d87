"""From the columns of a data frame to the model's terms.

`Encoding.learn` notes what the fitting rows hold. `Encoding.terms` then lays out any rows the same way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints
from rssm_model.state_space.design import Axis, Grouping, Index, Path, Terms
from schemas.refusal import Refusal

LONGEST_AXIS, LARGEST_SURFACE = 1000, 5000


@dataclass(frozen=True)
class Roles:
    """What each column of the frame is."""

    time: str
    segments: tuple[str, ...]
    crossed: tuple[str, ...]
    numeric: tuple[str, ...]
    walking: tuple[str, ...]
    surfaces: tuple[tuple[str, str], ...]
    indexes: Mapping[str, tuple[int, ...]]

    @property
    def axes(self) -> list[str]:
        return list(dict.fromkeys([self.time, *(name for pair in self.surfaces for name in pair)]))

    @property
    def groupings(self) -> list[tuple[str, ...]]:
        """The columns that identify a node, at each level of the hierarchy and of each crossed factor."""
        nested = [self.segments[: depth + 1] for depth in range(len(self.segments))]
        return [*nested, *((name,) for name in self.crossed)]

    @property
    def columns(self) -> list[str]:
        names = [*self.segments, *self.crossed, *self.axes, *self.numeric, *self.walking, *self.indexes]
        return list(dict.fromkeys(names))


@dataclass(frozen=True)
class Span:
    """The range of an ordered column in the fit."""

    first: int
    observed: int
    frequency: str | None  # of pandas periods; None for integers

    def label(self, position: int) -> Any:
        ordinal = self.first + int(position)
        return ordinal if self.frequency is None else pd.Period(ordinal=ordinal, freq=self.frequency)


@dataclass(frozen=True)
class Encoding:
    roles: Roles
    spans: dict[str, Span]
    nodes: dict[tuple[str, ...], tuple[Path, ...]]
    scales: dict[str, tuple[float, float]]  # each numeric column's centre and divisor
    series: dict[str, pd.Series]  # each index, by entity and period

    @classmethod
    def learn(cls, roles: Roles, frame: pd.DataFrame, weight: Floats) -> "Encoding":
        """An axis runs from its first row to its last row with weight; later rows are forecasts."""
        spans = {}
        for name in roles.axes:
            steps, frequency = _ordinals(frame, name)
            spans[name] = Span(int(steps.min()), int(steps[weight > 0].max() - steps.min()) + 1, frequency)
        for pair in roles.surfaces:
            if spans[pair[0]].observed * spans[pair[1]].observed > LARGEST_SURFACE:
                raise Refusal(f"The surface {pair} has over {LARGEST_SURFACE:,} cells. Use wider bands.")
        nodes = {key: tuple(sorted(set(_paths(frame, key)))) for key in roles.groupings}
        scales = {}
        for name in dict.fromkeys(roles.numeric + roles.walking):
            values = numbers(frame, name)
            centre = float(np.average(values, weights=weight))
            # Twice the standard deviation puts a number on the scale of a dummy.
            scales[name] = centre, float(2 * np.sqrt(np.average((values - centre) ** 2, weights=weight))) or 1
        period = _positions(frame, roles.time, spans[roles.time])
        series = {name: _index_series(frame, name, roles, period) for name in roles.indexes}
        return cls(roles, spans, nodes, scales, series)

    def terms(self, frame: pd.DataFrame, **options: Any) -> Terms:
        """`options` are the fields of `Terms` that no column decides."""
        roles = self.roles
        axes = {
            name: Axis(name, _positions(frame, name, span), span.observed)
            for name, span in self.spans.items()
        }
        groupings = []
        for key in roles.groupings:
            number = {path: place for place, path in enumerate(self.nodes[key])}
            node = np.array([number.get(path, -1) for path in _paths(frame, key)], dtype=np.int64)
            groupings.append(Grouping(key[-1], len(key), self.nodes[key], node))
        return Terms(
            axes[roles.time],
            tuple(groupings[: len(roles.segments)]),
            tuple(groupings[len(roles.segments) :]),
            first_season=self.spans[roles.time].first % options["seasons"],
            indexes=tuple(self._index(frame, name, axes[roles.time]) for name in roles.indexes),
            numeric={
                name: (numbers(frame, name) - centre) / divisor
                for name, (centre, divisor) in self.scales.items()
            },
            walking=roles.walking,
            surfaces=tuple((axes[first], axes[second]) for first, second in roles.surfaces),
            **options,
        )

    def _index(self, frame: pd.DataFrame, name: str, time: Axis) -> Index:
        """The fit's own series, extended by the frame's. A period with no value takes the one before."""
        known, lags = self.series[name], self.roles.indexes[name]
        given = _index_series(frame, name, self.roles, time.position)
        old = given[given.index.get_level_values("period") < time.observed]
        if not np.allclose(old, known.reindex(old.index).fillna(old), rtol=1e-9):
            raise Refusal(
                f"The index {name!r} differs from its values in the fit. Fit again with the new ones."
            )
        table = given.combine_first(known).unstack().reindex(columns=range(-max(lags), time.total))
        table = table.ffill(axis=1).bfill(axis=1).loc[known.index.unique("entity")]
        entity = table.index.get_indexer(pd.Index(_entities(frame, self.roles)))
        values = table.to_numpy()
        if (entity < 0).any() and not (values == values[0]).all():
            raise Refusal(f"The index {name!r} differs by segment, so only the segments of the fit have one.")
        return Index(name, values, np.maximum(entity, 0), lags)


def require_columns(frame: pd.DataFrame, names: Sequence[str]) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise Refusal(f"X must be a pandas DataFrame, not {type(frame).__name__}.")
    problems = [f"X has no column {name!r}; it has {list(frame)}." for name in names if name not in frame]
    problems += [
        f"The column {name!r} is empty in {frame[name].isna().sum():,} rows. Fill them or leave them out."
        for name in names
        if name in frame and frame[name].isna().any()
    ]
    if problems:
        raise Refusal(problems)


def numbers(frame: pd.DataFrame, name: str) -> Floats:
    if not pd.api.types.is_numeric_dtype(frame[name]) or not np.isfinite(frame[name]).all():
        raise Refusal(f"The column {name!r} must hold finite numbers.")
    return frame[name].to_numpy(float)


def _ordinals(frame: pd.DataFrame, name: str) -> tuple[Ints, str | None]:
    column = frame[name]
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.array.asi8, column.array.freqstr
    if pd.api.types.is_numeric_dtype(column) and (column % 1 == 0).all():
        return column.to_numpy(np.int64), None
    raise Refusal(
        f"The column {name!r} must hold whole numbers that count periods, or pandas periods. "
        "Convert dates with .dt.to_period('Q'), and text with pd.PeriodIndex(column, freq='Q')."
    )


def _positions(frame: pd.DataFrame, name: str, span: Span) -> Ints:
    steps, frequency = _ordinals(frame, name)
    if frequency != span.frequency:
        raise Refusal(f"The column {name!r} must hold periods of the same kind as in the fit.")
    position = steps - span.first
    if (position < 0).any():
        raise Refusal(f"The column {name!r} has a value before the fit's first, {span.label(0)}.")
    if (position >= LONGEST_AXIS).any():
        raise Refusal(
            f"The column {name!r} runs from {span.label(0)} to {span.label(position.max())}, over "
            f"{LONGEST_AXIS:,} steps. Is one mistyped?"
        )
    return position


def _paths(frame: pd.DataFrame, key: tuple[str, ...]) -> list[Path]:
    if not key:
        return [()] * len(frame)
    return list(zip(*(frame[name].astype(str).tolist() for name in key), strict=True))


def _entities(frame: pd.DataFrame, roles: Roles) -> list[str]:
    return [repr(path) for path in _paths(frame, roles.segments + roles.crossed)]


def _index_series(frame: pd.DataFrame, name: str, roles: Roles, period: Ints) -> pd.Series:
    rows = pd.DataFrame({"entity": _entities(frame, roles), "period": period, "value": numbers(frame, name)})
    values = rows.groupby(["entity", "period"])["value"]
    if (rows["value"] <= 0).any() or (values.min() != values.max()).any():
        raise Refusal(
            f"The index {name!r} needs one positive value for each segment and period. "
            "List a variable that differs from row to row under `numeric`."
        )
    return values.first()
