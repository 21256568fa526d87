"""The company's own Great Expectations suites, run on the rows of its extracts."""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from schemas.checks import Suite
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.ingest.findings import Findings, counted, quoted

if TYPE_CHECKING:
    import pandas as pd

    from tasks.ingest.values.rows import Rows


def suite_files(study: Study, folder: Path) -> list[Path]:
    """The files of the suites that the study names. A missing one is refused."""
    if named := [name for name, tables in study.lines.items() if "suites" in tables.get("checks", {})]:
        raise Refusal(
            f"[lines.{named[0]}.checks]: a suite is run on a whole extract; name it under [checks]."
        )
    if absent := [suite.path for suite in study.checks.suites if not (folder / suite.path).is_file()]:
        raise Refusal(
            f"[[checks.suites]]: there is no file {path!r} beside the study file." for path in absent
        )
    return [folder / suite.path for suite in study.checks.suites]


def run_suites(study: Study, folder: Path, valuation: date) -> Iterator[tuple[Suite, str, bool, str]]:
    """Each suite with its name as a check, whether it passed, and what was found."""
    tables: dict[str, tuple[Rows, pd.DataFrame]] = {}
    for suite, path in zip(study.checks.suites, suite_files(study, folder), strict=True):
        from schemas.expectations import unmet_expectations  # Great Expectations takes seconds to import

        saved = _saved_suite(path, suite.path)
        if suite.extract not in tables:
            rows = _rows_of(suite, study, folder, valuation)
            tables[suite.extract] = rows, _as_the_company_sees_them(rows)
        rows, table = tables[suite.extract]
        name = saved.get("name") or saved.get("expectation_suite_name") or path.stem
        faults = [
            f"{each.expectation}: {rows.where(rows.frame.iloc[each.rows]) if each.rows else each.observed}"
            for each in unmet_expectations(saved, suite.path, table)
        ]
        of = f"{counted(len(saved['expectations']), 'expectation')} of the suite {quoted(name)}"
        detail = f"The {suite.extract} extract meets the {of}."
        if faults:
            detail = f"The {suite.extract} extract fails {len(faults)} of the {of}. {'. '.join(faults)}."
        yield suite, f"suite {name}", not faults, detail


def _saved_suite(path: Path, name: str) -> dict[str, Any]:
    try:
        saved = json.loads(path.read_bytes())
    except ValueError as error:
        raise Refusal(
            f"{name} is not JSON ({error}). Give the suite as Great Expectations saves it."
        ) from None
    expectations = saved.get("expectations") if isinstance(saved, dict) else None
    if (
        not isinstance(expectations, list)
        or not expectations
        or not all(isinstance(e, dict) for e in expectations)
    ):
        raise Refusal(f'{name} has no list of "expectations". Give the suite as Great Expectations saves it.')
    return saved


def _rows_of(suite: Suite, study: Study, folder: Path, valuation: date) -> "Rows":
    from rssm_model.grid.periods import Calendar
    from tasks.ingest.layouts.reading import Reading, claims_sources, premium_beside

    reading = Reading(study, folder, Calendar.of(study.study), valuation, valuation, Findings())
    claims = next(iter(claims_sources(study).values()))
    if suite.extract == "claims":
        rows = reading.rows(claims.model_copy(update={"where": study.claims.where}), [])
    elif study.premium:
        rows = reading.rows(premium_beside(claims, study.premium, study.study.segments, None), [claims])
    else:
        raise Refusal(f"The suite {suite.path} is of the premium extract, and the study has no [premium].")
    if rows is None:
        raise Refusal(reading.findings.problems)
    return rows


def _as_the_company_sees_them(rows: "Rows") -> "pd.DataFrame":
    """Every column under its own header, and those that the study reads under our names too.

    Amounts are numbers and dates are dates, as the study read them. Any other column is numbers if all
    of it is, and otherwise text. An empty cell is null.
    """
    import numpy as np
    import pandas as pd

    from schemas.contracts import NO_DATE
    from tasks.ingest.values.labels import BLANK_SEGMENT

    frame, layout, epoch = rows.frame, rows.layout, date(1970, 1, 1).toordinal()
    table = {}
    as_text = replace(rows, files=[replace(file, positions={}) for file in rows.files])
    for header, text in as_text.unused_cells(frame).replace("", None).items():
        numbers = pd.to_numeric(text, errors="coerce")
        is_number = numbers.count() == text.count() and not text.str.match(r"0\d").any()
        table[header] = numbers if is_number else text
    for name, at in rows.files[0].positions.items():
        kind, header = layout.kind(name), rows.files[0].table.header[at].strip()
        if name not in frame:
            continue
        values = frame[name]
        if kind in ("date", "evaluation", "origin"):
            days = (values.to_numpy(np.int64) - epoch).astype("datetime64[D]").astype("datetime64[s]")
            values = pd.Series(days, frame.index).where(values != NO_DATE)
        elif kind in ("label", "id"):
            values = values.astype("str").replace(["", BLANK_SEGMENT], None)
        # A period such as 2024Q1, or one term of a sum, stays as the file has it.
        if kind != "origin" and layout.terms(name)[0][0] == len(layout.terms(name)) == 1:
            table[header] = values
        table.setdefault(name, values)
    return pd.DataFrame(table)
