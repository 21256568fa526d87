"""What differs on Windows. Elsewhere, its refusal to replace a file that is open is imitated."""

import errno
import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from datetime import date

import pytest

from flows import terminal
from schemas.refusal import Refusal
from schemas.sources import ClaimsSource
from tasks import helper_process
from tasks.ingest.readers.sources import named_files
from tasks.store import durable, output_folder
from tests.support.studies import DATE, EARLIER, rssm


@pytest.fixture
def folder(undisturbed, tmp_path):
    return undisturbed.copy(tmp_path / "P&C Łódź")


@contextmanager
def held_open(path):
    rename = durable.rename

    def as_on_windows(source, target):
        if target == path:
            raise PermissionError(errno.EACCES, "Access is denied")
        rename(source, target)

    with path.open("rb"), pytest.MonkeyPatch.context() as patch:
        if os.name != "nt":
            patch.setattr(durable, "rename", as_on_windows)
        yield


def test_an_open_index_fails_no_approval_and_the_next_run_renews_it(folder):
    index = folder.out / "index.html"
    with held_open(index):
        for _ in range(2):
            signed = rssm("approve", folder.study, "--by", "Ann")
            assert signed.status == 0 and signed.output.count("Ann on") == 1
        assert "Warning: The index was not renewed" in signed.output and ".draft" not in signed.output
        assert "Warning: The index was not renewed" in folder.run()
    assert "Ann on" not in index.read_text(encoding="utf-8")
    assert "The index" not in folder.run() and "Ann on" in index.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [f"{DATE}/run.json", f".work/{DATE}/call.json"])
def test_an_open_record_fails_no_idle_run(folder, name):
    folder.run()
    with held_open(folder.out / name):
        folder.run()
    assert json.loads(rssm("status", folder.study, "--json").output)["ok"]


def test_a_helper_may_load_numpy_while_it_listens_to_its_parent(tmp_path, monkeypatch):
    (tmp_path / "listening.py").write_text(
        "import os, threading, time\nfrom tasks.helper_process import pipes_of_parent\n"
        "def main():\n    asked, answers = pipes_of_parent()\n"
        "    threading.Thread(target=os.read, args=(asked.fileno(), 1), daemon=True).start()\n"
        "    time.sleep(0.1)\n    import numpy\n    print('noise', flush=True)\n"
        "    answers.write(b'loaded' + os.read(0, 1))\n    answers.flush()\n    os._exit(0)\n",
        encoding="utf-8",
    )
    monkeypatch.syspath_prepend(tmp_path)
    with helper_process.start("listening") as process:
        process.wait(120)
        assert process.stdout.read() == b"loaded"


def test_redirected_output_and_tables_keep_every_letter(folder):
    legacy = "import sys; sys.stdout.reconfigure(encoding='cp1252'); from flows.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", legacy, "status", folder.study], capture_output=True)
    assert str(folder.out) in done.stdout.decode("utf-8")
    assert (folder.out / DATE / "tables" / "reserves.csv").read_bytes().startswith(b'\xef\xbb\xbf"line"')
    assert folder.table("reserves").columns[0] == "line"


def test_a_printed_command_quotes_what_a_windows_shell_would_cut():
    words = ["rssm", "--as-of", DATE, r"C:\P&C\study.toml", "a(1).csv", "D:\\"]
    quoted = rf'rssm --as-of {DATE} "C:\P&C\study.toml" "a(1).csv" "D:\\"'
    assert " ".join(map(terminal._for_windows, words)) == quoted


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('"claims.csv"', r'["data\transactions.csv"]', "claims.path"),
        ("[study]", '[study]\noutput = "D:\\results"', "study.output"),
    ],
)
def test_a_backslash_that_toml_reads_as_an_escape_is_refused(folder, old, new, key):
    folder.replace_setting(old, new)
    for result in (rssm("run", folder.study), rssm("status", folder.study)):
        assert result.status == 2 and key in result.output and "'single quotes'" in result.output


def test_a_date_in_a_path_is_written_alike_on_every_system(tmp_path):
    def found(form):
        source = ClaimsSource(layout="transactions", path=f"{{valuation_date:{form}}}.csv")
        return [path.name for path in named_files(source, tmp_path, date(2025, 3, 31))]

    (tmp_path / "25é3-31.csv").touch()
    assert found("%yé%-m-%d") == found("%yé%#m-%-d") == ["25é3-31.csv"]
    with pytest.raises(Refusal, match="'%Q'"):
        found("%Q")


def test_a_port_in_use_is_called_that(folder):
    with socket.create_server(("127.0.0.1", 0)) as other:
        result = rssm("review", folder.study, "--no-browser", "--port", other.getsockname()[1])
    assert result.status == 2 and "is already in use" in result.output


def test_a_folder_too_deep_for_windows_is_refused_before_any_work(folder, monkeypatch):
    longest = max(len(path.as_posix()) for path in folder.files(DATE))
    assert len(f"/.work/{DATE}/approving/") + longest <= output_folder.LONGEST_BELOW
    assert max(len(f"/{path}") for path in folder.files("")) <= output_folder.LONGEST_BELOW
    monkeypatch.setattr(output_folder, "_longest_path", lambda: 259)
    deep = folder.root / ("x" * 171)
    assert "Choose a shorter folder" in folder.run("--out", deep, "--as-of", EARLIER, status=2)
    assert not (deep / ".work").exists()
