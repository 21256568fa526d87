"""Pricing for a whole book. The pricing stage and a study in memory both call `price_book`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from rssm_model.book.review import Review
from rssm_model.finance.unallocated import unallocated_expense
from rssm_model.notes import Note
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.pricing.experience.book import with_experience
from rssm_model.pricing.experience.line import analyse_line
from rssm_model.pricing.line import price_line
from rssm_model.pricing.net import net_costs, net_profitability
from rssm_model.pricing.result import LineAnalysis, LinePricing, Pricing
from rssm_model.tables.line_tables import after_keys, keyed_tables, stacked
from rssm_model.valuation.line_result import LineResult
from schemas.overrides import Override
from schemas.refusal import Refusal
from schemas.study import Study

Priced = tuple[LinePricing, LineAnalysis]
LineWork = Callable[[LineResult, Portfolio | None], Priced]
# Does each line's work on its result and its portfolio, wherever those are kept.
OnLines = Callable[[Mapping[str, LineWork]], dict[str, Priced]]


def in_memory(results: Mapping[str, LineResult], portfolios: Mapping[str, Portfolio | None]) -> OnLines:
    return lambda works: {line: work(results[line], portfolios[line]) for line, work in works.items()}


def price_book(
    study: Study,
    results: Mapping[str, LineResult],
    overrides: Sequence[Override],
    every_line: Collection[str],
    on_lines: OnLines,
    review: Review | None = None,
) -> Pricing:
    """`results` are of the lines that have finished, and `overrides` of any line."""
    priced, net = _price_lines(study, results, overrides, every_line, on_lines, analysed=True)
    lines = {line: pricing for line, (pricing, _) in priced.items()}
    analyses = {line: analysis for line, (_, analysis) in priced.items()}
    tables = stacked(named for line, own in lines.items() for named in _tables(own, results[line]).items())
    tables |= {} if net is None else {"line_net_profitability": net}
    notes = tuple(replace(note, line=line) for line, own in lines.items() for note in own.notes)
    bridges = (review.movements, review.earlier) if review else ({}, None)
    return with_experience(Pricing(lines, tables, notes), results, analyses, *bridges)


def price_one(
    study: Study,
    results: Mapping[str, LineResult],
    overrides: Sequence[Override],
    portfolios: Mapping[str, Portfolio | None],
    line: str,
) -> LinePricing:
    """One line's figures as `price_book` gives them. The others are priced only if its treaties need them."""
    if _charges_treaties(results[line]):
        on_lines = in_memory(results, portfolios)
        return _price_lines(study, results, overrides, portfolios, on_lines, analysed=False)[0][line][0]
    handling = _unallocated_ratios(study, results).get(line)
    return _priced(overrides, handling, None, False, results[line], portfolios[line])[0]


def _priced(
    overrides: Sequence[Override],
    handling: float | None,
    treaty_cost: float | None,
    analysed: bool,
    result: LineResult,
    portfolio: Portfolio | None,
) -> Priced:
    own = [each for each in overrides if each.line == result.line]
    pricing = price_line(result, own, portfolio, unallocated=handling, treaty_cost=treaty_cost)
    return pricing, analyse_line(result, pricing, portfolio) if analysed else LineAnalysis()


def _price_lines(
    study: Study,
    results: Mapping[str, LineResult],
    overrides: Sequence[Override],
    every_line: Collection[str],
    on_lines: OnLines,
    *,
    analysed: bool,
) -> tuple[dict[str, Priced], pd.DataFrame | None]:
    """Each line, and next year's net result. Treaties are costed on the gross forecasts, which come first."""
    handling = _unallocated_ratios(study, results)
    charging = [line for line, result in results.items() if _charges_treaties(result)]

    def work(line: str, cost: float | None = None) -> LineWork:
        is_final = cost is not None or line not in charging
        return partial(_priced, overrides, handling.get(line), cost, analysed and is_final)

    lines, net = on_lines({line: work(line) for line in results}), None
    joins_lines = any(treaty.may_join_lines for treaty in study.reinsurance)
    if (
        results
        and (study.reinsurance or study.ceded)
        and (len(results) == len(every_line) or not joins_lines)
    ):
        gross = {line: own.profitability for line, (own, _) in lines.items()}
        net = net_profitability(results, study.reinsurance, gross)
    costs = {} if net is None else net_costs(net)
    for line in charging:
        _refuse_unpriced_treaties(study, line)
    lines |= on_lines({line: work(line, costs.get(line, 0.0)) for line in charging})
    for line, result in results.items():
        given, cost, note = result.settings.indication, costs.get(line, 0.0), None
        if line in charging:
            if net is None:
                message = "The indication leaves out the cost of reinsurance until every line has a result."
                note = Note("reinsurance_cost", message)
        elif cost > 0 and (given.reinsurance_ratio, given.reinsurance_per_exposure) == (None, None):
            message = (
                f"Reinsurance costs {cost:.1%} of premium, net of recoveries and commission, and the "
                'indication leaves that out. To charge it, set `reinsurance_ratio = "treaties"`.'
            )
            note = Note("reinsurance_cost", message, "info")
        if note:
            pricing, analysis = lines[line]
            lines[line] = replace(pricing, notes=(*pricing.notes, note)), analysis
    return lines, net


def _charges_treaties(result: LineResult) -> bool:
    return result.settings.indication.reinsurance_ratio == "treaties"


def _tables(pricing: LinePricing, result: LineResult) -> dict[str, pd.DataFrame]:
    tables = {"profitability": pricing.profitability, "indication": pricing.indication}
    if pricing.workings:
        tables |= {"indication_steps": pricing.steps}
    keyed = keyed_tables(tables.items(), result.experience)
    return keyed | ({"trends": after_keys(result.line, {}, pricing.trends)} if pricing.workings else {})


def _unallocated_ratios(study: Study, results: Mapping[str, LineResult]) -> dict[str, float]:
    """Of each line that reserves unallocated expense."""
    table, _ = unallocated_expense(study, results)
    return dict(zip(table["line"], table["ratio"], strict=True)) if len(table) else {}


def _refuse_unpriced_treaties(study: Study, line: str) -> None:
    treaties = [treaty for treaty in study.reinsurance if treaty.covers(line)]
    unpriced = any(treaty.kind != "quota_share" and treaty.premium_rate is None for treaty in treaties)
    if unpriced or not (study.reinsurance or (study.ceded and study.ceded.premium)):
        raise Refusal(
            f'Line {line!r}: [indication] reinsurance_ratio is "treaties", and nothing says what they '
            "cost. Give each [[reinsurance]] layer its premium_rate, or [ceded] its premium, or type the "
            "ratio."
        )
