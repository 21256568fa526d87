"""How far a claims extract reaches, whatever the valuation."""

from datetime import date
from pathlib import Path

import numpy as np

from rssm_model.grid.periods import Calendar, last_day
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.ingest.findings import Findings
from tasks.ingest.layouts.line_work import months
from tasks.ingest.layouts.panel import last_period
from tasks.ingest.layouts.reading import attributes_of, claims_sources
from tasks.ingest.layouts.triangle import last_evaluation
from tasks.ingest.values.headers import Layout
from tasks.ingest.values.rows import read_rows

_LONGEST_SILENCE = 2 * 366  # days; the few rows that follow a longer one have mistyped years


def last_claims_date(study: Study, folder: Path, files_of: date) -> date:
    findings, calendar = Findings(), Calendar.of(study.study)
    first, *others = claims_sources(study).values()
    layout = Layout(first, study.study.segments, tuple(others), attributes=attributes_of(study))
    if (rows := read_rows(layout, folder, calendar, files_of, findings)) is None:
        raise Refusal(findings.problems)
    if first.layout == "transactions":
        return date.fromordinal(_last_likely_day(rows.frame["transaction_date"].to_numpy()))
    if first.layout == "panel":
        return last_period(rows, calendar, findings)
    if first.layout == "snapshots":
        return last_day(int(months(_last_likely_day(rows.frame["evaluation_date"].to_numpy()))))
    return last_evaluation(rows, calendar, files_of, findings)


def _last_likely_day(days: np.ndarray) -> int:
    latest = np.unique(days[days >= np.quantile(days, 0.98, method="lower")])
    leaps = np.flatnonzero(np.diff(latest) > _LONGEST_SILENCE)
    return int(latest[leaps[0] if len(leaps) else -1])
