"""Berquist-Sherman, the Munich chain ladder and Clark's curves, against chainladder-python."""

from dataclasses import replace

import chainladder as cl
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rssm_model.classical.berquist_sherman import (
    berquist_sherman_case,
    berquist_sherman_settlement,
    payment_trend,
)
from rssm_model.classical.clark import clark_cape_cod, clark_ldf
from rssm_model.classical.munich import munich_chain_ladder
from rssm_model.method import CannotFit
from rssm_model.triangles import experience_from_arrays
from tests.support.companion_cases import given


def values(triangle):
    return triangle.set_backend("numpy").values[0, 0]


def ultimates(triangle):
    return values(cl.Chainladder().fit(triangle).ultimate_)[:, 0]


def line_of(paid, reported=None, premium=1e6):
    return experience_from_arrays(np.ones(len(paid)) * premium, paid=paid, reported=reported)


@pytest.mark.parametrize(("book", "trend"), [("MedMal", 0.15), ("Auto", 0.0)])
def test_berquist_sherman_on_the_papers_triangles(book, trend):
    sample = cl.load_sample("berqsherm").loc[book]
    names = {"paid_amount": "Paid", "incurred_amount": "Incurred"}
    peer = cl.BerquistSherman(**names, reported_count="Reported", closed_count="Closed", trend=trend)
    restated = peer.fit_transform(sample)
    paid, reported = values(sample["Paid"]), values(sample["Incurred"])
    line = line_of(paid, np.nan_to_num(reported) + paid * (book == "Auto"))
    line = replace(line, counts=values(sample["Reported"])[None], closed=values(sample["Closed"])[None])
    assert_allclose(berquist_sherman_settlement(given(line)).ultimate[0], ultimates(restated["Paid"]), 1e-6)
    if book == "MedMal":
        found = berquist_sherman_case(given(line, "reported", classical={"severity_trend": trend}))
        # The peer's trend counts days, and ours counts months.
        assert_allclose(found.ultimate[0], ultimates(restated["Incurred"]), 1e-3)


def test_the_trend_of_payments_is_recovered():
    years_ago = 4.0 - np.add.outer(np.arange(5), np.arange(5))
    closed = np.where(years_ago >= 0, np.outer([90, 100, 80, 120, 110], [0.3, 0.6, 0.8, 0.9, 1]), np.nan)
    paid = closed * np.array([5, 7, 8, 9, 9.5]) / 1.07**years_ago
    assert payment_trend(paid, closed, years_ago) == pytest.approx(0.07)


@pytest.mark.parametrize(("basis", "column"), [("paid", "paid"), ("reported", "incurred")])
def test_munich_on_quarg_and_macks_triangles(basis, column):
    sample = cl.load_sample("mcl")
    peer = cl.MunichAdjustment(paid_to_incurred=("paid", "incurred")).fit_transform(sample)
    line = line_of(values(sample["paid"]), values(sample["incurred"]))
    expected = values(cl.Chainladder().fit(peer).ultimate_[column])[:, 0]
    assert_allclose(munich_chain_ladder(given(line, basis)).ultimate[0], expected, 1e-6)


@pytest.mark.parametrize("growth", ["loglogistic", "weibull"])
def test_clarks_curves_on_taylor_and_ashe(growth):
    sample, premium = cl.load_sample("genins"), 1e7 + 4e5 * np.arange(10)
    inputs = given(line_of(values(sample), premium=premium), classical={"growth": growth})
    assert_allclose(clark_ldf(inputs).ultimate[0], ultimates(cl.ClarkLDF(growth).fit_transform(sample)), 1e-3)
    peer = cl.ClarkLDF(growth).fit(sample, sample_weight=sample.latest_diagonal * 0 + premium[:, None])
    curve = clark_cape_cod(inputs).tables["clark_curves"].iloc[0]
    assert_allclose([curve.omega, curve.theta], [peer.omega_.iloc[0, 0], peer.theta_.iloc[0, 0]], 1e-3)
    assert (clark_cape_cod(inputs).ultimate - inputs.developed.latest)[0, -1] == pytest.approx(
        premium[-1] * peer.elr_.iloc[0, 0] * (peer.G_(114).sum() - peer.G_(6).sum()), rel=1e-3
    )


def test_a_truncated_curve_gives_the_tail():
    ages = 12 * np.arange(1, 9) - 6
    paid = np.outer(np.full(8, 1000), 1 / (1 + (30 / ages) ** 1.5))
    inputs = given(line_of(paid), classical={"truncate_at": 240}, development={"tail": 1.5})
    for method in (clark_ldf, clark_cape_cod):
        assert_allclose(method(inputs).ultimate, 1000 / (1 + (30 / 234) ** 1.5), 1e-4)


def test_a_falling_pattern_has_no_growth_curve():
    with pytest.raises(CannotFit, match="only rises"):
        clark_ldf(given(line_of(np.tile([50.0, 90, 100, 80, 70], (5, 1)))))
