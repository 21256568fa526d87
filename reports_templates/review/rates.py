"""The tab on which the trends, the textbook's years and the change in rates are picked."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from reports_templates.formats import Formats, number, percent, signed_percent
from reports_templates.pricing import exhibit, wording
from reports_templates.review.grid import Card, Cell, Grid, Row
from reports_templates.review.shown import Shown
from rssm_model.pricing.result import LinePricing
from rssm_model.pricing.trends import Trend
from rssm_model.selection.precedence import not_lapsed

_WINDOWS = 6  # the columns beside the one in which a trend is typed
_RATES = {"Indicated rate": "indicated_rate", "Textbook's rate": "textbook_rate"}


def rate_grid(shown: Shown, units: Formats) -> Grid:
    pricing, segment = shown.pricing, shown.scope.segment
    if pricing is None or pricing.workings is None:
        return Grid(
            "", [], [], [], "" if pricing is None else "This line has no premium, and so no indication."
        )
    picked = {
        each.kind
        for each in not_lapsed([each for each in shown.valued if each.is_pricing], shown.line.experience)
        if each.selected_change is None or each.segment == shown.scope.path(shown.line.experience)
    }
    ratio, waits = units.ratio_name.lower(), "waiting" if shown.scope.line in shown.waiting else ""
    columns = {
        "projected_premium": (f"Projected {units.premium_name.lower()}", units.premium),
        "trend_factor": ("Loss trend factor", lambda value: number(value, ".4f")),
        "projected_losses": ("Projected losses", units.amount),
        "loss_ratio": (f"Projected {ratio}", units.ratio),
        "experience_ratio": ("The same, by their own claims", units.ratio),
        "weight": ("Our weight", percent),
    }
    can_choose, body = set(years_of(pricing)), []
    for year in pricing.steps[pricing.steps["segment_index"] == segment].to_dict("records"):
        cells = [Cell(write(year[key]), waits, action="read") for key, (_, write) in columns.items()]
        classes = f"{'chosen' * year['textbook_year']} {'typed' * ('years' in picked)}"
        action = "year" if year["year"] in can_choose else "read"
        cells.append(Cell("Yes" if year["textbook_year"] else "No", classes, "Click to change", action))
        body.append(Row(str(year["year"]), Cell(str(year["year"])), cells))
    workings, row = pricing.workings, _row(shown, pricing)
    foot = [_trend_row("loss_trend", workings.loss_trend, pricing.trends, "loss_cost", picked)]
    if not units.by_exposure:
        foot.append(
            _trend_row("premium_trend", workings.premium_trend, pricing.trends, "average_premium", picked)
        )
        typed = Cell(
            signed_percent(row["selected_change"]), "typed" * ("selected_change" in picked), "", "rate"
        )
        offers = {"Indicated": row["indicated_change"], "Textbook": row["textbook_change"]}
        taken = [_offer(name, rate) for name, rate in offers.items() if np.isfinite(rate)]
        foot.append(Row("selected_change", Cell("Selected change"), [typed, *taken], "selected"))
    for each in foot:
        each.cells.extend([Cell()] * (len(columns) + 1 - len(each.cells)))
    hint = (
        f"Amounts in {units.unit_name}. Type a trend or the selected change in percent, or click a figure "
        "beside it; Delete goes back to the study's. The trends and the years are the whole line's. "
        "None of these moves a reserve."
    )
    headings = [Cell(heading) for heading, _ in columns.values()]
    return Grid("Year", [*headings, Cell("In the textbook's")], body, foot, hint)


def rate_steps(shown: Shown, units: Formats) -> Markup:
    """The line's exhibit, from its weighted loss ratio to its change, as the report will have it."""
    pricing = shown.pricing
    if pricing is None or pricing.workings is None:
        return Markup()
    row = pricing.indication.iloc[0]
    answer = Markup("<p><b>The whole line.</b> {}</p>").format(wording.answer(row, pricing.workings, units))
    return answer + exhibit.answers(row, pricing.workings, shown.line, units)


def rate_cards(shown: Shown, pricing: LinePricing, units: Formats) -> list[Card]:
    row, waits = _row(shown, pricing), shown.scope.line in shown.waiting
    figures = [
        (f"Projected {units.ratio_name.lower()}", "loss_ratio", units.ratio, "At the new rates' dates")
    ]
    if units.by_exposure:
        figures += [(name, key, units.ratio, "") for name, key in _RATES.items() if key in row]
    else:
        spread = wording.between(row["change_p05"], row["change_p95"])
        figures += [
            ("Indicated change", "indicated_change", signed_percent, spread and f"90% range {spread}"),
            (
                "Textbook's change",
                "textbook_change",
                signed_percent,
                f"Credibility {percent(row['credibility'])}",
            ),
            ("Selected change", "selected_change", signed_percent, ""),
        ]
    return [
        Card(name, row[key], write(row[key]) or "None", "", detail, waits)
        for name, key, write, detail in figures
    ]


def years_of(pricing: LinePricing, chosen: bool = False) -> list[int]:
    """The years in which the line has premium; with `chosen`, those that the textbook's answer rests on."""
    if pricing.workings is None:
        return []
    rows = pricing.steps[(pricing.steps["segment_index"] < 0) & (pricing.steps["earned_premium"] > 0)]
    return (rows[rows["textbook_year"]] if chosen else rows)["year"].tolist()


def _row(shown: Shown, pricing: LinePricing) -> pd.Series:
    return pricing.indication.iloc[shown.scope.segment + 1]


def _trend_row(kind: str, used: Trend, trends: pd.DataFrame, quantity: str, picked: set[str]) -> Row:
    text = signed_percent(used.future)
    title = f"{used.source.capitalize()}; {signed_percent(used.past)} in the past and {text} in the future"
    cells = [Cell(text, "typed" * (kind in picked), title, "rate")]
    for fit in trends[trends["quantity"] == quantity].tail(_WINDOWS).to_dict("records"):
        cells.append(_offer(f"{fit['years']} years", fit["trend"], f"± {percent(fit['standard_error'])}. "))
    return Row(kind, Cell(f"{kind.replace('_', ' ').capitalize()}, a year"), cells, "selected")


def _offer(name: str, rate: float, doubt: str = "") -> Cell:
    """A click picks the figure as it is shown."""
    return Cell(signed_percent(rate), "offer", f"{doubt}Click to pick it", "take", badge=name)
