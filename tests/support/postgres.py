"""A real PostgreSQL server on loopback, whose user `ann` has the password `s3cret`."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
import sqlalchemy

from tests.support.services import free_port


class Postgres:
    def __init__(self, port, log):
        self.url, self._log = f"postgresql+pg8000://ann:s3cret@127.0.0.1:{port}/postgres", log
        self.engine = sqlalchemy.create_engine(self.url, poolclass=sqlalchemy.NullPool)

    def refused_logins(self):
        return self._log.read_text(encoding="utf-8").count("password authentication failed")


@contextmanager
def postgres():
    pytest.importorskip("pg8000")
    places = [*map(str, Path("/usr/lib/postgresql").glob("*/bin")), os.environ["PATH"]]
    if os.name != "posix" or not (found := shutil.which("initdb", path=os.pathsep.join(places))):
        pytest.skip("needs PostgreSQL's initdb")
    user = "nobody" if os.geteuid() == 0 else None  # it will not run as root
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        (folder / "password").write_text("s3cret", encoding="utf-8")
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [Path(found).with_name(program), "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        run(
            "initdb",
            "-U",
            "ann",
            "-A",
            "md5",
            "--pwfile",
            "password",
            "--no-sync",
            "--no-locale",
            "-E",
            "UTF8",
        )
        options = f"-h 127.0.0.1 -p {port} -k '' -c timezone=UTC -c fsync=off"
        run("pg_ctl", "-l", "log", "-o", options, "start")
        try:
            yield Postgres(port, folder / "log")
        finally:
            run("pg_ctl", "-m", "immediate", "stop")
