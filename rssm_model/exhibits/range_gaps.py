"""Where our range is far from Mack's or the bootstrap's, and the figures that say why."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import divide
from rssm_model.valuation.line_result import LineResult

_FAR = 1.5  # times as wide, or as narrow


@dataclass(frozen=True)
class RangeGap:
    method: str
    basis: str
    width: float  # its standard error over ours
    distance: float  # its mean less ours; 0 while that lies inside our 90% range
    # The share of the sum of Mack's variances, on this basis, that lies in the latest year of origins.
    latest_share: float
    latest_cdf: float  # the line's, at the youngest age
    shock_share: float  # the share of our variance that is for shocks and changes in the pattern

    @property
    def is_wider(self) -> bool:
        return self.width > _FAR

    @property
    def is_narrower(self) -> bool:
        return self.width < 1 / _FAR


def range_gaps(result: LineResult) -> list[RangeGap]:
    if result.ranges is None:
        return []
    summary, experience = result.ranges.summary, result.experience
    line = summary[summary["segment_index"] < 0].to_dict("records")
    ours = next(row for row in line if row["method"] == "selected")
    if not ours["standard_error"] > 1e-6 * abs(ours["mean"]):
        return []
    drivers, mack = result.ranges.tables["range_drivers"], result.ranges.tables["mack"]
    shocks = (drivers[["shock_error", "change_error"]].to_numpy() ** 2).sum()
    noise = (drivers["noise_error"] ** 2).sum()
    gaps = []
    for other in (row for row in line if row is not ours):
        rows = mack[(mack["segment_index"] < 0) & (mack["basis"] == other["basis"])]
        variance = np.nan_to_num(rows["standard_error"].to_numpy()) ** 2
        latest = rows["origin_index"].to_numpy() >= len(experience.origins) - experience.calendar.per_year
        pattern = result.developed[other["basis"]]
        gap = RangeGap(
            method=other["method"],
            basis=other["basis"],
            width=other["standard_error"] / ours["standard_error"],
            distance=0.0 if ours["p05"] <= other["mean"] <= ours["p95"] else other["mean"] - ours["mean"],
            latest_share=float(divide(variance[latest].sum(), variance.sum())),
            latest_cdf=float(np.median(pattern.cdf[:, -1])),
            shock_share=float(divide(shocks, shocks + noise)),
        )
        gaps += [gap] * bool(gap.is_wider or gap.is_narrower or gap.distance)
    return gaps
