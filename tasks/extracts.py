"""What the ingest and validate stages hand on."""

from dataclasses import dataclass, field, replace
from typing import Literal

import pandas as pd

from rssm_model.notes import Note
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.portfolio.rating import Rating
from schemas.base import Grain

# The first and last item of each line's reconciliation. The items between them are what was set
# aside, so the first less those equals the last. Rows that belong to no line have the line "".
READ, IN_STUDY = "read", "in the study"
PremiumKind = Literal["premium", "exposure"]


@dataclass(frozen=True)
class LineExtract:
    """One line's rows, sorted, holding nothing later than the valuation and nothing of other lines.

    A field that shares its name with an argument of `build_experience` is as that function takes it.
    """

    cells: pd.DataFrame  # with measures, their sum
    premium: pd.DataFrame  # with `[ceded] premium`, it also has `ceded_premium`
    # Where there are claim ids, the claims that moved most in the last 3, 6, 9 and 12 months: months,
    # claim_id, the levels, origin, paid_movement, reported_movement, paid, reported
    claim_movements: pd.DataFrame | None = None
    earning: pd.DataFrame | None = None
    prior_origin: int | None = None
    history_from: int | None = None
    premium_kind: PremiumKind = "premium"
    measures: dict[str, pd.DataFrame] = field(default_factory=dict)  # each measure's cells
    ceded: pd.DataFrame | None = None  # cells, which are no part of the sum
    # The movements of the claims that `Study.claims_wanted` asks for, by month: claim_id, the levels,
    # origin, accident_month, event (if the extract has events), measure, month, paid, case
    claims: pd.DataFrame | None = None
    peers: "Peers | None" = None
    # For annual accident origins, to show the seasons: the levels, accident_month, month, losses
    accident_months: pd.DataFrame | None = None
    rating: Rating | None = None  # where the line has a rate history, or premium that is already rerated
    at_ultimate: bool = False  # the claims are a panel, so every cell holds the origin's ultimate
    # For pricing alone; None without a premium extract. The ingest stage stores it apart from the rest.
    portfolio: Portfolio | None = None

    def as_of(self, month: int) -> "LineExtract":
        """What was known at the end of an earlier month.

        An origin that was unfinished then keeps all its premium, unless `earning` says when it was earned.
        """

        def known(cells: pd.DataFrame) -> pd.DataFrame:
            return cells[cells["origin"] + cells["age"] - 1 <= month].reset_index(drop=True)

        premium, earning = self.premium[self.premium["origin"] <= month].reset_index(drop=True), self.earning
        if earning is not None:
            earning = earning[earning["origin"] <= month].reset_index(drop=True)
            keys = list(earning)[:-2]
            sums = earning.assign(
                earned_premium=earning["earned_premium"].where(earning["month"] <= month, 0)
            )
            sums = sums.groupby(keys, as_index=False).agg(
                _then=("earned_premium", "sum"), _last=("month", "max")
            )
            sums = premium[keys].merge(sums, how="left")
            premium = premium.assign(
                earned_premium=premium["earned_premium"].mask(sums["_last"] > month, sums["_then"])
            )
            earning = earning if "written_premium" in premium else earning[earning["month"] <= month]
        dated = self.accident_months
        return replace(
            self,
            cells=known(self.cells),
            premium=premium,
            claim_movements=None,
            earning=earning,
            measures={name: known(cells) for name, cells in self.measures.items()},
            ceded=None if self.ceded is None else known(self.ceded),
            claims=None if self.claims is None else self.claims[self.claims["month"] <= month],
            accident_months=None if dated is None else dated[dated["month"] <= month],
            peers=self.peers if self.peers and self.peers.valuation <= month else None,
            rating=self.rating and self.rating.as_of(month),
            portfolio=self.portfolio and self.portfolio.as_of(month),
        )


@dataclass(frozen=True)
class Peers:
    """Other companies' triangles of the same line. They have levels, and may have a grain, of their own."""

    extract: LineExtract
    levels: tuple[str, ...]
    grain: Grain
    valuation: int  # the month of their latest evaluation, at most the study's


@dataclass(frozen=True)
class Reach:
    """How far one line, or one of its files, reaches towards the valuation."""

    extract: str
    line: str
    file: str  # empty for the line as a whole
    through: str  # ISO date of the latest activity or period end, at most the valuation
    quiet_days: int  # the longest silence that its own history makes likely


@dataclass(frozen=True)
class Extracts:
    lines: dict[str, LineExtract]
    reconciliation: pd.DataFrame  # extract, line, item, rows, paid, reported, earned_premium
    notes: tuple[Note, ...] = ()
    # ISO date of the latest activity or period end in each extract, at most the valuation
    claims_through: str | None = None
    premium_through: str | None = None
    # What a file's own totals row says, beside what its rows add up to: file, column, stated, found
    stated_totals: pd.DataFrame | None = None
    reach: tuple[Reach, ...] = ()
    # Signs of a misreading that only the rows show. The code of each is the check that it fails.
    misread: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Validation:
    checks: pd.DataFrame  # check, line, outcome (passed, warning or accepted), detail
    notes: tuple[Note, ...] = ()
