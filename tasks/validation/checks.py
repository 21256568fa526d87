"""The business checks on both extracts. Each stops the run or becomes a warning, as `[checks]` says."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar, last_day, month_of
from rssm_model.notes import Note
from schemas.base import BASES
from schemas.checks import CheckSettings, LedgerTotals
from schemas.contracts import check_line_extract
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.booked import booked_notes
from tasks.extracts import IN_STUDY, READ, Extracts, LineExtract, Validation
from tasks.future import future_valuation
from tasks.ingest.accepting import accepted
from tasks.ingest.findings import some
from tasks.validation.freshness import lateness, reaches
from tasks.validation.meaning import misreadings
from tasks.validation.suites import run_suites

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
    "reported_below_paid": ("Reported is not far below paid", "Reported is far below paid"),
    "increments": ("Amounts to date do not look like increments", "Amounts to date look like increments"),
    "amounts_to_date": ("Movements do not look like amounts to date", "Movements look like amounts to date"),
    "paid_plus_case": ("Paid plus case is reported", "Paid plus case is not reported"),
}


class _Result(NamedTuple):
    """One thing that a check looked at."""

    line: str
    fault: str  # empty if it passed
    advice: str = ""
    amount: float | None = None  # the losses at stake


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
        columns = [rows[level].tolist() for level in self.levels if level in rows]
        columns += [map(self.calendar.label, rows["origin"])] if "origin" in rows else []
        return [" / ".join(parts) for parts in zip(*columns, strict=True)]

    def own(self, table: pd.DataFrame) -> pd.DataFrame:
        """Without the "and prior" row, which need not have premium or a whole history."""
        prior = self.extract.prior_origin
        return table if prior is None else table[table["origin"] > prior]


def validate(extracts: Extracts, study: Study, valuation: date, folder: Path | None = None) -> Validation:
    """Run every check, and raise a `Refusal` for those that stop the run.

    `folder` holds the study file; the paths of the company's own suites are relative to it.
    """
    lines = [_line(name, extract, study, valuation) for name, extract in extracts.lines.items()]
    priced = lines if study.premium or any(len(line.extract.premium) for line in lines) else []
    found = {
        "control_totals": [*_reconciled(extracts.reconciliation), *_against_ledger(lines, study)],
        "totals_row": list(_totals_rows(extracts, study.checks)),
        "loss_ratios": [result for line in priced for result in _loss_ratios(line)],
        "claims_without_premium": [result for line in priced for result in _premium_behind_claims(line)],
        "period_gaps": [result for line in lines for result in _gaps(line, study)],
        "reaches_valuation": list(_reach(extracts, lines, study, valuation)),
        **_meaning(extracts, lines, study),
    }
    settings = {line.name: line.checks for line in lines}
    rows, notes, problems = [], [], []
    for check, results in found.items():
        for name in dict.fromkeys(result.line for result in results):
            failures = [result for result in results if result.line == name and result.fault]
            if not failures:
                rows.append((check, name, "passed", f"{_WORDS[check][0]}."))
                continue
            detail = _described(check, failures)
            if accepted(check, name, study):
                rows.append((check, name, "accepted", detail))
                notes.append(
                    Note(f"settled_{check}", f"{detail} Accepted in the study file.", "info", name or None)
                )
            elif getattr(settings.get(name, study.checks), check) == "stop":
                problems.append(
                    f"{f'Line {name!r}: ' if name else ''}{detail} Correct the extract, or go on with "
                    f'{check} = "warn" under [checks].'
                )
            else:
                rows.append((check, name, "warning", detail))
                at_stake = max((abs(each.amount) for each in failures if each.amount), default=None)
                notes.append(Note(check, detail, "warning", name or None, at_stake))
    if early := future_valuation(valuation):
        notes.append(Note("future_valuation", early))
    for suite, name, passed, detail in run_suites(study, folder or Path(), valuation):
        rows.append((name, BOOK, "passed" if passed else "warning", detail))
        if not passed and suite.action == "stop":
            problems.append(f'{detail} Correct the extract, or give the suite action = "warn".')
        elif not passed:
            notes.append(Note("own_suite", detail))
    if problems:
        raise Refusal(problems)
    notes += booked_notes(study, folder or Path(), valuation)
    return Validation(pd.DataFrame(rows, columns=["check", "line", "outcome", "detail"]), tuple(notes))


def _described(check: str, failures: list[_Result]) -> str:
    largest_first = sorted(failures, key=lambda failure: -abs(failure.amount or 0))
    faults = list(dict.fromkeys(failure.fault for failure in largest_first))
    more = f"; and {len(faults) - 5:,} more" if faults[5:] else ""
    return f"{_WORDS[check][1]}: {'; '.join(faults[:5])}{more}. {failures[0].advice}".strip()


def _line(name: str, extract: LineExtract, study: Study, valuation: date) -> _Line:
    levels = list(study.study.segments)
    check_line_extract(name, extract.cells, extract.premium, levels)
    keys, bases = [*levels, "origin"], [basis for basis in BASES if basis in extract.cells]
    latest = extract.cells.groupby(keys, as_index=False)[bases].last()
    origins = latest.merge(extract.premium, on=keys, how="outer")
    origins["_losses"] = origins[bases[-1]].fillna(origins[bases[0]])
    calendar = Calendar.of(study.study)
    return _Line(name, extract, study.for_line(name).checks, levels, calendar, month_of(valuation), origins)


def _agreement(line: str, fault: str, found: float, expected: float, allowed: float) -> _Result:
    """`fault` has places for `found` and `expected`, and no text of the user's."""
    if abs(found - expected) <= allowed:
        return _Result(line, "")
    return _Result(
        line, fault.format(found=f"{found:,.2f}", expected=f"{expected:,.2f}"), "", found - expected
    )


def _reconciled(reconciliation: pd.DataFrame) -> Iterator[_Result]:
    """What was read, less what was set aside, is what the study holds."""
    for (extract, line), account in reconciliation.groupby(["extract", "line"], sort=False):
        item = account["item"].to_numpy()
        for name in ("rows", *_AMOUNTS):
            column = np.nan_to_num(account[name].to_numpy(float))
            kept = column[item == IN_STUDY].sum()
            expected = column[item == READ].sum() - column[(item != READ) & (item != IN_STUDY)].sum()
            fault = f"{name} of the {extract} extract is {{found}} in the study and {{expected}} in the file"
            yield _agreement(line, fault, kept, expected, 0.005 + 1e-12 * np.abs(column).sum())


def _against_ledger(lines: list[_Line], study: Study) -> Iterator[_Result]:
    """A ledger at the top of the study file is the whole book's; under `[lines.NAME]`, that line's."""

    def compare(name: str, ledger: LedgerTotals, parts: list[_Line], tolerance: float) -> Iterator[_Result]:
        for amount, expected in ledger.model_dump(exclude_none=True).items():
            found = sum(part.origins[amount].sum() for part in parts if amount in part.origins)
            fault = f"{amount} is {{found}} in the study and {{expected}} in the ledger"
            yield _agreement(name, fault, found, expected, 0.005 + tolerance * abs(expected))

    yield from compare(BOOK, study.checks.ledger, lines, study.checks.tolerance)
    for line in lines:
        if "ledger" in study.lines.get(line.name, {}).get("checks", {}):
            yield from compare(line.name, line.checks.ledger, [line], line.checks.tolerance)


def _totals_rows(extracts: Extracts, checks: CheckSettings) -> Iterator[_Result]:
    if extracts.stated_totals is not None:
        for file, column, stated, found in extracts.stated_totals.itertuples(index=False):
            allowed = 0.5 + checks.tolerance * abs(stated)
            result = _agreement(BOOK, "adds up to {found}, not {expected}", found, stated, allowed)
            yield result._replace(fault=result.fault and f"{file}, column {column!r} {result.fault}")


def _loss_ratios(line: _Line) -> Iterator[_Result]:
    """The whole line within both bounds; its origins and segments, which may be young, from zero up."""
    known = line.own(line.origins)
    known = known[(known["earned_premium"] > 0) & (known["origin"] >= (line.extract.history_from or 0))]
    if known.empty or line.extract.premium_kind == "exposure":
        return
    known, amounts = known.fillna({"_losses": 0.0}), ["_losses", "earned_premium"]
    if not known["_losses"].any() and line.checks.min_loss_ratio > 0:
        advice = "If its claims are under another name, spell the two alike."
        yield _Result(line.name, "the line has premium and no losses", advice)
        return
    if (known["_losses"] <= 0).all():  # a line of recoveries
        known["_losses"] *= -1
    low, high = line.checks.min_loss_ratio, line.checks.max_loss_ratio
    tables = [(known[amounts].sum().to_frame().T, low)]
    for keys in filter(None, (["origin"], line.levels)):
        tables.append((known.groupby(keys, as_index=False)[amounts].sum(), min(low, 0.0)))
    yield _Result(line.name, "")
    for table, lowest in tables:
        ratios = table["_losses"] / table["earned_premium"]
        if len(outside := table[~ratios.between(lowest, high)]):
            for name, at in zip(line.names(outside) or ["the whole line"], outside.index, strict=True):
                yield _Result(line.name, f"{name} at {ratios[at]:,.1%}", "", table.at[at, "_losses"])


def _premium_behind_claims(line: _Line) -> Iterator[_Result]:
    origins = line.own(line.origins)
    bases = [basis for basis in BASES if basis in origins]
    claimed = origins[(origins[bases].fillna(0.0) != 0).any(axis=1)].fillna({"earned_premium": 0.0})
    if len(claimed):
        yield _Result(line.name, "")
    bare = claimed[claimed["earned_premium"] <= 0].sort_values("_losses", ascending=False, kind="stable")
    for name, losses, premium in zip(line.names(bare), bare["_losses"], bare["earned_premium"], strict=True):
        fault = f"{name} has losses of {losses:,.0f} and premium of {premium:,.0f}"
        yield _Result(line.name, fault, "", bare["_losses"].sum())


def _gaps(line: _Line, study: Study) -> Iterator[_Result]:
    cells, premium, origins = map(line.own, (line.extract.cells, line.extract.premium, line.origins))
    cells = cells.dropna(subset=[basis for basis in BASES if basis in cells], how="all")
    calendar = line.calendar
    if origins.empty:
        return

    def missing(what: str, names: list[str]) -> _Result:
        return _Result(line.name, f"{what} {some(names)}" if names else "")

    everything = calendar.origins(origins["origin"].min(), origins["origin"].max())
    if study.premium:
        yield missing(
            "no premium for", list(map(calendar.label, np.setdiff1d(everything, premium["origin"])))
        )
    absent = np.setdiff1d(everything, cells["origin"])
    # The newest origins may well have no claim yet, nor the oldest a movement in a history that starts late.
    absent = absent[absent < (cells["origin"].max() if len(cells) else 0)]
    absent = absent[absent >= (line.extract.history_from or 0)]
    yield missing("no claims for", list(map(calendar.label, absent)))
    if line.levels:
        yield missing(
            "premium skips a period in",
            line.names(_with_holes(premium, line.levels, "origin", calendar.step)),
        )
    if study.claims.layout != "transactions" and len(cells):
        evaluated = cells["origin"] + cells["age"] - 1
        given = np.unique(evaluated)
        # Evaluations may fall at any month end, but no further apart than the study's ages.
        step, start = (
            calendar.development_step,
            max(cells["origin"].min(), line.extract.history_from or 0) - 1,
        )
        pairs = zip([start, *given], [*given, line.valuation + step], strict=True)
        skipped = [month for last, then in pairs for month in range(then - step, last, -step)]
        yield missing("no evaluation at", [str(last_day(month)) for month in sorted(skipped)])
        seen = cells.assign(_at=np.searchsorted(given, evaluated))
        yield missing(
            "cells are absent within", line.names(_with_holes(seen, [*line.levels, "origin"], "_at", 1))
        )


def _with_holes(table: pd.DataFrame, keys: list[str], column: str, step: int) -> pd.DataFrame:
    """The groups in which `column` skips a step."""
    spans = table.groupby(keys)[column].agg(["min", "max", "size"])
    return spans.index[(spans["max"] - spans["min"]) // step >= spans["size"]].to_frame(index=False)


def _reach(extracts: Extracts, lines: list[_Line], study: Study, valuation: date) -> Iterator[_Result]:
    allowed = {line.name: line.checks.max_days_short for line in lines}
    advice = "If that is right, raise max_days_short under [checks]."
    losses = {line.name: line.origins["_losses"].sum() for line in lines}
    late_as_a_whole = set()
    for reach in reaches(extracts):
        fault = lateness(reach, valuation, allowed.get(reach.line, study.checks.max_days_short))
        if fault and not reach.line:
            late_as_a_whole.add(reach.extract)
        if not reach.line or (fault and reach.extract not in late_as_a_whole):
            yield _Result(reach.line, fault, advice, losses.get(reach.line, sum(losses.values())))
    for line in lines if study.claims.layout in ("triangle", "wide") else ():
        latest = line.extract.cells.groupby([*line.levels, "origin"], as_index=False)["age"].max()
        months = latest["origin"] + latest["age"] - 1
        yield _Result(line.name, "")
        # A triangle that ends at some age leaves its old origins behind, and that is no fault.
        behind = latest[(months < months.max()) & (latest["age"] < latest["age"].max())]
        for name, month in zip(line.names(behind), months[behind.index], strict=True):
            if (valuation - last_day(month)).days > line.checks.max_days_short:
                yield _Result(line.name, f"{name} was last evaluated at {last_day(month)}")


def _meaning(extracts: Extracts, lines: list[_Line], study: Study) -> dict[str, list[_Result]]:
    claims = study.claims
    to_date = claims.layout != "transactions" and claims.cumulative
    found = {"increments" if to_date else "amounts_to_date": [_Result(line.name, "") for line in lines]}
    found["reported_below_paid"] = [
        _Result(line.name, "") for line in lines if set(BASES) <= set(line.origins)
    ]
    losses = {line.name: line.origins[line.origins.columns.intersection(BASES)].sum().max() for line in lines}
    for each in misreadings(extracts, study):
        found.setdefault(each.check, []).append(
            _Result(each.line, each.found, each.advice, losses.get(each.line))
        )
    return found
