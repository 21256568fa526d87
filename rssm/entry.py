"""`rssm.study`: a whole study in memory, through the same readers, checks and steps as `rssm run`."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rssm.result import StudyResult


def study(claims: Any = None, premium: Any = None, /, **settings: Any) -> StudyResult:
    """Value a book of claims. Nothing is written to disk, and nothing leaves the machine.

    Parameters
    ----------
    claims : pandas.DataFrame or chainladder.Triangle
        Transactions, loss runs, a long or wide triangle, or a panel of losses and premium by year. The
        layout is taken from the columns.
    premium : pandas.DataFrame or chainladder.Triangle, optional
        Earned premium by origin, or policies. Without it the reserve is the chain ladder's, unless
        settlement speed, inflation or case reserves are found to have changed.
    **settings
        The keys of the study file's `[study]` table, such as `valuation_date`, `grain` and `segments`,
        and its other tables as dictionaries, such as `development={"tail": 1.02}`. The valuation date
        is the end of the month of the latest claims data, unless given.

        The keys of `[claims]`, such as `layout`, `columns` and `cumulative`, may be given directly or as
        `claims={...}`; those of `[premium]` are given as `premium={...}`. `peers` is a data frame or a
        Triangle. `overrides` is a list of dictionaries, or the path of an overrides file.

    Returns
    -------
    StudyResult
        Every table that a run writes, as a data frame, and the charts.

    Raises
    ------
    Refusal
        If the data or the settings cannot be used. It lists every problem with its fix. Rows of a data
        frame are numbered by position, from 0.

    Examples
    --------
    >>> import pandas as pd
    >>> import rssm
    >>> triangle = pd.DataFrame(
    ...     {"origin": [2022, 2023, 2024], 12: [500, 600, 550], 24: [750, 900, None], 36: [825, None, None]}
    ... )
    >>> result = rssm.study(triangle, development={"tail": 1.0})
    >>> result.reserves[["origin", "paid", "ultimate"]].round(1)
      origin   paid  ultimate
    0   2022  825.0     825.0
    1   2023  900.0     990.0
    2   2024  550.0     907.5
    """
    # Imported here, so that `import rssm` is instant.
    from rssm.inputs import study_of
    from tasks.book_study import study_book
    from tasks.ingest import read_extracts
    from tasks.ingest.readers.spool import one_reading
    from tasks.validation.checks import validate

    data = {"claims": claims, "premium": premium}
    for name in ("claims", "premium", "peers"):
        if data.get(name) is None and not isinstance(settings.get(name, {}), Mapping):
            data[name] = settings.pop(name)
    with one_reading():
        given = study_of({name: each for name, each in data.items() if each is not None}, settings)
        extracts = read_extracts(given.study, Path(), given.valuation)
    extracts = replace(extracts, notes=(*given.notes, *extracts.notes))
    validation = validate(extracts, given.study, given.valuation)
    # A script shows no report, and doubts about the data must not pass unseen.
    for note in (*extracts.notes, *validation.notes):
        if note.level == "warning":
            warnings.warn(f"{note.line}: {note.message}" if note.line else note.message, stacklevel=2)
    return StudyResult(
        study_book(given.study, extracts, given.valuation, given.overrides, validation=validation)
    )
