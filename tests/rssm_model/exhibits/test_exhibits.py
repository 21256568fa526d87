"""Each sensitivity against the study run again with that change, and the diagnostics against a peer."""

from dataclasses import replace

import chainladder as cl
import numpy as np
import pytest

from rssm_model.cash_flows import cash_flows
from rssm_model.development import develop
from rssm_model.exhibits.diagnostics import link_residuals, ratio_triangles
from rssm_model.exhibits.methods import by_year, methods_by_origin
from rssm_model.exhibits.sensitivities import sensitivities
from rssm_model.grid.periods import Calendar
from rssm_model.line_study import study_line
from rssm_model.selection.select import select
from rssm_model.triangles import experience_from_arrays
from rssm_model.valuation.line_result import LineResult
from schemas.line import LineSettings
from schemas.overrides import Override
from schemas.ranges import DiscountSettings

RAA = cl.load_sample("raa")
LINE = experience_from_arrays(np.full(10, 30_000.0), paid=RAA.values[0, 0], first_origin="1981")
REFIT = 0.02  # a fixed penalty bites a little differently on loss ratios that are 1% higher
PLAIN = {
    "rssm": {"momentum": [0.0], "penalty": 0.05, "confirm": False},
    "development": {"decay": 1},
    "change": {"enabled": False},
    "kalman": {"enabled": False},
}


def result_of(line=LINE, overrides=(), **tables):
    settings = LineSettings.model_validate(
        {name: PLAIN.get(name, {}) | tables.get(name, {}) for name in PLAIN | tables}
    )
    study = study_line(line, settings, overrides)
    flows = cash_flows(line, study.selection, settings.discount)
    return LineResult(
        settings, line, study.developed, study.fits, study.estimates, (), study.selection, None, flows
    )


def effect_of(result, assumption):
    return sensitivities(result).set_index("assumption").loc[assumption, "effect"]


def typed(**entry):
    return Override(line="Line", reason="A test", author="Test", **entry)


@pytest.mark.parametrize("method", ["rssm_bf", "chain_ladder", "cape_cod"])
def test_the_tail_moves_the_reserve_as_a_new_run_does(method):
    now, then = (
        result_of(reserves={"method": method}, development={"tail": tail}) for tail in (1.05, 1.05 * 1.01)
    )
    assert effect_of(now, "tail") == pytest.approx(
        (then.selection.ultimate - now.selection.ultimate).sum(), rel=REFIT
    )


def test_a_typed_a_priori_and_a_typed_ultimate_do_not_follow_the_tail():
    entries = [typed(origin="1990", apriori_loss_ratio=2.0), typed(origin="1989", ultimate=20_000)]
    now, then = (result_of(overrides=entries, development={"tail": tail}) for tail in (1.05, 1.05 * 1.01))
    assert effect_of(now, "tail") == pytest.approx(
        (then.selection.ultimate - now.selection.ultimate).sum(), rel=REFIT
    )


def test_the_a_priori_moves_the_reserve_as_an_override_does():
    now, then = (result_of(overrides=[typed(apriori_loss_ratio=ratio)]) for ratio in (0.7, 0.77))
    assert effect_of(now, "apriori") == pytest.approx(
        (then.selection.ultimate - now.selection.ultimate).sum()
    )
    assert "apriori" not in set(sensitivities(result_of(reserves={"method": "chain_ladder"}))["assumption"])


def test_inflation_is_discounting_in_reverse():
    result = result_of()
    flows = cash_flows(LINE, result.selection, DiscountSettings.model_construct(rate=1 / 1.01 - 1))
    assert effect_of(result, "inflation") == pytest.approx(
        flows.discounted_unpaid.sum() - flows.payments["payment"].sum()
    )


@pytest.mark.parametrize("method", ["rssm_bf", "chain_ladder"])
def test_a_link_ratio_moves_the_reserve_as_its_exclusion_does(method):
    result = result_of(reserves={"method": method})
    links = sensitivities(result).query("assumption == 'link_ratio'")
    assert len(links) == 5
    for link in links.itertuples():
        assert link.ratio == pytest.approx(
            RAA.link_ratio.values[0, 0, link.origin_index, link.age // 12 - 1], rel=1e-3
        )
        without = {"decay": 1, "exclude": [{"origin": str(1981 + link.origin_index), "age": link.age}]}
        if method == "chain_ladder":
            ultimate = develop(LINE, LineSettings(development=without, change=PLAIN["change"]))[
                "paid"
            ].chain_ladder
        else:
            settings = LineSettings(development=without, change=PLAIN["change"])
            ultimate = select(LINE, develop(LINE, settings), result.fits, (), settings).ultimate
        assert link.effect == pytest.approx((ultimate - result.selection.ultimate).sum())


@pytest.mark.filterwarnings("ignore")
def test_residuals_are_chainladders():
    found = link_residuals(LINE, "paid")
    peer = cl.Development().fit(RAA).std_residuals_.values[0, 0]
    assert len(found.residual) == 42  # all but the two oldest ages
    np.testing.assert_allclose(found.residual, peer[found.origin_index, found.age_index])
    assert set(found.evaluation[found.origin_index + found.age_index == 8]) == {LINE.valuation}


def test_ratios_are_of_the_lines_totals():
    def cells(first, second):
        return np.array([[[first, np.nan], [np.nan] * 2], [[second, np.nan], [np.nan] * 2]])

    line = experience_from_arrays(np.ones((2, 2)), paid=cells(10, 50), reported=cells(100, 140))
    found = ratio_triangles(replace(line, counts=cells(4, 8), closed=cells(1, 2)))
    assert {name: values[0, 0] for name, values in found.items()} == {
        "paid_to_reported": 0.25,
        "closure_rate": 0.25,
        "average_case_reserve": 20,
        "average_reported": 20,
    }


def test_quarters_roll_up_to_financial_years():
    calendar = Calendar("quarter", year_end=6)
    line = experience_from_arrays(
        np.full(10, 30_000.0), paid=RAA.values[0, 0], first_origin="2020Q3", calendar=calendar
    )
    result = result_of(line)
    years = by_year(methods_by_origin(result), result).set_index("year")
    assert years.index.tolist() == [2020, 2021, 2022]
    assert years.loc[2021, "selected"] == pytest.approx(result.selection.ultimate[0, 2:6].sum())
    assert years["chain_ladder_paid"].sum() - years["paid"].sum() == pytest.approx(
        52_135, abs=1
    )  # Mack, 1994
