"""The sheets on where the book makes and loses money."""

from collections.abc import Iterator

from reports_templates.content import StudyContent
from reports_templates.formats import Formats, label
from reports_templates.workbook.sheet import Numbers, Sheet

_TEXT = ("line", "by", "level", "since", "cause", "year", "driver", "period")
_SHEETS = {
    "Slices": (
        "slices",
        "line by level annual_premium exposure claims observed_loss_ratio forecast_loss_ratio forecast_p05 "
        "forecast_p95 relativity combined_ratio underwriting_result indicated_change booked_losses",
    ),
    "Findings": ("findings", "line by level since cause change at_stake"),
    "Drivers": ("drivers", "line year driver points earlier_loss_ratio loss_ratio"),
    "Calendar result": (
        "calendar_result",
        "line period earned_premium current_origins earlier_origins expenses underwriting_result "
        "combined_ratio",
    ),
}
_HEADINGS = {
    "by": "Attribute",
    "claims": "Claims, all years",
    "booked_losses": "Losses to date, all years",
    "forecast_p05": "Forecast, 5%",
    "forecast_p95": "Forecast, 95%",
    "at_stake": "At stake, a year",
}
_FORMULAS = {
    ("slices", "underwriting_result"): "{annual_premium}*(1-{combined_ratio})",
    (
        "calendar_result",
        "underwriting_result",
    ): "{earned_premium}-{current_origins}-{earlier_origins}-{expenses}",
}


def profit_sheets(content: StudyContent, units: Formats) -> Iterator[Sheet]:
    def style(name: str) -> str:
        if name.endswith(("loss_ratio", "p05", "p95", "points")):
            return "number" if units.by_exposure else "ratio"
        if name in ("combined_ratio", "change", "indicated_change"):
            return "ratio"
        return "text" if name in _TEXT else "number" if name == "relativity" else "amount"

    for title, (table, names) in _SHEETS.items():
        rows = content.pricing.tables.get(table)
        if rows is None or rows.empty:
            continue
        columns = {name: (_HEADINGS.get(name) or label(name), style(name)) for name in names.split()}
        cells = {
            name: list(rows[name].astype(str))
            if name in _TEXT
            else Numbers(rows[name].to_numpy(float), _FORMULAS.get((table, name), ""))
            for name in columns
        }
        if "still_written" in rows:
            columns["written"] = ("Still written", "text")
            cells["written"] = ["yes" if each else "no" for each in rows["still_written"]]
        sheet = Sheet(title, columns)
        sheet.add(len(rows), cells)
        yield sheet
