"""Runs that nobody watches: each fault ends in good time, is told, and leaves nothing behind."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from datetime import UTC, date, datetime

import pandas as pd
import pytest
from prefect.blocks.notifications import MattermostWebhook

from flows.schedule import timetable
from schemas.study_file import load_study
from tasks.store.scratch import Scratch
from tests.support.ledger import ledger_study, sqlite_ledger
from tests.support.services import eventually
from tests.support.studies import DATE, EARLIER, NOTIFY, OVERRIDE, rssm, with_extra_payment
from tests.support.web import web_server

NOW, LATER = (
    "[schedule]\nsettle_seconds = 0\nwait_hours = 0\n",
    "[schedule]\nsettle_seconds = 0\nwait_hours = 9999\n",
)


def status(folder):
    return json.loads(rssm("status", folder.study, "--json").output)


@pytest.fixture
def folder(undisturbed, tmp_path):
    return undisturbed.copy(tmp_path / "study")


def test_a_blocked_query_ends_at_its_limit_and_notifies(ledger, inbox, tmp_path):
    folder = ledger_study(tmp_path, claims="query_seconds = 0.5", more=NOW + NOTIFY)
    with ledger.engine.connect() as other:
        other.exec_driver_sql("lock table postings")
        assert "had not ended after 0.5 s" in folder.run("--due", status=2)
    assert len(inbox) == 1 and inbox[0].endswith("failed") and not status(folder)["ok"]


def test_a_refused_login_is_tried_once_however_often_cron_calls(ledger, inbox, tmp_path, monkeypatch):
    folder, before = ledger_study(tmp_path, more=LATER + NOTIFY), ledger.refused_logins()
    monkeypatch.setenv("LEDGER_URL", ledger.url.replace("s3cret", "wrong"))
    for _ in range(2):
        assert "refused the login" in folder.run("--due", status=2)
    assert ledger.refused_logins() - before == 1 and len(inbox) == 1

    monkeypatch.setenv("LEDGER_URL", ledger.url)
    folder.replace_setting("9999", "0")
    assert "The claims extract ends at" in folder.run("--due", status=2)


def test_an_alert_that_was_not_delivered_is_shown_and_sent_again(inbox, tmp_path):
    answers, received = [503, 200], []
    with web_server(lambda _, body: received.append(body) or answers.pop(0)) as port:
        MattermostWebhook(hostname="127.0.0.1", token="abc", port=port).save("chat", overwrite=True)
        blocks = '[notify]\non_failure = ["mattermost-webhook/chat", "custom-webhook/inbox"]'
        folder = ledger_study(tmp_path, more=NOW + blocks)  # LEDGER_URL is not set
        assert "'mattermost-webhook/chat' was not sent" in folder.run("--due", status=2)
        assert "was not sent through mattermost-webhook/chat." in rssm("status", folder.study).output
        for _ in range(2):
            assert "was not sent" not in folder.run("--due", status=2)
    assert (len(received), len(inbox), status(folder)["unsent"]) == (2, 1, [])


def test_a_quarter_past_its_deadline_is_overdue(folder):
    assert status(folder)["ok"]
    folder.add_settings("[schedule]\nwait_hours = 0")
    latest = timetable.latest_due(load_study(folder.study), datetime.now(UTC))
    missed = [str(day.date()) for day in pd.date_range("2026-03-31", latest, freq="QE")]
    shown = status(folder)
    assert not shown["ok"]
    assert [each["valuation_date"] for each in shown["valuations"] if each["overdue"]] == missed
    assert {each["status"] for each in shown["valuations"] if each["overdue"]} == {"not run"}


@pytest.mark.skipif(os.name != "posix", reason="needs SIGTERM")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_killed_run_leaves_no_copy_of_the_claims(tmp_path, monkeypatch, name):
    endless = "with recursive n(i) as (select 1 union all select i from n) select max(i) from n"
    folder, temporary = ledger_study(tmp_path, endless), tmp_path / "temporary"
    temporary.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    env = os.environ | {"TMPDIR": str(temporary), "LEDGER_URL": sqlite_ledger(tmp_path)}
    with subprocess.Popen([sys.executable, "-m", "flows.cli", "check", folder.study], env=env) as process:
        eventually(lambda: list(temporary.glob("rssm-*/*")))
        process.send_signal(getattr(signal, name))
    assert bool(list(temporary.iterdir())) == (name == "SIGKILL")
    with Scratch() as in_use:
        rssm("status", folder.study)
        assert {path.stem for path in temporary.iterdir()} == {in_use.name}


def test_later_rows_do_not_block_an_approval(folder):
    def later(claims):
        return pd.concat([claims, claims.tail(1).assign(transaction_date="2026-01-05", paid=5000.0)])

    folder.edit_extract("claims", later)
    assert rssm("approve", folder.study, "--by", "Ann").status == 0
    folder.edit_extract("claims", lambda claims: with_extra_payment(with_extra_payment(claims), -5000.0))
    assert "the claims extract has changed" in rssm("approve", folder.study, "--by", "Bob").output


def test_a_valuation_after_today_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.setenv("LEDGER_URL", sqlite_ledger(tmp_path))
    folder = ledger_study(tmp_path)
    assert "after today" not in rssm("check", folder.study).output
    future = date(date.today().year + 1, 12, 31)
    assert (
        f"Warning: The valuation date, {future}, is after today"
        in rssm("check", folder.study, "--as-of", future).output
    )


def test_a_later_quarter_is_out_of_date_once_the_figures_before_it_change(folder):
    def index():
        return (folder.out / "index.html").read_text(encoding="utf-8")

    folder.replace_setting("Test book", "Another name")
    folder.run_without_prefect(EARLIER)
    assert "Out of date" not in index()
    (folder.root / "overrides.toml").write_text(OVERRIDE.replace("2025Q4", "2025Q3"), encoding="utf-8")
    folder.run_without_prefect(EARLIER)
    assert index().count("Out of date") == 1 and f"{DATE} is out of date" in folder.run("--as-of", EARLIER)
    assert [bool(each["out_of_date"]) for each in status(folder)["valuations"]] == [False, True]
    assert f"the figures at {EARLIER} have changed" in rssm("approve", folder.study).output
    folder.run_without_prefect()
    assert "Out of date" not in index()
