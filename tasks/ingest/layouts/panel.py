"""The `panel` layout: each origin's losses at ultimate, with no ages."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from rssm_model.grid.exposure import earned_by, even_shares
from rssm_model.grid.periods import Calendar, first_day, last_day
from tasks.ingest.findings import Findings
from tasks.ingest.layouts.duplicates import one_row_each
from tasks.ingest.layouts.evaluations import with_periods
from tasks.ingest.layouts.line_work import AFTER, LineTables, LineWork, number_groups
from tasks.ingest.layouts.listing import list_origins
from tasks.ingest.layouts.origins import gathered, mention_other_basis, settle_prior_origin
from tasks.ingest.values import exact
from tasks.ingest.values.rows import Rows


def as_reported(rows: Rows) -> Rows:
    """Losses at ultimate are reported losses that no longer develop. What is paid of them is not known."""
    for file in rows.files:  # so that a message about the amount names its header
        file.positions["reported"] = file.positions["losses"]
    frame = rows.frame.drop(columns=["earned_premium", "exposure", "rerated_premium"], errors="ignore")
    return replace(rows, frame=frame.rename(columns={"losses": "reported"}))


def last_period(rows: Rows, calendar: Calendar, findings: Findings) -> date:
    """The day on which the panel's latest period ends."""
    work = LineWork("", rows, calendar, date.fromordinal(int(rows.frame["_origin_end"].max())), findings)
    return last_day(with_periods(rows.frame, work)["_last"].max())


def panel_cells(frame: pd.DataFrame, work: LineWork) -> LineTables:
    """A triangle whose losses are known as soon as they are earned."""
    frame = with_periods(frame, work)
    frame = work.set_aside(frame, frame["_first"] > work.month, AFTER)
    frame = work.set_aside(frame, frame["reported"].isna(), "cells with no amount")
    if frame.empty:
        return LineTables()
    work.refuse_ancient(frame, "origin")
    work.reaches(last_day(frame["_last"].max()).toordinal())
    work.newest_claim = first_day(frame["_first"].max())
    mention_other_basis(work)
    settle_prior_origin(frame, work)
    frame = one_row_each(frame, ["_series", "_first"], "an origin's losses", work)
    work.rows_used = len(frame)
    if (unfinished := frame["_last"] > work.month).any():
        work.findings.warn(
            "unfinished_period",
            f"{work.rows.where(frame[unfinished], 'reported')}: the period runs past the valuation. Its "
            f"losses are taken to be those of accidents up to {work.valuation}.",
        )
    origin = gathered(work.calendar.origin_of(frame["_first"].to_numpy()), work)
    row, example = number_groups(work.segments(frame)[0], origin)
    work.refuse_oversize(len(work.segments(frame)[1]), int(origin.min()))
    origin = origin[example]
    ages = (
        np.arange(work.month, origin.min() - 1, -work.calendar.development_step)[::-1] - origin[:, None] + 1
    )
    at, column = np.nonzero(ages > 0)
    shares = even_shares(work.calendar, work.policy_months)
    earned = earned_by(shares, ages[at, column]) / earned_by(shares, work.month + 1 - origin[at])
    amounts = {
        name: exact.joined(exact.sums(row, frame[name].fillna(0.0).to_numpy(), len(example)))[at] * earned
        for name in ("reported", "claim_count")
        if name in frame
    }
    cells = work.keyed(frame, example[at], origin=origin[at], age=ages[at, column], **amounts)
    return LineTables(cells, listing=list_origins(frame.assign(_month=work.month), work, True))
