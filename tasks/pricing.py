"""Pricing for a whole book. The pricing stage and a study in memory both call `price_book`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from rssm_model.book.review import Review
from rssm_model.pricing.experience.book import with_experience
from rssm_model.pricing.line import price_line
from rssm_model.pricing.net import net_profitability
from rssm_model.pricing.result import Pricing
from rssm_model.tables.line_tables import keyed_tables, stacked
from rssm_model.valuation.line_result import LineResult
from schemas.overrides import Override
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
    lines = {
        line: price_line(result, [each for each in overrides if each.line == line])
        for line, result in results.items()
    }
    tables = stacked(
        named
        for line, own in lines.items()
        for named in keyed_tables(
            [("profitability", own.profitability), ("indication", own.indication)], results[line].experience
        ).items()
    )
    joins_lines = any(treaty.unit in ("event", "year", "term") for treaty in study.reinsurance)
    if results and (study.reinsurance or study.ceded) and not (joins_lines and len(results) < len(extracts)):
        gross = {line: own.profitability for line, own in lines.items()}
        tables["line_net_profitability"] = net_profitability(results, study.reinsurance, gross)
    notes = tuple(replace(note, line=line) for line, own in lines.items() for note in own.notes)
    portfolios = {line: extracts[line].portfolio for line in results}
    bridges = (review.movements, review.earlier) if review else ({}, None)
    return with_experience(Pricing(lines, tables, notes), results, portfolios, *bridges)
