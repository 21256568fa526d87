"""The first and last day of each row of the policies, from its dates as they are written."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from rssm_model.arrays import Flags, Ints
from rssm_model.portfolio.days import first_days, month_holding, months_later
from schemas.premium import PremiumSource
from schemas.refusal import Refusal
from tasks.ingest.doubts import answer
from tasks.ingest.findings import counted
from tasks.ingest.layouts.line_work import AFTER, LineWork
from tasks.ingest.layouts.policy_terms import END, PREMIUM, START, VERSION
from tasks.ingest.text.dates import Ambiguous, latest_year, read_spans, without_time
from tasks.ingest.values.days import IN_MONTHS

_LONG_TERM = 5  # times the usual term, and years
_NO_EXPIRY = 50 * 365  # days; a longer term is a placeholder


def with_days(frame: pd.DataFrame, source: PremiumSource, work: LineWork) -> pd.DataFrame:
    """The rows with `START` and `END`, which is no later than `START` for a row that gives no cover."""
    start, expiry = (frame[name].to_numpy(np.int64) for name in ("effective_date", "expiry_date"))
    if (
        wrong := (expiry < start - 1) & (frame[PREMIUM] != 0).to_numpy()
    ).any() and not source.flat_cancellations:
        raise Refusal(
            f"{work.rows.where(frame[wrong], 'expiry_date')}: '{date.fromordinal(expiry[wrong][0])}' is "
            "before the policy's effective date. Correct it or, if such a policy was cancelled from the "
            f"start, set {work.rows.layout.setting('flat_cancellations = true')}."
        )
    if (in_months := frame[IN_MONTHS].to_numpy()).any():
        start, end = _from_months(start, expiry, in_months, source, work)
    else:
        end = expiry + _covers_expiry_day(start, expiry, source, work)
    if source.flat_cancellations:
        end = np.where((expiry <= start) & ~in_months, start, end)
    return frame.assign(**{START: start, END: _with_usual_terms(frame, start, end, source, work)})


def _from_months(
    start: Ints, expiry: Ints, in_months: Flags, source: PremiumSource, work: LineWork
) -> tuple[Ints, Ints]:
    """January to December covers its last month; January to January does not."""
    left = (month_holding(expiry) - month_holding(start))[in_months] % 3
    covered = source.expiry_day == "covered" if source.expiry_day else (left == 2).sum() > (left == 0).sum()
    day = source.policy_day or 1
    done = (
        f"The policies' dates are months, and each was taken to begin on day {day} of its month, and to end "
        f"{'a month after' if covered else 'on'} that day of its month of expiry"
    )
    if source.policy_day:
        work.findings.notes.append(answer("policy_day", done, {"policy_day": day}, work.line))
    else:
        work.findings.inform(
            "policy_day", f"{done}. For another day, set {work.rows.layout.setting('policy_day = 15')}."
        )
    end = np.where(in_months, months_later(expiry, int(covered)) + day - 1, expiry)
    return np.where(in_months & (start == first_days(month_holding(start))), start + day - 1, start), end


def _covers_expiry_day(start: Ints, expiry: Ints, source: PremiumSource, work: LineWork) -> Flags:
    """1 January to 31 December covers its last day; 1 January to 1 January does not."""

    def day_of_month(days: Ints) -> Ints:
        return days - first_days(month_holding(days))

    if source.expiry_day:
        return np.full(len(start), source.expiry_day == "covered")
    first = day_of_month(start)
    covered, not_covered = day_of_month(expiry + 1) == first, day_of_month(expiry) == first
    usual = covered.sum() > not_covered.sum()
    # A row that begins in mid-term may fit the other way by chance, so only whole terms speak for themselves.
    months = np.rint((expiry - start) * 12 / 365.25).astype(np.int64).clip(0)
    whole = (months % 12 == 0) | (months == np.bincount(months).argmax())
    work.findings.inform(
        "expiry_day",
        f"Premium is earned by day; most policies are taken {'to' if usual else 'not to'} cover "
        "their expiry date.",
    )
    return np.where(whole & (covered | not_covered), covered, usual)


def _with_usual_terms(
    frame: pd.DataFrame, start: Ints, end: Ints, source: PremiumSource, work: LineWork
) -> Ints:
    """A placeholder such as 2099-12-31, or a mistyped year, would leave most of a premium unearned."""
    terms = end - start
    dated = terms[(terms > 0) & (terms < _NO_EXPIRY)]
    usual = float(np.median(dated)) if len(dated) else work.policy_months * 365.25 / 12
    long = terms > _LONG_TERM * max(usual, 366)
    if not long.any():
        return end
    usual_months = max(round(usual * 12 / 365.25), 1)
    cut = long & (source.long_terms == "usual" or (source.long_terms is None and terms >= _NO_EXPIRY))
    given = f"given the usual term of {counted(usual_months, 'month')}"
    done = given if cut[long].all() else f"{given} if it is over 50 years" if cut.any() else "earned as dated"
    found = (
        f"{work.rows.where(frame[long], 'expiry_date')}: a term of up to {terms.max() / 365.25:.0f} years, "
        f"far longer than the others. Each is {done}"
    )
    if source.long_terms:
        work.findings.inform("settled_long_terms", f"{found}, as `long_terms` says.")
    else:
        fix = work.rows.layout.setting('long_terms = "usual" or "keep"')
        work.findings.warn("long_terms", f"{found}. Correct the expiry dates, or set {fix}.")
    return np.where(cut, months_later(start, usual_months), end)


def with_versions_in_order(frame: pd.DataFrame, source: PremiumSource, work: LineWork) -> pd.DataFrame:
    """`version` as `VERSION`: a number, or a day. A version that is dated after the valuation is left out."""
    labels = frame["version"].array
    texts = without_time(pa.chunked_array([list(labels.categories)], pa.string())).to_pylist()
    numbers = pd.to_numeric(np.array(texts, object), errors="coerce").astype(float)
    if (numbers[labels.codes] < 10_000).all():
        return frame.assign(**{VERSION: numbers[labels.codes]})
    order = source.date_order.get("version") if isinstance(source.date_order, dict) else source.date_order
    try:
        spans = read_spans(texts, order, work.calendar, latest_year(work.valuation))
    except Ambiguous:
        fix = work.rows.layout.setting('date_order = "day-first" or "month-first"')
        raise Refusal(
            f"{work.rows.where(frame, 'version')}: the dates can be read in two ways. Set {fix}."
        ) from None
    days = np.array([span[0].toordinal() if span else 0 for span in spans])[labels.codes]
    if (unread := days == 0).any():
        raise Refusal(
            f"{work.rows.where(frame[unread], 'version')}: versions are put in order by a date or a number, "
            "which every row needs."
        )
    # The labels are sorted, which puts the times of one day in order.
    order_in_day = labels.codes / len(labels.categories)
    return work.set_aside(
        frame.assign(**{VERSION: days + order_in_day}), days > work.valuation.toordinal(), AFTER
    )
