"""The `rssm` command. Exit status: 0 done, 2 refused, 1 anything else failed."""

import argparse
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from datetime import date
from importlib import import_module
from pathlib import Path

from schemas.refusal import Refusal
from tasks.stages.outcome import STAGES
from tasks.store import checksums

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if argv is not None:
        return _carry_out(arguments)
    # This is the process's own command. Importing the libraries makes millions of objects that stay, and
    # Python would search them all for garbage again and again, and once more at exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    signal.signal(signal.SIGTERM, _terminate)
    status = _carry_out(arguments)
    gc.freeze()
    if (server := sys.modules.get("flows.server")) and server.server_lost.is_set():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    return status


def _terminate(number: int, _: object) -> None:
    """Ends at once, as it would by default, but leaves no copy of the claims."""
    from tasks.store import scratch

    scratch.remove_own()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _carry_out(arguments: argparse.Namespace) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # To a file or a pipe, Windows would write in a code page that lacks most letters.
            as_it_is = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=None if as_it_is else "utf-8", errors="replace")
    # Prefect's log goes to its server; the terminal has our own account of each stage.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from flows.failures import StudyFailed
    from flows.terminal import printable
    from tasks.stages.runner import ClusterUnavailable, cause_of
    from tasks.store import scratch

    scratch.remove_abandoned()
    try:
        return int(
            getattr(import_module("flows.commands.handlers"), arguments.command.replace("-", "_"))(arguments)
        )
    except Refusal as refusal:
        problems = "".join(f"\n- {problem}" for problem in refusal.problems)
        print(printable(f"Refused:{problems}"), file=sys.stderr)
        return 2
    except StudyFailed:
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Finished stages are kept: run the same command to continue.", file=sys.stderr)
        return 1
    except (OSError, ClusterUnavailable) as error:
        print(printable(f"Failed: {cause_of(error)}"), file=sys.stderr)
        return 1


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date; write it as 2025-12-31") from None


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port; give a number up to 65535")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rssm", description="Quarterly reserving and profitability studies."
    )
    parser.add_argument("--version", action="version", version=f"rssm {checksums.versions()['rssm']}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, summary: str, *, study: bool = True) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if study:
            optional = name == "run"
            command.add_argument(
                "study", metavar="STUDY", type=Path, nargs="?" if optional else None, help="study file"
            )
            command.add_argument(
                "--out", metavar="DIR", type=Path, help="output folder (default: out, beside STUDY)"
            )
        return command

    init = add(
        "init", "Write a study file and example extracts, or draft one for your own extracts.", study=False
    )
    init.add_argument("folder", metavar="DIR", type=Path, nargs="?", default=Path(), help="where to write")
    init.add_argument("--claims", metavar="FILE", type=Path, help="your claims extract")
    init.add_argument("--premium", metavar="FILE", type=Path, help="your premium extract")

    check = add("check", "Read and validate the extracts, nothing more.")
    check.add_argument("--as-of", metavar="DATE", type=_day, help="valuation date")

    run = add("run", "Run the study, or the built-in example. Only what failed or changed is redone.")
    when = run.add_mutually_exclusive_group()
    when.add_argument("--as-of", metavar="DATE", type=_day, help="valuation date")
    when.add_argument("--due", action="store_true", help="run the quarters that the schedule says are due")
    when.add_argument(
        "--backfill", nargs=2, metavar=("FIRST", "LAST"), help="run each quarter, as in 2025Q1 2025Q4"
    )
    run.add_argument(
        "--from",
        dest="from_stage",
        metavar="STAGE",
        choices=STAGES,
        help=f"redo from one of {', '.join(STAGES)}",
    )
    run.add_argument("--line", action="append", default=[], help="work on this line alone (may be repeated)")
    run.add_argument("--dry-run", action="store_true", help="say what would run and why")

    status = add("status", "Show every valuation, the state of its stages and the cause of any failure.")
    status.add_argument("--json", action="store_true", help="for monitors and scripts")

    schedule = add("schedule", "Serve the quarter-end runs until stopped.")
    schedule.add_argument("--dry-run", action="store_true", help="print the next runs and stop")
    schedule.add_argument("--port", metavar="N", type=_port, help="of our own server's UI (default: 4277)")

    backtest = add("backtest", "Run the study as of past dates and score it against what followed.")
    backtest.add_argument(
        "--as-of",
        metavar="DATE",
        type=_day,
        nargs="+",
        action="extend",
        required=True,
        help="past valuation dates",
    )
    backtest.add_argument("--through", metavar="DATE", type=_day, help="ignore data after this date")

    approve = add("approve", "Record who signed the current version of a valuation.")
    approve.add_argument("--as-of", metavar="DATE", type=_day, help="valuation date")
    approve.add_argument("--by", metavar="NAME", help="who signs (default: your login name)")
    approve.add_argument("--note", default="", help="kept with the approval")
    approve.add_argument("--version", type=int, help="refuse unless this is the current version")

    rebuild = add("rebuild", "Rebuild a version from what was kept with it, and compare the figures.")
    rebuild.add_argument("--as-of", metavar="DATE", type=_day, help="valuation date")
    rebuild.add_argument("--version", type=int, help="default: the latest approved, or else the current")

    add("adopt", "Give an output folder to a study file that was renamed or moved.")

    review = add("review", "Review and select in the browser, on a page served to this machine alone.")
    review.add_argument("--as-of", metavar="DATE", type=_day, help="valuation date")
    review.add_argument("--port", metavar="N", type=_port, help="default: any free port")
    review.add_argument("--no-browser", action="store_true", help="only print the page's address")

    rate = add("rate-account", "Rate one large account against its exposure cost.", study=False)
    columns = "origin, exposure_cost, losses (empty in a period to rate) and optionally cdf"
    rate.add_argument("portfolio", metavar="PORTFOLIO", type=Path, help=f"a file with account, {columns}")
    rate.add_argument("account", metavar="ACCOUNT", type=Path, help="the same for the account to rate")
    rate.add_argument("--grain", choices=["year", "quarter"], default="year", help="default: year")
    rate.add_argument("--power", type=float, default=1.6, help="Tweedie power (default: 1.6)")
    rate.add_argument("--out", metavar="FILE", type=Path, help="also write the table as CSV")
    for name in ("--decimal", "--encoding", "--date-order"):
        rate.add_argument(name, help="as in a study file, where the files leave it in doubt")
    return parser


if __name__ == "__main__":
    sys.exit(main())
