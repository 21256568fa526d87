"""The histories of single claims: for large losses and treaties, and to see what moved a cell."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from schemas.base import Basis
from schemas.liability import ClaimsWanted
from tasks.ingest.layouts.line_work import number_groups
from tasks.ingest.layouts.movements import Movements
from tasks.ingest.values import exact

EVERY_CLAIM = ClaimsWanted(0.0, frozenset(), True)


def claim_histories(moves: Movements, wanted: ClaimsWanted | None) -> pd.DataFrame | None:
    """The wanted claims' movements, summed by month, in the form of `LineExtract.claims`."""
    if wanted is None or moves.claim is None or moves.claims is None:
        return None
    claims = moves.claims
    chosen = pc.is_in(claims.ids, pa.array(sorted(wanted.ids), pa.string())).to_numpy(zero_copy_only=False)
    if wanted.floor is not None:
        chosen = chosen | (moves.turnover() >= wanted.floor * (1 - 1e-9))
    taken = (chosen & (claims.named | (wanted.floor == 0)))[moves.claim]
    event, events = np.zeros(len(taken), np.int64), pd.Index([""])
    if moves.event is not None:
        events = pd.Index(["", *moves.event.categories])
        event = np.where(events[moves.event.codes + 1] == "", 0, moves.event.codes.astype(np.int64) + 1)
        # An event's code may reach a claim only after its first movements; it is then the whole claim's.
        coded = np.flatnonzero(event)
        coded = coded[np.lexsort((event[coded], moves.month[coded]))]
        of_claim = np.zeros(len(claims.ids), np.int64)
        of_claim[moves.claim[coded]] = event[coded]
        event = np.where(claims.named[moves.claim], of_claim[moves.claim], event)
        taken |= wanted.events & (event > 0)
    rows = np.flatnonzero(taken)
    measure = moves.measure
    if measure is None:
        measure = pd.Categorical.from_codes(np.zeros(len(taken), np.int8), [""])
    keys = (moves.claim, moves.accident, event, measure.codes, moves.month)
    group, example = number_groups(*(key[rows] for key in keys))
    at = rows[example]
    table = moves.keys.iloc[moves.triangle_row[at]].reset_index(drop=True)
    table.insert(0, "claim_id", pd.array(claims.ids.take(moves.claim[at]), dtype="str"))
    table["accident_month"] = moves.accident[at].astype(np.int64)
    if moves.event is not None:
        table["event"] = pd.array(events[event[at]], dtype="str")
    table["measure"] = pd.array(measure.take(at), dtype="str")
    table["month"] = moves.month[at].astype(np.int64)
    order = list(table)
    for name, amounts in (("paid", moves.paid), ("case", moves.case)):
        table[name] = 0.0 if amounts is None else exact.joined(exact.sums(group, amounts[rows], len(at)))
    return table[(table["paid"] != 0) | (table["case"] != 0)].sort_values(order, ignore_index=True)


def claims_that_moved(
    history: pd.DataFrame,
    *,
    origin: int,
    since: int,
    until: int,
    segment: Mapping[str, str] | None = None,
    basis: Basis = "paid",
    measure: str = "",
    most: int = 20,
) -> pd.DataFrame:
    """The claims behind the step from one cell of a triangle to the next, largest first.

    Parameters
    ----------
    history : one line's table from `read_claims`.
    origin : the origin's first month, as 12 × year + month − 1.
    since, until : the months of the two evaluations, each `origin + age - 1`.
    segment : the values of some or all of the segment levels; None for the whole line.
    basis : the amount by whose movement the claims are ranked.
    measure : one measure, or "" for all together.
    most : how many claims to return.

    Returns `claim_id`, the levels, `paid_movement`, `reported_movement`, and `paid` and `reported` at
    `until`. Movements with no claim id are gathered under the id "".

    Examples
    --------
    >>> rows = {"claim_id": ["A", "A", "B"], "origin": 24276, "month": [24280, 24290, 24281]}
    >>> history = pd.DataFrame(rows | {"paid": [10.0, 70.0, 5.0], "case": [90.0, -90.0, 0.0]})
    >>> claims_that_moved(history, origin=24276, since=24287, until=24299).to_numpy().tolist()
    [['A', 70.0, -20.0, 80.0, 80.0]]
    """
    own = (history["origin"] == origin) & (history["month"] <= until)
    for level, name in {**(segment or {}), **({"measure": measure} if measure else {})}.items():
        own &= history[level] == name
    rows = history[own]
    amounts = pd.DataFrame({"paid": rows["paid"], "reported": rows["paid"] + rows["case"]})
    moved = amounts.mul(rows["month"] > since, axis=0).add_suffix("_movement")
    keys = list(history)[: list(history).index("origin")]
    table = pd.concat([rows[keys], moved, amounts], axis=1).groupby(keys, as_index=False).sum()
    size = table[f"{basis}_movement"].abs().round(6)
    return table.loc[size[size > 0].nlargest(most).index].reset_index(drop=True)
