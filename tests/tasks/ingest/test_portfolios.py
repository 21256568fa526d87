"""Cover and claims with their attributes, and panels."""

import numpy as np
import pandas as pd
import pytest

import rssm
from rssm_model.grid.periods import Calendar
from rssm_model.portfolio.portfolio import BLANK, NO_POLICY
from rssm_model.portfolio.totals import earned, in_force, with_premium_to_come

POLICIES = """line,policy_id,broker,effective_date,expiry_date,written_premium,exposure
A,007,01,2022-01-01,2023-01-01,100,1
A,007,1x,2023-01-01,2024-01-01,200,2
A,007,1x,2024-01-01,2025-01-01,300,3
A,8,,2024-07-02,2025-07-02,365,5
"""
CLAIMS = """line,claim_id,policy_id,accident_date,transaction_date,paid,case_change
A,a,007,2022-12-31,2023-02-01,1,4
A,a,,2022-12-31,2023-03-01,1,0
A,b,7,2023-01-01,2023-02-01,10,0
A,c,9,2024-01-01,2024-02-01,100,0
A,d,8,2024-08-01,2024-09-01,1000,0
A,e,,2024-08-01,2024-09-01,10000,0
A,f,007,2024-08-01,2025-09-01,7,0
"""
BY = {"p": 'layout = "policies"', "more": '[profitability]\nby = ["broker"]'}


def by_level(table, column):
    return table.groupby("broker", observed=True)[column].sum().to_dict()


def test_a_claim_has_the_attributes_of_its_policys_term(read):
    result = read(CLAIMS, POLICIES, **BY)
    portfolio = result.extracts.lines["A"].portfolio
    assert by_level(portfolio.claims, "reported") == {"01": 6, "1x": 10, BLANK: 1000, NO_POLICY: 10100}
    table = earned(portfolio, ["broker"], Calendar())
    assert by_level(table, "premium") == pytest.approx({"01": 100, "1x": 500, BLANK: 183})
    assert by_level(table, "exposure") == pytest.approx({"01": 1, "1x": 5, BLANK: 5 * 183 / 365})
    assert by_level(in_force(portfolio, ["broker"]), "policies") == pytest.approx({"1x": 1, BLANK: 1})
    assert "2 claims (reported 10,100)" in result.note("claims_without_policy")
    assert result.item(f"kept apart, in the level {NO_POLICY}", "paid", "claims by broker") == 10100
    assert "premium of 365 and losses of 1,000" in result.note("blank_attribute")


def test_a_claims_own_column_comes_first_and_may_be_mapped(read):
    runs = "line,claim_id,Agent,policy_id,accident_date,evaluation_date,paid\n"
    runs += "A,a,01,007,2023-05-01,2023-12-31,1\nA,a,zz,007,2023-05-01,2024-12-31,3\n"
    runs += "A,b,,007,2024-05-01,2024-12-31,5\n"
    result = read(runs, POLICIES, "snapshots", c='columns = { broker = "Agent" }', **BY)
    assert by_level(result.extracts.lines["A"].portfolio.claims, "paid") == {"zz": 3, "1x": 5}
    assert "'zz'" in result.note("level_without_premium")


def test_by_leaves_what_reserving_reads_alone(read):
    rates = "\n[adjustments]\nrate_changes = [{ date = 2023-06-01, change = 0.1 }]"
    plain, sliced = (
        read(CLAIMS, POLICIES, p=BY["p"], more=more + rates).extracts.lines["A"] for more in ("", BY["more"])
    )
    for name in ("cells", "premium", "earning"):
        pd.testing.assert_frame_equal(getattr(plain, name), getattr(sliced, name))
    pd.testing.assert_frame_equal(plain.rating.portfolio.cover, sliced.rating.portfolio.cover)


def test_triangles_and_earned_premium_are_split_by_their_attributes(read):
    cells = "line,broker,origin,age,paid\nA,x,2023,12,1\nA,x,2023,24,2\nA,y,2023,12,5\nA,y,2023,24,7\n"
    premium = "line,broker,origin,earned_premium\nA,x,2023,10\nA,y,2023,10\nA,Total,2023,20\n"
    result = read(cells, premium, "triangle", more=BY["more"])
    portfolio = result.extracts.lines["A"].portfolio
    assert result.rows()[0] == [6, 9] and result.premium()[0] == 20
    assert by_level(portfolio.claims, "paid") == {"x": 2, "y": 7}
    assert by_level(earned(portfolio, ["broker"]), "premium") == pytest.approx({"x": 10, "y": 10})


@pytest.mark.parametrize("basis", ["accident", "underwriting"])
@pytest.mark.parametrize("kind", ["earned", "written", "policies"])
def test_the_cover_earns_what_the_triangles_have(read, basis, kind):
    quarters = "".join(f"A,{year}Q{n},{year - 2000 + n}\n" for year in (2023, 2024) for n in (1, 2, 3, 4))
    premium = POLICIES if kind == "policies" else f"line,origin,{kind}_premium\n{quarters}"
    cells = "line,origin,age,paid\nA,2023,23,1\nA,2024,11,1\n"
    keys = BY["p"] if kind == "policies" else "earned_through = 2024-12-31"
    result = read(cells, premium, "triangle", "2024-11-30", f'origin_basis = "{basis}"', p=keys)
    table = earned(result.extracts.lines["A"].portfolio, [], Calendar())
    assert table["premium"].tolist() == pytest.approx(result.premium())


def test_attributes_that_cannot_be_used_are_refused(refused):
    many = "".join(f"A,{n},b{n},2024-01-01,2025-01-01,1,1\n" for n in range(1001))
    assert "1,004 levels in the line 'A', above the limit of 1,000" in refused(CLAIMS, POLICIES + many, **BY)
    assert "remove it from [profitability] by" in refused(CLAIMS, POLICIES.replace("broker", "agent"), **BY)
    assert "no policy_id that leads to it" in refused(CLAIMS.replace("policy_id", "ref"), POLICIES, **BY)


def test_a_panel_is_at_ultimate_and_may_hold_its_premium(read, refused):
    panel = "line,zone,origin,losses,earned_premium\nA,n,2023,60,100\nA,n,2024,0,110\nA,s,2024,9,10\n"
    result = read(panel, False, "panel", head='segments = ["zone"]')
    assert result.rows("reported") == [[60, 60], [0]] and result.premium() == [100, 120]
    assert result.extracts.lines["A"].at_ultimate and not result.warnings
    assert 'sum_over = ["zone"]' in refused(panel, False, "panel")
    assert read(panel, False, "panel", c='sum_over = ["zone"]').premium() == [100, 120]


def test_a_name_that_the_tables_use_is_no_attribute_but_may_be_a_segment(read, refused):
    policies, claims = POLICIES.replace("broker", "origin"), CLAIMS.replace("policy_id", "policy")
    assert "cannot name an attribute" in refused(
        CLAIMS, policies, p=BY["p"], more=BY["more"].replace("broker", "origin")
    )
    result = read(claims, POLICIES.replace("policy_id", "policy"), head='segments = ["policy"]', p=BY["p"])
    assert sum(result.premium()) == 783 and "'policy'" in result.note("segment_name")


def test_audits_to_come_are_each_segments_own_and_a_late_load_is_none(read):
    rows = "line,zone,policy_id,effective_date,expiry_date,transaction_date,written_premium\n"
    rows += "A,n,old,2020-01-01,2021-01-01,2021-03-01,9000\n"
    for number in range(24):
        for year in (2022, 2024):
            zone = "ns"[number % 2]
            term = f"A,{zone},{number},{year}-01-01,{year + 1}-01-01"
            rows += f"{term},{year}-01-01,100\n{term},{year + 1}-03-01,{20 if zone == 'n' else -5}\n"
    claims = "line,zone,accident_date,transaction_date,paid\nA,n,2022-01-05,2022-02-01,1\n"
    result = read(claims, rows, head='segments = ["zone"]', p=BY["p"])
    portfolio = with_premium_to_come(result.extracts.lines["A"].portfolio)
    assert in_force(portfolio, ["zone"])["premium"].tolist() == pytest.approx([1440, 1140])
    unread = read(claims, rows.replace("transaction_date", "keyed").replace(",9000", ",90"), p=BY["p"])
    assert 'transaction_date = "keyed"' in unread.note("unread_audits")


def test_a_panel_with_an_unfinished_year_is_not_developed():
    premium = 100 * 1.05 ** np.arange(14) * np.resize([0.5, 1, 1.5, 1], 14)
    quarters = [f"{2021 + at // 4}Q{at % 4 + 1}" for at in range(14)]
    panel = pd.DataFrame(
        {"origin": quarters, "losses": premium * np.resize([0.5, 0.7, 0.6], 14), "earned_premium": premium}
    )
    reserves = rssm.study(panel).reserves
    assert reserves["ultimate"].sum() == pytest.approx(panel["losses"].sum()) and reserves["age"].min() == 6
