import pytest

CLAIMS = "line,accident_date,transaction_date,paid\nA,2023-01-05,2023-02-01,1\n"
EARNED = "line,origin,earned_premium\n"
POLICIES = "line,effective_date,expiry_date,written_premium\n"


def test_finer_periods_are_summed_up_to_the_valuation(read):
    months = "".join(f"A,{year}-{month:02}-15,10\n" for year in (2023, 2024) for month in range(1, 13))
    result = read(CLAIMS, EARNED + months, at="2024-06-30")
    assert result.premium() == [120, 60] and not result.warnings
    result = read(CLAIMS, EARNED + months.replace("A,2023-05-15,10\n", "").replace("A,2024-12-15,10\n", ""))
    assert "2023-05, 2024-12" in result.note("premium_months_missing")
    assert result.extracts.premium_through == "2024-11-30"


def test_the_row_of_an_unfinished_year(read, refused):
    premium, at = EARNED + "A,2023,120\nA,2024,120\n", "2024-03-31"
    assert read(CLAIMS, premium, at=at).premium() == [120, 120]
    assert "earned_through = 2024-12-31" in read(CLAIMS, premium, at=at).note("unfinished_period")
    assert read(CLAIMS, premium, at=at, p="earned_through = 2024-12-31").premium() == [120, 30]
    assert read(CLAIMS, premium, at=at, head="valuation_date = 2024-06-30").premium() == [120, 60]
    assert "earned_through" in refused(CLAIMS, premium + "A,2025,120\n", at=at)


def test_premium_on_every_row_of_a_triangle_file_counts_once(read):
    both = "LOB,AY,age,paid,earned_premium\nA,2023,12,1,50\nA,2023,24,2,50\nA,2023,36,2,77\nA,2024,12,1,60\n"
    keys = 'columns = { line = "LOB", origin = "AY" }'
    assert read(both, None, "triangle", c=keys, p='path = "claims.csv"').premium() == [50, 60]
    assert read(both, both, "triangle", c=keys, p=keys).premium() == [50, 60]


def test_several_rows_of_one_period_are_never_summed_silently(read, refused):
    assert "row 3: the same as an earlier row" in refused(CLAIMS, EARNED + "A,2023,5\n" * 2)
    lagged = f"lag,{EARNED}1,A,2023,5\n2,A,2023,5\n"
    assert "repeated = true" in refused(CLAIMS, lagged)
    assert read(CLAIMS, lagged, p="repeated = true").premium() == [5, 0]
    assert read(CLAIMS, lagged, p="repeated = false").premium() == [10, 0]
    adjusted = read(CLAIMS, EARNED + "A,2023,5\nA,2023,-1\n")
    assert adjusted.premium() == [4, 0] and "premium_summed" in adjusted.warnings
    assert "overlaps" in refused(CLAIMS, EARNED + "A,2023,8\nA,2023Q2,2\n")


@pytest.mark.parametrize("expiry", ["2024-06-30", "2024-07-01"])
def test_policies_are_earned_by_day(read, expiry):
    policies = POLICIES + f"A,2023-07-01,{expiry},366\nA,2024-04-01,2025-04-01,999\n"
    result = read(CLAIMS, policies, at="2024-03-31", p='layout = "policies"')
    assert result.premium() == [184, 91]
    assert result.item("not yet earned", "earned_premium", "premium") == 91


def test_a_cancellation_follows_the_line_and_a_late_booking_waits(read, refused):
    policies = f"transaction_date,{POLICIES}2023-01-01,A,2023-01-01,2023-12-31,365\n"
    policies += "2023-12-29,A,2023-12-30,2024-01-02,-4\n2025-02-01,A,2023-06-01,2023-12-31,50\n"
    assert read(CLAIMS, policies, p='layout = "policies"').premium() == [363, -2]
    message = refused(CLAIMS, POLICIES + "A,2023-07-01,2023-06-01,5\n", p='layout = "policies"')
    assert "column 'expiry_date', row 2: '2023-06-01' is before" in message


def test_a_line_in_one_extract_only_is_kept_and_a_lookalike_is_flagged(read):
    result = read(CLAIMS, EARNED + "a,2024,5\n")
    assert (result.rows(line="a"), result.premium("A")) == ([[0]], [0, 0])
    assert "'A' and 'a'" in result.note("lookalike_names")
