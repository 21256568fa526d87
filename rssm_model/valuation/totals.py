"""A line's results as long tables, and their sums."""

from collections.abc import Iterable
from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.grid.periods import month_of
from rssm_model.triangles.experience import Experience
from rssm_model.valuation.line_result import LineResult

_AMOUNTS = [
    "earned_premium",
    "paid",
    "reported",
    "ultimate",
    "ibnr",
    "unpaid",
    "discounted_unpaid",
    "unexpired",
]


def by_origin(experience: Experience, **columns: Floats | np.ndarray) -> pd.DataFrame:
    """(S, O) arrays as columns, with a row for each origin that is present."""
    segment, origin = np.nonzero(experience.present)
    values = {name: array[segment, origin] for name, array in columns.items()}
    return pd.DataFrame({"segment_index": segment, "origin_index": origin, **values})


def reserves(result: LineResult) -> pd.DataFrame:
    experience, selection = result.experience, result.selection
    paid, reported = result.latest("paid"), result.latest("reported")
    latest = np.max([experience.position(basis) for basis in experience.bases], axis=0)
    discounted = result.cash_flows.discounted_unpaid if result.cash_flows else None
    priced = experience.priced.any() & ~experience.is_prior
    unexpired = {} if selection.unexpired is None else {"unexpired": selection.unexpired}
    return by_origin(
        experience,
        age=experience.ages[latest],
        earned_premium=experience.premium,
        paid=paid,
        reported=reported,
        apriori_loss_ratio=np.where(priced, selection.apriori, np.nan),
        ultimate=selection.ultimate,
        ibnr=selection.ultimate - reported,
        unpaid=selection.ultimate - paid,
        discounted_unpaid=np.full(paid.shape, np.nan) if discounted is None else discounted,
        **unexpired,
    )


def summed(rows: pd.DataFrame, by: str | None = None) -> pd.DataFrame:
    """Rows of `reserves` added up, in groups or into one row. An unknown part makes an unknown sum."""
    priced = rows["earned_premium"].where(rows["apriori_loss_ratio"].notna(), 0.0)
    amounts = rows[[name for name in _AMOUNTS if name in rows]].assign(
        priced=priced, expected=rows["apriori_loss_ratio"].fillna(0) * priced
    )
    table = amounts.groupby(rows[by] if by else np.zeros(len(rows), int)).sum(skipna=False)
    table["apriori_loss_ratio"] = divide(
        table.pop("expected").to_numpy(), table.pop("priced").to_numpy(), np.nan
    )
    return with_loss_ratio(table).reset_index(drop=by is None)


def with_loss_ratio(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(loss_ratio=rows["ultimate"] / rows["earned_premium"].where(rows["earned_premium"] > 0))


def method_totals(result: LineResult) -> pd.DataFrame:
    """Each method's ultimate, its reserve, and its distance from the selected ultimate."""
    rows = [(estimate.method, estimate.basis, estimate.ultimate.sum()) for estimate in result.estimates]
    table = pd.DataFrame(rows, columns=["method", "basis", "ultimate"])
    return table.assign(
        reserve=table["ultimate"] - result.latest(result.experience.bases[0]).sum(),
        difference=table["ultimate"] - result.selection.ultimate.sum(),
    )


def line_loss_ratios(result: LineResult) -> pd.DataFrame:
    """The line's on-level loss ratios by basis and period: its segments, weighted by premium."""
    premium = np.clip(result.experience.premium, 0, None)
    tables = []
    for basis, fit in result.fits.items():
        horizon = fit.fitted.shape[1] - premium.shape[1]
        weights = np.hstack([premium, np.repeat(premium[:, -1:], horizon, axis=1)])
        observed = _weighted(fit.observed, premium * (fit.weight > 0))
        columns = {
            "observed": np.r_[observed, np.full(horizon, np.nan)],
            "fitted": _weighted(fit.fitted, weights),
        }
        tables.append(pd.DataFrame({"basis": basis, "origin_index": np.arange(weights.shape[1]), **columns}))
    return pd.concat(tables, ignore_index=True)


def _weighted(values: Floats, weights: Floats) -> Floats:
    total = weights.sum(axis=0)
    return np.divide(
        (np.nan_to_num(values) * weights).sum(axis=0),
        total,
        out=np.full(len(total), np.nan),
        where=total != 0,
    )


def book_by_origin(results: Iterable[LineResult]) -> pd.DataFrame:
    """The lines' reserves summed for each `origin`, given as its first month."""
    tables = []
    for result in results:
        rows = reserves(result)
        tables.append(rows.assign(origin=result.experience.origins[rows["origin_index"]]))
    return summed(pd.concat(tables, ignore_index=True), "origin")


def payments_by_year(results: Iterable[LineResult]) -> pd.DataFrame:
    """Expected payments of each line (a column) in each year after the valuation (a row, from 1)."""
    columns = {}
    for result in results:
        if result.cash_flows and len(payments := result.cash_flows.payments):
            ends = payments["period_end"].map(lambda day: month_of(date.fromisoformat(day)))
            columns[result.line] = (
                payments["payment"].groupby((ends - result.experience.valuation + 11) // 12).sum()
            )
    return pd.DataFrame(columns).fillna(0.0).sort_index()
