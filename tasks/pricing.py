"""Pricing for a whole book. The pricing stage and a study in memory both call `price_book`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from rssm_model.book.review import Review
from rssm_model.finance.unallocated import unallocated_expense
from rssm_model.notes import Note
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.pricing.experience.book import with_experience
from rssm_model.pricing.line import price_line
from rssm_model.pricing.net import net_costs, net_profitability
from rssm_model.pricing.result import LinePricing, Pricing
from rssm_model.tables.line_tables import after_keys, keyed_tables, stacked
from rssm_model.valuation.line_result import LineResult
from schemas.overrides import Override
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.extracts import LineExtract


def price_book(
    study: Study,
    results: Mapping[str, LineResult],
    overrides: Sequence[Override],
    extracts: Mapping[str, LineExtract],
    review: Review | None = None,
) -> Pricing:
    """`results` are of the lines that have finished, `extracts` of every line, and `overrides` of any."""
    portfolios = {line: extract.portfolio for line, extract in extracts.items()}
    lines, net = _price_lines(study, results, overrides, portfolios)
    tables = stacked(named for line, own in lines.items() for named in _tables(own, results[line]).items())
    tables |= {} if net is None else {"line_net_profitability": net}
    notes = tuple(replace(note, line=line) for line, own in lines.items() for note in own.notes)
    bridges = (review.movements, review.earlier) if review else ({}, None)
    return with_experience(Pricing(lines, tables, notes), results, portfolios, *bridges)


def price_one(
    study: Study,
    results: Mapping[str, LineResult],
    overrides: Sequence[Override],
    portfolios: Mapping[str, Portfolio | None],
    line: str,
) -> LinePricing:
    """One line's figures as `price_book` gives them. The others are priced only if its treaties need them."""
    if _charges_treaties(results[line]):
        return _price_lines(study, results, overrides, portfolios)[0][line]
    own, handling = [each for each in overrides if each.line == line], _unallocated_ratios(study, results)
    return price_line(results[line], own, portfolios[line], unallocated=handling.get(line))


def _price_lines(
    study: Study,
    results: Mapping[str, LineResult],
    overrides: Sequence[Override],
    portfolios: Mapping[str, Portfolio | None],
) -> tuple[dict[str, LinePricing], pd.DataFrame | None]:
    """Each line, and next year's net result. Treaties are costed on the gross forecasts, which come first."""
    handling = _unallocated_ratios(study, results)

    def priced(line: str, cost: float | None = None) -> LinePricing:
        own = [each for each in overrides if each.line == line]
        return price_line(
            results[line], own, portfolios[line], unallocated=handling.get(line), treaty_cost=cost
        )

    lines, net = {line: priced(line) for line in results}, None
    joins_lines = any(treaty.may_join_lines for treaty in study.reinsurance)
    if (
        results
        and (study.reinsurance or study.ceded)
        and (len(results) == len(portfolios) or not joins_lines)
    ):
        gross = {line: own.profitability for line, own in lines.items()}
        net = net_profitability(results, study.reinsurance, gross)
    costs = {} if net is None else net_costs(net)
    for line, result in results.items():
        given, cost, note = result.settings.indication, costs.get(line, 0.0), None
        if _charges_treaties(result):
            _refuse_unpriced_treaties(study, line)
            lines[line] = priced(line, cost)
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
            lines[line] = replace(lines[line], notes=(*lines[line].notes, note))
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
