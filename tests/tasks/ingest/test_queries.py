"""Which rows a query gives, and on which day they fall, in SQLite and in a real PostgreSQL."""

import threading
from datetime import date

import pytest

from schemas.study_file import load_study
from tasks.extracts import IN_STUDY
from tasks.ingest import read_extracts
from tasks.ingest.readers.spool import stopping
from tests.support.ledger import PAID, SELECT, ledger_study, sqlite_ledger
from tests.support.services import eventually

LAST_EVENING = 187.5  # a tenth of 1,000 + 500 + 250 + 125


@pytest.fixture
def reading(tmp_path):
    """The paid in the study, and the notes on the query by their level."""

    def reading(query=SELECT, **settings):
        study = load_study(ledger_study(tmp_path, query, **settings).study)
        extracts = read_extracts(study, tmp_path, date(2025, 12, 31))
        paid = extracts.reconciliation.query(f"extract == 'claims' and item == '{IN_STUDY}'")["paid"].sum()
        return paid, {note.level: note.message for note in extracts.notes if note.code.startswith("query_")}

    return reading


@pytest.mark.parametrize(
    "condition",
    [
        "julianday(posted_at) <= julianday(:valuation_date)",
        "datetime(posted_at) <= DateTime( (:valuation_date) )",
        "julianday(:valuation_date) >= julianday(posted_at)",
        "not (:valuation_date < posted_at)",
        "julianday(posted_at) between 0 and julianday(:valuation_date)",
        "posted_at < date(:valuation_date, '+1 day')",
        "strftime('%Y', posted_at) <= strftime('%Y', :valuation_date)",
    ],
)
def test_sqlite_keeps_the_last_day(reading, tmp_path, monkeypatch, condition):
    monkeypatch.setenv("LEDGER_URL", sqlite_ledger(tmp_path))
    assert reading(f"{SELECT} where {condition}") == (PAID, {})


@pytest.mark.parametrize(
    "condition",
    [
        "posted_at < :valuation_date",
        "strftime('%s', posted_at) <= strftime('%s', :valuation_date)",
        "posted_at <= '{valuation_date} 00:00:00'",
    ],
)
def test_a_filter_that_cannot_be_made_to_keep_it_is_warned_of(reading, tmp_path, monkeypatch, condition):
    monkeypatch.setenv("LEDGER_URL", sqlite_ledger(tmp_path))
    paid, notes = reading(f"{SELECT} where {condition}")
    assert paid == PAID - LAST_EVENING and ":valuation_date" in notes["warning"]


@pytest.mark.parametrize(
    "condition",
    [
        "posted_at <= (:valuation_date)",
        "posted_at <= cast(:valuation_date as timestamp)",
        "posted_at <= :valuation_date::timestamp without time zone",
        "posted_at <= timestamp '{valuation_date}'",
        "(:valuation_date >= posted_at)",
        "posted_at between '2000-01-01' and :valuation_date::timestamp",
        "posted_at::date <= :valuation_date",
        "posted_at < :valuation_date::timestamp + interval '1 day'",
    ],
)
def test_postgresql_keeps_the_last_day(reading, ledger, condition):
    assert reading(f"{SELECT} where {condition}") == (PAID, {})


@pytest.mark.parametrize("column", ["zoned", "zoned::date"])
def test_a_time_falls_on_its_day_in_the_studys_zone(reading, ledger, column):
    query = f"{SELECT.replace('posted_at', column)} where zoned <= :valuation_date"
    new_york = 'timezone = "America/New_York"'
    assert reading(query, claims=new_york, more='[schedule]\ntimezone = "UTC"')[0] == PAID
    paid, notes = reading(query, more=f"[schedule]\n{new_york}")
    assert paid == PAID and "warning" not in notes


def test_without_a_zone_the_sessions_is_named(reading, ledger):
    paid, notes = reading(SELECT.replace("posted_at", "zoned"))
    assert paid == PAID - LAST_EVENING and "UTC" in notes["warning"] and "timezone =" in notes["warning"]


def test_text_that_is_marked_as_utc_is_a_time_with_a_zone(reading, tmp_path, monkeypatch):
    monkeypatch.setenv("LEDGER_URL", sqlite_ledger(tmp_path))
    query = SELECT.replace("posted_at", "datetime(posted_at, '+5 hours') || 'Z'")
    assert "UTC" in reading(query)[1]["warning"]
    assert reading(query, claims='timezone = "America/New_York"')[0] == PAID


def test_a_run_that_is_stopped_cancels_its_query(reading, tmp_path, monkeypatch):
    monkeypatch.setenv("LEDGER_URL", sqlite_ledger(tmp_path))
    for_ever = "with recursive up(n) as (select 1 union all select n + 1 from up) select count(*) from up"
    before, stop = set(threading.enumerate()), threading.Timer(1, stopping.set)
    stop.start()
    try:
        with pytest.raises(RuntimeError, match="The run was stopped"):
            reading(f"{SELECT} where ({for_ever}) > 0")
    finally:
        stopping.clear()
    eventually(
        lambda: not [each for each in set(threading.enumerate()) - before if "(write)" in each.name], 20
    )
