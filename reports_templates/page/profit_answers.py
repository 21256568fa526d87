"""The first screen's answers, for the book and each line: profit, change, rate need and reserve."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from markupsafe import Markup

from reports_templates.charts.profit import DRIVER_NAMES, write_points
from reports_templates.content import StudyContent
from reports_templates.formats import Formats, long_date, percent, signed_percent
from reports_templates.page import profit_words
from reports_templates.page.html_table import Column, link, markup_column, table
from rssm_model.arrays import divide
from rssm_model.grid.periods import last_day
from rssm_model.pricing.experience.calendar_result import AMOUNTS

_OUTLOOK = [
    "annual_premium", "observed_loss_ratio", "fitted_loss_ratio", "forecast_loss_ratio", "expense_ratio",
    "combined_ratio", "underwriting_result", "forecast_p05", "forecast_p95",
    "rate_change_p05", "rate_change_p95",
]  # fmt: skip
_CHANGE = ["earlier_loss_ratio", "loss_ratio", "earlier_premium", "latest_premium", *DRIVER_NAMES]
_AVERAGED = [*_OUTLOOK[1:6], "target"]


@dataclass(frozen=True)
class Answer:
    question: str
    figure: str
    words: str
    anchor: str


@dataclass(frozen=True)
class Answers:
    """Of the whole book. Each is None where the study cannot give it."""

    profit: Answer | None
    change: Answer | None
    rate: Answer | None
    reserve: Answer | None
    by_line: Markup
    caveats: list[str]  # what must be said of the figures

    @property
    def known(self) -> list[Answer]:
        """Those on profitability."""
        return [each for each in (self.profit, self.change, self.rate) if each]


def line_rows(content: StudyContent) -> pd.DataFrame:
    """A row for each line with premium: its outlook, its rate need, and its latest year's drivers."""
    rows = []
    for line, result in content.results.items():
        experience, own = result.experience, content.pricing.lines[line]
        if not experience.has_premium:
            continue
        row = {name: own.profitability[name].iloc[0] for name in _OUTLOOK}
        row |= {"line": line, "rate_need": own.rate_need, "in_force": own.indication["premium"].iloc[0]}
        row["target"] = own.costs.target if np.isfinite(row["combined_ratio"]) else np.nan
        if len(drivers := content.pricing.analyses[line].drivers):
            latest = drivers[drivers["year"] == drivers["year"].iloc[-1]]
            row |= {name: latest[name].iloc[0] for name in ("earlier_loss_ratio", "loss_ratio")}
            row["year"] = str(latest["year"].iloc[0])
            row |= dict(zip(latest["driver"], latest["points"], strict=True))
            since = (experience.origins - content.calendar.span(row["year"])[0]) // 12
            row["earlier_premium"], row["latest_premium"] = (
                experience.premium[:, since == at].sum() for at in (-1, 0)
            )
        rows.append(row)
    figures = [*_OUTLOOK, "rate_need", "in_force", "target", *_CHANGE]
    return pd.DataFrame(rows, columns=["line", "year", *figures]).astype(dict.fromkeys(figures, float))


def book_row(content: StudyContent, rows: pd.DataFrame) -> pd.Series | None:
    """The lines together. None while a line has no result or no premium; nor do exposures add up."""
    by_exposure = any(result.experience.premium_kind == "exposure" for result in content.results.values())
    if content.review.book is None or len(rows) < len(content.results) or (by_exposure and len(rows) > 1):
        return None

    def mean(name: str, weight: str) -> float:
        own = rows[rows[weight] > 0]  # a line in run-off has no part in next year
        return float(divide((own[name] * own[weight]).sum(skipna=False), own[weight].sum(), np.nan))

    book: dict[str, object] = {name: mean(name, "annual_premium") for name in _AVERAGED}
    written = rows[rows["annual_premium"] > 0]
    book |= {name: written[name].sum(skipna=False) for name in ("annual_premium", "underwriting_result")}
    book |= {"name": "Book", "rate_need": mean("rate_need", "in_force"), "loss_ratio": np.nan}
    if rows["year"].nunique(dropna=False) == 1 and rows["year"].notna().all():
        book["year"], book["loss_ratio"] = rows["year"].iloc[0], mean("loss_ratio", "latest_premium")
        book["earlier_loss_ratio"] = mean("earlier_loss_ratio", "earlier_premium")
    return pd.Series(book, dtype=object)


def book_calendar(content: StudyContent) -> pd.Series | None:
    """The lines' calendar results together; None unless every line has one."""
    rows, review = content.pricing.tables.get("calendar_result"), content.review
    if rows is None or not review.whole_movement or len(rows) < len(review.movements):
        return None
    total = rows[AMOUNTS].sum(skipna=False)
    combined = 1 - float(divide(total["underwriting_result"], total["earned_premium"], np.nan))
    return pd.Series({**total, "line": "Book", "period": rows["period"].iloc[0], "combined_ratio": combined})


def answers(
    content: StudyContent,
    rows: pd.DataFrame,
    book: pd.Series | None,
    anchors: Mapping[str, str],
    net: float | None,
    units: Formats,
) -> Answers:
    caveats: dict[str, list[str]] = {}
    for line in rows["line"]:
        for sentence in content.pricing.lines[line].headline:
            caveats.setdefault(sentence, []).append(line)
    said = [
        f"{', '.join(lines)}: " * (len(lines) < len(rows)) + sentence for sentence, lines in caveats.items()
    ]
    by_line = _by_line(content, rows, book, anchors, units)
    if book is None:
        return Answers(None, None, None, None, by_line, said)
    return Answers(
        _profit(content, book, units),
        _change(content, rows, book, units),
        _rate(content, rows, book, units),
        _reserve(content, net, units),
        by_line,
        said,
    )


def _profit(content: StudyContent, book: pd.Series, units: Formats) -> Answer | None:
    result = book["underwriting_result"]
    if not book["annual_premium"] > 0:
        return None
    if pd.isna(result) or units.by_exposure:
        ratio = units.ratio(book["forecast_loss_ratio"])
        words = f"The {units.ratio_name.lower()} forecast for the next twelve months is {ratio}."
        words += " Profit needs every line's expenses, under [profitability]." * (not units.by_exposure)
        return Answer("What will claims cost?", ratio, words, "profitability")
    words = (
        f"At today's rates, the next twelve months should {'make' if result >= 0 else 'lose'} "
        f"{units.money(abs(result))}: a combined ratio of {percent(book['combined_ratio'])}, "
        f"against a target of {percent(book['target'])}."
    )
    if (accounts := book_calendar(content)) is not None and pd.notna(made := accounts["underwriting_result"]):
        words += f" {accounts['period']} {'made' if made >= 0 else 'lost'} {units.money(abs(made))}."
    return Answer("Are we making money?", units.money(result, True), words, "profitability")


def _change(content: StudyContent, rows: pd.DataFrame, book: pd.Series, units: Formats) -> Answer | None:
    if pd.isna(book["loss_ratio"]):
        return None
    earlier, latest = book["earlier_loss_ratio"], book["loss_ratio"]
    moved, words = (
        latest - earlier,
        profit_words.change_sentence(earlier, latest, book["year"], content, units),
    )
    money = (rows["loss_ratio"] - rows["earlier_loss_ratio"]) * rows["latest_premium"] * np.sign(moved)
    line = rows["line"][money.idxmax()]
    if money.max() > 0 and (cause := profit_words.main_cause(content.pricing.analyses[line].drivers, units)):
        words += (
            f" {line} moved it most, mainly through {cause}."
            if len(rows) > 1
            else f" The main cause is {cause}."
        )
    figure = write_points(units)(moved) + " points" * (not units.by_exposure)
    return Answer("What changed?", figure, words, "drivers")


def _rate(content: StudyContent, rows: pd.DataFrame, book: pd.Series, units: Formats) -> Answer | None:
    if pd.isna(book["rate_need"]) or units.by_exposure:
        return None
    need = signed_percent(book["rate_need"])
    if any(
        content.pricing.lines[line].indication["selected_change"].iloc[:1].notna().any()
        for line in rows["line"]
    ):
        words = f"With the changes that were selected, rates move by {need}."
    else:
        words = f"New rates must change by {need} to reach the target."
    if len(priced := rows[rows["in_force"] > 0]) > 1:
        most = priced.loc[priced["rate_need"].idxmax()]
        words += f" The highest is {signed_percent(most['rate_need'])}, in {most['line']}."
    return Answer("What rate is needed?", need, words, "profitability")


def _reserve(content: StudyContent, net: float | None, units: Formats) -> Answer:
    review, money = content.review, units.money
    assert review.book is not None
    total = review.book.iloc[0]
    measure = "unpaid" if pd.notna(total["unpaid"]) else "ibnr" if pd.notna(total["ibnr"]) else "ultimate"
    names = {"unpaid": "Unpaid losses are", "ibnr": "IBNR is", "ultimate": "Ultimate losses are"}
    words = f"{names[measure]} {money(total[measure])}"
    words += f" gross and {money(net)} net" if measure == "unpaid" and pd.notna(net) else ""
    low, high = (
        total.get(f"{'' if measure == 'unpaid' else measure + '_'}{level}") for level in ("p05", "p95")
    )
    words += (
        f", in a 90% range of {money(low)} to {money(high)}{' gross' * pd.notna(net)}."
        if pd.notna(low)
        else "."
    )
    if review.earlier is not None and pd.notna(developed := total["prior_development"]):
        then = long_date(last_day(review.earlier))
        if pd.notna(change := total.get(f"{measure}_change")):
            words += f" That is {'up' if change >= 0 else 'down'} {money(abs(change))} since {then}."
        way = "adverse" if developed > 0 else "favourable"
        words += f" Earlier origins' development is {money(abs(developed))} {way}." * bool(developed)
    return Answer("What is reserved?", money(total[measure]), words, "reserves")


def _by_line(
    content: StudyContent,
    rows: pd.DataFrame,
    book: pd.Series | None,
    anchors: Mapping[str, str],
    units: Formats,
) -> Markup:
    review, points = content.review, write_points(units)
    if not content.results:
        return Markup()
    ours = ["forecast_loss_ratio", "combined_ratio", "underwriting_result", "rate_need", "moved"]
    own = rows.assign(moved=rows["loss_ratio"] - rows["earlier_loss_ratio"])[["line", *ours]]
    lines = review.lines.merge(own, on="line", how="left")
    lines["name"] = markup_column((link(anchors[line], line) for line in lines["line"]), lines.index)
    total = None if review.book is None else review.book.assign(name="Book")
    if total is not None and book is not None:
        moved = book["loss_ratio"] - book.get("earlier_loss_ratio", np.nan)
        total = total.assign(**{name: book[name] for name in ours[:-1]}, moved=moved)
    measure = "unpaid" if lines["unpaid"].notna().any() else "ultimate"
    outlook = [Column("forecast_loss_ratio", "Forecast", units.ratio)]
    if not units.by_exposure:
        outlook += [
            Column("combined_ratio", "Combined", percent),
            Column("underwriting_result", "Profit", units.change),
        ]
    layout = [
        Column("name", "Line"),
        Column("ibnr", "IBNR", units.amount),
        Column(measure, measure.capitalize(), units.amount),
        Column("p05", "5%", units.amount),
        Column("p95", "95%", units.amount),
        Column(f"{measure}_change", "Change", units.change),
        Column("unexpired", "Unexpired", units.amount),
        *outlook,
        Column("moved", "On last year", lambda value: "" if pd.isna(value) else points(value)),
        *([] if units.by_exposure else [Column("rate_need", "Rate need", signed_percent)]),
    ]
    return table(lines, layout, total)
