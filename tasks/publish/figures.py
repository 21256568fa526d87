"""Whether two versions hold the same figures. Needs no pandas, so that `rssm status` stays quick."""

import csv
import math
from itertools import zip_longest
from pathlib import Path

# These describe the extracts and the run. They change when rows after the valuation are added.
_ABOUT_THE_RUN = {"tables/checks.csv", "tables/notes.csv", "tables/reconciliation.csv"}
# Another processor or library may change the last digits of a sum.
_RELATIVE, _ABSOLUTE = 1e-9, 1e-6


def figure_tables(files: dict[str, str]) -> dict[str, str]:
    """Of a version's files and their checksums, the tables that hold its figures."""
    return {
        name: digest
        for name, digest in files.items()
        if name.startswith("tables/") and name not in _ABOUT_THE_RUN
    }


def differing_tables(
    first: Path, first_files: dict[str, str], second: Path, second_files: dict[str, str]
) -> list[str]:
    """The tables that both versions have, and in which a number differs. The reserves come first."""
    ours, theirs = figure_tables(first_files), figure_tables(second_files)
    names = [
        name.removeprefix("tables/")
        for name in ours.keys() & theirs.keys()
        if ours[name] != theirs[name] and not _same_numbers(first / name, second / name)
    ]
    return sorted(names, key=lambda name: (name != "reserves.csv", name))


def _same_numbers(first: Path, second: Path) -> bool:
    """Compares the columns that both files have. Words, such as an override's reason, are no figures."""
    if not (first.is_file() and second.is_file()):
        return False
    with (
        first.open(encoding="utf-8-sig", errors="replace", newline="") as one,
        second.open(encoding="utf-8-sig", errors="replace", newline="") as other,
    ):
        for row, twin in zip_longest(csv.DictReader(one), csv.DictReader(other)):
            if row is None or twin is None:
                return False
            if row != twin and not all(_same_cell(row[key], twin[key]) for key in row.keys() & twin.keys()):
                return False
    return True


def _same_cell(first: str, second: str) -> bool:
    if first == second:
        return True
    one, other = _number(first), _number(second)
    if one is None or other is None:
        return one is other
    return math.isclose(one, other, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)


def _number(cell: str) -> float | None:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None
