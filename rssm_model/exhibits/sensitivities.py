"""What the selected reserve is sensitive to: the tail, inflation, the a priori and single link ratios."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.attention.findings import reserve_of
from rssm_model.development.links import chosen_links, earned_by_age
from rssm_model.exhibits.selected_terms import SelectedTerms, selected_terms
from rssm_model.triangles.factors import weighted_factors
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis

TAIL, INFLATION, APRIORI = 0.01, 0.01, 0.10
_MOST_LINKS = 5
_COLUMNS = ["assumption", "change", "measure", "basis", "origin_index", "age", "ratio", "effect", "share"]


def sensitivities(result: LineResult) -> pd.DataFrame:
    """A row for each change, with its `effect` on the line's reserve and that as a `share` of it.

    - `tail`: every tail factor 1% higher, and with it every a priori that is fitted rather than typed.
    - `inflation`: payments inflate by one more point a year from the valuation on.
    - `apriori`: every a priori loss ratio a tenth higher.
    - `link_ratio`: one ratio of the line's total triangle left out of a volume-weighted average, and every
      segment's factor moved in proportion. The a priori is held.
    """
    tail = apriori = 0.0
    links = []
    for measure, sign, part in result.modelled:
        terms = selected_terms(part)
        for basis in terms.bases:
            now = terms.value(basis).sum()
            tail += sign * (terms.value(basis, 1 + TAIL, 1 + TAIL * ~terms.typed_apriori).sum() - now)
            apriori += sign * (terms.value(basis, apriori_change=1 + APRIORI).sum() - now)
            links += [
                ("link_ratio", np.nan, measure, basis, origin, age, ratio, sign * effect)
                for origin, age, ratio, effect in _influential_links(part, terms, basis)
            ]
    changes = [
        ("tail", TAIL, tail),
        ("inflation", INFLATION, _inflated(result)),
        ("apriori", APRIORI, apriori),
    ]
    rows = [(name, by, "", "", -1, np.nan, np.nan, effect) for name, by, effect in changes if effect]
    rows += sorted(links, key=lambda row: -abs(row[-1]))[:_MOST_LINKS]
    reserve = abs(reserve_of(result)) or np.nan
    table = pd.DataFrame([(*row, row[-1] / reserve) for row in rows], columns=_COLUMNS)
    return table.astype(
        {"origin_index": int, "age": "Int64", "change": float, "ratio": float, "effect": float}
    )


def _inflated(result: LineResult) -> float:
    flows = result.cash_flows
    if flows is None or flows.by_origin is None or flows.ends is None:
        return 0.0
    years = (flows.ends - result.experience.valuation - result.experience.grid.step / 2) / 12
    return float(flows.by_origin.sum(axis=(0, 1)) @ ((1 + INFLATION) ** years - 1))


def _influential_links(
    result: LineResult, terms: SelectedTerms, basis: Basis
) -> list[tuple[int, int, float, float]]:
    """The origin index, age, ratio and effect of those whose absence would move the ultimate most."""
    experience, own = result.experience, terms.bases[basis]
    links = chosen_links(experience, basis, result.settings.development)[0]
    before, after = links.before.sum(axis=0), links.after.sum(axis=0)  # (O, A - 1)
    others = ((amounts.sum(axis=0) - amounts)[:, None] for amounts in (before, after))
    change = np.nan_to_num(weighted_factors(*others) / weighted_factors(before, after), nan=1.0)

    # (S, O, A - 1) the factors in each origin's CDF, other than those that a person has set
    ahead = experience.position(basis)[..., None] <= np.arange(before.shape[1])
    ahead = ahead & _averaged(result, basis)[:, None]
    by_chain_ladder, by_bf = (
        np.tensordot(amounts, ahead, 2)
        for amounts in (
            own.on_chain_ladder * own.latest * own.chain_ladder_cdf,
            own.on_bf * terms.apriori * terms.premium / own.cdf,
        )
    )
    effect = by_chain_ladder * (change - 1) + by_bf * (1 - 1 / change)
    earned = earned_by_age(experience)
    ratio: Floats = divide(after * earned[1:], before * earned[:-1], np.nan)
    largest = np.argsort(-np.abs(effect), axis=None, kind="stable")[:_MOST_LINKS]
    return [
        (int(origin), int(experience.ages[age]), ratio[origin, age], effect[origin, age])
        for origin, age in zip(*np.unravel_index(largest, effect.shape or (1,)), strict=True)
        if abs(effect[origin, age]) > 1e-9 * np.abs(terms.ultimate).sum()
    ]


def _averaged(result: LineResult, basis: Basis) -> np.ndarray:
    """(S or 1, A - 1) the factors that come from an average."""
    source = result.developed[basis].tables["factors"]["source"].to_numpy()
    by_segment = source.reshape(-1, len(result.experience.ages))[: len(result.experience.segments), :-1]
    return ~np.isin(by_segment, ["typed", "benchmark"])
