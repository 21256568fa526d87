"""What the tests of a file of policies share: the rows, their likely id, and the form of a failure."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints
from rssm_model.portfolio.days import first_days, month_holding
from tasks.ingest.findings import quoted
from tasks.ingest.layouts.line_work import LineWork, number_groups
from tasks.ingest.layouts.policy_columns import UnreadColumns
from tasks.ingest.layouts.policy_ids import NO_ID, POLICY
from tasks.ingest.layouts.policy_terms import (
    END,
    PREMIUM,
    START,
    least,
    terms_of,
)

NEARLY_ALL = 0.9
SLACK = 14  # days by which a date may trail a policy's first, and say nothing of its cover
_USUAL_LOSS_RATIO = 0.6  # settles which reading is the likelier only where the policies cannot


@dataclass(frozen=True)
class Suspicion:
    """A test that the policies fail as they were read, and the reading in which they pass it."""

    code: str
    found: str
    condition: str
    key: str  # of `[premium]`
    value: Any
    columns: Mapping[str, Any] = field(default_factory=dict)  # what the other reading adds to the frame
    may_stop: bool = True
    as_read: Any = False  # the key's value for the policies as they were read


@dataclass(frozen=True)
class Book:
    """One line's policies. `frame` has `POLICY` if some column behaves as a policy's id."""

    frame: pd.DataFrame
    id_header: str | None  # of that column, if it was not read
    unread: UnreadColumns
    work: LineWork
    losses: float  # to date

    @property
    def amount(self) -> Floats:
        return self.frame[PREMIUM].to_numpy()

    @property
    def days(self) -> tuple[Ints, Ints]:
        return self.frame[START].to_numpy(np.int64), self.frame[END].to_numpy(np.int64)

    def own(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        return {header: values[self.frame.index] for header, values in columns.items()}

    def header(self, name: str) -> str:
        return quoted(self.work.rows.layout.header_for(name))

    def losses_favour(self, share: float) -> bool:
        """Whether the losses are more usual for this share of the premium than for all of it."""
        start, end = self.days
        earned = self.amount @ np.clip((self.work.valuation.toordinal() + 1 - start) / (end - start), 0, 1)
        return 0 < self.losses < _USUAL_LOSS_RATIO * earned * np.sqrt(share)


def likely_id(frame: pd.DataFrame, unread: UnreadColumns) -> str | None:
    """The column under each value of which terms follow each other, and that tells the most terms apart."""
    start, end = frame[START].to_numpy(np.int64), frame[END].to_numpy(np.int64)
    merits, numbered = {}, False
    for header, ids in unread.ids.items():
        policy = ids[frame.index]
        if (policy == NO_ID).mean() > 1 - NEARLY_ALL:
            continue
        term = terms_of(frame[[START, END]].assign(**{POLICY: policy}))
        began, ended, of = least(term, start), -least(term, -end), least(term, policy)
        order = np.lexsort((began, of))
        again = (of[order][1:] == of[order][:-1]) & (of[order][1:] != NO_ID)
        overlaps = again & (began[order][1:] < ended[order][:-1] - SLACK)
        if not (repeats := again.sum() + len(frame) - len(began)):
            numbered = True
        elif overlaps.sum() <= (1 - NEARLY_ALL) * repeats and repeats > 0.02 * len(frame):
            merits[header] = len(began), term
    best = max(merits, key=lambda header: merits[header][0], default=None)
    # A column that is different on every row is the policy's id or the row's. Where policies renew on a few
    # days of the year any code passes the test, so it takes versions in order to show which.
    days_of_year = np.unique((start - first_days(month_holding(start))) * 12 + month_holding(start) % 12)
    if best and numbered and len(days_of_year) <= 4 and merits[best][0] < len(frame):
        return best if order_of_versions(frame, merits[best][1], unread) else None
    return best


def order_of_versions(frame: pd.DataFrame, term: Ints, unread: UnreadColumns) -> str | None:
    """The column that differs on all the rows of a term, and starts at 0 or 1, or as the term does."""
    several, start = np.bincount(term)[term] > 1, frame[START].to_numpy(np.int64)
    for header, column in (unread.dates | unread.counters).items():
        if np.isnan(values := column[frame.index]).any():
            continue
        own = values.astype(np.int64)
        first = (least(term, own) - (least(term, start) if header in unread.dates else 0))[term[several]]
        opens = np.abs(first) <= (2 * SLACK if header in unread.dates else 1)
        if opens.mean() > NEARLY_ALL and len(number_groups(term[several], own[several])[1]) == several.sum():
            return header
    return None


def is_level(x: Floats, y: Floats, group: Ints) -> bool | None:
    """Whether, within groups, `y` stays level as `x` rises, or rises in step. None if chance hides which."""
    group = pd.factorize(group)[0]
    sizes = np.bincount(group)
    x, y = (each - (np.bincount(group, each) / sizes)[group] for each in (x, y))
    varied = np.bincount(group, x * x)[group] > 0.01
    if (freedom := varied.sum() - len(np.unique(group[varied])) - 1) < 2:
        return None
    x, y = x[varied], y[varied]
    slope = x @ y / (x @ x)
    error = np.sqrt(((y - slope * x) ** 2).sum() / freedom / (x @ x))
    if slope < 0.5 and slope < 1 - 4 * error:
        return True
    return False if slope > 0.5 and slope > 2 * error else None
