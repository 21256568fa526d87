"""Filler factors, short benchmarks and stray factors must not pass for what the data say."""

import chainladder as cl
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rssm_model.cash_flows import cash_flows
from rssm_model.grid.periods import Calendar
from schemas.ranges import DiscountSettings
from tests.support.quiet_books import QuietBook, december, unpaid_of
from tests.support.triangle_cases import (
    codes,
    developed_with,
    friedland,
    nan,
    small,
    studied,
    two_segments,
)

pytestmark = pytest.mark.filterwarnings("ignore:::chainladder")
SHARES = [0.3, 0.6, 0.8, 0.9, 0.96, 1, 1, 1]
CURVE = 1 + 0.8 * 0.6 ** np.arange(80)


def steady(shares=SHARES, premium=1600.0):
    return small(np.full(len(shares), premium), paid=np.tile(1000 * np.array(shares), (len(shares), 1)))


def on_factors(factors):
    return steady(np.cumprod([0.2, *factors]))


@pytest.mark.parametrize("finer", [None, "quarter"])
@pytest.mark.parametrize("months", [0, 6])
@pytest.mark.parametrize("weight", [0.5, 1])
def test_the_books_own_cdfs_as_a_short_benchmark_change_nothing(weight, months, finer):
    book, valuation = QuietBook(), december(2021) + months
    cdf = developed_with(book.at(december(2021))).cdf_by_age[0, :3].tolist()
    benchmark = {"basis": "paid", "ages": [12, 24, 36], "cdf": cdf, "weight": weight}
    study = studied(book.at(valuation, Calendar("year", 12, finer)), development={"benchmarks": [benchmark]})
    assert unpaid_of(study) == pytest.approx(book.unpaid(valuation), rel=1e-4)


def test_a_short_benchmark_keeps_its_cdfs_and_leaves_closed_years_alone():
    benchmark = {"basis": "paid", "ages": [12, 24, 36], "cdf": [3.0, 1.5, 1.1]}
    cdf = developed_with(steady(), benchmarks=[benchmark]).cdf_by_age[0]
    assert_allclose(cdf[[0, 1, 2, 5, 6, 7]], [3, 1.5, 1.1, 1, 1, 1])


def test_what_a_benchmark_has_beyond_an_unfinished_triangle_is_its_tail():
    benchmark = {"basis": "paid", "ages": [12, 24], "cdf": [1 / 0.3, 1 / 0.6]}
    assert_allclose(
        developed_with(steady(SHARES[:4]), benchmarks=[benchmark]).cdf_by_age[0], 1 / np.array(SHARES[:4])
    )


def test_a_window_emptied_by_an_exclusion_reaches_back():
    development = {"periods": 1, "exclude": [{"origin": 2006, "age": 12}]}
    assert unpaid_of(studied(steady(), development=development)) == pytest.approx(1440)


@pytest.mark.parametrize("premium", [1600, 0])
@pytest.mark.parametrize("method", ["rssm_bf", "chain_ladder"])
@pytest.mark.parametrize(
    ("shares", "unpaid"), [([0, 0.5, 0.8, 0.95, 1, 1], 1750), ([0, 0, 0.8, 1, 1, 1], 2200)]
)
def test_an_age_with_nothing_in_it_reserves_the_whole_expected_loss(shares, unpaid, method, premium):
    assert unpaid_of(studied(steady(shares, premium), reserves={"method": method})) == pytest.approx(unpaid)


def test_a_first_payment_at_an_age_that_never_had_one_does_not_explode():
    line = steady([0, 0.5, 0.8, 0.95, 1, 1])
    line.booked["paid"][0, -1, 0] = 10
    assert developed_with(line).chain_ladder[0, -1] == pytest.approx(1010)


def test_an_age_whose_ratios_are_all_excluded_is_read_from_its_neighbours():
    exclude = [{"origin": origin, "age": 36} for origin in range(2000, 2005)]
    developed = developed_with(on_factors(CURVE[:7]), exclude=exclude)
    assert developed.ldf[0, 2] == pytest.approx(CURVE[2], rel=0.005) and "factor_undefined" in codes(
        developed
    )


@pytest.mark.parametrize("empty", [0, nan])
def test_ages_that_no_claims_reach_are_not_a_finished_pattern(empty):
    line = on_factors(CURVE[:8])
    line.booked["paid"][0, :4] *= empty
    assert {"no_tail", "factor_undefined"} & codes(developed_with(line)) == {"no_tail"}
    assert developed_with(line, tail="exponential").cdf[0, 4] == pytest.approx(CURVE[4:].prod())


def test_one_factor_near_one_does_not_decide_the_curve():
    factors = CURVE[:7].copy()
    factors[5] = 1.00002
    developed = developed_with(on_factors(factors), tail="exponential")
    assert developed.ldf[0, -1] == pytest.approx(CURVE[7:].prod()) and "tail_factor_left_out" in codes(
        developed
    )


@pytest.mark.parametrize("control", [{"tail_fit_to": 60}, {"tail_fit_without": [72, 84]}])
def test_the_ages_to_fit_can_be_chosen(control):
    developed = developed_with(on_factors([*CURVE[:5], 1.1, 1.09]), tail="exponential", **control)
    assert developed.ldf[0, -1] == pytest.approx(CURVE[7:].prod())


@pytest.mark.parametrize("curve", ["exponential", "inverse_power", "weibull"])
@pytest.mark.parametrize("age", [None, 72])
def test_curves_and_the_age_at_which_they_attach_agree_with_chainladder(curve, age):
    name = "friedland_us_industry_auto"
    pattern = cl.Development().fit_transform(cl.load_sample(name)["Paid Claims"])
    expected = cl.TailCurve(curve, attachment_age=age).fit(pattern).cdf_.values.ravel()[:10]
    assert_allclose(
        developed_with(friedland(name), tail=curve, tail_from=age).cdf_by_age[0], expected, rtol=1e-6
    )


def test_a_constant_tail_that_attaches_early_is_the_cdf_at_that_age():
    cdf = developed_with(steady(SHARES[:5]), tail=1 / 0.9, tail_from=48).cdf_by_age[0]
    assert_allclose(cdf, 1 / np.array(SHARES[:5]))


def test_a_curves_tail_is_paid_along_the_curve():
    study = studied(on_factors(CURVE[:5]), development={"tail": "exponential"})
    oldest = cash_flows(study.experience, study.selection, DiscountSettings()).by_origin[0, 0]
    assert_allclose(oldest[:10], np.diff(200 * CURVE.cumprod())[4:14])


def test_windows_and_dropped_ratios_by_age_agree_with_chainladder():
    name = "friedland_us_industry_auto"
    triangle = cl.load_sample(name)["Paid Claims"]
    rules = [{"n_periods": 3, "average": "simple"}, {"n_periods": 5, "drop_high": 2}, {}]
    peer = [cl.Development(**rule).fit(triangle).ldf_.values.ravel()[age] for age, rule in enumerate(rules)]
    averages = [
        {"ages": [12], "periods": 3, "average": "simple"},
        {"ages": [24], "periods": 5, "drop_high": 2},
    ]
    assert_allclose(developed_with(friedland(name), averages=averages).ldf[0, :3], peer)


def test_a_factor_typed_for_the_year_end_holds_at_mid_year():
    line = QuietBook().at(december(2021) + 6)
    own, true = developed_with(line).cdf_by_age[0], developed_with(QuietBook().at(december(2021))).ldf[0, 0]
    typed = developed_with(line, factors=[{"basis": "paid", "age": 12, "factor": 1.1 * true}]).cdf_by_age[0]
    assert typed[0] == pytest.approx(1.1 * own[0]) and typed[2] == pytest.approx(own[2])


@pytest.mark.parametrize("tables", [{}, {"development": {"tail": 1.1}}])
def test_a_typed_loss_ratio_is_used_as_typed_and_shown(tables):
    line = two_segments()
    typed = {"cape_cod": {"expected_loss_ratio": 0.65}, "reserves": {"method": "expected_loss_ratio"}}
    selection = studied(line, **typed, **tables).selection
    assert_allclose(selection.ultimate, 0.65 * line.premium)
    assert (selection.apriori == 0.65).all()


def test_a_typed_tail_is_not_lengthened_by_open_case_reserves():
    steps = studied(two_segments(), development={"paid_tail": 1.01}).selection.tables["steps"]
    assert_allclose(steps.query("origin_index == 0")["paid_cdf"], 1.01)
