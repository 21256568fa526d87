"""One line's tables of measures, large losses and counts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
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
    if any(part.kind in ("large", "catastrophe") for part in result.parts):
        yield "large_losses", _summed_by(result, "kind")
    if result.claims is not None and (result.claims["apart"] != "").any():
        claims = to_date(result.claims[result.claims["apart"] != ""]).rename(columns={"apart": "reason"})
        claims = claims.sort_values(result.lead_basis, ascending=False, kind="stable")
        claims = claims.assign(**{basis: np.nan for basis in BASES if basis not in result.experience.bases})
        yield "large_claims", claims[["segment_index", "origin_index", "claim_id", "event", "reason", *BASES]]
    if result.experience.counts is not None:
        yield "counts", by_origin(result.experience, **count_columns(result))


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
        table.insert(2, label, name)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)
