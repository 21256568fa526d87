"""Single claims on a line's grid, and which of them are taken out of the triangles that the models see."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.emergence import Moves
from rssm_model.parts.parts import Kind
from rssm_model.triangles import Experience
from schemas.base import Basis
from schemas.liability import CatastropheSettings, LargeLossSettings

# How a claim is set apart. Any other claim has "".
OVER_THRESHOLD, LISTED, CATASTROPHE = "over threshold", "listed", "catastrophe"
CLAIMS_OF: dict[Kind, list[str]] = {"large": [OVER_THRESHOLD, LISTED], "catastrophe": [CATASTROPHE]}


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


def by_cell(claims: pd.DataFrame, amounts: Floats, experience: Experience) -> Floats:
    """(S, O) the claims' amounts added up."""
    total = np.zeros(experience.premium.shape)
    np.add.at(total, (claims["segment_index"].to_numpy(int), claims["origin_index"].to_numpy(int)), amounts)
    return total


def moves_of(movements: pd.DataFrame, experience: Experience, amounts: Mapping[Basis, Floats]) -> Moves:
    """`amounts` (M,) of the claims' movements, each at its month."""
    origin, month = movements["origin_index"].to_numpy(int), movements["month"].to_numpy(int)
    start = experience.origins[origin]
    occurred = movements["accident_month"].to_numpy(int) - start
    return Moves(
        movements["segment_index"].to_numpy(int),
        origin,
        np.maximum(month + 1 - start, 1),
        dict(amounts),
        None if experience.calendar.origin_basis == "report" else occurred,
    )


def set_apart(
    movements: pd.DataFrame, large: LargeLossSettings, catastrophes: CatastropheSettings
) -> pd.DataFrame:
    """The movements with `apart` filled in, and `month_apart`, from which each counts as set apart.

    A claim is large from the month in which it first passes the threshold, and stays so. Were its earlier
    amounts taken out too, old origins would lack claims that young ones still hold, and the factors of the
    one would not suit the other.
    """
    since = movements["month"]
    ids, apart = movements["claim_id"], np.full(len(movements), "", dtype=object)
    if large.threshold is not None:
        monthly = movements.groupby(["claim", "month"])[["paid", "reported"]].sum()
        over = monthly[monthly.groupby("claim").cumsum().max(axis=1) > large.threshold].reset_index()
        since = movements["claim"].map(over.groupby("claim")["month"].min())
        apart[since.notna() & (ids != "")] = OVER_THRESHOLD
    apart[ids.isin(large.claims)] = LISTED
    apart[ids.isin(catastrophes.claims)] = CATASTROPHE
    if "event" in movements:
        events, named = movements["event"], [*catastrophes.events, *catastrophes.ultimates]
        apart[events != "" if catastrophes.events == "all" else events.isin(named)] = CATASTROPHE
    month = np.where(apart == OVER_THRESHOLD, np.fmax(movements["month"], since), movements["month"])
    return movements.assign(apart=pd.array(apart, dtype="str"), month_apart=month.astype(np.int64))


def less_claims(
    cells: pd.DataFrame, movements: pd.DataFrame, experience: Experience, cap: float | None
) -> pd.DataFrame:
    """A table of cells, as `build_experience` takes it, without the amounts of these claims."""
    if movements.empty or cells.empty:
        return cells
    bases = ["paid", "reported"]
    movements = movements.assign(month=movements["month_apart"])
    moved = movements.groupby(["claim", "segment_index", "origin", "month"])[bases].sum()
    if cap is not None:
        capped = moved.groupby("claim").cumsum().clip(upper=cap)
        moved = moved.join((capped - capped.groupby("claim").shift(fill_value=0)).add_suffix("_capped"))
    keys = ["segment_index", "origin"]
    amounts = moved.groupby([*keys, "month"]).sum().groupby(keys).cumsum().reset_index()

    levels, segment = list(experience.levels), np.zeros(len(cells), np.int64)
    if levels:
        paths = pd.MultiIndex.from_tuples(experience.segments)
        segment = paths.get_indexer(pd.MultiIndex.from_frame(cells[levels].astype(object)))
    origin = cells["origin"].to_numpy()
    wanted = pd.DataFrame({"segment_index": segment, "origin": origin, "month": origin + cells["age"] - 1})
    wanted = wanted.astype("int64").reset_index(drop=True).sort_values("month")
    amounts = amounts.astype(dict.fromkeys(wanted, "int64")).sort_values("month")
    found = pd.merge_asof(wanted, amounts, on="month", by=keys).set_axis(wanted.index).sort_index()

    def less(name: str) -> Floats:
        taken = found[name].fillna(0).to_numpy()
        rest = cells[name].to_numpy() - taken
        return np.where(np.abs(rest) <= 1e-12 * np.abs(taken), 0.0, rest)  # rounding is not a loss

    return cells.assign(**{name: less(name) for name in moved if name in cells})
