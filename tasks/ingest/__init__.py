"""From extracts, as insurers have them, to each line's cells and premium."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from schemas.study import Study
    from tasks.extracts import Extracts

__all__ = ["latest_activity", "read_claims", "read_extracts"]


def read_extracts(study: "Study", folder: Path, valuation: date, files_of: date | None = None) -> "Extracts":
    """Read both extracts as at `valuation`, a month end. `folder` holds the study file.

    `files_of` fills the placeholders of paths and queries, to read a later quarter's extracts.
    Bad data raises a `Refusal` that lists every problem. A locked file raises `OSError` and a lost
    database `ConnectionError`: those are worth another try.
    """
    # A rerun with nothing to do imports this package and must not pay for pandas.
    from tasks.ingest.book import read_book

    return read_book(study, folder, valuation, files_of or valuation)


def read_claims(study: "Study", folder: Path, valuation: date) -> "dict[str, pd.DataFrame]":
    """Every claim's movements by month, for each line, as `LineExtract.claims` holds the large ones.

    It is empty if the extract has no claim ids. `claims_that_moved` picks out those behind one cell.
    """
    from tasks.ingest.book import read_book
    from tasks.ingest.layouts.claim_histories import EVERY_CLAIM

    lines = read_book(
        study.model_copy(update={"peers": None}), folder, valuation, valuation, EVERY_CLAIM
    ).lines
    return {name: line.claims for name, line in lines.items() if line.claims is not None}


def latest_activity(study: "Study", folder: Path, files_of: date) -> date:
    """The latest transaction or evaluation anywhere in the claims extract."""
    from tasks.ingest.activity import last_claims_date

    return last_claims_date(study, folder, files_of)
