"""Triangles that give paid and case reserves on rows of their own, from which reported follows."""

import numpy as np
import pandas as pd

from schemas.refusal import Refusal
from tasks.ingest.values import exact
from tasks.ingest.values.headers import Layout

CASE_ALONE = "_case"  # in a long triangle, the amount of a row whose basis is case


def with_reported_rows(frame: pd.DataFrame, layout: Layout, name: str) -> pd.DataFrame:
    """Each row of case reserves becomes one of reported losses, by adding the paid of the same cell."""
    if CASE_ALONE in frame:
        is_case, is_paid = (
            frame.get(each, pd.Series(np.nan, frame.index)).notna() for each in (CASE_ALONE, "paid")
        )
        amounts = {CASE_ALONE: "paid"}
    elif layout.is_wide and "basis" in frame and "case" in frame["basis"].cat.categories:
        is_case, is_paid = (frame["basis"] == each for each in ("case", "paid"))
        amounts = {column: column for column in frame if layout.kind(column) == "amount"}
    else:
        return frame
    keys = [
        key for key in ("line", *layout.levels, *layout.parts, "origin", "evaluation", "age") if key in frame
    ]
    if (
        not is_paid.any()
        or frame[is_paid].duplicated(keys).any()
        or not getattr(layout.source, "cumulative", True)
    ):
        raise Refusal(
            f"{name} gives case reserves apart, which needs one cumulative paid amount for each of their "
            "cells. Add it, or leave the case reserves out with `sheet`, `range` or `where`."
        )
    paid = frame.loc[is_case, keys].merge(frame[is_paid], on=keys, how="left")
    frame = frame.copy()
    for case, column in amounts.items():
        reported = exact.added(frame.loc[is_case, case].to_numpy(), paid[column].to_numpy())
        frame.loc[is_case, "reported" if case == CASE_ALONE else case] = reported
    if CASE_ALONE in frame:
        return frame.drop(columns=CASE_ALONE)
    return frame.assign(basis=pd.Categorical(frame["basis"].astype("str").replace("case", "reported")))
