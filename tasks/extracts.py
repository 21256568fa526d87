"""What the ingest and validate stages hand on."""

from dataclasses import dataclass

import pandas as pd

from rssm_model.notes import Note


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


@dataclass(frozen=True)
class Validation:
    checks: pd.DataFrame  # check, line, outcome (passed or warning), detail
    notes: tuple[Note, ...] = ()
