"""Every line's slices, findings and drivers, and the calendar result, added to the book's pricing."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from rssm_model.pricing.experience.calendar_result import calendar_result
from rssm_model.pricing.result import LineAnalysis, Pricing
from rssm_model.valuation.line_result import LineResult


def with_experience(
    pricing: Pricing,
    results: Mapping[str, LineResult],
    lines: dict[str, LineAnalysis],
    movements: Mapping[str, pd.DataFrame],
    earlier: int | None,
) -> Pricing:
    """`movements` are the lines' bridges from the month `earlier`, if there is an earlier valuation."""
    tables = {}
    for name in ("slices", "findings", "drivers"):
        own = {line: rows for line, each in lines.items() if len((rows := getattr(each, name)).columns)}
        if own:
            tables[name] = pd.concat(own, names=["line"]).reset_index("line").reset_index(drop=True)
    if "findings" in tables:
        ranked = tables["findings"].sort_values("at_stake", key=abs, ascending=False, kind="stable")
        tables["findings"] = ranked.reset_index(drop=True)
    if len(calendar := calendar_result(results, pricing.lines, movements, earlier)):
        tables["calendar_result"] = calendar
    notes = (replace(note, line=line) for line, each in lines.items() for note in each.notes)
    return replace(pricing, analyses=lines, tables=pricing.tables | tables, notes=(*pricing.notes, *notes))
