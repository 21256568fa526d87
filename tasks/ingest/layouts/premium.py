"""The `earned` layout: premium, or exposure, for each period."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.periods import first_day, last_day, month_of
from rssm_model.portfolio.days import first_days
from schemas.premium import PremiumSource
from schemas.refusal import Refusal
from tasks.ingest.findings import Findings, counted, quoted, some
from tasks.ingest.layouts.cover import BESIDE, amounts_of_cover, cover_table, labels_of_cover
from tasks.ingest.layouts.duplicates import one_row_each, settle_repeats
from tasks.ingest.layouts.earning import earned_from_written, earning_table, spread_evenly
from tasks.ingest.layouts.evaluations import with_periods
from tasks.ingest.layouts.line_work import AFTER, LineTables, LineWork, months, number_groups
from tasks.ingest.layouts.origins import gathered, lone_rows, mention_lone, settle_prior_origin
from tasks.ingest.layouts.policy_ids import POLICY
from tasks.ingest.layouts.premium_to_date import for_each_period
from tasks.ingest.layouts.reach import record_files
from tasks.ingest.text.vocabulary import senses
from tasks.ingest.values import exact
from tasks.ingest.values.rows import Rows

UNEARNED = "not yet earned"
_PERIOD = ["_series", "_first", "_last"]
_KINDS = {"earned": "earned_premium", "written": "written_premium", "exposure": "exposure"}


def premium_source(work: LineWork) -> PremiumSource:
    source = work.rows.layout.source
    assert isinstance(source, PremiumSource)
    return source


def with_one_amount(rows: Rows, underwriting: bool, findings: Findings) -> tuple[pd.DataFrame, str]:
    """The rows with only the amount that the study uses, and whether that is earned, written or exposure.

    It is then called `written_premium` in policies, and `earned_premium` otherwise.
    """
    frame, source = rows.frame, rows.layout.source
    assert isinstance(source, PremiumSource)
    order = ["written", "earned", "exposure"] if underwriting else list(_KINDS)
    order.sort(key=lambda kind: (kind != source.kind, not source.columns.get(_KINDS[kind])))
    found = next(kind for kind in order if _KINDS[kind] in frame)
    header, kind = rows.layout.header_for(_KINDS[found]), source.kind or found
    if underwriting and not source.kind and source.layout == "earned" and kind != "exposure":
        kind = "earned" if "earned" in senses(header) else "written"
        other = "written" if kind == "earned" else "earned"
        findings.inform(
            "premium_kind",
            f"{quoted(header)} was read as each underwriting period's premium {kind} by the valuation. If it "
            f"""is {other}, set {rows.layout.setting(f'kind = "{other}"')}.""",
        )
    elif not source.kind and kind == "exposure":
        findings.inform("premium_kind", f"There is no premium, so {quoted(header)} stands in its place.")
    spare = [name for name in (*_KINDS.values(), "ceded_premium") if name != _KINDS[found]]
    beside = {ours: name for ours, name in BESIDE.items() if ours != _KINDS[found]}
    name = "written_premium" if source.layout == "policies" else "earned_premium"
    for file in rows.files:  # so that a message about the amount names its header
        if _KINDS[found] in file.positions:
            file.positions[name] = file.positions.pop(_KINDS[found])
    return frame.rename(columns=beside).drop(columns=spare, errors="ignore").rename(
        columns={_KINDS[found]: name}
    ), kind


def without_lone_premium(frame: pd.DataFrame, column: str, keep: bool, work: LineWork) -> pd.DataFrame:
    """Premium years before any claim or other premium would only stretch the triangles."""
    work.refuse_ancient(frame, column)
    if keep or "_prior" in frame or not (lone := lone_rows(months(frame[column]), work)):
        return frame
    mention_lone(frame[lone[0]], column, lone[1], "It is left out", work)
    return work.set_aside(frame, lone[0], "origins far from the rest")


def earned_premium(
    frame: pd.DataFrame, work: LineWork, drawn_at: date, kind: str, keep_lone: bool
) -> LineTables:
    """`drawn_at` is the date up to which the extract is taken to be earned, unless it says otherwise."""
    source = premium_source(work)
    frame = with_periods(frame, work)
    newest = int(frame["_first"].max())
    late = frame["_first"] > work.month
    repeated = "_month" in frame if source.repeated is None else source.repeated
    frame = work.set_aside(frame, late | (frame["_month"] > work.month) if "_month" in frame else late, AFTER)
    if frame.empty:
        return LineTables()
    work.reaches(last_day(frame["_last"].max()).toordinal())
    if len(work.rows.files) > 1:
        record_files(frame, frame["_last"].to_numpy(), work)
    settle_prior_origin(frame, work)
    frame = without_lone_premium(frame, "origin", keep_lone, work)
    frame, to_date = _once_each(frame, work) if repeated else (_added_up(frame, work), False)
    if frame.empty:
        return LineTables()
    if source.earning_pattern and kind != "written" and work.calendar.origin_basis != "underwriting":
        raise Refusal(
            "[premium] earning_pattern is for policies or written premium; this premium is already earned."
        )
    frame = for_each_period(frame, source, work)
    work.rows_used = len(frame)
    _mention_part_periods(frame, work)
    amounts = frame["earned_premium"].to_numpy()
    if (frame["_last"] > work.month).any() and (source.earned_through or not to_date):
        amounts = _earned_by_valuation(frame, work, source.earned_through, drawn_at, newest)
    first, last = frame["_first"].to_numpy(), np.minimum(frame["_last"].to_numpy(), work.month)
    cover = _cover(frame.assign(_last=last), amounts, kind, work)
    return replace(_by_origin(frame, first, last, amounts, kind, work), cover=cover)


def _by_origin(
    frame: pd.DataFrame, first: Ints, last: Ints, amounts: Floats, kind: str, work: LineWork
) -> LineTables:
    """Each row has `amounts` for the months from `first` to `last`."""
    calendar = work.calendar
    origin = gathered(calendar.origin_of(first), work)
    work.refuse_oversize(frame["_series"].nunique(), int(origin.min()))
    row, example = number_groups(work.segments(frame)[0], origin)
    keys = work.keyed(frame, example, origin=origin[example])
    total = exact.joined(exact.sums(row, amounts, len(example)))
    finer = (frame["_last"] - first + 1 < calendar.step).any()
    if calendar.origin_basis != "underwriting" and kind != "written" and not finer:
        return LineTables(keys.assign(earned_premium=total))
    span = np.arange(first.min(), work.month + 1)
    by_month = spread_evenly(row, first, last, amounts, span)
    if calendar.origin_basis != "underwriting" and kind != "written":
        return LineTables(
            keys.assign(earned_premium=total), earning=earning_table(keys, by_month, span, work)
        )
    if kind == "earned":  # what was written follows from the share of it that has been earned
        by_month = spread_evenly(row, first, last, amounts / _share_earned(first, last, work), span)
    return _from_written(keys, total, by_month, int(span[0]), kind, work)


def _share_earned(first: Ints, last: Ints, work: LineWork) -> Floats:
    """By the valuation, of premium that was written evenly from the month `first` to `last`."""
    size = work.month + 1 - first.min()
    shares = earned_from_written(np.eye(size), work)[:, :size].sum(axis=1)
    to_here = np.append(0.0, shares.cumsum())
    return (to_here[last - first.min() + 1] - to_here[first - first.min()]) / (last - first + 1)


def _cover(frame: pd.DataFrame, to_date: Floats, kind: str, work: LineWork) -> pd.DataFrame:
    """`to_date` is each row's premium up to the valuation, and `_last` is no later than that."""
    first, last = frame["_first"].to_numpy(), frame["_last"].to_numpy()
    amounts = amounts_of_cover(frame, "earned_premium", work)
    share = np.divide(to_date, amounts["premium"], np.ones(len(frame)), where=amounts["premium"] != 0)
    amounts = {name: each * share for name, each in amounts.items()}
    if work.calendar.origin_basis == "underwriting":
        share = _share_earned(first, last, work)
        amounts = {name: each / (share if kind == "earned" else 1.0) for name, each in amounts.items()}
        amounts["earned_share"] = share
    elif kind == "written":
        group, example = number_groups(frame["line"], *(frame[name] for name in labels_of_cover(frame, work)))
        span = np.arange(first.min(), work.month + 1)
        by_month = {
            name: earned_from_written(spread_evenly(group, first, last, each, span), work)
            for name, each in amounts.items()
        }
        row, column = np.nonzero(by_month["premium"][:, : len(span)])
        frame, first, last = frame.iloc[example[row]], span[column], span[column]
        amounts = {name: each[row, column] for name, each in by_month.items()}
    return cover_table(frame, work, start=first_days(first), end=first_days(last + 1), **amounts)


def _from_written(
    keys: pd.DataFrame, total: Floats, written: Floats, first: int, kind: str, work: LineWork
) -> LineTables:
    """`written` is (rows of `keys`, months from `first` on), and `total` is each row's amount as read."""
    term = work.policy_months
    by_month = earned_from_written(written, work)
    span = first + np.arange(by_month.shape[1])
    unearned = by_month[:, span > work.month].sum(axis=1)
    said = (
        f"Policies are taken to be written evenly within each period, and to run for {counted(term, 'month')}"
    )
    if kind != "earned":
        work.record(UNEARNED, 0, {"earned_premium": float(unearned.sum())})
    if work.calendar.origin_basis == "underwriting":
        work.findings.inform("policy_term", f"{said}; `policy_months` under [adjustments] sets another term.")
        earned = total if kind == "earned" else total - unearned
        table = keys.assign(earned_premium=earned, written_premium=earned + unearned)
        return LineTables(table, earning=earning_table(keys, by_month, span, work))
    work.findings.warn(
        "written_premium",
        f"The premium is written, and was earned by rule. {said}. Nothing written before "
        f"{first_day(first)} is known, so the first periods have too little premium unless the "
        "line began then.",
    )
    row, column = np.nonzero(by_month[:, span <= work.month])
    rows = keys.iloc[row].assign(
        origin=gathered(work.calendar.origin_of(span[column]), work),
        month=span[column],
        earned_premium=by_month[row, column],
    )
    earning = rows.groupby([*work.levels, "origin", "month"], as_index=False).sum()
    table = earning.drop(columns="month").groupby([*work.levels, "origin"], as_index=False).sum()
    return LineTables(table, earning=earning[earning["origin"] != work.prior_origin].reset_index(drop=True))


def _mention_part_periods(frame: pd.DataFrame, work: LineWork) -> None:
    """A month missing from a year would pass unseen, as a year with less premium."""
    spans = frame[["_first", "_last"]].drop_duplicates().to_numpy()
    covered = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in spans]))
    missing = np.setdiff1d(np.arange(covered[0], work.month + 1), covered)
    missing = missing[np.isin(work.calendar.origin_of(missing), work.calendar.origin_of(covered))]
    if len(missing):
        named = some(f"{first_day(month):%Y-%m}" for month in missing)
        work.findings.warn(
            "premium_months_missing", f"No premium for {named}; their origins have only the rest."
        )


def _once_each(frame: pd.DataFrame, work: LineWork) -> tuple[pd.DataFrame, bool]:
    """Premium repeated along a triangle's rows; and whether it changes with the evaluation."""
    frame = work.set_aside(frame, frame["earned_premium"].isna(), "rows with no premium")
    varies = frame.groupby(_PERIOD)["earned_premium"].transform("nunique") > 1
    if varies.any():
        keys = [*_PERIOD, "_month"] if "_month" in frame else _PERIOD
        frame = one_row_each(frame, keys, "an origin's premium", work)
        work.findings.warn(
            "premium_varies",
            f"{work.rows.where(frame[varies[frame.index]], 'earned_premium')}: an origin's premium changes "
            "with the evaluation. Its latest figure other than zero is used.",
        )
        frame = frame.iloc[np.lexsort((frame["_month"], frame["earned_premium"] != 0))]
    again = frame.duplicated(_PERIOD, keep="last")
    if again.any():
        work.findings.inform(
            "premium_repeated",
            f"Premium is repeated on {counted(again.sum(), 'row')}; each origin's counts once.",
        )
    return work.set_aside(frame, again, "premium repeated along an origin"), bool(varies.any())


def _added_up(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    frame = settle_repeats(work.blanks_as_zero(frame, ["earned_premium"]), work, may_be_chance=False)
    source = work.rows.layout.source
    filled = frame[frame["earned_premium"] != 0]
    several = filled[filled.duplicated([*_PERIOD, "origin", *[POLICY] * (POLICY in frame)], keep=False)]
    if len(several) and getattr(source, "repeated", None) is None and source.duplicates != "keep":
        where, setting = work.rows.where(several, "earned_premium"), work.rows.layout.setting
        if (several.groupby([*_PERIOD, "origin"])["earned_premium"].nunique() == 1).all():
            fix = setting("repeated = true to count it once, or false to add the rows up,")
            raise Refusal(f"{where}: a period has the same premium on several rows. Set {fix}.")
        work.findings.warn(
            "premium_summed",
            f"{where}: several rows for one segment and period were added up. If that is right, say so with "
            f"{setting('repeated = false')}.",
        )
    spans = filled.drop_duplicates(_PERIOD).sort_values(_PERIOD)
    inside = spans["_first"] <= spans.groupby("_series")["_last"].cummax().groupby(spans["_series"]).shift()
    if inside.any():
        raise Refusal(
            f"{work.rows.where(spans[inside], 'origin')}: the period overlaps another of the same "
            "segment, as a "
            "year does its own quarters. Keep one or the other."
        )
    return frame


def _earned_by_valuation(
    frame: pd.DataFrame, work: LineWork, stated: date | None, drawn_at: date, newest: int
) -> Floats:
    """A row for an unfinished period holds what was earned when the extract was drawn."""
    first, last, amounts = (frame[name].to_numpy() for name in ("_first", "_last", "earned_premium"))
    through, unfinished = max(month_of(stated or drawn_at), work.month), last > work.month
    where, end = work.rows.where(frame[unfinished], "earned_premium"), last_day(last.max())
    fix = work.rows.layout.setting(f"earned_through = {end}")
    if not stated and through < last.max() < newest:
        raise Refusal(
            f"{where}: the period runs past the valuation and the extract has later ones, so "
            "this may be more "
            f"than was earned by {work.valuation}. Set {fix} if it is the whole period's premium, or "
            f"earned_through = {work.valuation} if it is earned to date."
        )
    earned = amounts * ((np.minimum(last, work.month) - first + 1) / (np.minimum(last, through) - first + 1))
    tell = work.findings.inform if stated else work.findings.warn
    if through == work.month:
        advice = "" if stated else f" If it is the whole period's premium, set {fix}."
        tell(
            "unfinished_period",
            f"{where}: taken as earned up to {work.valuation}, within its period.{advice}",
        )
    else:
        work.record(UNEARNED, 0, {"earned_premium": exact.total(amounts) - exact.total(earned)})
        tell(
            "unfinished_period",
            f"{where}: taken as earned up to {min(last_day(through), end)}, and cut back by months to "
            "the valuation.",
        )
    return earned
