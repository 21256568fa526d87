"""Books that are not one square of evenly exposed origins, each against its known answer."""

from dataclasses import replace
from itertools import combinations_with_replacement

import chainladder as cl
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rssm_model.cash_flows import cash_flows
from rssm_model.grid.periods import Calendar
from rssm_model.triangles import experience_from_arrays
from rssm_model.triangles.incomplete import on_study_ages
from schemas.base import MONTHS_IN
from schemas.ranges import DiscountSettings
from tests.support.quiet_books import FIRST, QuietBook, december, paid_share, unpaid_of
from tests.support.triangle_cases import codes, developed_with, small, studied, ultimate_of

pytestmark = pytest.mark.filterwarnings("ignore:::chainladder")
END = december(2021)
SHARES = np.array([0.3, 0.6, 0.8, 0.9, 0.96, 1, 1, 1])
STEADY = np.tile(1000 * SHARES, (8, 1))  # leaves 1,440 unpaid


def shaped(weights):
    return QuietBook(cost=lambda month: 100 * weights(month), premium=lambda month: 160 * weights(month))


@pytest.mark.parametrize(("grain", "finer"), list(combinations_with_replacement(MONTHS_IN, 2)))
def test_every_pair_of_grains_at_every_month_gives_the_true_unpaid(grain, finer):
    book = QuietBook(first=12 * 2017)
    for valuation in range(END, END + 12):
        line = book.at(valuation, Calendar(grain, 12, finer))
        paid = developed_with(line)
        assert (paid.chain_ladder - paid.latest).sum() == pytest.approx(book.unpaid(valuation), rel=1e-4)
        assert_allclose(paid.observed, 0.625, rtol=1e-4)


@pytest.mark.parametrize("basis", ["paid", "incurred"])
def test_annual_origins_by_quarter_agree_with_chainladder(basis):
    peer = cl.load_sample("quarterly")[basis]
    values = np.full((peer.shape[2], 4 * peer.shape[2]), np.nan)
    values[:, : peer.shape[3]] = peer.values[0, 0]
    line = experience_from_arrays(np.ones(len(values)), paid=values, calendar=Calendar("year", 12, "quarter"))
    ours = developed_with(line.earlier(9)).ldf[0, :-1]
    assert_allclose(ours, cl.Development().fit(peer).ldf_.values.ravel(), rtol=1e-9)


@pytest.mark.parametrize("finer", [None, "quarter"])
@pytest.mark.parametrize("months", [0, 3, 7])
@pytest.mark.parametrize(
    "book",
    [
        shaped(lambda month: np.array([1, 4, 4, 1.0])[month % 12 // 3]),
        QuietBook(first=12 * 2017 + 9),
        shaped(lambda month: 1.0 * (month < 12 * 2021 + 5)),
        shaped(lambda month: 1.0 + 2 * (month >= 12 * 2021 + 8)),
    ],
    ids=["seasonal", "begins in October", "ends in May", "triples in September"],
)
def test_exposure_follows_the_premium(book, months, finer):
    study = studied(book.at(END + months, Calendar("year", 12, finer)))
    truth = pytest.approx(book.unpaid(END + months), rel=0.005)
    assert unpaid_of(study) == truth
    assert unpaid_of(study, ultimate_of(study, "chain_ladder")) == truth


def two_speeds(months):
    """Half the claims are paid within months and half take years: no curve of the fitted family."""
    months = np.clip(months, 0, 60)
    return (
        stats.expon.cdf(months, scale=2)
        + stats.gamma.cdf(months, 3, scale=8) / stats.gamma.cdf(60, 3, scale=8)
    ) / 2


@pytest.mark.parametrize("months", [0, 4])
def test_a_pattern_unlike_the_delay_curve_is_still_read_well(months):
    valuation, shares = END + months, {"paid": two_speeds}
    late, level = QuietBook(first=12 * 2016 + 9, shares=shares), QuietBook(shares=shares)
    year_ends = sorted({*range(december(2015), valuation, 12), valuation})
    for book, line in ((late, late.at(valuation)), (level, level.at(valuation, evaluations=year_ends))):
        assert unpaid_of(studied(line)) == pytest.approx(book.unpaid(valuation), rel=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_lumpy_premium_and_noisy_losses_keep_the_timing_near_one(seed):
    rng = np.random.default_rng(seed)
    line = QuietBook(premium=lambda month: 160 * rng.gamma(20, 1 / 20, len(month)), first=12 * 2016 + 9).at(
        END
    )
    noisy = np.nancumsum(
        np.diff(line.finer.booked["paid"], prepend=0) * rng.gamma(4, 1 / 4, line.finer.booked["paid"].shape),
        axis=-1,
    )
    finer = replace(line.finer, booked={"paid": np.where(line.finer.grid.past, noisy, np.nan)})
    timing = developed_with(on_study_ages(finer, line.calendar)).timing
    assert_allclose(timing[0, 1:], 1, atol=0.2)
    assert_allclose(timing[0, :, -2:], 1, atol=0.01)


def test_a_rate_change_is_not_taken_for_more_exposure():
    def premium(month):
        return 160 * (1 + 0.3 * np.clip((month + 0.5 - 12 * 2021) / 12, 0, 1))

    rates = {"rate_changes": [{"date": "2021-01-01", "change": 0.3}]}
    developed = developed_with(QuietBook(premium=premium).at(END), adjustments=rates)
    assert developed.timing is None
    assert_allclose(developed.observed, 0.625 / 1.3)


def test_a_change_in_benefits_brings_old_losses_to_the_new_level():
    book = QuietBook(cost=lambda month: 100 * (1 + 0.2 * (month >= 12 * 2019 + 6)))
    changes = {"benefit_changes": [{"date": "2019-07-01", "change": 0.2}]}
    assert_allclose(developed_with(book.at(END), adjustments=changes).observed, 0.75, rtol=1e-3)


@pytest.mark.parametrize("months", [1, 3, 6, 9])
def test_year_end_history_with_a_later_month_as_the_latest(months):
    book, valuation = QuietBook(), END + months
    line = book.at(valuation, evaluations=[*range(december(2015), valuation, 12), valuation], by_month=False)
    study = studied(line)
    assert unpaid_of(study) == pytest.approx(book.unpaid(valuation), rel=0.005)
    assert "ages_interpolated" in codes(study)
    assert set(line.observed_cells().query("origin_index == 0")["age"]) == {*range(12, 85, 12), 84 + months}


@pytest.mark.parametrize("grain", ["year", "quarter"])
@pytest.mark.parametrize("start", [12 * 2019, 12 * 2019 + 7])
@pytest.mark.parametrize("method", ["rssm_bf", "chain_ladder"])
def test_history_that_starts_late_is_unknown_and_not_zero(grain, start, method):
    book = QuietBook()
    study = studied(book.at(END, Calendar(grain), history_from=start), reserves={"method": method})
    assert unpaid_of(study) == pytest.approx(book.unpaid(END), rel=0.002)
    assert "history_estimated" in codes(study)


def test_an_and_prior_row_is_reserved_but_shapes_no_factor():
    paid = STEADY[:5, :5] * 1.0
    paid[0] = [9000, 9100, 9200, 9300, 9400]
    line = small(np.full(5, 1600.0), paid=paid)
    study = studied(replace(line, prior_origin=int(line.origins[0])), development={"tail": 1 / 0.9})
    assert_allclose(study.selection.ultimate[0], [9400 / 0.9, 1000, 1000, 1000, 1000], rtol=1e-6)


def test_underwriting_years_show_the_earned_and_the_unexpired_part_apart():
    written = np.arange(FIRST, END + 1)
    # A policy written in mid-month earns half a month, then eleven whole ones, then a half.
    accidents, cost = written[:, None] + np.arange(13), 100 / 12 * np.r_[0.5, np.ones(11), 0.5]
    ends = np.arange(december(2015), END + 73, 12)
    by_policy = np.einsum("m,wme->we", cost, paid_share(ends + 1 - accidents[..., None]))
    by_year = by_policy.reshape(7, 12, -1).sum(axis=1)
    paid = [by_year[origin, origin : origin + 7] for origin in range(7)]
    calendar = Calendar(origin_basis="underwriting")
    study = studied(experience_from_arrays([1920] * 6 + [960], paid=paid, calendar=calendar))
    assert_allclose(study.selection.ultimate[0], [1200] * 6 + [600], rtol=1e-6)
    assert_allclose(study.selection.unexpired[0], [0] * 6 + [600], rtol=1e-6)


@pytest.mark.parametrize(("premium", "sign"), [(0, 1), (1600, -1), (0, -1)])
def test_without_premium_or_with_only_recoveries_the_chain_ladder_is_selected(premium, sign):
    study = studied(small(np.full(8, premium), paid=sign * STEADY, reported=sign * STEADY))
    assert study.selection.method == "chain_ladder"
    assert unpaid_of(study) == pytest.approx(sign * 1440)
    assert "rssm_bf" not in {estimate.method for estimate in study.estimates}


@pytest.mark.parametrize("finer", [None, "quarter"])
def test_an_unfinished_year_pays_off_as_its_own_accidents_do(finer):
    book, valuation = QuietBook(), END + 6
    study = studied(book.at(valuation, Calendar("year", 12, finer)))
    flows = cash_flows(study.experience, study.selection, DiscountSettings())
    truth = np.diff(
        100 * paid_share(np.r_[valuation, flows.ends] - np.arange(END, valuation)[:, None]).sum(axis=0)
    )
    assert_allclose(flows.by_origin[0, -1], truth, atol=0.01 * truth.sum())


def test_the_line_as_it_stood_earlier_is_the_line_built_then():
    book, calendar = shaped(lambda month: 1.0 + month % 12), Calendar("year", 12, "quarter")
    cut, built = book.at(END, calendar).earlier(15), book.at(END - 15, calendar)
    assert_allclose(cut.premium, built.premium)
    assert_allclose(cut.square().booked["paid"], book.at(END - 15).booked["paid"])
