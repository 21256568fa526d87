"""study.xlsx. The arithmetic is live: a changed factor or a priori flows through to the summary.

Each formula is stored with our own figure, so the file reads correctly before any recalculation.
"""

import io
import math
from collections.abc import Sequence
from datetime import datetime, time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_col_to_name
from xlsxwriter.worksheet import Worksheet

from reports_templates.content import StudyContent
from rssm_model.bornhuetter_ferguson import bornhuetter_ferguson
from rssm_model.review.line_result import LineResult
from rssm_model.triangles.experience import latest_position
from schemas.base import BASES, Basis

_AMOUNT, _FACTOR, _RATIO = "#,##0", "0.0000", "0.0%"
_LAST_ROW = 1_048_576


class Formula(NamedTuple):
    text: str  # {name} stands for this row's cell in the column of that name
    value: float


class _PlainWorksheet(Worksheet):
    def _prepare_formula(self, formula: str, expand_future_functions: bool = False) -> str:
        """Skips xlsxwriter's search for newer functions: we use none, and it would triple the time."""
        return formula.removeprefix("=")


class Sheet:
    """A table written row by row. Text is always written as text, whatever it looks like."""

    def __init__(
        self, book: Any, title: str, keys: Sequence[str], columns: dict[str, tuple[str, str]]
    ) -> None:
        self.title, self.last_row = title, 1
        self._sheet = book.add_worksheet(title, _PlainWorksheet)
        self._letters = {name: xl_col_to_name(len(keys) + at) for at, name in enumerate(columns)}
        self._positions = {name: len(keys) + at for at, name in enumerate(columns)}
        self._formats = {name: book.add_format({"num_format": style}) for name, (_, style) in columns.items()}
        look = {
            "bold": True,
            "font_color": "white",
            "bg_color": "#1c2733",
            "text_wrap": True,
            "valign": "vcenter",
        }
        left, right = book.add_format(look), book.add_format(look | {"align": "right"})
        for at, heading in enumerate([*keys, *(heading for heading, _ in columns.values())]):
            self._sheet.write_string(0, at, heading, left if at < len(keys) else right)
        self._sheet.set_row(0, 32)
        self._sheet.set_column(0, len(keys) - 1, 20)
        self._sheet.set_column(len(keys), len(keys) + len(columns), 15)
        self._sheet.freeze_panes(1, len(keys))

    def add(self, keys: Sequence[str], values: dict[str, Any]) -> int:
        """Returns the row's number, as Excel counts."""
        row, self.last_row = self.last_row, self.last_row + 1
        if self.last_row > _LAST_ROW:
            raise OverflowError(f"The sheet {self.title} of study.xlsx would pass Excel's last row.")
        for at, key in enumerate(keys):
            self._sheet.write_string(row, at, key)
        cells: dict[str, str] = {}
        for name, value in values.items():
            at, style = self._positions[name], self._formats[name]
            if isinstance(value, Formula):
                cells = cells or {name: f"{letter}{row + 1}" for name, letter in self._letters.items()}
                self._sheet.write_formula(
                    row, at, "=" + value.text.format_map(cells), style, float(value.value)
                )
            elif not math.isnan(value):
                self._sheet.write_number(row, at, value, style)
        return row + 1

    def cell(self, name: str, row: int) -> str:
        return f"'{self.title}'!{self._letters[name]}{row}"

    def total(self, name: str, first: int, last: int) -> str:
        return f"SUM({self.cell(name, first)}:{self._letters[name]}{last})"

    def remark(self, words: str) -> None:
        self.last_row += 1
        self._sheet.write_string(self.last_row, 0, words)


_SUMMED = {"earned_premium": "Earned premium", "paid": "Paid", "reported": "Reported"}
_RESULTS = {"ultimate": "Ultimate", "ibnr": "IBNR", "unpaid": "Unpaid"}
_SUMMARY = {name: (heading, _AMOUNT) for name, heading in (_SUMMED | _RESULTS).items()} | {
    "loss_ratio": ("Loss ratio", _RATIO),
    "p05": ("Unpaid, 5% (not live)", _AMOUNT),
    "p95": ("Unpaid, 95% (not live)", _AMOUNT),
}
_RESERVES = {name: (heading, _AMOUNT) for name, heading in _SUMMED.items()} | {
    "apriori": ("Model's a priori", _RATIO),
    "loading_paid": ("Weight on paid", _FACTOR),
    "loading_reported": ("Weight on reported", _FACTOR),
    "share": ("Share still to emerge", _FACTOR),
    "excess": ("Excess over the claim cap", _AMOUNT),
    "model": ("Model's ultimate (BF)", _AMOUNT),
    "judgement": ("Judgement", _AMOUNT),
    **{name: (heading, _AMOUNT) for name, heading in _RESULTS.items()},
}
_METHODS = {
    "premium": ("Earned premium", _AMOUNT),
    "latest": ("Latest (within any cap)", _AMOUNT),
    "earned": ("Share of period earned", _FACTOR),
    "cdf": ("CDF", _FACTOR),
    "chain_ladder": ("Chain ladder ultimate", _AMOUNT),
    "apriori": ("RSSM a priori", _RATIO),
    "bf": ("BF ultimate", _AMOUNT),
}


class _Sheets:
    def __init__(self, book: Any, content: StudyContent) -> None:
        levels = ["Line", *content.study.study.segments]
        ages = sorted({int(age) for result in content.results.values() for age in result.experience.ages})
        self.summary = Sheet(book, "Summary", ["Line"], _SUMMARY)
        self.reserves = Sheet(book, "Reserves", [*levels, "Origin"], _RESERVES)
        self.methods, self.triangles, self.factors = {}, {}, {}
        for basis in BASES:
            if any(basis in result.experience.bases for result in content.results.values()):
                name, keys = basis.capitalize(), [*levels, "Origin"]
                self.methods[basis] = Sheet(book, f"{name} methods", keys, _METHODS)
                self.triangles[basis] = Sheet(book, f"{name} triangles", keys, _by_age(ages, _AMOUNT))
                self.factors[basis] = Sheet(
                    book, f"{name} factors", [*levels, "Factor"], _by_age(ages, _FACTOR)
                )


def write_workbook(content: StudyContent, path: Path) -> None:
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties(
            {"title": content.study.study.name, "created": datetime.combine(content.valuation, time())}
        )
        sheets = _Sheets(book, content)
        for (_, totals), result in zip(
            content.review.lines.iterrows(), content.results.values(), strict=True
        ):
            first = sheets.reserves.last_row + 1
            for segment in np.flatnonzero(result.experience.present.any(axis=1)):
                _segment(sheets, result, int(segment))
            _summary_row(
                sheets.summary, result.line, totals, sheets.reserves, first, sheets.reserves.last_row
            )
        if content.review.book is not None:
            _summary_row(
                sheets.summary,
                "Book",
                content.review.book.iloc[0],
                sheets.summary,
                2,
                sheets.summary.last_row,
            )
        remark = f"{content.study.study.name}, valued at {content.valuation}, version {content.version}. "
        sheets.summary.remark(remark + "Amounts are in the extracts' own units.")
        if content.unfinished:
            sheets.summary.remark(
                f"INCOMPLETE: there is no result for {', '.join(content.unfinished)}, and no book total."
            )
    path.write_bytes(buffer.getvalue())


def _by_age(ages: Sequence[int], style: str) -> dict[str, tuple[str, str]]:
    return {f"age{age}": (f"{age} months", style) for age in ages}


def _summary_row(summary: Sheet, name: str, totals: Any, source: Sheet, first: int, last: int) -> None:
    known = [column for column in (_SUMMED | _RESULTS) if not math.isnan(totals[column])]
    row: dict[str, Any] = {
        column: Formula(source.total(column, first, last), totals[column]) for column in known
    }
    if totals["earned_premium"] > 0:
        row["loss_ratio"] = Formula("{ultimate}/{earned_premium}", totals["loss_ratio"])
    summary.add([name], row | {"p05": totals["p05"], "p95": totals["p95"]})


def _segment(sheets: _Sheets, result: LineResult, segment: int) -> None:
    experience, selection = result.experience, result.selection
    booked = {basis: _basis(sheets, result, segment, basis) for basis in experience.bases}
    for origin in np.flatnonzero(experience.present[segment]).tolist():
        at = segment, origin
        ultimate = selection.ultimate[at]
        row: dict[str, Any] = {
            "earned_premium": experience.premium[at],
            "apriori": selection.model_apriori[at],
        }
        for basis, latest in booked.items():
            row[basis] = latest[origin]
            row[f"loading_{basis}"] = selection.loading[basis][at] if basis in selection.loading else 0.0
            row["unpaid" if basis == "paid" else "ibnr"] = Formula(
                f"{{ultimate}}-{{{basis}}}", ultimate - latest[origin].value
            )
        losses = "+".join(f"{{loading_{basis}}}*{{{basis}}}" for basis in booked)
        row |= {
            "share": selection.apriori_share[at],
            "excess": selection.excess[at],
            "model": Formula(
                losses + "+{share}*{apriori}*{earned_premium}+{excess}", selection.model_ultimate[at]
            ),
            "judgement": ultimate - selection.model_ultimate[at],
            "ultimate": Formula("{model}+{judgement}", ultimate),
        }
        sheets.reserves.add(
            [
                result.line,
                *experience.segments[segment],
                experience.calendar.label(experience.origins[origin]),
            ],
            row,
        )


def _basis(sheets: _Sheets, result: LineResult, segment: int, basis: Basis) -> dict[int, Formula]:
    """Writes the segment's factors, triangle and methods. Returns a link to each origin's latest cell."""
    experience, developed = result.experience, result.developed[basis]
    keys, ages = [result.line, *experience.segments[segment]], [f"age{age}" for age in experience.ages]
    factors, triangles = sheets.factors[basis], sheets.triangles[basis]
    ldf_row = factors.add([*keys, "To the next age"], dict(zip(ages, developed.ldf[segment], strict=True)))
    to_ultimate = np.cumprod(developed.ldf[segment, ::-1])[::-1]
    later = [*(f"*{{{age}}}" for age in ages[1:]), ""]
    products = zip(ages, later, to_ultimate, strict=True)
    cdf_row = factors.add(
        [*keys, "To ultimate"],
        {age: Formula(factors.cell(age, ldf_row) + rest, cdf) for age, rest, cdf in products},
    )

    triangle, links = experience.booked[basis][segment], {}
    position = latest_position(triangle)
    for origin in np.flatnonzero(experience.present[segment]).tolist():
        at, age, name = (
            (segment, origin),
            ages[position[origin]],
            experience.calendar.label(experience.origins[origin]),
        )
        row = triangles.add([*keys, name], dict(zip(ages, triangle[origin].tolist(), strict=True)))
        links[origin] = Formula(triangles.cell(age, row), np.nan_to_num(triangle[origin, position[origin]]))
        latest, cdf, premium = developed.latest[at], developed.cdf[at], experience.premium[at]
        apriori = result.fits[basis].apriori[at]
        sheets.methods[basis].add(
            [*keys, name],
            {
                "premium": premium,
                "latest": latest if experience.capped else links[origin],
                "earned": cdf / to_ultimate[position[origin]],
                "cdf": Formula(factors.cell(age, cdf_row) + "*{earned}", cdf),
                "chain_ladder": Formula("{latest}*{cdf}", latest * cdf),
                "apriori": apriori,
                "bf": Formula(
                    "IF({premium}>0,{latest}+{apriori}*{premium}*(1-1/{cdf}),{chain_ladder})",
                    float(bornhuetter_ferguson(latest, cdf, premium, apriori)),
                ),
            },
        )
    return links
