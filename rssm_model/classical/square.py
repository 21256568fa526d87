"""Lets a method that was written for the textbook's square triangle work on any line."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.development.gaps import FROM_NOTHING
from rssm_model.method import CannotFit, Estimate, MethodInput
from rssm_model.triangles.factors import to_ultimate


def on_square(method: Callable[[MethodInput], Estimate]) -> Callable[[MethodInput], Estimate]:
    """The method sees one age for each origin, recoveries as positive amounts, and no "and prior" row.

    That row keeps the chain ladder, as does an origin so young that nothing has ever emerged by its age.
    """

    @wraps(method)
    def on_any_line(given: MethodInput) -> Estimate:
        experience, developed = given.experience, given.developed
        first, sign = int(experience.is_prior[0]), -1 if experience.is_negative else 1
        if first == len(experience.origins):
            raise CannotFit('the only origin is an "and prior" row')
        at_latest = np.take_along_axis(developed.cdf_by_age, experience.position(developed.basis), axis=1)
        left_out = experience.is_prior | (at_latest > FROM_NOTHING**0.5)
        if experience.grid.is_square and sign > 0 and not left_out.any():
            return method(given)
        estimate = method(_squared(given, first, sign))
        ultimate = sign * np.pad(estimate.ultimate, ((0, 0), (first, 0)))
        return replace(
            estimate,
            ultimate=np.where(left_out, developed.chain_ladder, ultimate),
            projection=None,
            tables={name: _renumbered(table, first) for name, table in estimate.tables.items()},
        )

    return on_any_line


def _squared(given: MethodInput, first: int, sign: int) -> MethodInput:
    """From the origin with index `first` on, and with amounts times `sign`."""
    square, developed = given.experience.square(), given.developed
    size = len(square.origins) - first

    def cut(triangles: Floats | None) -> Floats | None:
        return None if triangles is None else triangles[:, first:, :size]

    experience = replace(
        square,
        origins=square.origins[first:],
        present=square.present[:, first:],
        premium=square.premium[:, first:],
        booked={basis: sign * triangles[:, first:, :size] for basis, triangles in square.losses.items()},
        counts=cut(square.counts),
        closed=cut(square.closed),
        earning=None if square.earning is None else square.earning[:, first:],
        capped=None,
        unseen=None,
        peers=None,
        written=None,
        interpolated=None,
        finer=None,
        prior_origin=None,
    )
    cdf = to_ultimate(developed.ldf)[:, given.experience.grid.position[::-1][:size]]
    pattern = replace(
        developed,
        ldf=cdf / np.hstack([cdf[:, 1:], np.ones((len(cdf), 1))]),
        latest=sign * developed.latest[:, first:],
        **{
            name: getattr(developed, name)[:, first:]
            for name in ("cdf", "on_level", "observed", "used_premium")
        },
        season=np.broadcast_to(developed.season, developed.cdf.shape)[:, first:],
        timing=None,
        assumed=0.0,
        steadied=0.0,
    )
    return MethodInput(experience, pattern, given.apriori[:, first:], given.settings)


def _renumbered(table: pd.DataFrame, first: int) -> pd.DataFrame:
    return table.assign(origin_index=table["origin_index"] + first) if "origin_index" in table else table
