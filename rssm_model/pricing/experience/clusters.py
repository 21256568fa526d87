"""Claims that come in clusters, from one policy or one storm, say less than their number."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from rssm_model.arrays import Floats, divide
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.portfolio.rates import on_level_premium
from rssm_model.pricing.experience.cells import Cells
from schemas.development import RateChange

_BAD_RISK = 3.0  # a policy may well have this many times the claims that its premium suggests
_CHANCE = 1e-4  # a cluster that would be rarer than this among Poisson counts is no chance
_MONTHS_ABOUT = 6


def policy_cover(portfolio: Portfolio, changes: Sequence[RateChange]) -> pd.DataFrame | None:
    """The cover that has a policy id, with `on_level` premium; None if claims cannot be traced to it."""
    cover = portfolio.cover
    if portfolio.claims is None or "policy" not in cover or "policy" not in portfolio.claims:
        return None
    return cover.assign(on_level=on_level_premium(portfolio, changes))[cover["policy"] >= 0]


def claim_weights(cells: Cells, claims: pd.DataFrame, cover: pd.DataFrame | None) -> Floats:
    """1 for an ordinary claim. A cluster's claims share the weight of as many as were to be expected."""
    weight = np.ones(len(claims))
    if "policy" in claims:
        weight = _by_policy(cells, claims, cover)
    month = claims["accident_month"].to_numpy(np.int64)
    month = month - month.min()
    months = int(month.max()) + 1
    for factor in sorted(cells.factors, key=lambda factor: len(factor.labels)):
        cell = factor.level[claims["combination"].to_numpy()] * months + month
        counts = np.bincount(cell, weight, len(factor.labels) * months).reshape(-1, months)
        weight = weight * _spikes(counts).ravel()[cell]
    return weight


def _by_policy(cells: Cells, claims: pd.DataFrame, cover: pd.DataFrame | None) -> Floats:
    policy = claims["policy"].to_numpy(np.int64) + 1  # 0 for a blank id
    counts = np.bincount(policy).astype(float)
    if cover is None:  # nothing says how large each policy is
        expected = np.full(len(counts), np.median(counts[counts > 0]))
    else:
        premium = np.bincount(cover["policy"] + 1, cover["on_level"], len(counts))[: len(counts)]
        expected = np.maximum(premium, 0) * divide(np.array(len(claims)), cells.on_level.sum())
    most = _BAD_RISK * expected + 1
    clustered = pdtrc(np.maximum(counts - 1, 0), most) < _CHANCE
    clustered[0] = False
    return np.where(clustered, divide(expected + 1, counts), 1.0)[policy]


def _spikes(counts: Floats) -> Floats:
    """(L, months) the weight of a level's claims in a month when it stood far above the months either side.

    It is set against the rest of the line, so that a season or a storm that strikes all alike is no spike.
    """
    rest, months = counts.sum(axis=0) - counts, np.arange(counts.shape[1])
    own, others = (np.pad(each.cumsum(axis=1), ((0, 0), (1, 0))) for each in (counts, rest))
    odds = []
    for first, last in ((months - _MONTHS_ABOUT, months), (months + 1, months + 1 + _MONTHS_ABOUT)):
        first, last = first.clip(0, len(months)), last.clip(0, len(months))
        odds.append(divide(own[:, last] - own[:, first] + 1, others[:, last] - others[:, first]))
    expected = np.maximum(*odds) * rest
    spike = (
        (counts > 1.5 * expected) & (expected > 0) & (pdtrc(np.maximum(counts - 1, 0), expected) < _CHANCE)
    )
    return np.where(spike, divide(expected, counts), 1.0)
