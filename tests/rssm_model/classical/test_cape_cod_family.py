import numpy as np
import pytest

from rssm_model.classical.basic import cape_cod, chain_ladder
from rssm_model.classical.cape_cod_family import benktander, expected_loss_ratio, generalized_cape_cod
from rssm_model.method import CannotFit
from rssm_model.selection.methods import METHODS
from rssm_model.triangles import experience_from_arrays
from tests.support.companion_cases import gamma_book, given
from tests.support.schedule_p import whole_line
from tests.support.triangle_cases import PAID, small, studied, two_segments, ultimate_of

RISING = np.linspace(0.5, 0.9, 10)


@pytest.mark.filterwarnings("ignore")
def test_each_method_agrees_with_chainladder():
    import chainladder as cl

    triangle = cl.load_sample("genins")
    premium = np.linspace(5e6, 8e6, 10)
    exposure = triangle.latest_diagonal * 0
    exposure.values = premium.reshape(1, 1, 10, 1)
    inputs = given(experience_from_arrays(premium, paid=triangle.values[0, 0]), cape_cod={"decay": 0.8})
    for method, peer in [
        (generalized_cape_cod, cl.CapeCod(decay=0.8)),
        (benktander, cl.Benktander(apriori=0.7, n_iters=2)),
        (expected_loss_ratio, cl.Benktander(apriori=0.7, n_iters=0)),
    ]:
        expected = peer.fit(triangle, sample_weight=exposure).ultimate_.values.ravel()
        assert method(inputs).ultimate[0] == pytest.approx(expected)


@pytest.mark.parametrize(("decay", "limit"), [(1, cape_cod), (0, chain_ladder)])
def test_the_limits_of_the_decay(decay, limit):
    inputs = given(
        gamma_book([RISING, RISING[::-1]]), cape_cod={"decay": decay}, adjustments={"loss_trend": 0.05}
    )
    assert generalized_cape_cod(inputs).ultimate == pytest.approx(limit(inputs).ultimate)


def test_the_decay_is_for_a_year_whatever_the_grain():
    yearly = given(gamma_book(RISING), cape_cod={"decay": 0.8})
    quarterly = given(gamma_book(RISING, grain="quarter"), cape_cod={"decay": 0.8**4})
    quarterly.developed.observed[:] = yearly.developed.observed
    quarterly.developed.used_premium[:] = yearly.developed.used_premium
    assert generalized_cape_cod(quarterly).apriori == pytest.approx(generalized_cape_cod(yearly).apriori)


def test_cross_validation_follows_a_trend_and_ignores_noise():
    def chosen(loss_ratios, seed=0):
        estimate = generalized_cape_cod(given(gamma_book([loss_ratios] * 20, seed=seed)))
        return estimate.tables["cape_cod_decay"].query("selected")["decay"].item()

    assert chosen(RISING) < 0.4
    assert np.median([chosen(np.full(10, 0.7), seed) for seed in range(9)]) > 0.85


def test_typed_loss_ratios_replace_the_rssms():
    by_origin = {"expected_by_origin": {2003: 0.9}}
    assert expected_loss_ratio(given(small(), cape_cod=by_origin)).ultimate[0] == pytest.approx(
        [210, 217, 224, 297]
    )
    typed = given(small(), cape_cod=by_origin | {"expected_loss_ratio": 0.5})
    assert benktander(typed).apriori[0] == pytest.approx([0.5, 0.5, 0.5, 0.9])


def test_without_premium_there_is_no_loss_ratio_to_smooth():
    with pytest.raises(CannotFit, match="positive premium"):
        generalized_cape_cod(given(experience_from_arrays(np.zeros(4), paid=PAID)))


@pytest.mark.parametrize(
    "method", ["generalized_cape_cod", "benktander", "kalman_bf", "odp_glm", "formula_glm", "shrinkage_lasso"]
)
def test_a_companion_can_be_the_selected_method(method):
    study = studied(
        two_segments(),
        reserves={"method": method, "basis": "paid"},
        kalman={"enabled": True},
        glm={"enabled": True, "formula": "origin + C(development)"},
        shrinkage={"enabled": method == "shrinkage_lasso", "penalty": 1, "additive": False},
    )
    assert study.selection.ultimate == pytest.approx(ultimate_of(study, method))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("line", ["comauto", "medmal", "othliab", "ppauto", "prodliab", "wkcomp"])
def test_the_default_companions_fit_every_company_in_schedule_p(line):
    experience, _ = whole_line(line)
    for basis in experience.bases:
        inputs = given(experience, basis)
        for name in ("generalized_cape_cod", "benktander", "expected_loss_ratio", "kalman_bf", "odp_glm"):
            estimate = METHODS[name].estimate(inputs)
            assert np.isfinite(estimate.ultimate).all()
            assert "kalman_unconverged" not in {note.code for note in estimate.notes}
