"""Each line and file is judged against its own rhythm."""

import numpy as np
import pandas as pd
import pytest

from tasks.ingest.layouts.reach import quiet_days
from tasks.validation.checks import validate
from tasks.validation.freshness import shortfalls


def bookings(line, first, last, every="3D", area="N"):
    days = (
        pd.date_range(end=last, periods=2000, freq=every)
        if every == "3D"
        else pd.date_range(first, last, freq=every)
    )
    days = days[days >= first]
    return pd.DataFrame(
        {"line": line, "area": area, "accident_date": days, "transaction_date": days, "paid": 1.0}
    )


@pytest.fixture
def late(read, tmp_path):
    def late(files, layout="transactions", premium=False, **keys):
        for name, table in files.items():
            table.to_csv(tmp_path / f"part_{name}.csv", index=False)
        result = read(None, premium, layout, c='path = "part_*.csv"', **keys)
        waiting = shortfalls(result.extracts, result.valuation, 7)
        notes = validate(result.extracts, result.study, result.valuation).notes
        assert len(waiting) == sum(note.code == "reaches_valuation" for note in notes)
        return " ".join(waiting)

    return late


FRESH = bookings("A", "2023-01-01", "2024-12-31")


@pytest.mark.parametrize("every", ["3D", "ME", "QE"])
def test_a_line_that_is_a_quarter_old(late, every):
    assert not late({"a": FRESH, "b": bookings("B", "2022-01-01", "2024-12-31", every)})
    stale = late({"a": FRESH, "b": bookings("B", "2022-01-01", "2024-09-30", every)})
    assert "ends at 2024-09-30 for 'B', 92 days before" in stale


def test_quiet_lines_and_archives_are_not_late(late):
    files = {
        "yearly": bookings("B", "2019-01-01", "2024-12-31", "YE-JUN"),
        "run_off": bookings("C", "2021-01-01", "2022-12-31"),
        "2022": bookings("A", "2022-01-01", "2022-12-31"),
        "2023": FRESH[FRESH["accident_date"] < "2024-10"],
        "2024": FRESH[FRESH["accident_date"] >= "2024-10"],
    }
    assert not late(files)


def test_one_file_of_a_line_is_old(late):
    files = {"north": FRESH, "south": bookings("A", "2023-01-01", "2024-09-30", area="S")}
    assert late(files, head='segments = ["area"]').startswith("part_south.csv ends at 2024-09-30")


def test_random_dates_are_seldom_taken_for_late_and_a_lost_quarter_is_found():
    rng = np.random.default_rng(0)
    for each_year, least_found in ((6, 0.0), (50, 0.95), (500, 1.0)):
        books = [np.unique(rng.integers(738_000, 739_500, 4 * each_year)) for _ in range(200)]
        assert np.mean([739_499 - days[-1] > quiet_days(days) for days in books]) <= 0.01
        assert np.mean([739_499 + 92 - days[-1] > quiet_days(days) for days in books]) >= least_found


def test_a_line_whose_loss_runs_stop_keeps_its_case_reserves(late, read):
    def runs(line, days):
        rows = [(line, f"{line}{n}", "2024-01-10", day, 10, 90) for day in days for n in range(5)]
        return pd.DataFrame(
            rows, columns=["line", "claim_id", "accident_date", "evaluation_date", "paid", "case"]
        )

    files = {"a": runs("A", ["2024-09-30", "2024-12-31"]), "b": runs("B", ["2024-09-30"])}
    assert "2024-09-30 for 'B'" in late(files, "snapshots")
    result = read(pd.concat(files.values()).to_csv(index=False), False, "snapshots")
    assert result.extracts.lines["B"].cells["reported"].tolist() == [500]


def test_a_triangle_and_premium_that_stop_early(late):
    def cells(line, last):
        rows = [(line, f"2024Q{o}", f"2024Q{e}", e) for o in range(1, last + 1) for e in range(o, last + 1)]
        return pd.DataFrame(rows, columns=["line", "origin", "evaluation", "paid"])

    def premium(last):
        rows = [f"{line},2024Q{n},10\n" for line, end in (("A", 4), ("B", last)) for n in range(1, end + 1)]
        return "line,origin,earned_premium\n" + "".join(rows)

    keys = {"layout": "triangle", "head": 'grain = "quarter"'}
    assert "claims extract ends at 2024-09-30 for 'B'" in late(
        {"a": cells("A", 4), "b": cells("B", 3)}, **keys
    )
    fresh = {"a": cells("A", 4), "b": cells("B", 4)}
    assert "premium extract ends at 2024-09-30 for 'B'" in late(fresh, premium=premium(3), **keys)
    assert not late(fresh | {"b": cells("B", 4).query("origin < '2024Q4'")}, premium=premium(3), **keys)
