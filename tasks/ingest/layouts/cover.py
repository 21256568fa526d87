"""The rows of a premium extract in the form of `Portfolio.cover`."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rssm_model.arrays import Floats
from tasks.ingest.layouts.line_work import LineWork
from tasks.ingest.layouts.policy_ids import POLICY
from tasks.ingest.values.headers import BY_PREFIX

# Amounts that stand beside the premium. Under these names they are no part of any check of it.
BESIDE = {"exposure": "_exposure", "rerated_premium": "_rerated"}


def labels_of_cover(frame: pd.DataFrame, work: LineWork) -> list[str]:
    return [*work.levels, *(name for name in frame if name.startswith(BY_PREFIX) or name == POLICY)]


def amounts_of_cover(frame: pd.DataFrame, premium: str, work: LineWork) -> dict[str, Floats]:
    """The column `premium`, and the exposure and rerated premium where the line has any."""
    booked = frame[premium].to_numpy()
    amounts = {"premium": booked}
    for name, column in BESIDE.items():
        if column not in frame or not np.nan_to_num(own := frame[column].to_numpy()).any():
            continue
        lacking = np.isnan(own) & (booked != 0)
        if name == "rerated_premium":
            amounts[name], taken = np.where(np.isnan(own), booked, own), "the premium as it was booked"
        else:
            amounts[name], taken = np.nan_to_num(own), "zero"
            if (
                lacking.any() and "expiry_date" in frame
            ):  # a policy's later transactions need bring no exposure
                terms = [key for key in (POLICY, "expiry_date") if key in frame]
                lacking &= (frame.groupby(terms)[column].transform("count") == 0).to_numpy()
        if lacking.any():
            work.findings.warn(
                f"blank_{name}",
                f"{work.rows.where(frame[lacking], name)}: there is premium and no {name.replace('_', ' ')}, "
                f"which is taken as {taken}.",
            )
    return amounts


def cover_table(frame: pd.DataFrame, work: LineWork, **columns: ArrayLike) -> pd.DataFrame:
    """The rows' labels, with the given columns."""
    labels = {name: frame[name].array for name in labels_of_cover(frame, work)}
    return pd.DataFrame(labels | columns, index=pd.RangeIndex(len(frame)))
