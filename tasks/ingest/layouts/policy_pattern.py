"""Whether policies of several years earn when their claims happen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.portfolio.days import first_days, month_holding, months_later
from tasks.ingest.layouts.line_work import LineWork
from tasks.ingest.layouts.policy_evidence import Suspicion
from tasks.ingest.layouts.policy_terms import END, PREMIUM, START, years_of

_POOR_FIT, _BETTER = 0.08, 3  # losses are this far from even earning, and so many times nearer to a pattern


def uneven_earning(frame: pd.DataFrame, cells: pd.DataFrame | None, work: LineWork) -> Iterator[Suspicion]:
    """The origins' losses are fitted to the premium that each has of the policies' first year, second…"""
    start, end = frame[START].to_numpy(np.int64), frame[END].to_numpy(np.int64)
    if cells is None or work.calendar.origin_basis == "underwriting" or np.median(end - start) < 700:
        return
    years = np.rint(years_of(start, end))
    parts = int(np.median(years))
    origins, losses = _developed(cells)
    known = origins >= work.calendar.origin_of(int(month_holding(start).min()))
    origins, losses = origins[known], losses[known]
    if (years == parts).mean() < 0.9 or len(origins) < parts + 2 or not losses.any():
        return
    edges = np.minimum(
        first_days(np.array([origins, origins + work.calendar.step])), work.valuation.toordinal() + 1
    )
    written = pd.Series(frame[PREMIUM].to_numpy()).groupby(start).sum()
    earned = np.empty((len(origins), parts))
    for part in range(parts):
        opens, closes = (months_later(written.index.to_numpy(), 12 * each) for each in (part, part + 1))
        before = np.clip((edges[..., None] - opens) / (closes - opens), 0, 1) @ written.to_numpy()
        earned[:, part] = before[1] - before[0]
    from scipy.optimize import nnls  # slow to import, and few books come this far

    scale = np.sqrt(np.maximum(earned.sum(axis=1), 1e-9))

    def misfit(design: Floats) -> tuple[Floats, float]:
        shares, left = nnls(design / scale[:, None], losses / scale)
        return shares, left / np.linalg.norm(losses / scale)

    # A steady trend in the loss ratio must not pass for a pattern.
    time = (origins - origins.min()) / np.ptp(origins)
    even = misfit(earned.sum(axis=1, keepdims=True) * np.column_stack([1 - time, time]))[1]
    shares, own = misfit(earned)
    if even > _POOR_FIT and own * _BETTER < even and shares.min() < shares.mean() / 2:
        twentieths = np.diff(np.rint(20 * shares.cumsum() / shares.sum()), prepend=0)
        yield Suspicion(
            "earning_pattern",
            f"{work.rows.files[0].table.name}: the policies run for {parts} years and were earned evenly, "
            f"but the losses fall in those years as {', '.join(f'{each / 20:.0%}' for each in twentieths)}",
            "the cover is so uneven",
            "earning_pattern",
            [each / 20 for each in twentieths.tolist()],
            may_stop=False,
        )


def _developed(cells: pd.DataFrame) -> tuple[np.ndarray, Floats]:
    """Each origin, and its losses by the plain chain ladder."""
    basis = "reported" if "reported" in cells else "paid"
    table = cells.pivot_table(basis, "origin", "age", aggfunc="sum").where(
        cells.pivot_table(basis, "origin", "age", aggfunc="count") > 0
    )
    values = table.to_numpy(float, copy=True)
    for age in range(1, values.shape[1]):
        both = ~np.isnan(values[:, age - 1 : age + 1]).any(axis=1)
        before = values[both, age - 1].sum()
        factor = values[both, age].sum() / before if before > 0 else 1.0
        values[:, age] = np.where(np.isnan(values[:, age]), values[:, age - 1] * factor, values[:, age])
    return table.index.to_numpy(np.int64), np.nan_to_num(values[:, -1])
