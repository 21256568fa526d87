"""Books as they really are, from files to reserve. Each is without noise, so its true reserve is known."""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest

from rssm_model.grid.periods import first_day, last_day
from rssm_model.line_study import study_line
from rssm_model.triangles.experience import latest_values
from schemas.base import MONTHS_IN
from tasks.validation.checks import validate

PAID = np.array([300, 600, 800, 900, 960, 1000, 1000, 1000, 1000])  # of a year that costs 1,000
UNPAID = 700 + 400 + 200 + 100 + 40
YEARS = range(2017, 2025)
QUICK = "[kalman]\nenabled = false\n[glm]\nenabled = false\n[rssm]\nmomentum = [0.0]\nconfirm = false\n"


def share_paid(months, length=30):
    return 1 - (1 - np.clip(months, 0, length) / length) ** 3


def csv(rows, columns):
    return pd.DataFrame(rows, columns=columns.split()).to_csv(index=False)


def annual(line="A", scale=1.0, name=str):
    rows = [(line, name(y), 12 * (n + 1), scale * PAID[n]) for y in YEARS for n in range(2025 - y)]
    return csv(rows, "line origin age paid")


def premium_of(years=YEARS, line="A", name=str):
    return csv([(line, name(year), 1600) for year in years], "line origin earned_premium")


def rows_of(text):
    return text.partition("\n")[2]


def monthly(first, last, cost=lambda month: 100.0):
    """A claim in the middle of each month, paid at every month end; and the premium of those months."""
    months = range(first, last + 1)
    claims = [
        ("A", first_day(month).replace(day=15), last_day(month + n), cost(month) * step)
        for month in months
        for n, step in enumerate(np.diff(share_paid(np.arange(31))))
    ]
    premium = [("A", f"{first_day(month):%Y-%m}", 1.6 * cost(month)) for month in months]
    return csv(claims, "line accident_date transaction_date paid"), csv(premium, "line origin earned_premium")


def true_unpaid(first, valuation, cost=lambda month: 100.0, last=None):
    months = range(first, min(last or valuation, valuation) + 1)
    return sum(cost(month) * (1 - share_paid(valuation + 1 - month)) for month in months)


def paid_to(accidents, evaluation):
    return 100 * share_paid(evaluation + 1 - np.asarray(accidents)).sum()


def selected(result, line="A"):
    return study_line(result.experience(line), result.study.for_line(line)).selection


def unpaid(result, line="A"):
    return (selected(result, line).ultimate - latest_values(result.experience(line).booked["paid"])).sum()


def failed_checks(result):
    return {note.code for note in validate(result.extracts, result.study, result.valuation).notes}


@pytest.mark.parametrize(("grain", "finer"), list(combinations_with_replacement(MONTHS_IN, 2)))
def test_transactions_give_the_true_unpaid_at_every_pair_of_grains_and_month(read, tmp_path, grain, finer):
    first = 12 * 2020
    for name, text in zip(("claims", "premium"), monthly(first, first + 59), strict=True):
        (tmp_path / f"{name}.csv").write_text(text)
    for valuation in range(first + 48, first + 60):
        head = f'grain = "{grain}"\ndevelopment_grain = "{finer}"'
        result = read(None, None, at=str(last_day(valuation)), head=head, more=QUICK)
        assert unpaid(result) == pytest.approx(true_unpaid(first, valuation), rel=0.005)
        assert not result.warnings


def test_a_line_without_losses_one_without_premium_and_one_of_recoveries(read):
    claims = annual() + rows_of(annual("Pool")) + rows_of(annual("Salvage", -0.2))
    premium = premium_of() + rows_of(premium_of(line="Salvage")) + rows_of(premium_of([2023, 2024], "Cyber"))
    result = read(claims, premium, "triangle", more=QUICK)
    found = [unpaid(result, line) for line in ("A", "Pool", "Salvage")]
    assert found == pytest.approx([UNPAID, UNPAID, -0.2 * UNPAID])
    assert np.isfinite(unpaid(result, "Cyber"))
    said = {
        note.line: note.message for note in validate(result.extracts, result.study, result.valuation).notes
    }
    assert "no losses" in said["Cyber"] and "no premium" in said["Pool"] and len(said) == 2


def test_no_premium_at_all(read):
    result = read(annual(), False, "triangle", more=QUICK)
    assert unpaid(result) == pytest.approx(UNPAID) and selected(result).method == "chain_ladder"
    assert not result.warnings and not failed_checks(result)


@pytest.mark.parametrize(("header", "keys"), [("exposure", ""), ("earned_premium", 'kind = "exposure"')])
def test_exposures_in_place_of_premium(read, header, keys):
    exposures = premium_of().replace("earned_premium", header).replace("1600", "4")
    result = read(annual(), exposures, "triangle", p=keys, more=QUICK)
    assert result.experience().premium_kind == "exposure" and not failed_checks(result)
    assert unpaid(result) == pytest.approx(UNPAID)


@pytest.mark.parametrize("grain", ["year", "half-year"])
@pytest.mark.parametrize("name", [lambda m: f"{m // 12}H{m % 12 // 6 + 1}", first_day])
def test_half_years(read, grain, name):
    first, last = 12 * 2020, 12 * 2025 - 1
    starts = range(first, last, 6)
    cells = [
        ("A", name(o), age, paid_to(range(o, o + 6), o + age - 1))
        for o in starts
        for age in range(6, last + 2 - o, 6)
    ]
    premium = csv([("A", name(o), 960) for o in starts], "line origin earned_premium")
    result = read(
        csv(cells, "line origin age paid"), premium, "triangle", head=f'grain = "{grain}"', more=QUICK
    )
    assert unpaid(result) == pytest.approx(true_unpaid(first, last)) and not result.warnings


@pytest.mark.parametrize("cumulative", [True, False])
def test_year_end_history_with_june_as_the_latest(read, cumulative):
    first, june = 12 * 2019, 12 * 2025 + 5
    ends = [*range(first + 11, june, 12), june]
    cells = []
    for origin in range(first, june, 12):
        seen = [end for end in ends if end >= origin]
        to_date = [paid_to(range(origin, origin + 12), end) for end in seen]
        amounts = to_date if cumulative else np.diff(to_date, prepend=0)
        cells += [("A", origin // 12, last_day(end), paid) for end, paid in zip(seen, amounts, strict=True)]
    keys = {"c": f"cumulative = {str(cumulative).lower()}", "p": "earned_through = 2025-12-31", "more": QUICK}
    result = read(
        csv(cells, "line origin evaluation paid"),
        premium_of(range(2019, 2026)),
        "triangle",
        "2025-06-30",
        **keys,
    )
    assert unpaid(result) == pytest.approx(true_unpaid(first, june), rel=0.01)
    assert not result.warnings and not failed_checks(result)


def test_a_line_that_starts_in_october_and_one_that_ends_in_april(read):
    first, last = 12 * 2020 + 9, 12 * 2025 - 1
    assert unpaid(read(*monthly(first, last), more=QUICK)) == pytest.approx(
        true_unpaid(first, last), rel=0.005
    )
    ended = read(*monthly(first - 9, last - 8), more=QUICK)
    assert unpaid(ended) == pytest.approx(true_unpaid(first - 9, last, last=last - 8), rel=0.005)


def test_a_seasonal_book_in_its_first_quarter(read):
    def cost(month):
        return (10.0, 40.0, 40.0, 10.0)[month % 12 // 3]

    first, march = 12 * 2020, 12 * 2025 + 2
    result = read(
        *monthly(first, march, cost), at="2025-03-31", more=QUICK + '[reserves]\nmethod = "chain_ladder"'
    )
    assert selected(result).ultimate[0, -1] == pytest.approx(30, rel=0.005)
    assert unpaid(result) == pytest.approx(true_unpaid(first, march, cost), rel=0.005)


def payments(since=0):
    steps = np.diff(PAID, prepend=0)
    return [
        ("A", f"{year}-03-15", f"{year + n}-12-20", step)
        for year in range(2016, 2025)
        for n, step in enumerate(steps)
        if step and since <= year + n < 2025
    ]


def late(read, rows, keys=""):
    claims = csv(rows, "line accident_date transaction_date paid")
    return read(claims, premium_of(range(2016, 2025)), c=keys, more=QUICK)


@pytest.mark.parametrize("since", [2018, 2021])
def test_history_that_starts_late_is_unknown_and_not_zero(read, since):
    result = late(read, payments(since))
    assert unpaid(result) == pytest.approx(UNPAID)
    assert f"history_from = {since}-01-01" in result.note("history_starts_late") and not failed_checks(result)


def test_the_study_file_settles_when_history_starts(read, refused):
    stated = late(read, payments(2021), "history_from = { A = 2021-01-01 }")
    assert unpaid(stated) == pytest.approx(UNPAID) and not stated.warnings and stated.note("settled_history")
    complete = late(read, payments(2021), 'history_from = "complete"')
    assert complete.rows()[0][:6] == [0, 0, 0, 0, 0, 40] and not complete.warnings
    assert not late(read, payments()).warnings
    with pytest.raises(ValueError, match="history_from: 'B' matches no line"):
        late(read, payments(2021), "history_from = { B = 2021-01-01 }")


def test_history_that_opens_with_balances_brought_forward(read):
    balances = [("A", f"{year}-03-15", "2020-12-20", PAID[2020 - year]) for year in range(2016, 2021)]
    result = late(read, balances + payments(2021))
    assert "brought forward" in result.note("history_starts_late")
    assert result.rows()[0][:6] == [None, None, None, None, 960, 1000]
    assert unpaid(result) == pytest.approx(UNPAID)
    assert not late(read, balances + payments(2021), "opening_balances = true").warnings


def test_increments_whose_history_starts_late(read, refused):
    cells = [(line, day[:4], paid_on[:4], paid) for line, day, paid_on, paid in payments(2021)]
    files = csv(cells, "line origin evaluation paid"), premium_of(range(2016, 2025)), "triangle"
    assert "history_from" in refused(*files, c="cumulative = false")
    result = read(
        *files, c='cumulative = false\nhistory_from = 2021-01-01\nabsent_increments = "zero"', more=QUICK
    )
    assert unpaid(result) == pytest.approx(UNPAID)


def test_an_and_prior_row_is_reserved_but_stays_out_of_the_factors(read):
    def name(year):
        return "2017 & prior" if year == 2017 else year

    claims = pd.DataFrame([row.split(",") for row in annual(name=name).split("\n")[1:-1]])
    prior = claims[1] == "2017 & prior"
    claims.loc[prior, 3] = (claims.loc[prior, 3].astype(float) + 5000).astype(str)
    result = read(
        csv(claims.to_numpy(), "line origin age paid"), premium_of(range(2012, 2025)), "triangle", more=QUICK
    )
    assert result.experience().is_prior.tolist() == [True] + [False] * 7
    assert result.premium()[0] == 6 * 1600 and result.rows()[0][-1] == 6000
    assert unpaid(result) == pytest.approx(UNPAID) and not failed_checks(result)


def test_old_origins_can_be_gathered_into_an_and_prior_row(read):
    result = late(read, payments(), "prior_origin = 2018")
    assert result.experience().origin_labels[0] == "2018" and result.rows()[0][-1] == 3000
    assert unpaid(result) == pytest.approx(UNPAID)


@pytest.mark.parametrize("grain", ["year", "quarter"])
def test_a_mistyped_year_is_named_and_stretches_no_triangle(read, grain):
    first, last, head = 12 * 2020, 12 * 2025 - 1, f'grain = "{grain}"'
    claims, premium = monthly(first, last)
    claims += "A,1942-05-01,2024-05-20,400\n"
    result = read(claims, premium + "A,1952-01,160\n", head=head, more=QUICK)
    assert "row 1802: dated 1942" in result.note("lone_origin") and "dated 1952" in result.note("lone_origin")
    assert len(result.rows()) == 1 + 5 * 12 // MONTHS_IN[grain] and result.rows()[0][-1] == 400
    assert unpaid(result) == pytest.approx(true_unpaid(first, last), rel=0.005)
    assert not read(claims, premium, c='lone_origins = "prior"').warnings
    assert len(read(claims, premium, c='lone_origins = "keep"\nhistory_from = "complete"').rows()) == 83


def test_a_mistyped_origin_in_a_triangle_is_named_and_left_out(read):
    result = read(annual().replace("A,2019,24", "A,1991,24"), premium_of(), "triangle", more=QUICK)
    assert "dated 1991" in result.note("lone_origin") and unpaid(result) == pytest.approx(UNPAID)


def underwriting_book(years=range(2019, 2025)):
    """Each month's policies cost 100, and have their accidents evenly over the 12 months from its middle."""
    shares = np.array([0.5, *[1] * 11, 0.5]) / 12
    return pd.DataFrame(
        [
            (written, written + delay, 100 * share)
            for written in range(12 * years[0], 12 * years[-1] + 12)
            for delay, share in enumerate(shares)
        ],
        columns=["written", "accident", "cost"],
    )


@pytest.mark.parametrize("premium", ["written", "earned", "policies"])
def test_underwriting_years_show_the_earned_reserve_and_the_unexpired_part(read, premium):
    book, valuation = underwriting_book(), 12 * 2025 - 1
    cells = [
        ("A", year, end, (own["cost"] * share_paid(12 * end + 12 - own["accident"])).sum())
        for year, own in book.groupby(book["written"] // 12)
        for end in range(year, 2025)
    ]
    files = {
        "written": csv([("A", year, 1920) for year in range(2019, 2025)], "line origin written_premium"),
        "earned": premium_of(range(2019, 2025)).replace("2024,1600", "2024,960").replace("1600", "1920"),
        "policies": csv(
            [("A", *(first_day(m + n).replace(day=16) for n in (0, 12)), 160) for m in set(book["written"])],
            "line effective_date expiry_date written_premium",
        ),
    }
    keys = {"head": 'origin_basis = "underwriting"', "p": 'layout = "policies"' * (premium == "policies")}
    result = read(csv(cells, "line origin evaluation paid"), files[premium], "triangle", more=QUICK, **keys)
    past = book[book["accident"] <= valuation]
    truth = (past["cost"] * (1 - share_paid(valuation + 1 - past["accident"]))).sum()
    assert unpaid(result) == pytest.approx(truth, rel=0.005) and not result.warnings
    # Policies earn by day, and the second half of a year has more days than the first.
    assert selected(result).unexpired.sum() == pytest.approx(600, rel=0.01 if premium == "policies" else 1e-6)


def test_underwriting_years_that_the_study_takes_for_accident_years(read):
    result = read(
        annual().replace("origin", "UW Year"), premium_of(), "triangle", c='columns.origin = "UW Year"'
    )
    assert 'origin_basis = "underwriting"' in result.note("origin_basis")


@pytest.mark.parametrize("layout", ["transactions", "snapshots"])
def test_claims_go_to_the_period_of_their_policy_or_of_their_report(read, refused, layout):
    when = "transaction_date" if layout == "transactions" else "evaluation_date"
    claims = f"line,claim_id,inception_date,accident_date,report_date,{when},paid\n"
    claims += "A,1,2022-11-01,2023-03-01,2024-02-01,2024-12-31,10\nA,2,2023-02-01,2023-03-01,,2024-12-31,1\n"
    latest = {
        basis: [row[-1] for row in read(claims, layout=layout, head=f'origin_basis = "{basis}"').rows()]
        for basis in ("accident", "underwriting", "report")
    }
    assert latest == {"accident": [0, 11, 0], "underwriting": [10, 1, 0], "report": [0, 0, 11]}
    keys = {"layout": layout, "head": 'origin_basis = "underwriting"'}
    assert "row 3: underwriting origins need" in refused(claims.replace("2023-02-01", ""), **keys)


def test_written_premium_is_earned_into_accident_years(read):
    result = read(annual(), premium_of().replace("earned_premium", "written_premium"), "triangle")
    assert result.premium() == pytest.approx([800] + [1600] * 7) and "written_premium" in result.warnings


def test_an_extract_cut_at_an_earlier_month_is_what_was_read_then(read):
    files = monthly(12 * 2022, 12 * 2025 - 1)
    cut, then = read(*files).extracts.lines["A"].as_of(12 * 2024 + 5), read(*files, at="2024-06-30")
    for name in ("cells", "premium", "earning"):
        pd.testing.assert_frame_equal(getattr(cut, name), getattr(then.extracts.lines["A"], name))
