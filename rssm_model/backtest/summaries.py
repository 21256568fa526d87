"""Summaries of `score_line` tables, stacked with a `line` column."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats

_METHOD = ["method", "basis"]


def runs_adjusted(scores: pd.DataFrame) -> set[str]:
    """The methods that ran on adjusted factors in any line, and so do not tie to the textbook's."""
    return set(scores.loc[scores["adjusted_factors"], "method"]) if "adjusted_factors" in scores else set()


def error_by_method(scores: pd.DataFrame, by: Sequence[str] = ("line",)) -> pd.DataFrame:
    """A row for each of `by` (empty: the whole book), method and basis.

    `mean_error` and `median_error` are of |predicted / actual − 1|, and `bias` is the mean of
    predicted / actual − 1, over the `segments` whose actual is positive. `predicted`, `actual` and
    `total_bias` are of the sums over all segments. A positive bias is a projection that was too high.
    `unpaid_error` is the sum of |predicted − actual| over the sum of |actual − paid|: the error as a share
    of what was paid after the valuation. It is NaN if the scores have no column `paid`.

    Examples
    --------
    >>> row = {"line": "A", "method": "m", "basis": "paid", "predicted": 110.0, "actual": 100.0, "paid": 80.0}
    >>> error_by_method(pd.DataFrame([row]))[["mean_error", "unpaid_error"]].round(2).values.tolist()
    [[0.1, 0.5]]
    """
    relative = scores["predicted"] / scores["actual"].where(scores["actual"] > 0) - 1
    miss, since = (
        (scores["actual"] - other).abs() for other in (scores["predicted"], scores.get("paid", np.nan))
    )
    table = (
        scores.assign(_relative=relative, _absolute=relative.abs(), _miss=miss, _since=since)
        .groupby([*by, *_METHOD], sort=False)
        .agg(
            segments=("_relative", "count"),
            mean_error=("_absolute", "mean"),
            median_error=("_absolute", "median"),
            bias=("_relative", "mean"),
            predicted=("predicted", "sum"),
            actual=("actual", "sum"),
            miss=("_miss", "sum"),
            since=("_since", "sum"),
        )
        .reset_index()
    )
    miss, since = table.pop("miss"), table.pop("since")
    return table.assign(
        total_bias=table["predicted"] / table["actual"].where(table["actual"] > 0) - 1,
        unpaid_error=miss / since.where(since > 0),
    )


def calibration(scores: pd.DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    """A row for each of `by` and each method with a distribution.

    `ks` is the Kolmogorov-Smirnov distance of its percentiles from uniform, and `ks_critical` the 5%
    critical value, 1.36 / √segments, which takes the segments as independent. `coverage_90` is the
    share of outcomes inside the 90% interval; `below_p05` and `above_p95` are the rest.
    """
    table = (
        scores.dropna(subset="percentile")
        .groupby([*by, *_METHOD], sort=False)["percentile"]
        .agg(
            segments="count",
            ks=lambda found: _ks_distance(found.to_numpy()),
            coverage_90=lambda found: found.between(0.05, 0.95).mean(),
            below_p05=lambda found: (found < 0.05).mean(),
            above_p95=lambda found: (found > 0.95).mean(),
        )
        .reset_index()
    )
    return table.assign(ks_critical=1.36 / np.sqrt(table["segments"]))


def pp_points(scores: pd.DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    """Each method's sorted percentiles (`observed`) against i / (n + 1) (`expected`), for a PP plot."""
    keys = [*by, *_METHOD]
    found = scores.dropna(subset="percentile").sort_values([*keys, "percentile"], ignore_index=True)
    groups = found.groupby(keys)["percentile"]
    expected = (groups.cumcount() + 1) / (groups.transform("size") + 1)
    return found[keys].assign(expected=expected, observed=found["percentile"])


def _ks_distance(percentiles: Floats) -> float:
    ordered, steps = np.sort(percentiles), np.linspace(0, 1, len(percentiles) + 1)
    return float(max((steps[1:] - ordered).max(), (ordered - steps[:-1]).max()))
