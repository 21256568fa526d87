"""The factors that an earlier valuation selected, read from the tables that it published."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

_COLUMNS = ["basis", "age", "cdf"]


def read_earlier_factors(folder: Path, levels: Sequence[str], measure: str = "") -> dict[str, pd.DataFrame]:
    """For each line: `path` (empty for the whole line), `basis`, `age`, `cdf` and `textbook_cdf`.

    They are shown beside today's and enter no figure, so a table that cannot be read is left out.
    """
    prefix = "measure_" if measure else ""
    parts = []
    for name, keys in ((f"{prefix}line_factors", []), (f"{prefix}factors", list(levels))):
        try:
            rows = pd.read_csv(folder / "tables" / f"{name}.csv", dtype=str, keep_default_na=False)
            rows = rows[rows["measure"].map(as_named) == measure] if measure else rows
            paths = [tuple(map(as_named, path)) for path in rows[keys].to_numpy()]
            figures = rows[_COLUMNS].astype({"age": int, "cdf": float})
            figures["textbook_cdf"] = figures["cdf"]
            if "textbook_factor" in rows:  # the first release had one pattern only
                backwards = rows[::-1].astype({"textbook_factor": float})
                figures["textbook_cdf"] = backwards.groupby(["line", *keys, "basis"])[
                    "textbook_factor"
                ].cumprod()
            parts.append(figures.assign(line=rows["line"].map(as_named), path=paths))
        except (OSError, ValueError, KeyError):
            continue
    return {str(line): rows for line, rows in pd.concat(parts).groupby("line")} if parts else {}


def as_named(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return text[1:] if text[:1] == "'" and text[1:].lstrip()[:1] in tuple("=+-@") else text
