"""Random panels, and section 10's model on them written out for glum with none of our own code."""

import numpy as np
import pandas as pd


def random_panel(seed, depth=2, periods=8, dirty=True):
    """A ragged tree whose names repeat under each parent. Dirty: missing cells, zero weights and losses."""
    rng = np.random.default_rng(seed)
    paths = [()]
    for _ in range(depth):
        paths = [(*path, name) for path in paths for name in "abc"[: rng.integers(1 + (not path), 4)]]
    shared = rng.normal(0, 0.15, periods).cumsum()
    rows = []
    for path in paths:
        mean = 0.7 * np.exp(rng.normal(0, 0.3) + shared + rng.normal(0, 0.08, periods).cumsum())
        rows += [(*path, 2000 + period, mean[period]) for period in range(periods)]
    levels = [f"level{number}" for number in range(depth)]
    frame = pd.DataFrame(rows, columns=[*levels, "period", "truth"])
    frame["y"] = frame["truth"] * rng.gamma(20, 1 / 20, len(frame))
    frame["weight"] = rng.lognormal(0, 1, len(frame))
    if dirty:
        inner = frame["period"].between(2001, 1998 + periods)
        frame.loc[inner & (rng.random(len(frame)) < 0.1), "y"] = 0.0
        frame.loc[inner & (rng.random(len(frame)) < 0.1), "weight"] = 0.0
        frame = frame[~inner | (rng.random(len(frame)) > 0.1)]
    return frame.reset_index(drop=True), levels


def standardized(column):
    return (column - column.mean()) / np.sqrt((np.diff(column) ** 2).sum())


def dense_design(frame, levels, momentum, drift=False, seasons=1):
    """The matrix, and which of its columns are walks."""
    period = (frame["period"] - frame["period"].min()).to_numpy()
    count = period.max() + 1
    walks = [
        standardized(np.array([sum(momentum**k for k in range(t - start + 1)) for t in range(count)]))
        for start in range(1, count)
    ]
    others = [standardized(np.arange(count, dtype=float))] * drift
    others += [np.arange(count) % seasons == season for season in range(seasons)] * (seasons > 1)
    nodes = [np.ones(len(frame))]
    for depth in range(len(levels)):
        nodes += list(pd.get_dummies(frame[levels[: depth + 1]].agg("/".join, axis=1)).to_numpy(float).T)
    columns = [node * walk[period] for node in nodes for walk in walks]
    rest = nodes[1:] + [node * other[period] for node in nodes for other in others]
    return np.column_stack(columns + rest), np.arange(len(columns) + len(rest)) < len(columns)


def glum_means(matrix, frame, penalty, power=1.6, l1_ratio=0.75, relative=None, link="log", **options):
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    relative = np.ones(matrix.shape[1]) if relative is None else relative
    offset = options.pop("offset", None)
    model = GeneralizedLinearRegressor(
        family=TweedieDistribution(power), link=link, alpha=penalty, l1_ratio=l1_ratio, P1=relative,
        P2=relative, gradient_tol=1e-9, max_iter=500, **options,
    )  # fmt: skip
    model.fit(matrix, frame["y"], sample_weight=frame["weight"], offset=offset)
    return model.predict(matrix, offset=offset)
