"""The whole carried liability, down to one total."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

ADDED = ["gross_unpaid", "unallocated", "ceded", "discount", "risk_adjustment"]


def carried_liability(
    reserves: pd.DataFrame,
    net: pd.DataFrame | None,
    unallocated: Mapping[str, float],
    risk: Mapping[str, float],
    whole_book: bool,
) -> pd.DataFrame:
    """A row for each line, and one for the book, whose `line` is None. The columns `ADDED` make `total`.

    `ceded` and `discount` are negative, and the discount is on the net losses. What the study does not ask
    for is 0. What it asks for and cannot have is NaN, and so is the total.
    """
    gross = reserves.groupby("line", sort=False)[["ibnr", "unpaid", "discounted_unpaid"]].sum(skipna=False)
    kept = gross[["unpaid", "discounted_unpaid"]]
    if net is not None:
        kept = net.groupby("line")[["net_unpaid", "net_discounted_unpaid"]].sum(skipna=False)
        kept = kept.reindex(gross.index).set_axis(["unpaid", "discounted_unpaid"], axis=1)
    table = pd.DataFrame(
        {
            "case": gross["unpaid"] - gross["ibnr"],
            "ibnr": gross["ibnr"],
            "gross_unpaid": gross["unpaid"],
            "unallocated": [unallocated.get(line, 0.0) for line in gross.index],
            "ceded": kept["unpaid"] - gross["unpaid"],
            "discount": np.where(
                gross["discounted_unpaid"].isna(), 0.0, kept["discounted_unpaid"] - kept["unpaid"]
            ),
            "risk_adjustment": [risk.get(line, 0.0) for line in gross.index],
        }
    )
    table["total"] = table[ADDED].sum(axis=1, skipna=False)
    book = [table.sum(skipna=False).to_frame().T.assign(line=None)] * whole_book
    return pd.concat([table.reset_index(), *book], ignore_index=True)
