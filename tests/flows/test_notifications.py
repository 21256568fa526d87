"""Every failure notifies once, through a real block, and shows its cause in `rssm status`."""

import json
import shutil

import pytest
from prefect.blocks.system import Secret
from prefect.settings import PREFECT_API_URL, temporary_settings

from tests.support import faults
from tests.support.services import eventually, free_port
from tests.support.studies import DATE, NOTIFY, rssm

FAILED, DONE = f"Test book at {DATE}: failed", f"Test book at {DATE}: done"


def latest(folder):
    return json.loads(rssm("status", folder.study, "--json").output)["valuations"][-1]


def killed(folder):
    process = faults.start(["run", folder.study, "--from", "review"], faults.killed_while_writing, "review")
    assert faults.exit_code(process) not in (0, 1, 2)


def test_a_killed_run_notifies_at_once_and_not_again(finished, inbox):
    finished.add_settings(NOTIFY)
    killed(finished)
    assert eventually(lambda: inbox) == [FAILED]
    assert latest(finished)["status"] == "interrupted" and "killed" in latest(finished)["cause"]
    finished.run()
    assert inbox == [FAILED, DONE] and latest(finished)["cause"] is None


def test_a_run_that_died_unwatched_is_reported_by_the_next(finished, inbox):
    killed(finished)  # with no one to notify it has no watcher, as after a power cut
    finished.add_settings(NOTIFY)
    finished.run()
    assert inbox == [FAILED, DONE]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("grain =", "grian =", "Did you mean 'grain'"), ("[claims]", "[claims", "not valid TOML")],
)
def test_a_mistake_in_the_study_file_notifies_once_however_often_cron_calls(finished, inbox, old, new, cause):
    finished.add_settings(NOTIFY)
    finished.replace_setting(old, new)
    for _ in range(2):
        finished.run("--due", status=2)
    assert inbox == ["Test book: failed"]
    assert "Cause: study.toml" in (shown := rssm("status", finished.study).output) and cause in shown


def test_a_mistake_in_notify_itself_goes_to_those_whom_the_last_good_run_knew(finished, inbox):
    finished.add_settings(NOTIFY)
    finished.run()
    finished.replace_setting("on_failure", "on_falure")
    finished.run(status=2)
    assert inbox == ["Test book: failed"]


def test_a_folder_that_cannot_be_written_to_notifies(finished, inbox):
    finished.add_settings(NOTIFY)
    for name in ("logs", ".locks"):  # a file in a folder's place stops an administrator too
        shutil.rmtree(finished.out / name, ignore_errors=True)
        (finished.out / name).touch()
    assert "Traceback" not in finished.run(status=1)
    assert inbox == [FAILED]
    assert latest(finished)["status"] == "failed" and ".locks" in latest(finished)["cause"]


def test_an_unreachable_server_notifies_through_the_copy_that_check_kept(finished, inbox, monkeypatch):
    finished.add_settings(NOTIFY)
    assert "The notification blocks are in place" in rssm("check", finished.study).output
    url = f"http://127.0.0.1:{free_port()}/api"
    monkeypatch.setenv("PREFECT_API_URL", url)
    with temporary_settings({PREFECT_API_URL: url}):
        assert "does not answer" in finished.run("--from", "report", status=1)
    assert inbox == [FAILED] and "does not answer" in latest(finished)["cause"]


def test_check_refuses_a_block_that_is_missing_or_cannot_notify(finished, inbox):
    Secret(value="x").save("password", overwrite=True)
    finished.add_settings('[notify]\non_failure = ["custom-webhook/inbx", "inbox", "secret/password"]')
    result = rssm("check", finished.study)
    assert result.status == 2 and result.output.count("has no such block") == 2
    assert "'secret/password', which is not a notification block" in result.output and not inbox
