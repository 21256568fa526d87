"""Arrays of days, which are ordinals, as months and back."""

from datetime import date

import numpy as np

from rssm_model.arrays import Floats, Ints

_DAY_ZERO, _MONTH_ZERO = date(1970, 1, 1).toordinal(), 12 * 1970


def month_holding(days: Ints) -> Ints:
    days = np.asarray(days, np.int64)
    if days.size == 0:
        return days
    # Converting each different day once is several times quicker than converting each row.
    span = np.arange(days.min(), days.max() + 1) - _DAY_ZERO
    return (span.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + _MONTH_ZERO)[
        days - days.min()
    ]


def first_days(months: Ints) -> Ints:
    months = np.asarray(months, np.int64)
    if months.size == 0:
        return months
    span = np.arange(months.min(), months.max() + 1) - _MONTH_ZERO
    return (span.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + _DAY_ZERO)[
        months - months.min()
    ]


def in_months(days: Ints) -> Floats:
    """The start of each day, on a scale where every month is 1 long."""
    month = month_holding(days)
    opens = first_days(month)
    return month + (days - opens) / (first_days(month + 1) - opens)


def months_later(days: Ints, months: Ints | int) -> Ints:
    """The same day of a later month, or that month's last day if it is shorter."""
    month = month_holding(days)
    later = month + months
    return np.minimum(first_days(later) + days - first_days(month), first_days(later + 1) - 1)
