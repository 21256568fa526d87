"""One line's cover and claims, with the attributes of `[profitability] by`."""

from dataclasses import dataclass, replace

import pandas as pd

from rssm_model.grid.periods import last_day

BLANK = "(blank)"  # the level of an attribute that was left empty
NO_POLICY = "(no policy)"  # the level of claims that match no policy; it has no premium
AMOUNTS = ("premium", "rerated_premium", "exposure", "policies")
YEARS_AGO = ("_one_year_ago", "_two_years_ago", "_three_years_ago")
# The tables' own columns, and those of their totals, which no attribute can be named after.
COLUMNS = frozenset(
    """line origin start end written expires booked covers_from covers_to earned_share premium
    on_level_premium rerated_premium exposure policies policy policy_id claim_id accident_month
    reported_month event count paid reported version date change""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Portfolio:
    """Days are ordinals, and a month is 12 × year + month − 1. Labels are categorical text.

    `cover` has a row for each amount that earns evenly from the day `start` up to the day before `end`:

    - the levels, and the attributes of `by`;
    - `premium`: all of it, earned or not. It is the exposure where the extract has no premium;
    - `exposure`, and `rerated_premium` at today's rates, if the extract has them.

    Where the rows are policies (`dated`) they earn by the day, and also have:

    - `written`, the day on which the term began, which fixes its rates; and `expires`, the day after it;
    - `covers_from` and `covers_to`, where an earning pattern has cut the rows into pieces: the whole's days;
    - `booked`, the day of the transaction, if the extract has it;
    - `policies`: the years of cover, which only the first of a term's rows for those days counts;
    - `policy`, a number for each policy id, if the extract has ids. It is -1 for a blank id.

    Otherwise a row is a period's premium up to the valuation, and earns by the month. For
    underwriting origins it is what was written in the period, of which `earned_share` has been earned.

    `claims` has a row for each claim at the valuation, or for each origin of a triangle or a panel:

    - the levels, the attributes of `by`, `origin`, and `paid` and `reported` as far as the line has them;
    - `YEARS_AGO`: the later of those two bases as it stood then, if there are levels to compare;
    - `count`: 1 for a claim, 0 for movements without a claim id, and a triangle's own count or NaN;
    - for single claims: `claim_id`, `accident_month`, `reported_month` and, if the extract has them,
      `event` ("" for none) and `policy_id` and `policy` (numbered as in `cover`; -1 for a blank id).
    """

    levels: tuple[str, ...]
    by: tuple[str, ...]
    valuation: int
    cover: pd.DataFrame
    claims: pd.DataFrame | None = None
    dated: bool = False
    policy_months: int = 12  # the usual term: the policies' own, or else the setting
    underwriting: bool = False  # an origin holds what was written in it, not what was earned in it

    @property
    def amounts(self) -> list[str]:
        return [name for name in AMOUNTS if name in self.cover]

    @property
    def next_day(self) -> int:
        """The day after the valuation."""
        return last_day(self.valuation).toordinal() + 1

    def as_of(self, month: int) -> "Portfolio":
        """The cover that was booked by the end of an earlier month. The claims of that time are not known."""
        if month >= self.valuation:
            return self
        days = self.cover[
            [name for name in ("written" if self.dated else "start", "booked") if name in self.cover]
        ]
        known = (days <= last_day(month).toordinal()).all(axis=1)
        return replace(self, valuation=month, cover=self.cover[known].reset_index(drop=True), claims=None)
