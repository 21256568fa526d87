"""Arrays of days, which are ordinals, as months and back."""

from datetime import date

import numpy as np

from rssm_model.arrays import Floats, Ints

_DAY_ZERO, _MONTH_ZERO = date(1970, 1, 1).toordinal(), 12 * 1970


def month_holding(days: Ints) -> Ints:
    return _converted(np.asarray(days, np.int64) - _DAY_ZERO, "D", "M") + _MONTH_ZERO


def first_days(months: Ints) -> Ints:
    return _converted(np.asarray(months, np.int64) - _MONTH_ZERO, "M", "D") + _DAY_ZERO


def _converted(since_1970: Ints, unit: str, wanted: str) -> Ints:
    """Converting each different value once is several times quicker than converting each row."""
    if since_1970.size == 0:
        return since_1970
    span = np.arange(first := since_1970.min(), since_1970.max() + 1).astype(f"datetime64[{unit}]")
    return span.astype(f"datetime64[{wanted}]").astype(np.int64)[since_1970 - first]


def in_months(days: Ints) -> Floats:
    """The start of each day, on a scale where every month is 1 long."""
    month = month_holding(days)
    opens = first_days(month)
    return month + (days - opens) / (first_days(month + 1) - opens)


def day_in_months(day: date) -> float:
    return float(in_months(np.array(day.toordinal())))


def months_later(days: Ints, months: Ints | int) -> Ints:
    """The same day of a later month, or that month's last day if it is shorter."""
    month = month_holding(days)
    later = month + months
    return np.minimum(first_days(later) + days - first_days(month), first_days(later + 1) - 1)
