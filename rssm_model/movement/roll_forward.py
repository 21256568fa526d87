"""From the earlier valuation's published tables to today's: by measure, net, discounted, and over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from math import gcd
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.cash_flows import discount_factors
from rssm_model.grid.periods import last_day, month_of
from rssm_model.valuation.line_result import LineResult
from schemas.ranges import DiscountSettings

Tables = Mapping[str, pd.DataFrame]


@dataclass(frozen=True)
class Published:
    """What the earlier valuation published."""

    valuation: int
    tables: dict[str, pd.DataFrame]  # those of `TABLES` that it has
    discount: dict[str, dict[str, Any]]  # each line's `[discount]`
    unfinished_lines: tuple[str, ...] = ()
    changed: str = ""  # a table that is missing or was changed since; `tables` is then empty

    TABLES = ("reserves", "measures", "net", "cash_flows", "ultimate_history")


def ultimate_history(
    earlier: Published, reserves: pd.DataFrame, keys: Sequence[str], valuation: int
) -> pd.DataFrame:
    """Each origin's ultimate as it was selected at each valuation, the oldest valuation first."""
    columns = [*keys, "valuation_date", "paid", "reported", "ultimate"]
    before = earlier.tables.get("ultimate_history")
    if before is None:
        before = earlier.tables["reserves"].assign(valuation_date=last_day(earlier.valuation).isoformat())
    today = reserves.assign(valuation_date=last_day(valuation).isoformat())
    return pd.concat([before[columns], today[columns]], ignore_index=True)


def movement_by_part(earlier: Tables, today: Tables, lines: Sequence[str]) -> pd.DataFrame:
    """Each line's bridge of unpaid for each measure, for gross, and for ceded and net.

    A measure or a treaty that one valuation lacks counts as nothing there; measures that the earlier one
    did not tell apart open as "all measures". So the parts add up in every column.
    """
    with_measures, with_net = (name in earlier or name in today for name in ("measures", "net"))
    opening, closing = (_parts(tables, with_measures, with_net) for tables in (earlier, today))
    known = pd.MultiIndex.from_frame(earlier["reserves"][["line", "origin_start"]])
    is_new = ~pd.MultiIndex.from_frame(closing[["line", "origin_start"]]).isin(known)
    closing["new"] = closing["ultimate"].where(is_new, 0.0)
    before, now = (
        table[table["line"].isin(lines)]
        .drop(columns="origin_start")
        .groupby(["line", "part"], sort=False)
        .sum(skipna=False)
        for table in (opening, closing)
    )
    order = now.index.union(before.index, sort=False)
    before, now = before.reindex(order, fill_value=0.0), now.reindex(order, fill_value=0.0)
    table = pd.DataFrame(
        {
            "opening_unpaid": before["ultimate"] - before["paid"],
            "payments": before["paid"] - now["paid"],
            "new_origins": now["new"],
            "earlier_origins": now["ultimate"] - now["new"] - before["ultimate"],
            "closing_unpaid": now["ultimate"] - now["paid"],
        }
    ).reset_index()
    rank = table["part"].map({"gross": 1, "ceded": 2, "net": 3}).fillna(0)
    return (
        table.assign(rank=rank)
        .sort_values(["line", "rank"], kind="stable", ignore_index=True)
        .drop(columns="rank")
    )


def _parts(tables: Tables, with_measures: bool, with_net: bool) -> pd.DataFrame:
    columns, gross = ["line", "origin_start", "part", "paid", "ultimate"], tables["reserves"]
    parts = [gross.assign(part="gross")]
    if with_measures:
        own = tables.get("measures")
        parts.append(gross.assign(part="all measures") if own is None else own.assign(part=own["measure"]))
    if with_net and (net := tables.get("net")) is not None:
        parts += [
            net.assign(part=part, paid=net[f"{part}_paid"], ultimate=net[f"{part}_ultimate"])
            for part in ("ceded", "net")
        ]
    elif with_net:
        parts.append(gross.assign(part="net"))
    return pd.concat([part[columns] for part in parts], ignore_index=True)


def discount_movement(
    earlier: Published, results: Mapping[str, LineResult], lines: Sequence[str]
) -> pd.DataFrame:
    """Each line's bridge of discounted unpaid. No rate counts as a rate of zero.

    Unwinding is what the earlier cash flows gain, at the earlier rates, by being nearer. Changed rates are
    today's cash flows at today's rates, less the same at the earlier ones.
    """
    rows = []
    for line in lines:
        result, then = results[line], DiscountSettings.model_validate(earlier.discount.get(line, {}))
        flows, valuation = result.cash_flows, result.experience.valuation
        if flows is None or flows.by_origin is None or flows.ends is None:
            continue
        reserves, old = (
            rows[rows["line"] == line] for rows in (earlier.tables["reserves"], earlier.tables["cash_flows"])
        )
        months = (
            np.array([month_of(date.fromisoformat(end)) for end in old["period_end"]]) - earlier.valuation
        )
        old_terms = (months - gcd(*months.tolist(), result.experience.grid.step) / 2) / 12
        terms = (flows.ends - valuation - result.experience.grid.step / 2) / 12
        payments, old_payments = flows.by_origin.sum(axis=(0, 1)), old["payment"].to_numpy()
        opening = _worth(old_payments, old_terms, then)
        nearer = np.maximum(old_terms - (valuation - earlier.valuation) / 12, 0)
        at_old_rates, closing = (
            _worth(payments, terms, then),
            _worth(payments, terms, result.settings.discount),
        )
        steps = {
            "opening_discounted": opening,
            "unwinding": _worth(old_payments, nearer, then) - opening,
            "payments": reserves["paid"].sum() - result.latest("paid").sum(),
            "change_in_ultimate": result.selection.ultimate.sum() - reserves["ultimate"].sum(),
        }
        steps |= {
            "discount_on_changes": at_old_rates - sum(steps.values()),
            "changed_rates": closing - at_old_rates,
        }
        rows.append({"line": line, **steps, "closing_discounted": closing})
    return pd.DataFrame(rows)


def _worth(payments: np.ndarray, years: np.ndarray, settings: DiscountSettings) -> float:
    return float(payments @ np.nan_to_num(discount_factors(years, settings), nan=1.0))
