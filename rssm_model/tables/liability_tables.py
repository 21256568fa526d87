"""One line's tables of measures, large losses and counts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.parts.claims import to_date
from rssm_model.parts.parts import Part
from rssm_model.valuation.counts import count_columns
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.totals import by_origin
from schemas.base import BASES


def liability_tables(result: LineResult) -> Iterator[tuple[str, pd.DataFrame]]:
    """Those that the line has, keyed by `segment_index` and `origin_index`."""
    if result.measures:
        yield "measures", _summed_by(result, "measure")
    if any(part.kind in ("excess", "large", "catastrophe") for part in result.parts):
        yield "large_losses", _summed_by(result, "kind")
    if result.ranges and result.ranges.by_kind is not None:
        yield "line_part_ranges", result.ranges.by_kind
    if result.claims is not None and (result.claims["apart"] != "").any():
        claims = to_date(result.claims[result.claims["apart"] != ""]).rename(columns={"apart": "reason"})
        claims = claims.sort_values(result.lead_basis, ascending=False, kind="stable")
        claims = claims.assign(**{basis: np.nan for basis in BASES if basis not in result.experience.bases})
        yield "large_claims", claims[["segment_index", "origin_index", "claim_id", "event", "reason", *BASES]]
    if result.experience.counts is not None:
        yield "counts", by_origin(result.experience, **count_columns(result))


def _workings(result: LineResult, parts: list[Part]) -> dict[str, Floats]:
    """What a kind's IBNR rests on, where that is an a priori of its own, and its load on the forecast."""
    present, elapsed = result.experience.present, result.experience.grid.elapsed[:, None]
    thin = [(part.expected, part.pattern) for part in parts if part.pattern and part.kind != "catastrophe"]
    expected = sum(
        (each for each, _ in thin), np.zeros(present.shape) if thin else np.full(present.shape, np.nan)
    )
    to_emerge = sum(each * (1 - pattern.at(result.lead_basis, elapsed)[..., 0]) for each, pattern in thin)
    load = np.broadcast_to(result.load_of(parts[0].kind)[:, None], present.shape)
    columns = {
        "expected": expected,
        "still_to_emerge": divide(to_emerge + 0 * expected, expected, np.nan),
        "load": load,
    }
    return {name: values[present] for name, values in columns.items()}


def _summed_by(result: LineResult, label: str) -> pd.DataFrame:
    groups: dict[str, list[Part]] = {}
    for part in result.parts:
        groups.setdefault(getattr(part, label), []).append(part)
    tables = []
    for name, parts in groups.items():
        ultimate = np.sum([part.ultimate for part in parts], axis=0)
        unknown: Floats = ultimate * np.nan
        paid, reported = (
            np.sum([part.latest.get(basis, unknown) for part in parts], axis=0) for basis in BASES
        )
        amounts = {"paid": paid, "reported": reported, "ultimate": ultimate}
        table = by_origin(result.experience, **amounts, ibnr=ultimate - reported, unpaid=ultimate - paid)
        if label == "kind":
            table = table.assign(**_workings(result, parts))
        table.insert(2, label, name)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)
