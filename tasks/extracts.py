"""What the ingest and validate stages hand on."""

from dataclasses import dataclass

import pandas as pd

from rssm_model.notes import Note

# The first and last item of each line's reconciliation. The items between them are what was set
# aside, so the first less those equals the last. Rows that belong to no line have the line "".
READ, IN_STUDY = "read", "in the study"


@dataclass(frozen=True)
class LineExtract:
    """One line's rows, sorted, holding nothing later than the valuation and nothing of other lines."""

    cells: pd.DataFrame  # as `build_experience` takes them
    premium: pd.DataFrame
    # Where there are claim ids, the claims that moved most in the last 3, 6, 9 and 12 months: months,
    # claim_id, the levels, origin, paid_movement, reported_movement, paid, reported
    claim_movements: pd.DataFrame | None = None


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


@dataclass(frozen=True)
class Validation:
    checks: pd.DataFrame  # check, line, outcome (passed or warning), detail
    notes: tuple[Note, ...] = ()
