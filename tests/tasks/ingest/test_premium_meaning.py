"""Premium is judged by its numbers, and the line that a message offers reads it rightly."""

import re

import numpy as np
import pytest

from rssm_model.portfolio.totals import earned, in_force
from schemas.refusal import Refusal
from tasks.ingest.doubts import in_toml
from tests.support.policy_files import CLEAN, MISREAD, REQUIRED, YEARS, in_codes, policy_file

CLAIMS = "line,accident_date,transaction_date,paid\nA,2023-01-05,2023-02-01,1\n"
POLICIES, LAYOUT = "line,policy_id,effective_date,expiry_date,written_premium", 'layout = "policies"\n'


def answered(read, claims, premium, keys, **more):
    """The reading after pasting the line that is offered, if one is; and that line."""
    try:
        result = read(claims, premium, p=keys, **more)
        said = " ".join(note.message for note in result.extracts.notes)
    except Refusal as refusal:
        result, said = None, str(refusal)
    if offer := re.search(r"For that, set (.*?) under \[premium\]", said):
        return read(claims, premium, p=f"{keys}\n{offer[1]}", **more), offer[1]
    assert result, said
    return result, ""


def read_policies(read, kind, seed, coded):
    frame, truth = policy_file(kind, seed)
    frame, columns = in_codes(frame) if coded else (frame, {})
    claims = "line,origin,evaluation,paid\n" + "".join(
        f"A,{year},2024-12-31,{0.6 * premium:.0f}\n" for year, premium in zip(YEARS, truth, strict=True)
    )
    keys = f'{LAYOUT}line = "A"\ncolumns = {in_toml(columns)}'
    return *answered(read, claims, frame.to_csv(index=False), keys, layout="triangle"), truth


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("kind", MISREAD)
def test_one_offered_line_gives_the_true_premium(read, kind, coded):
    result, offer, truth = read_policies(read, kind, 4 + coded, coded)
    assert result.premium() == pytest.approx(truth, rel=1e-4) and not result.warnings
    assert any(note.code.startswith("settled") and offer in note.message for note in result.extracts.notes)


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_books_raise_no_doubt(read, kind):
    result, offer, truth = read_policies(read, kind, 3, True)
    assert not offer and result.warnings <= ({"unread_audits"} if kind == "audited" else set())
    assert result.premium() == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize(("step", "opens"), [(1, 1), (3, 1), (3, 7), (6, 1)])
def test_running_totals_start_again_each_year(read, step, opens):
    random, rows, truth = np.random.default_rng(step), "", np.zeros(3)
    for zone in (1, 2):
        for month in range(0, 36, step):
            amount = int(zone * step * random.uniform(90, 110))
            total = amount if not month or month % 12 == opens - 1 else total + amount  # noqa: F821
            rows += f"A,{zone},{2022 + month // 12}-{month % 12 + step:02},{total}\n"
            truth[month // 12] += amount
    keys = 'columns = { line = "c1", origin = "c3", earned_premium = "c4" }\nsum_over = ["c2"]'
    result, offer = answered(read, CLAIMS, "c1,c2,c3,c4\n" + rows, keys)
    assert offer == f"year_to_date = {'true' if opens == 1 else opens}"
    assert result.premium() == pytest.approx(truth)


def test_seasons_and_growth_are_not_running_totals(read):
    for quarters in ((60, 100, 140, 100), (100, 110, 120, 130), (40, 150, 150, 160)):
        rows = "".join(f"A,{year}Q{at + 1},{each}\n" for year in YEARS for at, each in enumerate(quarters))
        assert not read(CLAIMS, "line,origin,earned_premium\n" + rows).warnings


def test_a_running_total_after_a_missing_quarter_is_shared_with_it(read):
    rows = "line,origin,earned_premium,exposure\nA,2024Q1,10,1\nA,2024Q3,50,1\nA,2024Q4,80,1\n"
    result = read(CLAIMS.replace("2023", "2024"), rows, head='grain = "quarter"', p="year_to_date = true")
    assert result.premium() == [10, 20, 20, 30]


@pytest.mark.parametrize("expiry", ["202407", "2024-06", "Jul 2024"])
def test_policy_dates_may_be_months(read, refused, expiry):
    policies = f"{POLICIES}\nA,1,202307,{expiry},366\n"
    assert read(CLAIMS, policies, p=LAYOUT).premium() == [184, 182]
    assert "day 1 of its month" in read(CLAIMS, policies, p=LAYOUT).note("policy_day")
    assert read(CLAIMS, policies, p=LAYOUT + "policy_day = 15").premium() == [170, 196]
    assert "longer than a month" in refused(CLAIMS, f"{POLICIES}\nA,1,2023,2024,5\n", p=LAYOUT)


def test_a_policy_cancelled_from_the_start_earns_nothing(read):
    policies = f"{POLICIES}\nA,1,2023-01-01,2023-12-31,365\nA,2,2023-07-01,2023-06-30,0\n"
    policies += "A,3,2023-07-01,2024-06-30,99\nA,3,2023-07-01,2023-06-30,-99\n"
    result = read(CLAIMS, policies, p=LAYOUT)
    assert result.premium() == [365, 0] and not result.warnings


def test_a_return_row_and_its_policy_both_stop_at_the_cancellation(read):
    policies = f"{POLICIES},off\nA,1,2023-07-01,2024-07-01,366,\nA,1,2023-07-01,2024-07-01,-182,2024-01-01\n"
    result = read(CLAIMS, policies, p=LAYOUT + 'cancellations = { date = "off", premium = "net" }')
    assert result.premium() == [184, 0]


def test_an_earning_pattern_meets_cancellations_and_endorsements(read):
    policies = (
        f"{POLICIES},off,from\nA,1,2021-01-01,2024-01-01,100,,\nA,1,2021-01-01,2024-01-01,8,,2023-01-01\n"
    )
    policies += "A,2,2022-01-01,2025-01-01,1000,2024-01-01,\nA,3,2024-01-01,2027-01-01,6000,,\n"
    keys = 'earning_pattern = [0, 0.25, 0.75]\ncancellations = { date = "off" }\nendorsement_date = "from"'
    result = read(CLAIMS, policies, p=LAYOUT + keys)
    assert result.premium() == pytest.approx([0, 25, 75 + 8 + 250, 0])
    portfolio = result.extracts.lines["A"].portfolio
    assert earned(portfolio, [])["premium"].sum() == pytest.approx(358)
    assert in_force(portfolio, [])["premium"].item() == pytest.approx(2000)


def test_the_losses_show_a_pattern_and_written_premium_takes_one(read):
    policies = POLICIES + "".join(f"\nA,{n},{n}-01-01,{n + 2}-01-01,{2 ** (n - 2013)}" for n in YEARS)
    cells = "".join(
        f"A,{n},{age},{2 ** (n - 2015) * (n > 2020)}\n"
        for n in YEARS
        for age in range(12, 12 * (2026 - n), 12)
    )
    result, offer = answered(read, "line,origin,age,paid\n" + cells, policies, LAYOUT, layout="triangle")
    assert offer == "earning_pattern = [0, 1]" and result.premium() == pytest.approx([0, 128, 256, 512, 1024])
    written, term = "line,origin,written_premium\nA,2022,240\n", "[adjustments]\npolicy_months = 24"
    assert read(CLAIMS, written, p="earning_pattern = [0, 1]", more=term).premium() == pytest.approx(
        [120, 120]
    )


def test_premium_that_is_already_net_is_not_returned_again(read):
    frame, truth = policy_file("cancelled net", 4)
    keys = LAYOUT + 'line = "A"\ncancellations = { date = "other"%s }'
    with pytest.raises(Refusal, match=r'set cancellations = { date = "other", premium = "net" }'):
        read(CLAIMS, frame.to_csv(index=False), p=keys % "")
    assert sum(read(CLAIMS, frame.to_csv(index=False), p=keys % ', premium = "full"').premium()) < 0.99 * sum(
        truth
    )


def test_versions_show_even_without_an_id(read):
    frame, truth = policy_file("versions", 4)
    policies = frame[[*REQUIRED, "other"]].to_csv(index=False)
    result, offer = answered(read, CLAIMS, policies, LAYOUT + 'line = "A"')
    assert offer == 'versions = { order = "other" }' and result.premium() == pytest.approx(truth)
