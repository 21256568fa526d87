"""All that pricing found, for a line and for the book."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags
from rssm_model.notes import Note
from rssm_model.pricing.costs import Costs
from rssm_model.pricing.trends import Trend


@dataclass(frozen=True)
class LineAnalysis:
    """All that was found in one line's experience. A table is empty where there is nothing to show."""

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


@dataclass(frozen=True)
class Workings:
    """What the exhibit needs beside the tables. Dates are ISO text."""

    effective_date: str
    months_in_force: int
    policy_months: int
    loss_trend: Trend
    premium_trend: Trend
    future_from: str
    # The line's ordinary loss ratio = Σ weight × experience_ratio × (1 + outlier_load) × model_factor
    outlier_load: float
    model_factor: float
    # The textbook's two changes before credibility; with exposures alone, each is a rate less 1
    own_change: float
    complement: float
    year_end: int  # the month in which each of the years closes
    points: pd.DataFrame  # as in `Trends`


@dataclass(frozen=True)
class LinePricing:
    """In each table by segment, the first row is the whole line's, and has the `segment_index` -1."""

    profitability: pd.DataFrame  # the twelve months after the valuation
    indication: pd.DataFrame  # the policies that will pay the new rates
    costs: Costs
    loss_trend: float  # a year, in the past
    premium_trend: float
    closed: Flags  # (S,) no longer written, and so no part of the line's figures
    told_apart: bool  # there is a rate history or exposure, which tells rates from costs
    steps: pd.DataFrame  # the exhibit's years; empty without premium, as `trends` is
    trends: pd.DataFrame
    workings: Workings | None = None  # None without premium
    headline: tuple[str, ...] = ()  # what the first screen must say of the figures
    notes: tuple[Note, ...] = ()

    @property
    def rate_need(self) -> float:
        """The line's selected change, or else its indicated one. NaN without expenses."""
        selected, indicated = self.indication.loc[0, ["selected_change", "indicated_change"]]
        return float(indicated if np.isnan(selected) else selected)


@dataclass(frozen=True)
class Pricing:
    lines: dict[str, LinePricing] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by name, with their keys written out
    notes: tuple[Note, ...] = ()  # of every line, each with its `line`
    analyses: dict[str, LineAnalysis] = field(default_factory=dict)  # slices, findings and drivers
