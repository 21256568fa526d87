"""Further Python processes that serve a run: its Prefect server, its watcher and its workers."""

import os
import subprocess
import sys
from typing import IO, BinaryIO

# Windows ends every process of a console when its window is closed, so each gets a hidden one of its own.
_WINDOWS_FLAGS = ("CREATE_NEW_PROCESS_GROUP", "CREATE_NO_WINDOW")


def start(
    module: str,
    *arguments: str,
    stdout: int = subprocess.PIPE,
    stderr: int | IO[bytes] = subprocess.DEVNULL,
    env: dict[str, str] | None = None,
) -> "subprocess.Popen[bytes]":
    """Calls the module's `main` with the arguments. Neither Ctrl-C nor a closed terminal reaches it."""
    # It imports from where this process does. -P keeps the user's folder from coming before that.
    code = f"import sys; sys.path[:] = sys.argv[1:]; from {module} import main; main(*{arguments!a})"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code, *sys.path],
        stdin=subprocess.PIPE,
        stdout=stdout,
        stderr=stderr,
        env=env,
        start_new_session=True,
        creationflags=sum(getattr(subprocess, flag, 0) for flag in _WINDOWS_FLAGS),
    )


def pipes_of_parent() -> tuple[BinaryIO, BinaryIO]:
    """In the helper: the pipes from and to its parent. The first ends when the parent does.

    They are taken off the standard streams. A library may print, and on Windows one that looks at
    standard input as it loads, as numpy does, would wait for ever behind a thread that is reading it.
    """
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    os.dup2(2, 1)
    return pipes
