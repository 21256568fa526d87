"""Rate changes from a file, and earned by the policies' own dates."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import rssm
from rssm_model.development.on_level import rate_factors
from rssm_model.portfolio.rating import rate_changes_of
from rssm_model.portfolio.totals import in_force

CLAIMS = "line,zone,accident_date,transaction_date,paid\nA,n,2023-01-05,2023-02-01,1\n"
EARNED = "line,zone,origin,earned_premium\n" + "".join(
    f"A,{zone},{year},100\n" for zone in "ns" for year in (2022, 2023, 2024)
)
ZONES, FILE = 'segments = ["zone"]', '[adjustments]\nrate_changes = "rates.csv"'


def factors(result):
    return rate_factors(result.experience(), result.study.for_line("A").adjustments)


@pytest.fixture
def rates(tmp_path):
    return lambda text: (tmp_path / "rates.csv").write_text(text, encoding="utf-8")


def test_a_file_acts_as_the_list_does(read, rates):
    rates(
        "Line,Zone,Date,Change,Filing\nA,,01/07/2022,5%,a\nA,s,15/01/2023,(0.1),b\nA,All,01/03/2025,0.2,c\n"
    )
    listed = """[adjustments]
    rate_changes = [{ date = 2022-07-01, change = 0.05 },
        { date = 2023-01-15, change = -0.1, segment = ["s"] },
        { date = 2025-03-01, change = 0.2 }]"""
    filed, typed = (read(CLAIMS, EARNED, head=ZONES, more=more) for more in (FILE, listed))
    assert (
        rate_changes_of(filed.experience().rating, filed.study.adjustments)
        == typed.study.adjustments.rate_changes
    )
    assert (factors(filed) == factors(typed)).all() and not filed.warnings
    assert factors(filed)[0, 0] == pytest.approx(1.05 / (1 + 0.05 / 8))


@pytest.mark.parametrize("by", ["", '\n[profitability]\nby = ["zone"]'])
def test_a_change_for_one_attribute_follows_the_mix_of_each_year(read, rates, by):
    rates("zone,date,change\ns,2024-01-01,0.5\n")
    policies = "line,zone,effective_date,expiry_date,written_premium\n" + "".join(
        f"A,{zone},{year}-01-01,{year}-12-31,{amount}\n"
        for zone, amounts in (("n", (90, 50, 10)), ("s", (10, 50, 135)))
        for year, amount in zip((2022, 2023, 2024), amounts, strict=True)
    )
    result = read(CLAIMS, policies, p='layout = "policies"', more=FILE + by)
    assert factors(result)[0] == pytest.approx([1.05, 1.25, 1.0])
    # By period, it is what the parallelogram gives each zone on its own.
    apart, together = read(CLAIMS, EARNED, head=ZONES, more=FILE), read(CLAIMS, EARNED, more=FILE + by)
    assert factors(together)[0] == pytest.approx(factors(apart).mean(axis=0))


def test_rerated_premium_takes_the_place_of_past_changes(read):
    premium = "line,origin,earned_premium,rerated_premium\nA,2023,100,130\nA,2024,100,110\n"
    changes = "rate_changes = [{ date = 2024-01-01, change = 0.5 }, { date = 2025-01-01, change = 0.1 }]"
    result = read(CLAIMS, premium, more=f"[adjustments]\n{changes}")
    assert factors(result)[0] == pytest.approx([1.3, 1.1])
    portfolio, listed = result.extracts.lines["A"].portfolio, result.study.adjustments.rate_changes
    assert in_force(portfolio, [], listed, date(2025, 6, 1))["on_level_premium"].item() == pytest.approx(121)


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("A,n,2023-01-01,5", "looks like a percentage"),
        ("A,n,2023-01-01,-100%", "no premium"),
        ("A,n,2023-01-01,", "is not a rate change"),
        ("A,n,,0.1", "needs a date"),
        (",,,0.1", "needs its date"),
        ("A,n,2023-13-45,0.1", "is not a date"),
        ("B,n,2023-01-01,0.1", "'B' is no line"),
        ("A,N,2023-01-01,0.1", "Did you mean 'n'"),
        ("A,n,2022-01-01,0.1", "a second change"),
    ],
)
def test_nonsense_is_refused_with_its_row(refused, rates, row, said):
    rates(f"line,zone,date,change\nA,n,2022-01-01,0.1\n{row}\n")
    message = refused(CLAIMS, EARNED, head=ZONES, more=FILE)
    assert said in message and "rates.csv" in message and "row 3" in message


def test_a_data_frame_stands_for_the_file():
    triangle = pd.DataFrame({"origin": [2023, 2023, 2024], "age": [12, 24, 12], "paid": [40, 60, 45]})
    premium = pd.DataFrame({"origin": [2023, 2024], "earned_premium": [100, 100]})
    changes = [{"date": date(2023, 7, 1), "change": 0.25}]
    listed, framed, plain = (
        rssm.study(triangle, premium, adjustments={"rate_changes": given}).reserves["ultimate"]
        for given in (changes, pd.DataFrame(changes), [])
    )
    assert (listed == framed).all() and not np.allclose(listed, plain)


def test_the_premiums_headers_serve_the_rate_file_and_other_groups_are_flagged(read, rates):
    rates("LOB,Area,date,change,Stage\n" + "".join(f"A,s,202{n}-01-01,0.1,{'ab'[n % 2]}\n" for n in range(4)))
    premium, keys = EARNED.replace("line,zone", "LOB,Area"), 'columns = { line = "LOB", zone = "Area" }'
    result = read(CLAIMS, premium, head=ZONES, p=keys, more=FILE)
    assert {change.segment for change in result.experience().rating.changes} == {("s",)}
    assert 'ignore = ["Stage"]' in result.note("unread_rate_column")
