"""The tables of one line's indication. A step that changes nothing is left out."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from reports_templates.formats import Formats, number, percent, signed_percent
from reports_templates.page.html_table import Column, table
from rssm_model.pricing.result import Workings
from rssm_model.valuation.line_result import LineResult

Write = Callable[[Any], str]
_YEAR = Column("name", "Year")


def premium(years: pd.DataFrame, units: Formats) -> Markup:
    base = units.premium_name.lower()
    columns = [
        Column("earned_premium", f"Earned {base}", units.premium),
        Column("exposure", "Exposure", number),
        *_unless(years, 1, Column("audit_factor", "× Audits to come", _factor)),
        *_unless(years, 1, Column("rate_factor", "× To today's rates", _factor)),
        *_unless(years, 1, Column("premium_factor", "× Premium trend", _factor)),
        Column("projected_premium", f"= Projected {base}", units.premium),
    ]
    return _by_year(years, columns, ["earned_premium", "exposure", "projected_premium"])


def losses(years: pd.DataFrame, basis: str, units: Formats) -> Markup:
    columns = [
        Column("claims", "Claims", number),
        Column("booked_losses", basis.capitalize(), units.amount),
        Column("development_factor", "× Development", _factor),
        Column("ultimate", "= Selected ultimate", units.amount),
        *_unless(years, 0, Column("set_apart", "− Large claims and catastrophes", units.amount)),
        Column("average_accident_date", "Average accident date"),
        Column("trend_factor", "× Trend", _factor),
        *_unless(years, 1, Column("benefit_factor", "× Benefits", _factor)),
        Column("projected_losses", "= Projected losses", units.amount),
        Column("loss_ratio", f"Projected {units.ratio_name.lower()}", units.ratio),
    ]
    return _by_year(years, columns, ["claims", "booked_losses", "ultimate", "set_apart", "projected_losses"])


def weights(years: pd.DataFrame, units: Formats) -> Markup:
    chosen = years["projected_premium"].where(years["textbook_year"])
    rows = years.assign(
        textbook_ratio=years["loss_ratio"].where(years["textbook_year"]),
        textbook_weight=chosen / chosen.sum(),
    )
    name = units.ratio_name.lower()
    columns = [
        Column("experience_losses", "Losses by their own claims", units.amount),
        *_unless(years, 1, Column("mix_factor", "× To today's mix", _factor)),
        Column("experience_ratio", f"Projected {name}", units.ratio),
        Column("weight", "Our weight", percent),
        Column("textbook_ratio", f"Textbook {name}", units.ratio),
        Column("textbook_weight", "Its weight", percent),
    ]
    total = {
        "name": ["Weighted"],
        "experience_ratio": [(rows["weight"] * rows["experience_ratio"]).sum()],
        "weight": [1.0],
        "textbook_ratio": [(rows["textbook_weight"] * rows["textbook_ratio"]).sum()],
        "textbook_weight": [1.0],
    }
    return table(rows.assign(name=rows["year"].astype(str)), [_YEAR, *columns], total)


def answers(row: pd.Series, workings: Workings, result: LineResult, units: Formats) -> Markup:
    """From the weighted loss ratio to the change: ours beside the textbook's."""
    name, steps = units.ratio_name.lower(), []

    def add(words: str, write: Write, ours: float, theirs: float, idle: float | None = None) -> None:
        known = [each for each in (ours, theirs) if np.isfinite(each)]
        if known and not (idle is not None and np.allclose(known, idle, rtol=0, atol=1e-9)):
            steps.append({"name": words, "ours": write(ours), "theirs": write(theirs)})

    def both(words: str, write: Write, key: str, idle: float | None = 0.0) -> None:
        add(words, write, row[key], row[key], idle)

    def rate(value: float) -> str:
        return number(value * units.amounts_in, ",.2f")

    def fine(value: float) -> str:
        return rate(value) if units.by_exposure else number(value, ".2%")

    def share(value: float) -> str:
        return number(value, ".2%")

    adjustment = (1 + workings.outlier_load) * workings.model_factor
    add(
        f"Weighted {name}", fine, row["ordinary_loss_ratio"] / adjustment, row["textbook_ordinary_loss_ratio"]
    )
    add("× Outliers loaded back", _factor, 1 + workings.outlier_load, np.nan, 1)
    add("× Offsets and indexes of the RSSM", _factor, workings.model_factor, np.nan, 1)
    loads = {"large claims": row["large_load"], "catastrophes": row["catastrophe_load"]}
    named = " and ".join(f"{what} {share(load)}" for what, load in loads.items() if load)
    add(f"× Loaded for {named}", _factor, 1 + sum(loads.values()), 1 + sum(loads.values()), 1)
    both("+ Modelled catastrophes", fine, "modelled_catastrophes")
    add(f"= Projected {name}", fine, row["loss_ratio"], row["textbook_loss_ratio"])
    if np.isfinite(row["variable_expense_ratio"]):
        add(
            "× Claims handling",
            _factor,
            1 + row["claims_handling_ratio"],
            1 + row["claims_handling_ratio"],
            1,
        )
        both("+ Fixed expense", fine, "fixed_expense_ratio")
        both("+ Net cost of reinsurance", fine, "reinsurance_ratio")
        target, variable = row["target_combined_ratio"], row["variable_expense_ratio"]
        add(
            f"÷ Target {percent(target)} less variable expense {share(variable)}",
            share,
            *[target - variable] * 2,
        )
        if np.isfinite(row["textbook_claims"]) and row["credibility"] < 1:
            if units.by_exposure:
                add("= Rate, on the years alone", rate, np.nan, 1 + workings.own_change)
            add("− 1 = Change, on the years alone", signed_percent, np.nan, row["textbook_own_change"])
        if np.isfinite(row["textbook_claims"]):
            standard = number(result.settings.indication.full_credibility)
            add(
                f"Credibility of {number(row['textbook_claims'])} claims, with {standard} for full",
                percent,
                np.nan,
                row["credibility"],
            )
            if row["credibility"] < 1:
                add(
                    "Complement",
                    *(
                        (rate, np.nan, 1 + workings.complement)
                        if units.by_exposure
                        else (signed_percent, np.nan, workings.complement)
                    ),
                )
        add("Change needed", signed_percent, row["indicated_change"], row["textbook_change"])
        if "indicated_rate" in row:
            both("Average premium at today's rates", rate, "average_premium", None)
            add("Rate needed, for each exposure", rate, row["indicated_rate"], row["textbook_rate"])
    add("Selected change", signed_percent, row["selected_change"], np.nan)
    columns = [Column("name", "Step"), Column("ours", "Ours", str), Column("theirs", "Textbook", str)]
    return table(pd.DataFrame(steps[:-1]), columns, pd.DataFrame(steps[-1:]))


def _factor(value: float) -> str:
    return number(value, ",.4f")


def _unless(years: pd.DataFrame, idle: float, column: Column) -> list[Column]:
    return [] if np.allclose(years[column.key], idle, rtol=0, atol=5e-5) else [column]


def _by_year(years: pd.DataFrame, columns: Sequence[Column], amounts: list[str]) -> Markup:
    total = years[amounts].sum(skipna=False).to_frame().T.assign(name="All")
    return table(years.assign(name=years["year"].astype(str)), [_YEAR, *columns], total)
