"""Every method's ultimate beside the selected one, for each origin of a line and for each year."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.valuation.line_result import LineResult


def methods_by_origin(result: LineResult) -> pd.DataFrame:
    """`origin_index`, the amounts to date, `selected`, and a column `<method>_<basis>` for each method."""
    experience = result.experience
    columns: dict[str, Floats] = {basis: result.latest(basis) for basis in experience.bases}
    columns["selected"] = result.selection.ultimate
    columns |= {f"{each.method}_{each.basis}": each.ultimate for each in result.estimates}
    shown = np.flatnonzero(experience.present.any(axis=0))
    return pd.DataFrame(
        {"origin_index": shown} | {name: cells.sum(axis=0)[shown] for name, cells in columns.items()}
    )


def by_year(rows: pd.DataFrame, result: LineResult) -> pd.DataFrame:
    """Rows with an `origin_index`, summed into financial years under `year`."""
    return rows.drop(columns="origin_index").groupby(years_of(rows, result)).sum(skipna=False).reset_index()


def years_of(rows: pd.DataFrame, result: LineResult) -> pd.Series:
    experience = result.experience
    years = experience.calendar.year_of(experience.origins)
    return pd.Series(years[rows["origin_index"].to_numpy()], rows.index, name="year")
