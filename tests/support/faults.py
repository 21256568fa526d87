"""Runs the command line in another process, and does something real to it at a chosen moment."""

import multiprocessing
import os
import signal
import sys
from contextlib import ExitStack

_LOADED = [
    "flows.study",
    "flows.commands.run",
    "tasks.stages.version",
    "tasks.validation.checks",
    "great_expectations",
]
_settings = ExitStack()


def start(arguments, fault=None, *details):
    """The forkserver pays for the imports once."""
    if "forkserver" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(_LOADED)
    else:
        context = multiprocessing.get_context("spawn")
    process = context.Process(target=_run, args=([str(word) for word in arguments], fault, details))
    process.start()
    return process


def exit_code(process):
    process.join(300)
    if process.is_alive():
        process.kill()
    return process.exitcode


def killed_while_writing(stage):
    """SIGKILL once the stage has written its files, before they are put in place."""
    _on_rename(lambda source, target: source.is_dir() and _stage_of(target) == stage, _kill)


def killed_between_versions():
    """SIGKILL after the old version has moved aside, before the new one is in its place."""
    _on_rename(lambda source, target: source.name == "ready", _kill)


def interrupted_in(stage):
    _on_rename(
        lambda source, target: _stage_of(target) == stage,
        lambda: os.kill(os.getpid(), signal.SIGINT),
        once=True,
    )


def server_dies_in(stage, port, pid):
    """The run reaches its server through the process `pid`, which is killed in that stage."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    _settings.enter_context(temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{port}/api"}))
    _on_rename(lambda source, target: _stage_of(target) == stage, lambda: _kill(pid), once=True)


def disk_full_above(size):
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def _stage_of(target):
    return "report" if target.name == "ready" else target.parent.name.partition("-")[0]


def _kill(pid=None):
    os.kill(pid or os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


def _on_rename(moment, act, once=False):
    from tasks.store import durable

    rename = durable.rename

    def watched(source, target):
        if moment(source, target):
            if once:
                durable.rename = rename
            act()
        rename(source, target)

    durable.rename = watched


def _run(arguments, fault, details):
    from flows.cli import main

    signal.signal(signal.SIGINT, signal.default_int_handler)
    if fault:
        fault(*details)
    sys.argv[1:] = arguments
    sys.exit(main())
