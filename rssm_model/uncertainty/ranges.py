"""The spread of a line's unpaid amount."""

from dataclasses import dataclass, field

import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.notes import Note


@dataclass(frozen=True)
class Ranges:
    # segment_index (-1: the line), method (selected, mack, odp_bootstrap), basis, mean,
    # standard_error, and the percentiles p05, p10, p25, p50, p75, p90, p95, p99 of unpaid
    summary: pd.DataFrame
    draws: Floats  # (N,) the line's selected unpaid, for adding lines into a book
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    # (1 + S,) the standard error of next year's loss ratio, as a share of its forecast: the line's first
    forecast_error: Floats | None = None
    by_kind: pd.DataFrame | None = None  # where losses are set apart or capped: `kind`, `mean` and the rest
