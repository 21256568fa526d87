"""study.xlsx. A changed factor, a priori or weight flows through to the summary, bridge and cash flows."""

from collections.abc import Mapping
from datetime import datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from reports_templates.content import StudyContent
from reports_templates.formats import Formats
from reports_templates.page.columns import step_name
from reports_templates.report import formats_for
from reports_templates.workbook.exhibits import exhibit_sheets
from reports_templates.workbook.indication import indication_sheets
from reports_templates.workbook.live import RESULTS, LiveSheets, amounts_to_date
from reports_templates.workbook.profit import profit_sheets
from reports_templates.workbook.sheet import Numbers, Sheet, as_xlsx
from rssm_model.arrays import divide
from rssm_model.grid.periods import last_day
from rssm_model.movement.movement import bridge

_HOW_TO_READ = (
    "Change a blue figure, on the sheets of factors or on Reserves, and the reserves, this summary, the "
    "bridge and the cash flows follow.",
    "The a priori, the weights and the further tail stay as they are when a factor changes; a new run would "
    "fit them again.",
)


def write_workbook(content: StudyContent, path: Path) -> None:
    units = formats_for(content)
    live = LiveSheets(content, units)
    summary, rows = _summary(content, live, units)
    followers = (_bridge(content, summary, rows), _cash_flows(content, summary, rows))
    sheets = [
        summary,
        live.reserves,
        *live.workings,
        *(each for each in followers if each),
        *indication_sheets(content),
        *profit_sheets(content, units),
        *exhibit_sheets(content),
    ]
    properties = {"title": content.study.study.name, "created": datetime.combine(content.valuation, time())}
    path.write_bytes(as_xlsx(sheets, properties))


def _summary(content: StudyContent, live: LiveSheets, units: Formats) -> tuple[Sheet, dict[str | None, int]]:
    """The sheet, and the row of each line and of the book (None). Each line's workings are written too."""
    summed = amounts_to_date(units) | RESULTS
    columns = (
        {"line": ("Line", "text")}
        | summed
        | {
            "loss_ratio": (units.ratio_name, "number" if units.by_exposure else "ratio"),
            "p05": ("Unpaid, 5% (not live)", "amount"),
            "p95": ("Unpaid, 95% (not live)", "amount"),
            "published": ("Ultimate as published", "amount"),
        }
    )
    if content.study.study.origin_basis == "underwriting":
        columns["unexpired"] = ("Unexpired (not live)", "amount")
    sheet, rows = Sheet("Summary", columns), {}

    def add(name: str, totals: Any, source: Sheet, first: int, last: int, priced: bool) -> int:
        cells = {key: totals.get(key, np.nan) for key in ("p05", "p95", "unexpired")}
        cells |= {
            key: Numbers(totals[key], source.total(key, first, last), where=last >= first) for key in summed
        }
        if priced:
            cells["loss_ratio"] = Numbers(totals["loss_ratio"], "{ultimate}/{earned_premium}")
        return int(sheet.add(1, cells | {"line": name, "published": totals["ultimate"]})[0])

    for totals, result in zip(content.review.lines.to_dict("records"), content.results.values(), strict=True):
        first = live.reserves.last_row + 1
        live.add(result)
        rows[result.line] = add(result.line, totals, live.reserves, first, live.reserves.last_row, True)
    by_line: dict[str | None, int] = dict(rows.items())
    if content.review.book is not None:
        priced = all(result.experience.has_premium for result in content.results.values())
        by_line[None] = add("Book", content.review.book.iloc[0], sheet, 2, sheet.last_row, priced)
    sheet.remark(
        f"{content.study.study.name}, valued at {content.valuation}, version {content.version}. "
        "Amounts are in the extracts' own units."
    )
    if content.unfinished:
        sheet.remark(
            f"INCOMPLETE: there is no result for {', '.join(content.unfinished)}, and no book total."
        )
    for words in _HOW_TO_READ:
        sheet.remark(words)
    return sheet, by_line


def _bridge(content: StudyContent, summary: Sheet, rows: Mapping[str | None, int]) -> Sheet | None:
    """Whatever is changed in the workbook makes a step of its own, so the bridge always adds up."""
    review = content.review
    moved: dict[str | None, pd.DataFrame] = dict(review.movements.items())
    if review.whole_movement:
        moved[None] = pd.concat(review.movements.values(), ignore_index=True)
    bridges = {line: bridge(each) for line, each in moved.items()}
    if not bridges:
        return None
    *steps, closing = max((each["step"].tolist() for each in bridges.values()), key=len)
    columns = {"line": ("Line", "text"), "of": ("Bridge", "text")} | {
        step: (step_name(step), "amount") for step in steps
    }
    sheet = Sheet(
        "Bridge",
        columns | {"edits": ("Changes in this workbook", "amount"), closing: (step_name(closing), "amount")},
    )
    for measure in ("unpaid", "ultimate"):
        for line, table in bridges.items():
            if table[measure].notna().all():
                cells = dict(zip(table["step"], table[measure], strict=True))
                if line in rows:
                    cells[closing] = Numbers(cells[closing], f"{summary.column(measure)}{rows[line]}")
                cells["edits"] = Numbers(0.0, f"{{{closing}}}-SUM({{{steps[0]}}}:{{{steps[-1]}}})")
                sheet.add(1, cells | {"line": line or "Book", "of": measure.capitalize()})
    return sheet


def _cash_flows(content: StudyContent, summary: Sheet, rows: Mapping[str | None, int]) -> Sheet | None:
    columns = {
        "line": ("Line", "text"),
        "end": ("Period ending", "text"),
        "share": ("Share of the line's unpaid", "input_ratio"),
        "payment": ("Payment", "amount"),
        "factor": ("Discount factor", "input_factor"),
        "discounted": ("Discounted", "amount"),
    }
    sheet = Sheet("Cash flows", columns)
    for line, result in content.results.items():
        flows = result.cash_flows
        if flows is None or flows.by_origin is None or flows.ends is None or flows.factors is None:
            continue
        payments = flows.by_origin.sum(axis=(0, 1))
        due, unpaid = payments != 0, payments.sum()
        # Where payments and recoveries cancel there is nothing to take shares of, and the amounts stand.
        share = divide(
            payments * np.sign(unpaid), np.abs(unpaid) * (abs(unpaid) > 1e-9 * np.abs(payments).sum()), np.nan
        )
        cells = {
            "line": line,
            "end": [last_day(month).isoformat() for month in flows.ends[due]],
            "share": share[due],
            "payment": Numbers(
                payments[due],
                f"{{share}}*{summary.column('unpaid')}{rows[line]}",
                where=~np.isnan(share[due]),
            ),
            "factor": flows.factors[due],
            "discounted": Numbers((payments * flows.factors)[due], "{payment}*{factor}"),
        }
        sheet.add(int(due.sum()), cells)
    return sheet if sheet.last_row > 1 else None
