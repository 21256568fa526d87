"""Single claims on a line's grid, and what the older origins say is still to come from such claims."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.triangles import Experience
from schemas.base import Basis

# How a claim is set apart. Any other claim has "".
OVER_THRESHOLD, LISTED, CATASTROPHE = "over threshold", "listed", "catastrophe"


def placed(movements: pd.DataFrame, experience: Experience) -> pd.DataFrame:
    """The extract's movements with `segment_index`, `origin_index`, `reported`, and `claim` numbered from 0.

    A claim is an id within one segment and origin. Movements without an id are one claim for each event.
    """
    levels = list(experience.levels)
    segment = np.zeros(len(movements), np.int64)
    if levels and len(movements):
        paths = pd.MultiIndex.from_tuples(experience.segments)
        segment = paths.get_indexer(pd.MultiIndex.from_frame(movements[levels].astype(object)))
    origin = np.searchsorted(experience.origins, movements["origin"].to_numpy())
    rows = movements.drop(columns=levels).assign(segment_index=segment, origin_index=origin, apart="")
    rows["reported"] = rows["paid"] + rows.pop("case")
    unnamed = rows["event"].where(rows["claim_id"] == "", "") if "event" in rows else rows["claim_id"]
    keys = [rows["claim_id"], unnamed, rows["segment_index"], rows["origin_index"]]
    rows["claim"] = rows.groupby(keys, sort=True).ngroup()
    if "event" in rows:
        # An event code is often put on a claim some time after it was opened.
        coded = rows[rows["event"] != ""].sort_values("month", kind="stable").groupby("claim")["event"].last()
        rows["event"] = coded.reindex(rows["claim"], fill_value="").array
    return rows.sort_values(["claim", "month"], kind="stable", ignore_index=True)


def to_date(movements: pd.DataFrame, by: tuple[str, ...] = ("claim",)) -> pd.DataFrame:
    """A row for each claim, in the order of their numbers, with its paid and reported to date."""
    facts = ["claim_id", "segment_index", "origin_index", "accident_month", "apart", "event"]
    columns = {name: "first" for name in facts if name in movements} | {"paid": "sum", "reported": "sum"}
    claims = movements.groupby(list(by)).agg(columns).reset_index()
    return claims if "event" in claims else claims.assign(event="")


def by_age(movements: pd.DataFrame, row: Ints, rows: int, basis: Basis, experience: Experience) -> Floats:
    """(rows, A) cumulative amounts, with each movement added into its `row`. Future ages repeat the last."""
    grid = experience.grid
    steps_ago = (experience.valuation - movements["month"].to_numpy(np.int64)) // grid.step
    age = np.maximum(grid.position[movements["origin_index"].to_numpy(np.int64)] - steps_ago, 0)
    size = len(grid.ages)
    moved = np.bincount(row * size + age, movements[basis].to_numpy(float), rows * size)
    return moved.reshape(rows, size).cumsum(axis=1)


def by_cell(claims: pd.DataFrame, amounts: Floats, experience: Experience) -> Floats:
    """(S, O) the claims' amounts added up."""
    total = np.zeros(experience.premium.shape)
    np.add.at(total, (claims["segment_index"].to_numpy(int), claims["origin_index"].to_numpy(int)), amounts)
    return total


@dataclass(frozen=True)
class Additive:
    """The additive method: each age's movement, per unit of exposure of the origins that have reached it."""

    known: Flags  # (O, A)
    exposure: Floats  # (O,) of the whole origin, even if it is not yet all earned
    earned: Floats  # (O,) the share that is earned
    position: Ints  # (O,)

    @classmethod
    def of(cls, experience: Experience, ultimate: Floats) -> "Additive":
        """`ultimate` (S, O) is the exposure. An "and prior" row is no guide to the other origins."""
        grid, earned = experience.grid, experience.earned_share
        known = grid.past & ~experience.is_prior[:, None]
        return cls(known, divide(np.maximum(ultimate, 0).sum(axis=0), earned), earned, grid.position)

    def volume(self, level: Floats | float = 1.0) -> Floats:
        """(A,) the exposure behind each age, with each origin's brought to one cost `level` (O,)."""
        return (self.exposure * level) @ self.known

    def emerged(self, cumulative: Floats, origin: Ints, level: Floats | float = 1.0) -> Floats:
        """(A,) the expected amount by each age, per unit of exposure, from (rows, A) amounts of `origin`."""
        moved = (np.diff(cumulative, axis=1, prepend=0.0) * self.known[origin]).sum(axis=0)
        return divide(moved, self.volume(level)).cumsum()

    def to_come(self, emerged: Floats, tail: float) -> Floats:
        """(O,) what has still to emerge, per unit of the exposure earned so far."""
        so_far = divide(emerged[self.position], self.earned)
        so_far = np.where(self.earned < 1, np.minimum(so_far, emerged.max()), so_far)
        return emerged[-1] * tail - so_far
