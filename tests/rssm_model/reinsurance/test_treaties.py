"""Treaties against figures worked by hand, on the book of `hand_book.py`, and against Friedland's tables."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from schemas.refusal import Refusal
from tests.support.hand_book import by_origin, hand_claims, movement, valued
from tests.support.schedule_p import peer_data


def quota(share, **keys):
    return {"kind": "quota_share", "share": share, **keys}


def layer(limit, retention, **keys):
    return {"kind": "excess_of_loss", "retention": retention, "limit": limit, **keys}


def aggregate(limit, retention, **keys):
    return {"kind": "aggregate", "retention": retention, "limit": limit, **keys}


def net_of(*treaties, claims=None, **tables):
    return valued(claims, reinsurance=treaties, **tables).review.liability.tables["net"]


# Each year's claims settle at 250, 50 and 140.
@pytest.mark.parametrize(
    ("treaties", "ceded"),
    [
        ([quota(0.3)], 0.3 * 440),
        ([quota(0.3), quota(0.5)], 0.3 * 440 + 0.5 * 0.7 * 440),
        ([layer(100, 100)], 100 + 40),
        ([layer(100, 100, share=0.6)], 0.6 * 140),
        ([layer(None, 100)], 150 + 40),
        ([layer(100, 100), layer(100, 200)], 140 + 50),
        ([layer(100, 100), quota(0.5)], 140 + 0.5 * 300),
        ([quota(0.5), layer(100, 100)], 220 + 25),
        ([aggregate(100, 400)], 40),
        ([layer(100, 100), aggregate(30, 250)], 140 + 30),
        ([quota(0.25), aggregate(100, 300), aggregate(20, 280)], 110 + 30 + 20),
    ],
)
def test_every_year_cedes_what_its_settled_claims_would(treaties, ceded):
    net = net_of(*treaties)
    assert by_origin(net, "gross_ultimate") == approx([440] * 7)
    assert by_origin(net, "ceded_ultimate") == approx([ceded] * 7)
    assert by_origin(net, "ceded_paid")[:5] == approx([ceded] * 5)
    for name in ("paid", "ultimate", "unpaid", "reported", "ibnr", "earned_premium"):
        assert np.array_equal(net[f"gross_{name}"] - net[f"ceded_{name}"], net[f"net_{name}"])


def test_a_year_with_no_claim_in_the_layer_yet_holds_ibnr_for_those_that_will_grow_into_it():
    net = net_of(layer(100, 100))
    assert by_origin(net, "ceded_reported")[-3:] == approx([140, 80 + 20, 0])
    assert by_origin(net, "ceded_ibnr")[-3:] == approx([0, 40, 140])


def test_open_claims_grow_into_a_layer_that_none_has_reached():
    claims = hand_claims(movement("Big", "2025-02-01", "2025-03-01", case=240))
    book = valued(claims, reinsurance=[layer(None, 260)], reserves={"method": "chain_ladder"})
    # No older claim was above a quarter of the retention at 12 months. At 24, A and C were.
    grown = 240 * (250 + 140) / (180 + 120)
    assert by_origin(book.tables["net"], "ceded_ultimate") == approx([0] * 6 + [grown - 260])
    assert any(note.code == "thin_layer" for note in book.notes)


def test_treaties_are_narrowed_by_line_and_period():
    treaties = [quota(0.1, to=2021), quota(0.4, line="Auto", **{"from": 2024})]
    net = net_of(*treaties, claims=hand_claims(lines=("Auto", "Home")))
    assert by_origin(net, "ceded_ultimate", line="Auto") == approx([44, 44, 44, 0, 0, 176, 176])
    assert by_origin(net, "ceded_earned_premium", line="Home") == approx([80, 80, 80, 0, 0, 0, 0])


def test_a_treaty_that_renews_in_july_takes_each_claim_by_its_own_date():
    net = net_of(quota(0.2, to="2021-06-30"), quota(0.5, **{"from": "2021-07-01", "to": "2022-06-30"}))
    assert by_origin(net, "ceded_paid")[1:5] == approx([88, 0.2 * 250 + 0.5 * 190, 0.5 * 250, 0])
    assert by_origin(net, "ceded_earned_premium")[2] == approx(0.2 * 400 + 0.5 * 400)


def test_an_event_and_a_year_each_have_one_retention_across_the_lines():
    storm = [
        movement(f"S{number}", "2020-06-01", "2020-07-01", paid, line=line, event="STORM")
        for number, (line, paid) in enumerate([("Auto", 200), ("Auto", 100), ("Home", 600)])
    ]
    claims = hand_claims(*storm, lines=("Auto", "Home"))
    net = net_of(layer(1000, 600, per="event"), claims=claims)
    assert net.groupby("line")["ceded_paid"].sum().tolist() == approx([100, 200])
    assert net["ceded_unpaid"].sum() == approx(0, abs=1e-9)
    net = net_of(aggregate(None, 800, to=2021), claims=claims)
    assert by_origin(net, "ceded_paid")[:4] == approx([80, 980, 80, 0])
    net = net_of(aggregate(None, 3000, to=2021, per="term"), claims=claims)
    assert net["ceded_paid"].sum() == approx(3 * 880 + 900 - 3000)


def test_cash_flows_premium_and_profitability_are_ceded_too():
    treaties = [layer(100, 100, premium_rate=0.25), quota(0.5, commission=0.3)]
    costs = {"variable_expense_ratio": 0.2}
    tables = valued(reinsurance=treaties, discount={"rate": 0.1}, profitability=costs).tables
    net, flows = tables["net"], tables["net_cash_flows"]
    assert by_origin(net, "net_earned_premium") == approx([300] * 7)
    assert flows["gross_payment"].tolist() == approx([410, 390])
    for side in ("gross", "ceded", "net"):
        assert flows[f"{side}_payment"].sum() == approx(net[f"{side}_unpaid"].sum())
        assert flows[f"{side}_discounted"].sum() == approx(net[f"{side}_discounted_unpaid"].sum())
    assert tables["line_treaties"]["ceded_unpaid"].sum() == approx(net["ceded_unpaid"].sum())
    result = tables["line_net_profitability"].set_index("basis")
    assert result.loc["net", ["annual_premium", "losses", "expenses"]].tolist() == approx(
        [300, 150, 160 - 90]
    )
    assert result["underwriting_result"].tolist() == approx([200, 120, 80])


def test_an_aggregate_cover_pays_only_once_the_retention_is_paid():
    flows = valued(reinsurance=[aggregate(100, 400, **{"from": 2025})]).tables["net_cash_flows"]
    assert flows["ceded_payment"].tolist() == approx([0, 40])


@pytest.mark.parametrize(
    ("treaties", "words"),
    [
        ([layer(100, 100, name="First"), layer(100, 150, name="Second")], "'First' and 'Second'.*overlap"),
        ([quota(0.6), quota(0.5)], "Quota share 60%.*Quota share 50%.*over 100%"),
        (
            [aggregate(100, 400, name="Stop"), layer(100, 100, name="Risk")],
            "'Stop' and 'Risk'.*Write it first",
        ),
        ([quota(0.3, name="Late", to=2020, **{"from": 2021})], "'Late'.*after"),
        ([quota(0.3, line="Atuo")], "no line 'Atuo'. Did you mean 'Auto'"),
    ],
)
def test_treaties_that_contradict_each_other_are_refused_by_name(treaties, words):
    with pytest.raises(Refusal, match=words):
        net_of(*treaties)


def test_layers_need_claim_ids_and_event_codes():
    with pytest.raises(Refusal, match=r"'Risk'.*no claim ids"):
        net_of(layer(100, 100, name="Risk"), claims=hand_claims().drop(columns="claim_id"))
    with pytest.raises(Refusal, match=r"'Cat'.*no event codes"):
        net_of(layer(100, 100, name="Cat", per="event"), claims=hand_claims().drop(columns="event"))


def friedland(name, **tables):
    table = pd.read_csv(peer_data(f"friedland_{name}.csv"))
    rows = pd.DataFrame({"line": "Auto", "origin": table["Accident Year"].astype(str)})
    rows = rows.assign(age=12 * (table["Calendar Year"] - table["Accident Year"] + 1))
    rows = rows.assign(reported=table["Gross Reported Claims"], net=table["Net Reported Claims"])
    source = {"layout": "triangle", "ignore": ["net"]}
    book = valued(rows, None, study={"valuation_date": "2008-12-31"}, source=source, **tables)
    return book.tables["net"], table[table["Calendar Year"] == 2008]


def test_friedlands_quota_share_gives_her_net_reported_claims():
    treaties = [quota(0.3, to=2006), quota(0.15, to=2007, **{"from": 2007}), quota(0.1, **{"from": 2008})]
    net, published = friedland("qs", reinsurance=treaties)
    assert net["net_reported"].tolist() == approx(published["Net Reported Claims"].tolist(), abs=1)
    assert (net["net_ultimate"] / net["gross_ultimate"]).tolist() == approx(
        published["Net to Gross"].tolist()
    )


def test_friedlands_excess_of_loss_is_read_as_ceded_amounts():
    net, published = friedland("xol", ceded={"columns": {"reported": ["reported", "-net"]}})
    assert net["net_reported"].tolist() == approx(published["Net Reported Claims"].tolist())
    # 2008 has ceded nothing so far, and still holds IBNR.
    assert (
        net["ceded_ibnr"].iloc[0] == approx(0, abs=1e-9)
        and 0 < net["ceded_ibnr"].iloc[-1] < net["gross_ibnr"].iloc[-1]
    )


def test_ceded_amounts_in_the_extract_follow_an_override_of_the_gross():
    claims = hand_claims()
    claims = claims.assign(ri_paid=-0.3 * claims["paid"], ri_case=-0.3 * claims["case_change"])
    ceded = {"columns": {"paid": "ri_paid", "case_change": "ri_case"}}
    net = valued(claims, ceded=ceded, overrides=[{"origin": 2025, "ultimate": 600}]).tables["net"]
    assert by_origin(net, "ceded_ultimate") == approx([132] * 6 + [180])
