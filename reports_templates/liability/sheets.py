"""The workbook's sheets for the whole liability."""

import pandas as pd

from reports_templates.content import StudyContent

# Each sheet and its table. Where there are `line_` and `book_` tables, the book's rows come last.
_SHEETS = {
    "Net": "net",
    "Treaties": "treaties",
    "Net cash flows": "net_cash_flows",
    "Net ranges": "net_ranges",
    "Net profitability": "net_profitability",
    "By measure": "measures",
    "Large losses": "large_losses",
    "Ranges by kind": "part_ranges",
    "Large claims": "large_claims",
    "Unallocated expense": "unallocated",
    "Booked": "booked",
    "Risk adjustment": "risk_adjustment",
    "One-year risk": "one_year_risk",
    "Bridge by part": "movement_by_part",
    "Discount bridge": "discount_movement",
}
_WITH_ANY_OTHER = {"Counts": "counts", "Ultimate history": "ultimate_history"}
BOOK = "Book"


def liability_sheets(content: StudyContent) -> dict[str, pd.DataFrame]:
    """Each sheet's rows, by the sheet's name."""

    def found(sheets: dict[str, str]) -> dict[str, pd.DataFrame]:
        return {sheet: rows for sheet, name in sheets.items() if len(rows := rows_of(content, name))}

    sheets = found(_SHEETS)
    whole = found({"Whole liability": "liability"})
    if sheets or any(rows["discount"].any() for rows in whole.values()):
        return whole | sheets | found(_WITH_ANY_OTHER)
    return {}


def rows_of(content: StudyContent, name: str) -> pd.DataFrame:
    """A table of the liability at whichever level it has; with one line, the book's row would repeat it."""
    tables = content.review.liability.tables
    parts = [tables[each] for each in (name, f"line_{name}") if each in tables]
    if f"book_{name}" in tables and (len(content.results) > 1 or not parts):
        parts.append(tables[f"book_{name}"].assign(line=BOOK))
    rows = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame({"line": []})
    return rows[["line", *rows.columns.drop("line")]]
