"""When premium is earned, month by month, and what becomes of premium that is written."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.exposure import earned_since, even_shares
from rssm_model.grid.periods import Calendar, first_day
from tasks.ingest.layouts.line_work import LineWork, months
from tasks.ingest.values import exact

_HORIZON = 240  # months after the valuation; what a policy earns later is put in the last of them


def spread_evenly(row: Ints, first: Ints, last: Ints, amounts: Floats, span: Ints) -> Floats:
    """(rows, months of `span`) each amount in equal parts over the months from its first to its last."""
    lengths = last - first + 1
    source = np.repeat(np.arange(len(row)), lengths)
    month = first[source] + np.arange(len(source)) - np.repeat(lengths.cumsum() - lengths, lengths)
    cell, size = row[source] * len(span) + month - span[0], (row.max() + 1) * len(span)
    return exact.joined(exact.sums(cell, (amounts / lengths)[source], size)).reshape(-1, len(span))


def earned_from_written(written: Floats, work: LineWork) -> Floats:
    """(rows, months + term) policies are written evenly through a month, and earn over their term."""
    term, pattern = work.policy_months, work.own(getattr(work.rows.layout.source, "earning_pattern", None))
    shares = even_shares(Calendar("month", origin_basis="underwriting"), term)
    if pattern and term:
        # On a clock that runs as many times faster as the term has parts, each part lasts a whole term.
        elapsed = np.arange(-1.0, term + 2) * len(pattern)
        so_far = sum(share * earned_since(elapsed - at * term, term) for at, share in enumerate(pattern))
        shares = np.diff(so_far, 2).round(12) / sum(pattern) / len(pattern)
    earned = np.zeros((len(written), written.shape[1] + term))
    for delay, share in enumerate(shares):
        earned[:, delay : delay + written.shape[1]] += share * written
    return earned


def spread_by_day(row: Ints, start: Ints, end: Ints, amounts: Floats, through: int) -> tuple[Floats, Ints]:
    """(rows, months) policies earned by day from `start` up to the day before `end`; and those months.

    The months end with the last policy, or `_HORIZON` after `through`.
    """
    opens, closes = months(start).astype(np.int64), months(end - 1).astype(np.int64)
    opens, closes = np.minimum(opens, through + _HORIZON), np.minimum(closes, through + _HORIZON)
    span = np.arange(opens.min(), max(closes.max(), through) + 1)
    edges = np.array([first_day(month).toordinal() for month in (*span, span[-1] + 1)])
    opens, closes, shape = opens - span[0], closes - span[0], (row.max() + 1, len(span) + 1)

    def summed(column: Ints, values: Floats) -> Ints:
        return exact.sums(row * shape[1] + column, values, shape[0] * shape[1]).reshape(2, *shape)

    # Charge every month that a policy touches in full, then correct its first and last.
    rate = amounts / (end - start)
    daily = exact.joined((summed(opens, rate) - summed(closes + 1, rate)).cumsum(axis=2))
    spare = summed(opens, rate * (start - edges[opens])) + summed(closes, rate * (edges[closes + 1] - end))
    return daily[:, :-1] * np.diff(edges) - exact.joined(spare)[:, :-1], span


def earning_table(keys: pd.DataFrame, by_month: Floats, span: Ints, work: LineWork) -> pd.DataFrame:
    """`keys` has the levels of each row of `by_month`, and its `origin` unless the month decides that."""
    row, column = np.nonzero(np.abs(by_month) > 1e-7)
    table = keys.iloc[row].reset_index(drop=True)
    if "origin" not in table:
        table["origin"] = work.calendar.origin_of(span[column])
    table = table.assign(month=span[column], earned_premium=by_month[row, column])
    if work.calendar.origin_basis != "underwriting":
        table = table[table["month"] <= work.month]
    if work.prior_origin is not None:
        table = table[table["origin"] > work.prior_origin]
    return table.sort_values([*work.levels, "origin", "month"], ignore_index=True)
