"""Which origin a row belongs to: by which date, and whether in an "and prior" row."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rssm_model.arrays import Flags, Ints
from rssm_model.grid.periods import first_day
from schemas.contracts import NO_DATE
from schemas.refusal import Refusal
from tasks.ingest.layouts.line_work import LineWork, months
from tasks.ingest.text.vocabulary import origin_basis_in

ORIGIN_DATE = {"accident": "accident_date", "underwriting": "inception_date", "report": "report_date"}
_LONE_GAP = 36  # months without any origin, before which a few rows look mistyped
_LONE_SHARE = 0.02  # "a few": at most this share of the rows, or two dates


def with_origin_dates(frame: pd.DataFrame, booked: str, ids: pa.Array | None, work: LineWork) -> pd.DataFrame:
    """Claims with their date of inception or of report filled in, where the origins go by that."""
    basis = work.calendar.origin_basis
    column = ORIGIN_DATE[basis]
    if basis == "accident":
        return frame
    days = frame[column].to_numpy() if column in frame else np.full(len(frame), NO_DATE)
    blank = days == NO_DATE
    if blank.any() and ids is not None:
        # A claim's date may stand on some of its rows only.
        claim = frame["_claim"].to_numpy()
        given = np.full(claim.max() + 1, NO_DATE, days.dtype)
        np.maximum.at(given, claim, days)
        named = pc.not_equal(ids, "").to_numpy(zero_copy_only=False)[claim]
        days = np.where(blank & named, given[claim], days)
        if basis == "report" and (blank := named & (days == NO_DATE)).any():
            days = np.where(blank, frame.groupby("_claim")[booked].transform("min"), days)
            work.findings.warn(
                "no_report_date",
                f"Claims with no report date were taken as reported when they first appear. They are in "
                f"{work.rows.where(frame[blank])}.",
            )
    if (blank := days == NO_DATE).any():
        fix = work.rows.layout.setting(f'columns = {{ {column} = "its header" }}')
        raise Refusal(
            f"{work.rows.where(frame[blank], column)}: {basis} origins need each claim's {column}. "
            + ("Fill in the empty cells." if column in frame else f"Name its column with {fix}.")
        )
    return frame.assign(**{column: days})


def mention_other_basis(work: LineWork) -> None:
    """A header such as "Underwriting Year" above origins that the study takes for accident periods."""
    header = work.rows.layout.header_for("origin")
    if (basis := origin_basis_in(header)) and work.calendar.origin_basis == "accident":
        why = ", so part of the reserve is for accidents yet to happen" if basis == "underwriting" else ""
        work.findings.warn(
            "origin_basis",
            f"The origins are headed {header!r}, but are treated as accident periods{why}. Set "
            f'origin_basis = "{basis}" under [study].',
        )


def settle_prior_origin(frame: pd.DataFrame, work: LineWork) -> None:
    """Find the "and prior" row that the study file, this extract or the other one names."""
    named = [] if work.prior_origin is None else [work.prior_origin]
    if "_prior" in frame and frame["_prior"].any():
        named.append(int(months(frame.loc[frame["_prior"], "_origin_end"].max())))
    if period := work.own(getattr(work.rows.layout.source, "prior_origin", None)):
        named.append(work.calendar.span(period)[1])
    if named:
        work.prior_origin = work.calendar.origin_of(max(named))
        if work.prior_origin >= work.calendar.origin_of(work.month):
            raise Refusal(
                f'Line {work.line!r}: the "and prior" row, {work.calendar.label(work.prior_origin)}, leaves '
                f"no origin of its own by {work.valuation}. Give an earlier prior_origin, or value later."
            )


def gathered(origins: Ints, work: LineWork) -> Ints:
    """Origins older than the "and prior" row are part of it."""
    return origins if work.prior_origin is None else np.maximum(origins, work.prior_origin)


def lone_rows(month: Ints, work: LineWork) -> tuple[Flags, int] | None:
    """The few rows whose origin lies years before all others, and the first ordinary origin after them."""
    oldest = int(month.min())
    counts = np.bincount(month - oldest)
    seen = np.flatnonzero(counts)
    gaps = np.diff(seen)
    if not (gaps >= _LONE_GAP).any():
        return None
    before = np.cumsum(counts[seen])[:-1]
    few = (before <= _LONE_SHARE * len(month)) | ((np.arange(len(gaps)) < 2) & (before < len(month) / 3))
    other = np.unique(work.other_origins())
    # Where the other extract begins, leaving aside any lone origins of its own.
    leaps = np.flatnonzero(np.diff(other) >= _LONE_GAP)
    begins = int(other[leaps[-1] + 1 if len(leaps) else 0]) if len(other) else work.month
    for at in np.flatnonzero(few & (gaps >= _LONE_GAP))[::-1]:
        last, resumes = oldest + int(seen[at]), oldest + int(seen[at + 1])
        if (abs(other - last) < _LONE_GAP).any():
            continue  # the other extract bears it out
        resumes = min(resumes, begins)
        usual = gaps[at + 1 :].max(initial=0)
        if len(gaps) > at + 2 and resumes - last >= max(_LONE_GAP, 3 * usual):
            return month <= last, work.calendar.origin_of(resumes)
    return None


def mention_lone(rows: pd.DataFrame, column: str, ordinary: int, done: str, work: LineWork) -> None:
    """`done` says what became of the rows."""
    year, where = first_day(int(months(rows[column].min()))).year, work.rows.where(rows, column)
    found = (
        f"{where}: dated {year}, years before the other origins, which begin in {first_day(ordinary).year}"
    )
    if choice := getattr(work.rows.layout.source, "lone_origins", None):
        work.findings.inform("settled_lone_origin", f'{found}. {done}, as lone_origins = "{choice}" says.')
    else:
        work.findings.warn(
            "lone_origin",
            f'{found}. Is the year mistyped? {done}. If the date is right, set lone_origins = "prior" under '
            '[claims], or "keep" to give it an origin of its own.',
        )


def gather_lone_claims(frame: pd.DataFrame, column: str, month: Ints, work: LineWork) -> None:
    """Put claims that lie far before the others in an "and prior" row, where they stretch no triangle."""
    if work.prior_origin is None and (lone := lone_rows(month, work)):
        done = "It is kept as dated"
        if work.claims_source.lone_origins != "keep":
            work.prior_origin = lone[1] - work.calendar.step
            done = (
                f'It is reserved in the row "{work.calendar.label(work.prior_origin)} and prior", which '
                "affects no factor and no loss ratio"
            )
        mention_lone(frame[lone[0]], column, lone[1], done, work)
