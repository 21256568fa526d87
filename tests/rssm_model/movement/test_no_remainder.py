"""On noisy books, the computed steps leave nothing over under any method, and an error in one is seen."""

from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path

import pytest

from rssm_model.movement.movement import EarlierBook, movement
from rssm_model.movement.position import history_of, position_of
from rssm_model.simulation import simulate_liability
from rssm_model.valuation.line import value_line
from schemas.overrides import Override
from schemas.study import Study
from tasks.ingest import read_extracts
from tasks.line_data import line_data
from tests.support.exact_book import MEASURES, QUICK

THEN, NOW = date(2025, 6, 30), date(2025, 12, 31)
CAP, APART = {"adjustments": {"claim_cap": 40_000}}, {"large_losses": {"threshold": 100_000}}
RATIO = {"measures": MEASURES | {"expense": MEASURES["expense"] | {"ratio_to": "indemnity"}}}
WEIGHTS = [{"method": "rssm_bf", "weight": 0.5}, {"method": "generalized_cape_cod", "weight": 0.5}]


def method(name):
    return {"reserves": {"method": name}}


CASES = {
    "the model": {},
    "chain ladder": method("chain_ladder"),
    "Cape Cod": method("cape_cod"),
    "Benktander with a cap": method("benktander") | CAP,
    "a pattern of its own": method("munich_chain_ladder") | {"classical": {"munich": True}},
    "a loss ratio with a cap": method("expected_loss_ratio") | CAP,
    "a cap on paid alone": CAP | {"reserves": {"basis": "paid"}},
    "a floor": {"development": {"tail": 0.7}},
    "a floor with a cap": {"development": {"tail": 0.7}} | CAP,
    "no premium": {"premium": None},
    "late history": {"since": "2021-01-01"},
    "late history with a cap": {"since": "2021-01-01"} | CAP,
    "a ratio, a threshold and a cap": RATIO | APART | CAP,
    "weights": {"overrides": [{"weights": WEIGHTS}]} | APART,
    "a typed ultimate with a cap": {"overrides": [{"origin": "2024", "ultimate": 9e6}]} | CAP,
}


@cache
def book():
    return simulate_liability(5, lines=1, subsegments=2, quarters=28, claims=2500)


def valued(day, overrides=(), since="2000-01-01", **tables):
    header = {"grain": "year", "segments": ["segment", "subsegment"]}
    sources = {"claims": {"path": "claims", "layout": "transactions"}, "premium": {"path": "premium"}}
    study = Study.model_validate({"study": header, **sources, **QUICK, **tables})
    frames = {"claims": study.claims.holding(book().claims.query("transaction_date >= @since"))}
    frames |= {"premium": study.premium.holding(book().premium)} if study.premium else {}
    study = study.model_copy(update=frames)
    ((line, extract),) = read_extracts(study, Path(), day).lines.items()
    signed = [Override(line=line, reason="A test", author="Actuary", **each) for each in overrides]
    return value_line(line_data(study, line, extract, day), study.by_measure(line), signed, with_ranges=False)


@pytest.mark.parametrize("case", CASES)
def test_nothing_is_left_over_and_a_wrong_opening_figure_is_unexplained(case):
    then, now = (valued(day, **CASES[case]) for day in (THEN, NOW))

    def bridged(position):
        earlier = EarlierBook(
            then.experience.valuation, {now.line: position}, {now.line: history_of(then.experience)}, ()
        )
        return movement(now.line, now, earlier, now.experience.calendar, now.experience.valuation)

    def raised(position):
        wrong = position.origins["ultimate"] + 50 * position.origins["present"]
        return replace(position, origins=position.origins.assign(ultimate=wrong))

    position = position_of(then)
    rows = bridged(position)
    assert rows["experience"].any() and not rows["unexplained"].any()

    first = {key: raised(part) for key, part in list(position.several_parts.items())[:1]}
    wrong = bridged(replace(raised(position), several_parts=position.several_parts | first))
    free = rows["judgement"] == 0
    assert wrong["unexplained"][free].tolist() == pytest.approx([-50] * free.sum())
    assert wrong["development_pattern"].tolist() == pytest.approx(rows["development_pattern"].tolist())
