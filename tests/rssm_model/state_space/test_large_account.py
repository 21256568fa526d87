import numpy as np
import pytest

from examples.large_account.write_files import simulate
from rssm_model.state_space import AccountRater
from schemas.refusal import Refusal

BOOK = simulate(accounts=40).rename(columns={"origin": "period"})


@pytest.fixture(scope="module")
def rater():
    return AccountRater.learn(BOOK)


def test_an_account_rated_alone_gets_what_it_gets_within_the_portfolio(rater):
    for _, account in list(BOOK.groupby("account"))[:5]:
        np.testing.assert_allclose(
            rater.rate(account).table["factor"], rater.model.predict(account), rtol=1e-4
        )


def test_new_accounts_are_rated_better_than_by_exposure_or_experience_alone(rater):
    errors = []
    for _, account in simulate(accounts=40, seed=1).rename(columns={"origin": "period"}).groupby("account"):
        own = account["losses"].sum() / (account["exposure_cost"] / account["cdf"]).sum()
        rated = rater.rate(account).table["factor"].iloc[-1]
        errors.append(np.log(np.array([rated, 1, own]) / account["truth"].iloc[-1]) ** 2)
    rated, exposure, experience = np.mean(errors, axis=0)
    assert rated < min(exposure, experience)


def test_credibility_grows_with_size_and_the_next_period_is_added(rater):
    past = BOOK[:8].assign(cdf=1.0)
    small, large = (
        rater.rate(past.assign(exposure_cost=size, losses=1.5 * size)).table for size in (1e2, 1e10)
    )
    assert small["period"].iloc[-1] == 2026
    assert (small["factor"].iloc[-1], large["factor"].iloc[-1]) == pytest.approx((1, 1.5), abs=0.01)


def test_one_account_is_no_portfolio():
    with pytest.raises(Refusal, match="too small"):
        AccountRater.learn(BOOK[:9])
