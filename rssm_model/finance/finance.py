"""Figures read from the range: the margin in what is booked, a risk adjustment, and one-year risk.

Each table has a row for each line, and one for the book, whose `line` is None.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.finance.one_year import CAPITAL_LEVEL, one_year_figures
from rssm_model.uncertainty.summary import joint_draws, percentile_among
from rssm_model.valuation.line_result import LineResult
from schemas.ranges import RangeSettings


@dataclass(frozen=True)
class Indicated:
    """A line's or the book's reserve, gross or net."""

    unpaid: float  # NaN without paid losses
    ibnr: float  # NaN without reported losses
    discounted: float  # NaN without a discount rate
    outcomes: Floats | None  # (N,) of unpaid, or of IBNR without paid losses

    def __add__(self, other: "Indicated") -> "Indicated":
        both = None if self.outcomes is None or other.outcomes is None else self.outcomes + other.outcomes
        alike = np.isnan(self.unpaid) == np.isnan(other.unpaid)
        sums = (self.unpaid + other.unpaid, self.ibnr + other.ibnr, self.discounted + other.discounted)
        return Indicated(*sums, both if alike else None)

    @property
    def in_range(self) -> float:
        """The amount of which `outcomes` are the range."""
        return self.ibnr if np.isnan(self.unpaid) else self.unpaid


ByLine = Mapping[str | None, Indicated]


def booked_against_indicated(booked: pd.DataFrame, indicated: ByLine, basis: str) -> pd.DataFrame:
    """`booked` has `line` ("" for the whole book), `what` ("unpaid" or "ibnr") and `amount`."""
    what, amounts = booked["what"].iloc[0], {row.line or None: row.amount for row in booked.itertuples()}
    if None not in amounts and amounts.keys() == indicated.keys() - {None}:
        amounts[None] = sum(amounts.values())
    rows = []
    for line, own in indicated.items():
        if line not in amounts:
            continue
        reserve = getattr(own, what)
        margin = amounts[line] - reserve
        known = own.outcomes is not None and not np.isnan(margin)
        rows.append(
            {
                "line": line,
                "basis": basis,
                "reserve": what,
                "booked": amounts[line],
                "indicated": reserve,
                "margin": margin,
                "margin_ratio": margin / abs(reserve) if reserve else np.nan,
                "percentile": percentile_among(own.outcomes, own.in_range + margin) if known else np.nan,  # type: ignore[arg-type]
            }
        )
    return pd.DataFrame(rows)


def risk_adjustment(by_basis: Mapping[str, ByLine], percentile: float) -> pd.DataFrame:
    """The percentile less the selected reserve. The book's is shared in proportion to the lines' own."""
    tables = []
    for basis, indicated in by_basis.items():
        known = {line: own for line, own in indicated.items() if own.outcomes is not None}
        table = pd.DataFrame(
            {
                "line": pd.Series(list(known), dtype=object),
                "basis": basis,
                "percentile": percentile,
                "unpaid": [own.in_range for own in known.values()],
                "at_percentile": [np.quantile(own.outcomes, percentile) for own in known.values()],  # type: ignore[arg-type]
            }
        )
        own = table["at_percentile"] - table["unpaid"]
        of_lines = own[table["line"].notna()].sum()
        share = own[table["line"].isna()].sum(min_count=1) / of_lines if of_lines else 1.0
        diversified = own.where(table["line"].isna(), own * share)
        discount = [each.discounted / each.unpaid if each.unpaid else 1.0 for each in known.values()]
        tables.append(table.assign(risk_adjustment=own, diversified=diversified, discounted=own * discount))
    return pd.concat(tables, ignore_index=True)


def one_year_risk(
    results: Mapping[str, LineResult], whole_book: bool, settings: RangeSettings
) -> pd.DataFrame:
    """Our range, narrowed to the part that shows within a year, beside Merz and Wüthrich's figure."""
    figures = {line: one_year_figures(result) for line, result in results.items()}
    draws = {line: result.ranges.draws for line, result in results.items() if result.ranges}
    errors = {
        line: each - each.mean() for line, each in (joint_draws(draws, settings) if draws else {}).items()
    }
    in_a_year = {line: each * figures[line]["share_in_one_year"] for line, each in errors.items()}

    def ours(run_off: Floats, one_year: Floats) -> dict[str, float]:
        return {
            "standard_error": run_off.std(),
            "one_year_standard_error": one_year.std(),
            "one_year_p995": np.quantile(one_year, CAPITAL_LEVEL),
        }

    rows: list[dict[str, object]] = [
        {"line": line, **(ours(errors[line], in_a_year[line]) if line in errors else {}), **figures[line]}
        for line in results
    ]
    if whole_book and errors.keys() == results.keys():
        rows.append(
            {"line": None, **ours(*(np.sum(list(each.values()), axis=0) for each in (errors, in_a_year)))}
        )
    return pd.DataFrame(rows)
