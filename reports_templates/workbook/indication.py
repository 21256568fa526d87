"""The rate indication, with formulas that are live from the trends, loads and expenses to the answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from reports_templates.content import StudyContent
from reports_templates.workbook.sheet import Numbers, Sheet
from rssm_model.arrays import Floats
from rssm_model.pricing.costs import Costs
from rssm_model.pricing.result import LinePricing, Workings
from rssm_model.valuation.line_result import LineResult

_NAMES = {"line": ("Line", "text"), "segment": ("Segment", "text")}
_HOW_TO_READ = (
    "Change a blue figure, here or on Indication years, and both answers follow. A line's row comes first, "
    "and its segments take from it whatever they share.",
    "The years' weights, the relativities, the complement and any cost that was given for each exposure stay "
    "as they are when a trend changes; a new run would work them out again.",
    "The ultimates are as published: they do not follow a change on Reserves.",
)
# Each load and expense, and the column on which a line's is the mean of its segments'.
_WEIGHED_ON = {
    "large_load": "ordinary_losses",
    "catastrophe_load": "ordinary_losses",
    "modelled_catastrophes": "premium",
    "claims_handling_ratio": "premium",
    "fixed_expense_ratio": "premium",
    "reinsurance_ratio": "premium",
    "variable_expense_ratio": "needed_premium",
    "target_combined_ratio": "premium",
}
_LOADED = "{%s}*(1+{large_load}+{catastrophe_load})+{modelled_catastrophes}"
_NEEDED = (
    "({%s}*(1+{claims_handling_ratio})+{fixed_expense_ratio}+{reinsurance_ratio})"
    "/({target_combined_ratio}-{variable_expense_ratio})"
)


def indication_sheets(content: StudyContent) -> list[Sheet]:
    """The answers, and the years that they rest on; none if no line has premium."""
    priced = {line: own for line, own in content.pricing.lines.items() if own.workings}
    if not priced:
        return []
    by_exposure = all(content.results[line].experience.premium_kind == "exposure" for line in priced)
    answers, years = (
        Sheet("Indication", _answer_columns(by_exposure)),
        Sheet("Indication years", _year_columns(by_exposure)),
    )
    for line, own in priced.items():
        assert own.workings is not None
        _add_line(answers, years, content.results[line], own, own.workings)
    for words in _HOW_TO_READ:
        answers.remark(words)
    return [answers, years]


def _answer_columns(by_exposure: bool) -> dict[str, tuple[str, str]]:
    ratio, name = ("number", "loss cost") if by_exposure else ("ratio", "loss ratio")
    needed = "rate" if by_exposure else "rates needed, over today's"
    return _NAMES | {
        "premium": ("Exposure in force" if by_exposure else "Premium in force", "amount"),
        "loss_trend": ("Loss trend", "input_ratio"),
        "future_loss_trend": ("Future loss trend", "input_ratio"),
        "premium_trend": ("Premium trend", "input_ratio"),
        "future_premium_trend": ("Future premium trend", "input_ratio"),
        "outlier_load": ("Outliers loaded back", "input_ratio"),
        "model_factor": ("Offsets and indexes", "input_factor"),
        "relativity": ("Relativity", "input_factor"),
        "ordinary_loss_ratio": (f"Ordinary {name}", ratio),
        "ordinary_losses": ("Ordinary losses", "amount"),
        "large_load": ("Large claims", "input_ratio"),
        "catastrophe_load": ("Catastrophes", "input_ratio"),
        "modelled_catastrophes": ("Modelled catastrophes", f"input_{ratio}"),
        "loss_ratio": (f"Projected {name}", ratio),
        "claims_handling_ratio": ("Claims handling", "input_ratio"),
        "fixed_expense_ratio": ("Fixed expense", f"input_{ratio}"),
        "reinsurance_ratio": ("Net cost of reinsurance", f"input_{ratio}"),
        "variable_expense_ratio": ("Variable expense", "input_ratio"),
        "target_combined_ratio": ("Target combined ratio", "input_ratio"),
        "needed": (f"Indicated {needed}", "factor"),
        "needed_premium": ("Premium needed", "amount"),
        "indicated_change": ("Indicated change", "ratio"),
        "textbook_ordinary_loss_ratio": (f"Textbook: ordinary {name}", ratio),
        "textbook_loss_ratio": (f"Textbook: {name}", ratio),
        "own": (f"Textbook: own {needed}", "factor"),
        "textbook_claims": ("Claims", "input_number"),
        "standard": ("Claims for full credibility", "input_number"),
        "credibility": ("Credibility", "ratio"),
        "complement": (f"Complement: {needed}", "input_factor"),
        "blend": (f"Weighted {needed}", "factor"),
        "textbook_balance": ("Balance to the line", "factor"),
        "textbook_change": ("Textbook change", "ratio"),
        "selected_change": ("Selected change (not live)", "ratio"),
        "average_premium": ("Average premium at today's rates", "number"),
        "indicated_rate": ("Indicated rate", "number"),
        "textbook_rate": ("Textbook rate", "number"),
    }


def _year_columns(by_exposure: bool) -> dict[str, tuple[str, str]]:
    ratio, name, base = (
        ("number", "loss cost", "exposure") if by_exposure else ("ratio", "loss ratio", "premium")
    )
    return _NAMES | {
        "year": ("Year", "whole"),
        "earned_premium": (f"Earned {base}", "amount"),
        "audit_factor": ("Audits to come", "input_factor"),
        "rate_factor": ("To today's rates", "input_factor"),
        "premium_step": ("To the latest average premium", "input_factor"),
        "premium_past_years": ("Years at the premium trend", "factor"),
        "premium_future_years": ("Years at its future trend", "factor"),
        "premium_factor": ("Premium trend factor", "factor"),
        "projected_premium": (f"Projected {base}", "amount"),
        "booked_losses": ("Booked losses", "amount"),
        "ultimate": ("Selected ultimate", "amount"),
        "set_apart": ("Large claims and catastrophes", "amount"),
        "past_years": ("Years at the loss trend", "factor"),
        "future_years": ("Years at its future trend", "factor"),
        "trend_factor": ("Loss trend factor", "factor"),
        "benefit_factor": ("Benefits", "input_factor"),
        "projected_losses": ("Projected losses", "amount"),
        "loss_ratio": (f"Projected {name}", ratio),
        "textbook_year": ("In the textbook's years (1 or 0)", "input_number"),
        "experience_losses": ("Losses by their own claims", "amount"),
        "mix_factor": ("To today's mix", "input_factor"),
        "experience_ratio": (f"Their projected {name}", ratio),
        "weight": ("Weight", "input_ratio"),
    }


def _add_line(answers: Sheet, years: Sheet, result: LineResult, own: LinePricing, workings: Workings) -> None:
    """The line's row, and then those of the segments that it writes, if it has several."""
    experience, top = result.experience, answers.last_row + 1
    rows = own.indication[own.indication["premium"] > 0].reset_index(drop=True)
    rows = rows if len(experience.segments) > 1 else rows[:1]
    steps = own.steps[own.steps["segment_index"].isin(rows["segment_index"])]

    def names(index: pd.Series) -> dict[str, Any]:
        return {
            "line": result.line,
            "segment": ["" if at < 0 else experience.segment_name(at) for at in index],
        }

    numbers = years.add(len(steps), names(steps["segment_index"]) | _year_cells(answers, top, steps))
    first, last = (
        numbers[np.searchsorted(steps["segment_index"], rows["segment_index"], side) - (side == "right")]
        for side in ("left", "right")
    )
    figures = _with_workings(rows, workings, result.settings.indication.full_credibility)
    latest = int(
        last[0] - numbers[0]
    )  # the line's latest year, by which the average premium follows its trend
    growth = f"{years.column('premium_factor')}{last[0]}/{float(steps['premium_factor'].iloc[latest])!r}"
    cells = _Formulas(answers, years, figures, top, growth)
    for part, formulas in ((slice(0, 1), cells.of_line()), (slice(1, None), cells.of_segments())):
        shown = figures[part]
        # Without claims, or without a complement to weigh them against, credibility is not their root.
        by_claims = np.isclose(
            np.minimum(np.sqrt(shown["textbook_claims"] / shown["standard"]), 1), shown["credibility"]
        )
        written = {
            name: Numbers(
                shown[name].to_numpy(float),
                formulas.get(name, ""),
                (first[part], last[part], shown.get("average_premium", shown["premium"]).to_numpy()),
                where=by_claims if name == "credibility" else True,
                styles=[answers.columns[name][1].removeprefix("input_")] * len(shown)
                if name in formulas
                else None,
            )
            for name in answers.columns
            if name in shown
        }
        answers.add(len(shown), names(shown["segment_index"]) | written)


def _with_workings(rows: pd.DataFrame, workings: Workings, standard: float) -> pd.DataFrame:
    """The figures between the inputs and the answers, which the tables leave out."""
    variable, fixed, reinsurance, handling, target = (
        rows[f"{name}_ratio"].to_numpy(float)
        for name in ("variable_expense", "fixed_expense", "reinsurance", "claims_handling", "target_combined")
    )
    costs = Costs(variable, fixed, reinsurance, handling[0], target[0], target - variable)

    def needed(loss_ratio: str) -> Floats:
        return 1 + costs.change(rows[loss_ratio].to_numpy(float))

    textbook = (
        rows["textbook_change"] + 1
        if rows["textbook_change"].notna().any()
        else rows.get("textbook_rate", np.nan)
    )
    is_line = np.where(rows["segment_index"] < 0, 1.0, np.nan)
    table = rows.assign(
        loss_trend=workings.loss_trend.past * is_line,
        future_loss_trend=workings.loss_trend.future * is_line,
        premium_trend=workings.premium_trend.past * is_line,
        future_premium_trend=workings.premium_trend.future * is_line,
        outlier_load=workings.outlier_load * is_line,
        model_factor=workings.model_factor * is_line,
        relativity=rows["relativity"].where(rows["segment_index"] >= 0),
        ordinary_losses=rows["ordinary_loss_ratio"] * rows["premium"],
        needed=needed("loss_ratio"),
        needed_premium=needed("loss_ratio") * rows["premium"],
        own=needed("textbook_loss_ratio"),
        standard=standard,
        blend=textbook / rows["textbook_balance"],
    )
    return table.assign(complement=np.where(is_line == 1, 1 + workings.complement, table["blend"].iloc[0]))


@dataclass(frozen=True)
class _Formulas:
    """Of one line's rows. {0} and {1} are a row's first and last year, and {2} its average premium."""

    answers: Sheet
    years: Sheet
    figures: pd.DataFrame
    top: int  # the line's own row
    growth: str  # what a changed premium trend does to the average premium

    def of_line(self) -> dict[str, str]:
        mean = f"SUMPRODUCT({self._years('weight')},{self._years('experience_ratio')})"
        formulas = self._shared() | {"ordinary_loss_ratio": mean + "*(1+{outlier_load})*{model_factor}"}
        for past in ("loss_trend", "premium_trend"):
            if self.figures[past].iloc[0] == self.figures[f"future_{past}"].iloc[0]:
                formulas[f"future_{past}"] = f"{{{past}}}"
        for name, weight in _WEIGHED_ON.items():
            if not _is_shared(self.figures[name]):
                formulas[name] = self._mean(name, weight)
        return formulas

    def of_segments(self) -> dict[str, str]:
        shared = [name for name in _WEIGHED_ON if _is_shared(self.figures[name])]
        return (
            self._shared()
            | {name: self._line(name) for name in (*shared, "standard")}
            | {
                "ordinary_loss_ratio": self._line("ordinary_loss_ratio") + "*{relativity}",
                "complement": self._line("blend"),
                "textbook_balance": f"{self._line('blend')}/({self._mean('blend', 'premium')})",
            }
        )

    def _shared(self) -> dict[str, str]:
        chosen, has_rates = (
            self._years("textbook_year"),
            self.figures.get("average_premium", self.figures["premium"]).notna().any(),
        )
        average = "*{average_premium}" * bool(has_rates)
        return {
            "ordinary_losses": "{ordinary_loss_ratio}*{premium}",
            "loss_ratio": _LOADED % "ordinary_loss_ratio",
            "needed": _NEEDED % "loss_ratio",
            "needed_premium": "{needed}*{premium}",
            "indicated_change": "{needed}-1",
            "textbook_ordinary_loss_ratio": f"SUMPRODUCT({chosen},{self._years('projected_losses')})"
            f"/SUMPRODUCT({chosen},{self._years('projected_premium')})",
            "textbook_loss_ratio": _LOADED % "textbook_ordinary_loss_ratio",
            "own": _NEEDED % "textbook_loss_ratio",
            "credibility": "MIN(1,SQRT({textbook_claims}/{standard}))",
            "blend": "{credibility}*{own}+(1-{credibility})*{complement}",
            "textbook_change": "{blend}*{textbook_balance}-1",
            "average_premium": "{2}*" + self.growth,
            "indicated_rate": "{needed}" + average,
            "textbook_rate": "{blend}*{textbook_balance}" + average,
        }

    def _years(self, name: str) -> str:
        return f"{self.years.column(name)}{{0}}:{self.years.letters[name]}{{1}}"

    def _line(self, name: str) -> str:
        return f"{self.answers.letters[name]}{self.top}"

    def _mean(self, name: str, weight: str) -> str:
        letters, bottom = self.answers.letters, self.top + len(self.figures) - 1
        values, weights = (
            f"{letters[each]}{self.top + 1}:{letters[each]}{bottom}" for each in (name, weight)
        )
        return f"SUMPRODUCT({values},{weights})/SUM({weights})"


def _is_shared(values: pd.Series) -> bool:
    return bool(np.allclose(values, values.iloc[0], rtol=1e-12, atol=1e-15, equal_nan=True))


def _year_cells(answers: Sheet, top: int, steps: pd.DataFrame) -> dict[str, Numbers]:
    def trend(name: str, years: str) -> str:
        past, future = (f"{answers.column(each)}{top}" for each in (name, f"future_{name}"))
        return f"POWER(1+{past},{{{years}past_years}})*POWER(1+{future},{{{years}future_years}})"

    formulas = {
        "premium_factor": "{premium_step}*" + trend("premium_trend", "premium_"),
        "projected_premium": "{earned_premium}*{audit_factor}*{rate_factor}*{premium_factor}",
        "trend_factor": trend("loss_trend", ""),
        "projected_losses": "({ultimate}-{set_apart})*{trend_factor}*{benefit_factor}",
        "loss_ratio": "{projected_losses}/{projected_premium}",
        "experience_ratio": "{experience_losses}*{trend_factor}*{benefit_factor}*{mix_factor}"
        "/{projected_premium}",
    }
    shown = steps.assign(weight=steps["weight"].where(steps["segment_index"] < 0))
    return {
        name: Numbers(shown[name].to_numpy(float), formulas.get(name, ""))
        for name in _year_columns(False).keys() - _NAMES.keys()
    }
