"""The business checks on both extracts. Each stops the run or becomes a warning, as `[checks]` says."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar, last_day, month_of
from rssm_model.notes import Note
from schemas.base import BASES
from schemas.checks import CheckSettings, LedgerTotals
from schemas.contracts import check_line_extract
from schemas.expectations import unexpected_rows
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.extracts import IN_STUDY, READ, Extracts, LineExtract, Validation
from tasks.ingest.findings import counted, some

Fact = dict[str, Any]  # line, what to say if it fails, and the numbers that its suite expects
BOOK = ""
_AMOUNTS = ("paid", "reported", "earned_premium")
# How a pass and a failure are introduced.
_WORDS = {
    "control_totals": ("Rows and amounts reconcile", "Control totals do not agree"),
    "totals_row": (
        "The totals row agrees with the rows",
        "A totals row does not agree with the rows above it",
    ),
    "loss_ratios": (
        "Loss ratios to date are plausible",
        "Implausible loss ratios to date (are the units alike?)",
    ),
    "claims_without_premium": ("Every origin with claims has premium", "Claims without positive premium"),
    "period_gaps": ("No period is missing", "Gaps in the periods"),
    "reaches_valuation": ("The extracts reach the valuation", "The data stops short of the valuation"),
}


@dataclass(frozen=True)
class _Line:
    name: str
    extract: LineExtract
    checks: CheckSettings
    levels: list[str]
    calendar: Calendar
    valuation: int
    origins: pd.DataFrame  # the levels, origin, the latest paid, reported and _losses, earned_premium

    def names(self, rows: pd.DataFrame) -> list[str]:
        columns = [rows[level] for level in self.levels if level in rows]
        columns += [rows["origin"].map(self.calendar.label)] if "origin" in rows else []
        return [" / ".join(parts) for parts in zip(*columns, strict=True)]


def validate(extracts: Extracts, study: Study, valuation: date) -> Validation:
    lines = [_line(name, extract, study, valuation) for name, extract in extracts.lines.items()]
    facts = {
        "control_totals": [*_reconciled(extracts.reconciliation), *_against_ledger(lines, study)],
        "totals_row": list(_totals_rows(extracts, study.checks)),
        "loss_ratios": [fact for line in lines for fact in _loss_ratios(line)],
        "claims_without_premium": [fact for line in lines for fact in _premium_behind_claims(line)],
        "period_gaps": [fact for line in lines for fact in _gaps(line, study)],
        "reaches_valuation": list(_reach(extracts, lines, study, valuation)),
    }
    tables = {check: pd.DataFrame(found) for check, found in facts.items() if found}
    settings = {line.name: line.checks for line in lines}
    results, notes, problems = [], [], []
    for check, failed in unexpected_rows(tables).items():
        passed, opening = _WORDS[check]
        failures = tables[check].iloc[failed]
        for name in tables[check]["line"].unique():
            says = failures.loc[failures["line"] == name, "says"].tolist()
            detail = f"{opening}: {'; '.join(says[:5])}{f'; and {len(says) - 5:,} more' if says[5:] else ''}."
            results.append((check, name, "warning" if says else "passed", detail if says else f"{passed}."))
            if says and getattr(settings.get(name, study.checks), check) == "stop":
                problems.append(
                    f"{f'Line {name!r}: ' if name else ''}{detail} Correct the extract, or go on with "
                    f'{check} = "warn" under [checks].'
                )
            elif says:
                notes.append(Note(check, detail, "warning", name or None))
    if problems:
        raise Refusal(problems)
    return Validation(pd.DataFrame(results, columns=["check", "line", "outcome", "detail"]), tuple(notes))


def _line(name: str, extract: LineExtract, study: Study, valuation: date) -> _Line:
    levels = list(study.study.segments)
    check_line_extract(name, extract.cells, extract.premium, levels)
    keys, bases = [*levels, "origin"], [basis for basis in BASES if basis in extract.cells]
    latest = extract.cells.groupby(keys, as_index=False)[bases].last()
    origins = latest.merge(extract.premium, on=keys, how="outer")
    origins["_losses"] = origins[bases[-1]].fillna(origins[bases[0]])
    calendar = Calendar.of(study.study)
    return _Line(name, extract, study.for_line(name).checks, levels, calendar, month_of(valuation), origins)


def _agreement(line: str, says: str, found: float, expected: float, allowed: float) -> Fact:
    says = says.format(found=f"{found:,.2f}", expected=f"{expected:,.2f}")
    return {"line": line, "says": says, "difference": abs(found - expected), "allowed": allowed}


def _reconciled(reconciliation: pd.DataFrame) -> Iterator[Fact]:
    """What was read, less what was set aside, is what the study holds."""
    for (extract, line), account in reconciliation.groupby(["extract", "line"], sort=False):
        items = account.set_index("item")[["rows", *_AMOUNTS]].dropna(axis=1, how="all").fillna(0)
        for name, column in items.items():
            expected = column[READ] - column.drop([READ, IN_STUDY]).sum()
            says = f"{name} of the {extract} extract is {{found}} in the study and {{expected}} in the file"
            yield _agreement(line, says, column[IN_STUDY], expected, 0.005 + 1e-12 * column.abs().sum())


def _against_ledger(lines: list[_Line], study: Study) -> Iterator[Fact]:
    """A ledger at the top of the study file is the whole book's; under `[lines.NAME]`, that line's."""

    def compare(name: str, ledger: LedgerTotals, parts: list[_Line], tolerance: float) -> Iterator[Fact]:
        for amount, expected in ledger.model_dump(exclude_none=True).items():
            found = sum(part.origins[amount].sum() for part in parts if amount in part.origins)
            says = f"{amount} is {{found}} in the study and {{expected}} in the ledger"
            yield _agreement(name, says, found, expected, 0.005 + tolerance * abs(expected))

    yield from compare(BOOK, study.checks.ledger, lines, study.checks.tolerance)
    for line in lines:
        if "ledger" in study.lines.get(line.name, {}).get("checks", {}):
            yield from compare(line.name, line.checks.ledger, [line], line.checks.tolerance)


def _totals_rows(extracts: Extracts, checks: CheckSettings) -> Iterator[Fact]:
    if extracts.stated_totals is not None:
        for file, column, stated, found in extracts.stated_totals.itertuples(index=False):
            fact = _agreement(
                BOOK,
                "adds up to {found}, not {expected}",
                found,
                stated,
                0.5 + checks.tolerance * abs(stated),
            )
            yield fact | {"says": f"{file}, column {column!r} {fact['says']}"}


def _loss_ratios(line: _Line) -> Iterator[Fact]:
    """The whole line within both bounds; its origins and segments, which may be young, from zero up."""
    known = line.origins[(line.origins["earned_premium"] > 0)].fillna({"_losses": 0.0})
    if known.empty:
        return
    amounts, low = ["_losses", "earned_premium"], line.checks.min_loss_ratio
    sums = [("the whole line", known["_losses"].sum(), known["earned_premium"].sum(), low)]
    for keys in filter(None, (["origin"], line.levels)):
        table = known.groupby(keys, as_index=False)[amounts].sum()
        rows = zip(line.names(table), table["_losses"], table["earned_premium"], strict=True)
        sums += [(*row, min(low, 0.0)) for row in rows]
    for name, losses, premium, lowest in sums:
        ratio = losses / premium
        bounds = {"lowest": lowest, "highest": line.checks.max_loss_ratio}
        yield {"line": line.name, "says": f"{name} at {ratio:,.1%}", "loss_ratio": ratio} | bounds


def _premium_behind_claims(line: _Line) -> Iterator[Fact]:
    bases = [basis for basis in BASES if basis in line.origins]
    claimed = line.origins[(line.origins[bases].fillna(0.0) != 0).any(axis=1)].fillna({"earned_premium": 0.0})
    for name, losses, premium in zip(
        line.names(claimed), claimed["_losses"], claimed["earned_premium"], strict=True
    ):
        says = f"{name} has losses of {losses:,.0f} and premium of {premium:,.0f}"
        yield {"line": line.name, "says": says, "earned_premium": premium}


def _gaps(line: _Line, study: Study) -> Iterator[Fact]:
    cells, premium, calendar = line.extract.cells, line.extract.premium, line.calendar
    cells = cells.dropna(subset=[basis for basis in BASES if basis in cells], how="all")

    def fact(what: str, missing: list[str]) -> Fact:
        return {"line": line.name, "says": f"{what} {some(missing)}", "missing": len(missing)}

    everything = calendar.origins(line.origins["origin"].min(), line.origins["origin"].max())
    for what, table in (("no premium for", premium), ("no claims for", cells)):
        absent = np.setdiff1d(everything, table["origin"])
        # The newest origins may well have no claim yet.
        absent = absent[absent < table["origin"].max()] if table is cells and len(cells) else absent
        yield fact(what, [calendar.label(origin) for origin in absent])
    if line.levels:
        spans = premium.groupby(line.levels, as_index=False)["origin"].agg(
            _min="min", _max="max", _size="size"
        )
        holed = spans[(spans["_max"] - spans["_min"]) // calendar.step + 1 > spans["_size"]]
        yield fact("premium skips a period in", line.names(holed))
    if study.claims.layout != "transactions" and len(cells):
        evaluated = cells["origin"] + cells["age"] - 1
        diagonals = np.setdiff1d(
            np.arange(line.valuation, cells["origin"].min() - 1, -calendar.step), evaluated
        )
        yield fact("no evaluation at", [str(last_day(month)) for month in diagonals])
        seen = cells.assign(age=np.searchsorted(np.unique(evaluated), evaluated))
        spans = seen.groupby([*line.levels, "origin"], as_index=False)["age"].agg(
            _min="min", _max="max", _size="size"
        )
        yield fact(
            "cells are absent within", line.names(spans[spans["_max"] - spans["_min"] >= spans["_size"]])
        )


def _reach(extracts: Extracts, lines: list[_Line], study: Study, valuation: date) -> Iterator[Fact]:
    for extract, through in (("claims", extracts.claims_through), ("premium", extracts.premium_through)):
        if through:
            short = (valuation - date.fromisoformat(through)).days
            says = f"the {extract} extract ends at {through}, {counted(short, 'day')} before it"
            yield {"line": BOOK, "says": says, "days_short": short, "allowed": study.checks.max_days_short}
    for line in lines if study.claims.layout in ("triangle", "wide") else ():
        latest = line.extract.cells.groupby([*line.levels, "origin"], as_index=False)["age"].max()
        # A triangle that ends at some age leaves its old origins behind, and that is no fault.
        latest = (
            latest[latest["age"] < latest["age"].max()]
            if (latest["origin"] + latest["age"] > line.valuation).any()
            else latest
        )
        for name, month in zip(line.names(latest), latest["origin"] + latest["age"] - 1, strict=True):
            short = (valuation - last_day(month)).days
            says = f"{name} was last evaluated at {last_day(month)}"
            yield {
                "line": line.name,
                "says": says,
                "days_short": short,
                "allowed": line.checks.max_days_short,
            }
