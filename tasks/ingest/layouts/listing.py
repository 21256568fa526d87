"""Each claim as it stands at the valuation, with the labels by which pricing places it."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Ints
from rssm_model.portfolio.portfolio import YEARS_AGO
from schemas.base import BASES
from tasks.ingest.layouts.line_work import MEASURE, LineWork, number_groups
from tasks.ingest.layouts.movements import Movements
from tasks.ingest.layouts.origins import ORIGIN_DATE, gathered
from tasks.ingest.layouts.policy_ids import NO_ID, POLICY
from tasks.ingest.values.headers import BY_PREFIX
from tasks.ingest.values.labels import BLANK_SEGMENT


def list_claims(moves: Movements, frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    """The form of `Portfolio.claims`, with the extract's own attribute columns, `POLICY` and `_day`.

    `frame` holds the rows that the movements came from. Movements without a claim id are gathered by
    their labels and accident date.
    """
    labels = [name for name in frame if name.startswith(BY_PREFIX) or name in (POLICY, "event")]
    labels = [name for name in labels if name not in work.levels]
    claims, size = moves.claims, 0 if moves.claims is None else len(moves.claims.ids)
    claim = np.zeros(len(moves.paid), np.int64) if moves.claim is None else moves.claim
    unnamed = claims is None or not claims.named.all()
    at = frame.index.searchsorted(moves.source) if labels or unnamed else np.arange(0)  # each movement's row
    if unnamed:
        loose = np.arange(len(at)) if claims is None else np.flatnonzero(~claims.named[claim])
        rows = frame[[*labels, "accident_date"]].iloc[at[loose]]
        claim = claim.astype(np.int64)
        claim[loose] = size + number_groups(moves.triangle_row[loose], *(rows[name] for name in rows))[0]
    one = np.full(claim.max() + 1, -1)
    one[claim] = np.arange(len(claim))
    kept = np.flatnonzero(one >= 0)
    one, named = one[kept], kept < size
    table = moves.keys.astype(dict.fromkeys(work.levels, "category")).iloc[moves.triangle_row[one]]
    table = table.reset_index(drop=True)
    if claims is not None:
        own = np.where(named, kept, 0)
        table["claim_id"] = pd.Series(pd.array(claims.ids.take(own), dtype="str")).where(named, "")
        table["reported_month"] = np.where(named, claims.reported_in[own], moves.month[one]).astype(np.int64)
    table["accident_month"] = moves.accident[one].astype(np.int64)
    table["count"] = named.astype(float) if claims is not None else np.nan
    table["paid"] = np.bincount(claim, moves.paid)[kept]
    if moves.case is not None:
        table["reported"] = table["paid"] + np.bincount(claim, moves.case)[kept]
    if labels or work.levels:
        amounts, years = moves.paid if moves.case is None else moves.paid + moves.case, len(YEARS_AGO) + 1
        moved = claim * np.int64(years) + np.minimum((work.month - moves.month) // 12, years - 1)
        moved = np.bincount(moved, amounts, (claim.max() + 1) * years).reshape(-1, years)[kept]
        table[list(YEARS_AGO)] = moved[:, :0:-1].cumsum(axis=1)[:, ::-1]
    if labels:
        booked = frame["evaluation_date" if "evaluation_date" in frame else "transaction_date"].to_numpy()[at]
        for name in labels:
            table[name] = frame[name].array.take(at[_latest_filled(frame[name], at, booked, claim)[kept]])
    if POLICY in frame:
        day = frame["accident_date"].to_numpy()[at[one]]
        if (column := ORIGIN_DATE[work.calendar.origin_basis]) != "accident_date":
            given = np.zeros(claim.max() + 1, day.dtype)
            np.maximum.at(given, claim, frame[column].to_numpy()[at])
            day = np.where(given[kept] > 0, given[kept], day)
        table["_day"] = day
    return table


def _latest_filled(column: pd.Series, at: Ints, booked: Ints, claim: Ints) -> Ints:
    """For each claim, its latest movement on which the label is not blank; failing that, its latest."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        filled = ~column.cat.categories.isin(["", BLANK_SEGMENT])[column.array.codes[at]]
    else:
        filled = column.to_numpy()[at] != NO_ID
    ranks = (filled.astype(np.int64) << 62) | (booked.astype(np.int64) << 32) | np.arange(len(at))
    best = np.zeros(claim.max() + 1, np.int64)
    np.maximum.at(best, claim, ranks)
    return best & 0xFFFFFFFF


def list_origins(frame: pd.DataFrame, work: LineWork, cumulative: bool) -> pd.DataFrame:
    """The same for a triangle or a panel: the latest amounts of each origin, for each of its attributes."""
    amounts = [name for name in (*BASES, "claim_count") if name in frame]
    labels = [*work.levels, *(name for name in frame if name.startswith(BY_PREFIX))]
    if "claim_count" in frame and MEASURE in frame:  # every measure may count the same claims
        first = frame.loc[frame["claim_count"].notna(), MEASURE].array.codes.min(
            initial=np.iinfo(np.int8).max
        )
        frame = frame.assign(claim_count=frame["claim_count"].where(frame[MEASURE].array.codes == first))
    frame, lead = frame.sort_values("_month", kind="stable"), [basis for basis in BASES if basis in frame][-1]
    for years, name in enumerate(YEARS_AGO, 1):
        frame[name] = frame[lead].where(frame["_month"] <= work.month - 12 * years)
    amounts, strands = [*amounts, *YEARS_AGO], frame.groupby([*labels, "_series", "_first"], observed=True)
    table = (strands[amounts].last() if cumulative else strands[amounts].sum(min_count=1)).reset_index()
    table["origin"] = gathered(work.calendar.origin_of(table["_first"].to_numpy(np.int64)), work)
    table = table.groupby([*labels, "origin"], observed=True)[amounts].sum(min_count=1).reset_index()
    return (
        table.rename(columns={"claim_count": "count"})
        if "claim_count" in table
        else table.assign(count=np.nan)
    )
