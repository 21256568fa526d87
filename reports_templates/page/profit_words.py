"""What the report says of profit. A sentence of the first screen stands again beside its evidence."""

from typing import Any

import pandas as pd

from reports_templates.charts.profit import DRIVER_NAMES, write_points
from reports_templates.content import StudyContent
from reports_templates.formats import Formats, number, percent
from rssm_model.grid.periods import month_of
from rssm_model.pricing.experience.slices import GROWTH_YEARS
from rssm_model.pricing.result import LineAnalysis

_DEARER = 1.1  # the relativity from which a level is singled out
_GROWN = 1.3  # its share of the premium, over that of some years ago


def level_name(row: Any) -> str:
    return f"{row.by.replace('_', ' ')} “{row.level}”"


def finding_sentence(row: Any, units: Formats) -> str:
    """`row` is one of findings.csv."""
    what = f"the {units.ratio_name.lower()}" if row.cause == "losses" else f"claim {row.cause}"
    return (
        f"In {level_name(row)}, {what} has been {number(abs(row.change), '.0%')} "
        f"{'higher' if row.change > 0 else 'lower'} since {row.since}, against the rest of the line. "
        f"That {'costs' if row.change > 0 else 'saves'} about {units.money(abs(row.at_stake))} a year."
    )


def dearest(slices: pd.DataFrame) -> pd.DataFrame:
    """Levels that lose money, or would lose the most, on their own account: the worst first, with its `loss`.

    Without expenses the loss is what the level's own relativity adds to its losses.
    """
    if slices.empty:
        return slices
    losses = slices["forecast_loss_ratio"] * slices["annual_premium"]
    loss = (-slices["underwriting_result"]).fillna(losses * (1 - 1 / slices["relativity"]))
    rows = slices.assign(loss=loss)[(slices["relativity"] >= _DEARER) & slices["still_written"] & (loss > 0)]
    return rows.sort_values("loss", ascending=False)


def level_sentence(row: Any, units: Formats) -> str:
    """`row` is one of `dearest`."""
    name = level_name(row)
    if pd.notna(row.combined_ratio):
        combined = percent(row.combined_ratio)
        words = f"is set to lose {units.money(row.loss)} a year, at a combined ratio of {combined}."
    else:
        words = (
            f"has a forecast {units.ratio_name.lower()} of {units.ratio(row.forecast_loss_ratio)}, and a "
            f"relativity of {row.relativity:.2f}."
        )
    if row.share >= _GROWN * row.earlier_share and row.share - row.earlier_share >= 0.02:
        words += (
            f" In {GROWTH_YEARS} years it has grown from {number(row.earlier_share, '.0%')} to "
            f"{number(row.share, '.0%')} of the line's {units.premium_name.lower()}."
        )
    return f"{name[:1].upper()}{name[1:]} {words}"


def main_drivers(drivers: pd.DataFrame) -> pd.DataFrame:
    """The latest year's drivers that worked in the direction of its change, the largest first."""
    rows = drivers[drivers["year"] == drivers["year"].iloc[-1]]
    rows = rows[rows["points"] * (rows["loss_ratio"] - rows["earlier_loss_ratio"]) > 0]
    return rows.sort_values("points", key=abs, ascending=False)


def main_cause(drivers: pd.DataFrame, units: Formats) -> str:
    """Such as "frequency, +3.1 points"; nothing if the largest has no name."""
    rows = main_drivers(drivers)
    if rows.empty or rows["driver"].iloc[0] == "other":
        return ""
    size = write_points(units)(rows["points"].iloc[0]) + " points" * (not units.by_exposure)
    return f"{DRIVER_NAMES[rows['driver'].iloc[0]].lower()}, {size}"


def change_sentence(earlier: float, latest: float, year: str, content: StudyContent, units: Formats) -> str:
    unfinished = content.calendar.span(year)[1] > month_of(content.valuation)
    then, now = units.ratio(earlier), units.ratio(latest)
    moved = (
        f"stayed at {now}"
        if then == now
        else f"{'rose' if latest > earlier else 'fell'} from {then} to {now}"
    )
    return f"The {units.ratio_name.lower()} {moved} in {year}{' so far' * unfinished}."


def what_moved(analysis: LineAnalysis, units: Formats) -> list[str]:
    return [finding_sentence(row, units) for row in analysis.findings.itertuples()]


def finding_anchor(line_anchor: str, finding: int) -> str:
    return f"{line_anchor}-finding-{finding + 1}"


def attribute_anchor(line_anchor: str, slices: pd.DataFrame, by: str) -> str:
    return f"{line_anchor}-by-{list(slices['by'].unique()).index(by) + 1}"
