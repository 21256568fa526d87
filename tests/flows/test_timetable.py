import time
import tomllib
from datetime import UTC, date, datetime

import pytest

from flows.schedule import timetable
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.store import durable
from tasks.store.output_folder import OutputFolder
from tests.support.studies import STUDY


def study(year_end=12, **schedule):
    settings = tomllib.loads(STUDY)
    settings["study"]["year_end"] = year_end
    return Study.model_validate(settings | {"schedule": {"timezone": "America/New_York", **schedule}})


@pytest.mark.parametrize(
    ("schedule", "day"),
    [
        ({}, 7),  # 1 January 2026 is a Thursday
        ({"country": "US"}, 8),
        ({"country": "GB", "subdivision": "SCT"}, 9),  # 2 January too
        ({"holidays": [date(2026, 1, 5)], "working_day": 3}, 6),
        ({"country": "SA", "working_day": 2}, 4),  # a Sunday: the weekend is Friday and Saturday
    ],
)
def test_the_slot_counts_working_days(schedule, day):
    assert timetable.slot_of(study(**schedule), date(2025, 12, 31)) == datetime(2026, 1, day, 11, tzinfo=UTC)


def test_a_slot_values_the_quarter_before_it_in_the_studys_zone():
    moment = datetime(2026, 3, 31, 19, tzinfo=UTC)
    assert timetable.valuation_of(study(timezone="Pacific/Auckland"), moment) == date(2026, 3, 31)
    assert timetable.valuation_of(study(), moment) == date(2025, 12, 31)


def test_quarters_follow_the_financial_year():
    coming = timetable.upcoming(study(year_end=5), datetime(2026, 1, 1, tzinfo=UTC), 2)
    assert [valuation for valuation, _ in coming] == [date(2026, 2, 28), date(2026, 5, 31)]
    assert timetable.quarter_ends_between(study(year_end=5), "2026Q1", "2025-11-30") == [
        date(2025, 8, 31),
        date(2025, 11, 30),
    ]


def test_due_quarters_are_those_missed_since_the_last_one_completed(tmp_path):
    out, now = OutputFolder(tmp_path), datetime(2026, 7, 20, tzinfo=UTC)

    def publish(day, called_at, status="complete"):
        durable.write_json(
            tmp_path / day / "run.json", {"status": status, "called_at": f"{called_at}T12:00:00+00:00"}
        )

    def due(at=now):
        return [day.isoformat() for day in timetable.due(study(), out, at)]

    assert due() == ["2026-06-30"]
    assert due(datetime(2026, 7, 2, tzinfo=UTC)) == ["2026-03-31"]
    publish("2025-12-31", "2026-01-09")
    assert due() == ["2026-03-31", "2026-06-30"]
    publish("2026-03-31", "2026-04-09")
    publish("2026-06-30", "2026-07-02")  # a trial before the slot
    assert due() == ["2026-06-30"]
    publish("2026-06-30", "2026-07-09", "incomplete")
    assert due() == ["2026-06-30"]
    publish("2026-06-30", "2026-07-09")
    assert due() == []


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be set for one process")
def test_a_machines_zone_needs_no_name(monkeypatch):
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "XST5XDT,M3.2.0,M11.1.0")
            time.tzset()
            slots = [timetable.slot_of(study(timezone=None), date(2026, month, 30)) for month in (6, 12)]
            assert (
                timetable.valuation_of(study(timezone=None), datetime(2026, 4, 1, 3, tzinfo=UTC)).year == 2025
            )
    finally:
        time.tzset()
    assert [slot.astimezone(UTC).hour for slot in slots] == [10, 11]


def test_an_unknown_country_is_refused():
    with pytest.raises(Refusal, match="ISO codes"):
        timetable.slot_of(study(country="Atlantis"), date(2025, 12, 31))
