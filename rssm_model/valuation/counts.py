"""Claim counts: reported, closed, open and ultimate, with frequency and severity."""

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.classical.finalised import ultimate_counts
from rssm_model.triangles.experience import latest_values
from rssm_model.valuation.line_result import LineResult

_FEWEST_ORIGINS = 4
_STEEPEST_TREND = 0.15  # a year


def count_columns(result: LineResult) -> dict[str, Floats]:
    """(S, O) columns of counts.csv. Frequency is per million of premium, or per unit of exposure."""
    experience = result.experience
    assert experience.counts is not None
    reported, ultimate = latest_values(experience.counts), ultimate_counts(experience)
    closed = (
        np.full(reported.shape, np.nan) if experience.closed is None else latest_values(experience.closed)
    )
    per = 1e6 if experience.premium_kind == "premium" else 1.0
    return {
        "reported_count": reported,
        "closed_count": closed,
        "open_count": reported - closed,
        "ultimate_count": ultimate,
        "frequency": divide(per * ultimate, experience.premium, np.nan),
        "severity": divide(result.selection.ultimate, ultimate, np.nan),
    }


def severity_trend(result: LineResult) -> float:
    """The yearly growth of the average claim: as typed, or else fitted to the origins' ultimates.

    A fitted trend is shrunk towards none, and is none unless it is twice its standard error.
    """
    experience = result.experience
    if (typed := result.settings.counts.severity_trend) is not None or experience.counts is None:
        return typed or 0.0
    counts, losses = ultimate_counts(experience).sum(axis=0), result.attritional_ultimate.sum(axis=0)
    used = (counts > 0) & (losses > 0) & ~experience.is_prior
    if used.sum() < _FEWEST_ORIGINS:
        return 0.0
    years = (experience.origins[used] - experience.origins[-1]) / 12
    (slope, _), covariance = np.polyfit(
        years, np.log(losses[used] / counts[used]), 1, w=np.sqrt(counts[used]), cov=True
    )
    shrunk = slope * max(1 - divide(4 * covariance[0, 0], slope**2, 1.0), 0)
    return float(np.clip(np.expm1(shrunk), -_STEEPEST_TREND, _STEEPEST_TREND))
