"""The parts of the liability that need the whole book: reinsurance, unallocated expense, margin and risk."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.finance import finance
from rssm_model.finance.carried import carried_liability
from rssm_model.finance.finance import ByLine, Indicated
from rssm_model.finance.unallocated import unallocated_expense
from rssm_model.movement import roll_forward
from rssm_model.movement.roll_forward import Published
from rssm_model.notes import Note
from rssm_model.tables.liability_tables import liability_tables
from rssm_model.tables.line_tables import stacked, with_keys
from rssm_model.tables.net_tables import net_of
from rssm_model.uncertainty.summary import joint_draws, summarize_draws
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.totals import reserves
from schemas.study import Study

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Liability:
    tables: Tables = field(default_factory=dict)  # by name, with their keys written out
    notes: tuple[Note, ...] = ()


def whole_liability(
    study: Study,
    results: Mapping[str, LineResult],
    whole_book: bool,
    booked: pd.DataFrame | None = None,
    earlier: Published | None = None,
) -> Liability:
    """The tables that the study asks for. `whole_book` is false while any line has no result."""
    if not results:
        return Liability()
    tables = stacked(
        (name, with_keys(table, result.experience))
        for result in results.values()
        for name, table in liability_tables(result)
    )
    notes = _names_not_found(results) if whole_book else []
    if study.measures:
        tables["measures"] = _with_empty_lines(tables.get("measures"), results, next(iter(study.measures)))
    has_net = bool(study.reinsurance or study.ceded)
    if has_net or booked is not None or study.risk.percentile:
        more, notes_on_them = _net_and_margin(study, results, whole_book, booked)
        tables, notes = tables | more, notes + notes_on_them
    if study.risk.one_year:
        tables |= _by_level("one_year_risk", finance.one_year_risk(results, whole_book, study.ranges))
    if whole_book and any(result.settings.unallocated.model_fields_set for result in results.values()):
        tables["line_unallocated"], notes_on_it = unallocated_expense(study, results)
        notes += notes_on_it
    tables |= _by_level("liability", _carried(study, results, tables, whole_book))
    if earlier and earlier.changed:
        message = (
            f"The earlier valuation's {earlier.changed} is missing or was changed, so the history of "
            "ultimates starts again, and measures, net and discounted reserves are not bridged."
        )
        notes.append(Note("earlier_table_changed", message))
    elif earlier:
        tables |= _since(earlier, results, tables, whole_book)
    return Liability(tables, tuple(notes))


def _net_and_margin(
    study: Study,
    results: Mapping[str, LineResult],
    whole_book: bool,
    booked: pd.DataFrame | None,
) -> tuple[Tables, list[Note]]:
    draws = {line: result.ranges.draws for line, result in results.items() if result.ranges}
    outcomes = joint_draws(draws, study.ranges) if draws else {}
    gross = _reserves(results)
    tables, notes = {}, []
    by_basis = {"gross": _indicated(gross, "", outcomes, whole_book)}
    if not whole_book and any(treaty.may_join_lines for treaty in study.reinsurance):
        message = "There are no net figures until every line has a result, since treaties may join the lines."
        notes.append(Note("no_net", message))
    elif study.reinsurance or study.ceded:
        ranged = outcomes if outcomes.keys() == results.keys() else {}
        net = net_of(results, study.reinsurance, ranged, study.ranges.seed)
        tables, notes = net.tables, net.notes
        kept = {line: outcomes[line] - ceded for line, ceded in net.ceded_outcomes.items()}
        by_basis["net"] = _indicated(tables["net"], "net_", kept, whole_book)
        ceded = _indicated(tables["net"], "ceded_", net.ceded_outcomes, whole_book)
        if ranged:
            tables |= _by_level(
                "net_ranges", _ranges({"gross": by_basis["gross"], "ceded": ceded, "net": by_basis["net"]})
            )
    if study.booked and booked is not None and study.booked.basis in by_basis:
        if booked.empty:
            notes.append(Note("nothing_booked", "[booked] has no reserves for this valuation date.", "info"))
        else:
            basis = study.booked.basis
            tables |= _by_level("booked", finance.booked_against_indicated(booked, by_basis[basis], basis))
    if study.risk.percentile:
        tables |= _by_level("risk_adjustment", finance.risk_adjustment(by_basis, study.risk.percentile))
        if outcomes.keys() != results.keys():
            notes.append(
                Note("no_risk_adjustment", "A line whose ranges are switched off has no risk adjustment.")
            )
    return tables, notes


def _carried(
    study: Study, results: Mapping[str, LineResult], tables: Tables, whole_book: bool
) -> pd.DataFrame:
    """Each line's risk adjustment is its share of the book's, so that the lines add up to the book."""

    def by_line(name: str, column: str, asked: list[str], basis: str | None = None) -> dict[str, float]:
        rows = tables.get(name, pd.DataFrame(columns=["line", "basis", column]))
        rows = rows[rows["basis"] == basis] if basis else rows
        return dict.fromkeys(asked, np.nan) | dict(zip(rows["line"], rows[column], strict=True))

    has_net = bool(study.reinsurance or study.ceded)
    net = tables.get(
        "net", pd.DataFrame(columns=["line", "net_unpaid", "net_discounted_unpaid"], dtype=float)
    )
    handled = [line for line, result in results.items() if result.settings.unallocated.model_fields_set]
    at_risk = list(results) if study.risk.percentile else []
    return carried_liability(
        _reserves(results),
        net if has_net else None,
        by_line("line_unallocated", "reserve", handled),
        by_line("line_risk_adjustment", "diversified", at_risk, "net" if has_net else "gross"),
        whole_book,
    )


def _reserves(results: Mapping[str, LineResult]) -> pd.DataFrame:
    return pd.concat(
        [with_keys(reserves(each), each.experience) for each in results.values()], ignore_index=True
    )


def _with_empty_lines(
    measures: pd.DataFrame | None, results: Mapping[str, LineResult], name: str
) -> pd.DataFrame:
    """A line with no amounts yet has no measures of its own. Its reserve is shown under the first."""
    rows = [] if measures is None else [measures]
    for result in results.values():
        if not result.measures:
            table = reserves(result).assign(measure=name)
            columns = [
                "segment_index",
                "origin_index",
                "measure",
                "paid",
                "reported",
                "ultimate",
                "ibnr",
                "unpaid",
            ]
            rows.append(with_keys(table[columns], result.experience))
    return pd.concat(rows, ignore_index=True)


def _indicated(table: pd.DataFrame, prefix: str, outcomes: Mapping[str, Floats], whole_book: bool) -> ByLine:
    columns = [f"{prefix}{name}" for name in ("unpaid", "ibnr", "discounted_unpaid")]
    totals = table.groupby("line", sort=False)[columns].sum(skipna=False)
    lines: dict[str | None, Indicated] = {
        str(line): Indicated(unpaid, ibnr, discounted, outcomes.get(str(line)))
        for line, (unpaid, ibnr, discounted) in zip(totals.index, totals.to_numpy(), strict=True)
    }
    return {**lines, None: reduce(add, lines.values())} if whole_book else lines


def _ranges(by_basis: Mapping[str, ByLine]) -> pd.DataFrame:
    return pd.DataFrame(
        {"line": line, "basis": basis, "selected": own.in_range, **summarize_draws(own.outcomes)}
        for line in by_basis["gross"]
        for basis, indicated in by_basis.items()
        if (own := indicated[line]).outcomes is not None
    )


def _by_level(name: str, table: pd.DataFrame) -> Tables:
    """The rows of the lines in `line_<name>`, and the book's in `book_<name>`."""
    if table.empty:
        return {}
    of_book = table["line"].isna()
    levels = {
        f"line_{name}": table[~of_book].astype({"line": "str"}),
        f"book_{name}": table[of_book].drop(columns="line"),
    }
    return {name: rows.reset_index(drop=True) for name, rows in levels.items() if len(rows)}


def _since(earlier: Published, results: Mapping[str, LineResult], tables: Tables, whole_book: bool) -> Tables:
    today, grid = tables | {"reserves": _reserves(results)}, next(iter(results.values())).experience
    keys = ["line", *grid.levels, "origin", "origin_start"]
    found = {
        "ultimate_history": roll_forward.ultimate_history(earlier, today["reserves"], keys, grid.valuation)
    }
    lines = [line for line in results if line not in earlier.unfinished_lines]
    if whole_book and {"measures", "net"} & {*today, *earlier.tables}:
        gone = [line for line in earlier.tables["reserves"]["line"].unique() if line not in results]
        found["line_movement_by_part"] = roll_forward.movement_by_part(earlier.tables, today, [*lines, *gone])
    discounted = [each["reserves"]["discounted_unpaid"].notna().any() for each in (earlier.tables, today)]
    if any(discounted) and "cash_flows" in earlier.tables:
        found["line_discount_movement"] = roll_forward.discount_movement(earlier, results, lines)
    return found


def _names_not_found(results: Mapping[str, LineResult]) -> list[Note]:
    """Listed claims and events that no line has: they are mistyped, or later than the valuation."""
    listed: dict[str, set[str]] = {"claim_id": set(), "event": set()}
    for result in results.values():
        large, catastrophes = result.settings.large_losses, result.settings.catastrophes
        listed["claim_id"] |= {*large.claims, *catastrophes.claims}
        listed["event"] |= set() if catastrophes.events == "all" else set(catastrophes.events)
        listed["event"] |= set(catastrophes.ultimates)
    notes = []
    for (column, names), what in zip(listed.items(), ("claim", "event"), strict=True):
        for result in results.values():
            if names and result.claims is not None and column in result.claims:
                names -= set(np.asarray(result.claims[column].unique()))
        if names:
            message = (
                f"The study file lists the {what}(s) {', '.join(map(repr, sorted(names)))}, which the "
                "extract does not have by the valuation. Check the spelling."
            )
            notes.append(Note(f"unknown_{what}", message))
    return notes
