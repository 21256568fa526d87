"""All that was found in one line's experience."""

from dataclasses import dataclass, field

import pandas as pd

from rssm_model.notes import Note


@dataclass(frozen=True)
class LineAnalysis:
    """A table is empty where the line has nothing to show in it."""

    slices: pd.DataFrame = field(default_factory=pd.DataFrame)  # slices.csv
    # For each `by`, `level` and `year`: `premium` at today's rates, and `observed` and `fitted` loss ratios.
    slice_years: pd.DataFrame = field(default_factory=pd.DataFrame)
    findings: pd.DataFrame = field(default_factory=pd.DataFrame)  # findings.csv, the most money first
    # For each `finding` (its row) and `period`: `observed` and `fitted`, over what was expected without it.
    finding_periods: pd.DataFrame = field(default_factory=pd.DataFrame)
    # For each `finding`, its largest claims since: `claim_id`, `accident_month` and `amount`.
    finding_claims: pd.DataFrame = field(default_factory=pd.DataFrame)
    drivers: pd.DataFrame = field(default_factory=pd.DataFrame)  # drivers.csv
    notes: tuple[Note, ...] = ()
