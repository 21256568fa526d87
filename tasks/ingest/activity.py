"""How far a claims extract reaches, whatever the valuation."""

from datetime import date
from pathlib import Path

from rssm_model.grid.periods import Calendar, last_day
from schemas.base import BASES
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.ingest.findings import Findings
from tasks.ingest.layouts.evaluations import with_periods
from tasks.ingest.layouts.line_work import LineWork, months
from tasks.ingest.layouts.triangle import as_long
from tasks.ingest.values.headers import Layout
from tasks.ingest.values.rows import read_rows


def last_claims_date(study: Study, folder: Path, files_of: date) -> date:
    findings, calendar = Findings(), Calendar.of(study.study)
    rows = read_rows(Layout(study.claims, study.study.segments), folder, calendar, files_of, findings)
    if rows is None:
        raise Refusal(findings.problems)
    if study.claims.layout == "transactions":
        return date.fromordinal(int(rows.frame["transaction_date"].max()))
    if study.claims.layout == "snapshots":
        return last_day(int(months(rows.frame["evaluation_date"].max())))
    cells = as_long(rows, calendar, findings)
    cells = cells.dropna(subset=[basis for basis in BASES if basis in cells], how="all")
    if cells.empty:
        raise Refusal(f"{rows.files[0].table.name} has no amounts.")
    ends = (
        with_periods(own, LineWork(str(line), rows, calendar, files_of, findings))["_month"].max()
        for line, own in cells.groupby("line", observed=True)
    )
    return last_day(max(ends))
