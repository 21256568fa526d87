"""The layout and columns of a file whose headers say nothing, from what the columns hold."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.periods import Calendar, last_day, month_of
from tasks.draft.guess import Guess
from tasks.ingest.doubts import as_typed
from tasks.ingest.findings import quoted, some
from tasks.ingest.text.dates import Ambiguous, latest_year, read_spans
from tasks.ingest.text.vocabulary import likely_types, senses
from tasks.ingest.values.file_dates import FILE_NAME, span_in
from tasks.ingest.values.labels import Coded
from tasks.ingest.values.meaning.reserves import Claims, reserve_labels
from tasks.ingest.values.numbered_origins import origin_numbers

_MOST = 0.9  # of a column's cells: a totals row or a footnote is no reason to doubt it
_LEAST_ROWS = 10
_MOST_TYPES = 12


@dataclass(frozen=True)
class _Columns:
    """A table's columns by what they hold. Each is in `labels`, and in at most one of the others."""

    labels: dict[str, Coded]
    days: dict[str, Floats]  # dates, as ordinals
    periods: dict[str, Floats]  # years, quarters or months, by their last days
    numbers: dict[str, Floats]

    @classmethod
    def of(cls, guess: Guess) -> "_Columns":
        labels = guess.labels([cell.strip() for cell in guess.table.header if cell.strip()])
        days, periods = dict[str, Floats](), dict[str, Floats]()
        for header, column in labels.items():
            if found := _days_in(column):
                (periods if found[1] else days)[header] = found[0]
        numbers = guess.numbers([header for header in labels if header not in days | periods])
        return cls(labels, days, periods, {header: np.nan_to_num(each) for header, each in numbers.items()})


def _days_in(column: Coded) -> tuple[Floats, bool] | None:
    """Each row's day, and whether the cells are periods. None unless the column is filled with them."""
    if np.mean([bool(re.search(r"(19|20)\d\d|\d[-/.]\d+[-/.]\d|Q", value)) for value in column.values]) < 0.5:
        return None
    try:
        spans = read_spans(column.values, None, Calendar(), latest_year(date.today()))
    except Ambiguous:
        spans = read_spans(column.values, "day-first", Calendar(), latest_year(date.today()))
    ends = [span[1].toordinal() if span and 1950 < span[1].year < 2100 else np.nan for span in spans]
    days = np.array(ends)[column.codes]
    if np.mean(~np.isnan(days)) < _MOST:
        return None
    return np.nan_to_num(days, nan=np.nanmedian(days)), any(span and span[0] != span[1] for span in spans)


def guess_from_contents(guess: Guess, is_claims: bool) -> Guess:
    """A guess that lacks nothing, if the contents allow one. It keeps what the headers gave."""
    held = _Columns.of(guess)
    found = (_claim_rows(guess, held) or _cells(guess, held)) if is_claims else _premium(guess, held)
    if found is None:
        return guess
    if new := [
        f"{name} is {quoted(each)}"
        for name, each in found.columns.items()
        if each not in guess.columns.values()
    ]:
        found.remarks.append(f"The headers do not say so, but by the contents {', '.join(new)}. Check each.")
    return found


def _begun(guess: Guess, layout: str, **columns: str | None) -> Guess:
    kept = ("line", "policy_id", *(() if layout in ("earned", "policies", "triangle") else _DETAILS))
    named = {name: header for name, header in columns.items() if header}
    known = {
        name: each for name, each in guess.columns.items() if name in kept and each not in named.values()
    }
    return Guess(guess.table, layout, known | named)


_DETAILS = ("report_date", "closed_date", "inception_date", "status", "event")


def _share_varying(values: np.ndarray, within: Ints) -> float:
    return float((pd.Series(values).groupby(within).nunique() > 1).mean())


def _claim_rows(guess: Guess, held: _Columns) -> Guess | None:
    """Transactions, loss runs, or one list of claims."""
    details = [guess.columns.get(name) for name in _DETAILS]
    dates = {header: days for header, days in (held.periods | held.days).items() if header not in details}
    is_named = guess.columns.keys() >= {"accident_date", "claim_id"}
    if not dates.keys() & held.days.keys() or not (is_named or len(guess.table.head) >= _LEAST_ROWS):
        return None
    accident = guess.columns.get("accident_date") or min(dates, key=lambda header: dates[header].mean())
    if accident not in dates or not (
        is_named or len(np.unique(dates[accident])) > 5 * np.ptp(dates[accident]) / 365
    ):
        return None
    claim = guess.columns.get("claim_id") or _claim_id(held, dates.pop(accident))
    dates.pop(accident, None)
    of_row = held.labels[claim or accident].codes.astype(np.int64)
    if claim and len(held.labels[claim].values) > 0.98 * len(of_row):
        return _single_run(_begun(guess, "snapshots", accident_date=accident, claim_id=claim), guess, held)
    if not dates:
        return None
    time = max(dates, key=lambda header: _share_varying(dates[header], of_row))
    runs = np.unique(dates[time], return_inverse=True)[1]
    seen = pd.Series(runs).groupby(of_row).agg(["min", "size"])
    # A loss run lists a claim in every run from its first to the last.
    if claim and np.mean(seen["min"] + seen["size"] == runs.max() + 1) > 0.8:
        found = _begun(guess, "snapshots", accident_date=accident, claim_id=claim, evaluation_date=time)
        _name_amounts(found, held)
    else:
        found = _begun(guess, "transactions", accident_date=accident, claim_id=claim, transaction_date=time)
        last = pd.Series(dates[time]).groupby(of_row).max().to_numpy()
        _name_movements(found, held, Claims(of_row, last <= np.median(last), 0.001 if claim else 0.02))
    return found


def _claim_id(held: _Columns, accident: Floats) -> str | None:
    """The first column, with at least as many values as there are accident dates, that settles that date."""
    for header, column in held.labels.items():
        is_fine = header not in held.days | held.periods and len(column.values) >= len(np.unique(accident))
        is_whole = header not in held.numbers or not (held.numbers[header] % 1).any()
        is_money = senses(header) & {"paid", "case", "reported", "amount"}
        if is_fine and is_whole and not is_money and _share_varying(accident, column.codes) < 0.02:
            return header
    return None


def _single_run(found: Guess, guess: Guess, held: _Columns) -> Guess:
    _name_amounts(found, held)
    latest = date.fromordinal(int(max(days.max() for days in held.days.values())))
    named = span_in(guess.table.name, Calendar(), latest)
    found.remarks.append(
        "Each claim has one row, so this is a single loss run. It needs an evaluation date, and it shows no "
        'development without earlier runs: give them all, as in path = "runs/*.csv", with the date of each '
        "in its name."
    )
    if named and named[1] >= latest:
        found.keys["evaluation_date"] = FILE_NAME
    else:
        question = "At what date were the claims of this loss run evaluated?"
        found.ask("evaluation_date", question, [last_day(month_of(latest))])
    return found


def _money(found: Guess, held: _Columns) -> dict[str, Floats]:
    """The spare columns of numbers that are neither codes nor said to be something else."""
    return {
        header: values
        for header, values in held.numbers.items()
        if header in found.spare
        and len(np.unique(values)) > min(_MOST_TYPES, len(values) / 3)
        and not senses(header) & {"not money", "descriptive", "no cost"}
    }


def _name_amounts(found: Guess, held: _Columns) -> None:
    """Amounts to date. Which is paid is for the user to say, unless there is only one."""
    money = _money(found, held)
    if any(senses(header) & {"paid", "reported"} for header in money) or not money:
        return  # the headers will do
    headers = sorted(money, key=lambda header: money[header].min() < 0)
    if len(headers) == 1:
        found.columns["paid"] = headers[0]
        return
    paid, *others = headers
    # Reported is never below paid.
    if (money[others[0]] <= money[paid]).all() and money[others[0]].sum() > money[paid].sum() / 2:
        paid, others[0] = others[0], paid
    found.ask("columns.paid", f"Which of {some(map(quoted, headers))} is paid?", [paid, *others])
    name = "reported" if (money[others[0]] >= money[paid]).all() else "case"
    found.ask(
        f"columns.{name}",
        f'Which of {some(map(quoted, headers))} is {name}, if any ("")?',
        [*others, paid, ""],
    )


def _name_movements(found: Guess, held: _Columns, claims: Claims) -> None:
    """Case reserves are what runs off on the quiet claims: a column, or the rows of some types."""
    money = _money(found, held)
    if any("paid" in senses(header) for header in money):
        return
    for header, values in list(money.items()):
        if (claims.run_off(values) & claims.quiet).sum() > max(2, claims.quiet.sum() / 2):
            found.columns["case_change"] = header
            del money[header]
    if len(money) > 1:
        found.ask(
            "columns.paid",
            f"Which of {some(map(quoted, money))} is paid, or is it their sum?",
            [*money, list(money)],
        )
    elif money:
        ((amount, values),) = money.items()
        found.columns["paid"] = amount
        for header in [each for each in found.spare if "case_change" not in found.columns]:
            column = held.labels[header]
            kinds = pd.Categorical.from_codes(column.codes, column.values)
            if len(column.values) <= _MOST_TYPES and (reserves := reserve_labels(claims, values, kinds)):
                sums = dict(zip(column.values, np.bincount(column.codes, values), strict=True))
                signed = likely_types(sums).get("paid", [])
                paid = ["-" + name if "-" + name in signed else name for name in sums if name not in reserves]
                found.columns |= {"transaction_type": header, "amount": found.columns.pop("paid")}
                found.keys["types"] = types = {"paid": paid, "case_change": reserves}
                found.remarks.append(f"By which rows run off, as reserves do: {as_typed({'types': types})}.")
                return


def _cells(guess: Guess, held: _Columns) -> Guess | None:
    """A long triangle: the later an origin, the fewer values it has of one other column."""
    times = held.periods | held.days
    origin = guess.columns.get("origin") or min(times, key=lambda each: times[each].mean(), default=None)
    if not isinstance(origin, str) or origin not in (order := times | held.numbers):
        return None
    for header in [each for each in order if each != origin]:
        counts = pd.Series(order[header]).groupby(order[origin]).nunique().to_numpy()
        values = len(np.unique(order[header]))
        if len(counts) > 2 and counts[0] > counts[-1] and counts.max() >= _MOST * values:
            found = _begun(
                guess, "triangle", origin=origin, **{"evaluation" if header in times else "age": header}
            )
            _name_amounts(found, held)
            return found
    return None


def _premium(guess: Guess, held: _Columns) -> Guess | None:
    dates = sorted(held.days, key=lambda header: held.days[header].mean())
    origin = guess.columns.get("origin") or next(iter(held.periods | held.days), None)
    if len(dates) > 1:
        found = _begun(guess, "policies", effective_date=dates[0], expiry_date=dates[-1])
    elif origin:
        found = _begun(guess, "earned", origin=origin)
    else:
        return None
    name = "written_premium" if found.layout == "policies" else "earned_premium"
    money = [
        header for header in held.numbers if header in found.spare and not senses(header) & {"not money"}
    ]
    if not (money := [header for header in money if "premium" in senses(header)] or money):
        return None
    found.columns[name] = money[0]
    if money[1:]:
        found.ask(
            f"columns.{name}", f"Which of {some(map(quoted, money))} is the {name.replace('_', ' ')}?", money
        )
    return found


def ask_first_origin(guess: Guess) -> None:
    header = guess.columns.get("origin")
    column = guess.labels([header]).get(header) if isinstance(header, str) else None
    numbers = [each for each in (origin_numbers(column.values) if column else None) or () if each is not None]
    if numbers:
        lowest = min(*numbers, 1)
        question = f"The origins are numbers. Which year, or quarter, is numbered {lowest}?"
        guess.ask("first_origin", question, [date.today().year - 1 - max(numbers) + lowest])
