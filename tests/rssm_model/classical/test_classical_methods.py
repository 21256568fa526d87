"""Chain ladder, Cape Cod and BF on the RSSM, and the list of methods."""

import chainladder as cl
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rssm_model.method import CannotFit, Estimate
from rssm_model.selection.methods import METHODS, Method
from rssm_model.selection.project import project
from schemas.refusal import Refusal
from tests.support.schedule_p import peer_data, scoring_experience
from tests.support.triangle_cases import PAID, codes, friedland, small, studied, two_segments, ultimate_of


@pytest.fixture(scope="module")
def new_jersey():
    rows = pd.read_csv(peer_data("clrd.csv")).query("LOB == 'wkcomp' and GRCODE == 7080")
    paid = rows.pivot(index="AccidentYear", columns="DevelopmentLag", values="CumPaidLoss")
    return small(rows.groupby("AccidentYear")["EarnedPremNet"].first(), paid=paid)


def test_new_jersey_manufacturers(new_jersey):
    study = studied(new_jersey)
    reserve = ultimate_of(study, "chain_ladder") - study.developed["paid"].latest
    assert reserve.sum() == pytest.approx(373_346.297, abs=1e-3)


@pytest.mark.parametrize(("penalty", "limit"), [(1e6, "cape_cod"), (1e-9, "chain_ladder")])
def test_the_two_limits_of_bf_on_the_rssm(new_jersey, penalty, limit):
    study = studied(new_jersey, rssm={"penalty": penalty}, change={"enabled": False})
    assert_allclose(ultimate_of(study, "rssm_bf"), ultimate_of(study, limit), rtol=1e-5)
    assert_allclose(study.selection.ultimate, ultimate_of(study, "rssm_bf"))


@pytest.mark.parametrize("basis", ["paid", "reported"])
def test_clean_schedule_p_triangles_agree_with_chainladder(basis):
    experience, _ = scoring_experience("wkcomp")
    triangles = experience.booked[basis]
    company, origin, age = np.nonzero(~np.isnan(triangles))
    rows = {"company": company, "origin": 1998 + origin, "year": 1998 + origin + age}
    rows |= {"losses": triangles[company, origin, age], "premium": experience.premium[company, origin]}
    peer = cl.Triangle(
        pd.DataFrame(rows), "origin", "year", ["losses", "premium"], ["company"], cumulative=True
    )
    clean = ~(triangles <= 0).any(axis=(1, 2))
    assert clean.sum() > 25
    study = studied(experience, development={"pattern": "segment"})
    for method, model in (("chain_ladder", cl.Chainladder()), ("cape_cod", cl.CapeCod())):
        expected = model.fit(peer["losses"], sample_weight=peer["premium"].latest_diagonal).ultimate_
        assert_allclose(ultimate_of(study, method, basis)[clean], expected.values[clean, 0, :, 0], rtol=1e-9)


def test_a_trended_cape_cod_with_a_tail_agrees_with_chainladder_on_friedland():
    peer = cl.load_sample("friedland_xyz_auto_bi")
    pattern = cl.TailConstant(1.05).fit_transform(cl.Development().fit_transform(peer["Paid Claims"]))
    expected = cl.CapeCod(trend=0.034).fit(pattern, sample_weight=peer["Earned Premium"].latest_diagonal)
    study = studied(
        friedland("friedland_xyz_auto_bi"), development={"tail": 1.05}, adjustments={"loss_trend": 0.034}
    )
    # The peer counts trend in days.
    assert_allclose(ultimate_of(study, "cape_cod")[0], expected.ultimate_.values.ravel(), rtol=1e-4)


def test_a_fit_at_todays_level_is_brought_back_before_bf():
    adjustments = {"loss_trend": 0.08, "rate_changes": [{"date": "2002-01-01", "change": 0.3}]}
    study = studied(small(), adjustments=adjustments, rssm={"penalty": 1e-9})
    assert_allclose(study.selection.ultimate, ultimate_of(studied(small()), "chain_ladder"), rtol=1e-5)


def test_premium_with_no_losses_gets_its_bf_reserve():
    study = studied(small(paid=PAID * np.array([[1], [1], [1], [0]])))
    expected = study.fits["paid"].apriori[0, 3] * 330 * (1 - 1 / study.developed["paid"].cdf[0, 3])
    assert study.selection.ultimate[0, 3] == pytest.approx(expected) and expected > 0


@pytest.mark.parametrize("premium", [0, -50])
def test_claims_without_premium_take_the_chain_ladder(premium):
    study = studied(small([300, 310, premium, 330]))
    for ultimate in (ultimate_of(study, "cape_cod"), ultimate_of(study, "rssm_bf"), study.selection.ultimate):
        assert ultimate[0, 2] == pytest.approx(168 * 378 / 326 * 1.05)


def test_the_chain_ladder_projects_by_its_factors_and_stops_short_of_the_tail():
    study = studied(small(), development={"tail": 1.2})
    projection = project(study.experience, study.developed, study.estimates[0])
    assert_allclose(projection[0, 3], 130 * np.cumprod([1, 494 / 330, 378 / 326, 1.05]))
    assert_allclose(projection[0, 0], PAID[0])


def cannot_fit(given):
    raise CannotFit("too few cells")


def breaks(given):
    raise ZeroDivisionError("by mistake")


def not_a_number(given):
    return Estimate("extra", given.developed.basis, given.developed.latest * np.nan)


@pytest.mark.parametrize(
    ("method", "code", "when_selected"),
    [
        (cannot_fit, "method_not_fitted", Refusal),
        (not_a_number, "method_not_fitted", Refusal),
        (breaks, "method_failed", ZeroDivisionError),
    ],
)
def test_a_failed_method_is_a_note_unless_it_is_selected(monkeypatch, method, code, when_selected):
    whole = studied(two_segments())
    monkeypatch.setitem(METHODS, "extra", Method(method))
    study = studied(two_segments())
    assert len(study.estimates) == len(whole.estimates)
    assert any(note.code == code and "extra" in note.message for note in study.notes)
    with pytest.raises(when_selected):
        studied(two_segments(), reserves={"method": "extra"})


def test_a_method_that_fits_one_basis_can_still_be_selected(monkeypatch):
    def reported_only(given):
        if given.developed.basis == "paid":
            raise CannotFit("it needs reported")
        return Estimate("extra", "reported", 2 * given.developed.latest)

    monkeypatch.setitem(METHODS, "extra", Method(reported_only))
    study = studied(two_segments(), reserves={"method": "extra", "reported_weight": 0.5})
    assert_allclose(study.selection.ultimate, 2 * study.developed["reported"].latest)
    assert "method_one_basis" in codes(study)


def test_an_unknown_or_disabled_method_is_refused():
    with pytest.raises(Refusal, match="Did you mean 'cape_cod'"):
        studied(small(), reserves={"method": "capecod"})
    with pytest.raises(Refusal, match="switched off"):
        studied(small(), reserves={"method": "odp_glm"})
