"""NAIC Schedule P, as compiled by the CAS and shipped in the chainladder package."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from rssm_model.triangles import experience_from_arrays

SCORING_LINES = ("comauto", "othliab", "ppauto", "wkcomp")


def peer_data(name):
    """The path of one of chainladder's data files, found without its slow import."""
    return Path(find_spec("chainladder").origin).parent / "utils" / "data" / name


@cache
def _as_shipped():
    return pd.read_csv(peer_data("clrd2025.csv"))


def schedule_p():
    table = _as_shipped()
    return table.assign(reported=table["IncurredLosses"] - table["BulkLoss"])


def scoring_squares(line):
    """Codes, premium (S, 10), paid and reported (S, 10, 10) of the line's companies in the scoring set.

    Those with all 100 cells, premium of at least 500 every year, and positive reported at 2007.
    """
    table = schedule_p().query("LOB == @line").sort_values(["GRCODE", "AccidentYear", "DevelopmentLag"])
    table = table[table.groupby("GRCODE")["GRCODE"].transform("size") == 100]
    codes, premium, paid, reported = (
        table[column].to_numpy(float).reshape(-1, 10, 10)
        for column in ("GRCODE", "EarnedPremNet", "CumPaidLoss", "reported")
    )
    diagonal = reported[:, np.arange(10), np.arange(10)[::-1]]
    keep = (premium >= 500).all(axis=(1, 2)) & (diagonal > 0).all(axis=1)
    return codes[keep, 0, 0].astype(int), premium[keep, :, 0], paid[keep], reported[keep]


def scoring_experience(line, as_of=2007):
    """The scoring set's line as known at the end of a year, and the whole paid squares (S, 10, 10)."""
    codes, premium, paid, reported = scoring_squares(line)
    size = as_of - 1997
    experience = experience_from_arrays(
        premium[:, :size],
        paid=paid[:, :size, :size],
        reported=reported[:, :size, :size],
        first_origin="1998",
        line=line,
        levels=["company"],
        segments=[[f"{code:05}"] for code in codes],
    )
    return experience, paid


def whole_squares(line):
    """Every company of a line, however dirty: codes, premium (S, 10), paid and reported (S, 10, 10)."""
    table = schedule_p().query("LOB == @line")
    codes, company = np.unique(table["GRCODE"], return_inverse=True)
    cells = (company, table["AccidentYear"] - 1998, table["DevelopmentLag"] - 1)
    premium, (paid, reported) = np.zeros((len(codes), 10)), np.full((2, len(codes), 10, 10), np.nan)
    premium[cells[:2]], paid[cells], reported[cells] = table[
        ["EarnedPremNet", "CumPaidLoss", "reported"]
    ].T.values
    return codes, premium, paid, reported


def whole_line(line):
    """Every company of a line at 2007, and their codes."""
    codes, premium, paid, reported = whole_squares(line)
    segments = [[f"{code:05}"] for code in codes]
    experience = experience_from_arrays(
        premium, paid=paid, reported=reported, first_origin="1998", line=line, segments=segments
    )
    return experience, codes
