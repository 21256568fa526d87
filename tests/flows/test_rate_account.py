import pandas as pd
import pytest

from examples.large_account.write_files import write_files
from rssm_model.state_space import AccountRater
from tests.support.studies import rssm


@pytest.fixture
def files(tmp_path):
    write_files(tmp_path)
    return tmp_path / "portfolio.csv", tmp_path / "account.csv"


def test_the_command_gives_the_librarys_rating_from_a_european_file(files, tmp_path):
    portfolio, account = (pd.read_csv(path).rename(columns={"origin": "period"}) for path in files)
    expected = AccountRater.learn(portfolio).rate(account).table
    pd.read_csv(files[1]).rename(columns=str.upper).to_csv(
        files[1], sep=";", decimal=",", index=False, encoding="utf-16"
    )
    result = rssm("rate-account", *files, "--out", tmp_path / "rated.csv")
    assert result.status == 0, result.output
    rated = pd.read_csv(tmp_path / "rated.csv")
    assert rated["origin"].tolist() == expected["period"].tolist()
    assert rated["rated_cost"].tolist() == pytest.approx(expected["rated_cost"].tolist())


def test_every_problem_is_named_with_its_row(files):
    files[1].write_text(
        "origin,exposure_cost,losses\n2020,100,50\n2020,100,70\n2021,0,-5\n", encoding="utf-8"
    )
    result = rssm("rate-account", *files)
    assert result.status == 2
    for cause in ("rows 2, 3: a year is given twice", "row 4: the exposure cost", "row 4: losses cannot"):
        assert cause in result.output


def test_losses_are_developed_in_both_files_or_in_neither(files):
    pd.read_csv(files[1]).rename(columns={"cdf": "LDF"}).to_csv(files[1], index=False)
    result = rssm("rate-account", *files)
    assert result.status == 2 and "only one file's losses would be developed" in result.output
