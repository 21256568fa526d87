"""Studies to start from: the built-in example, and a draft for the user's own extracts."""

import sys
from collections.abc import Sequence
from pathlib import Path

from flows import terminal
from schemas.refusal import Refusal
from tasks.store import checksums, durable
from tasks.store.output_folder import OutputFolder

_STUDY = "study.toml"
_EXAMPLE_FILES = (_STUDY, "extracts/claims.csv", "extracts/premium.csv", "extracts/rates.csv")


def write_example(folder: Path) -> None:
    _refuse_to_overwrite(folder, _EXAMPLE_FILES)
    _simulate_into(folder)
    terminal.say(
        f"Wrote {folder / _STUDY} and its extracts. Next, for two quarters and the movement between them:"
    )
    terminal.say(
        f"  {terminal.shell_words(['rssm', 'run', str(folder / _STUDY), '--backfill', '2025Q3', '2025Q4'])}"
    )


def write_draft(folder: Path, claims: Path, premium: Path | None) -> None:
    from tasks.draft.study_file import draft_study

    _refuse_to_overwrite(folder, [_STUDY])
    text, guesses = draft_study(
        claims, premium, folder, _ask if sys.stdin and sys.stdin.isatty() and sys.stdout.isatty() else None
    )
    durable.write_text(folder / _STUDY, text)
    terminal.say(f"Wrote {folder / _STUDY} from these guesses. Correct any that is wrong:")
    for guess in guesses:
        terminal.say(f"- {guess}")
    check = terminal.shell_words(["rssm", "check", str(folder / _STUDY)])
    is_open = any(guess.startswith("Question") for guess in guesses)
    terminal.say(f"Next: {'answer each question in the file, then ' if is_open else ''}{check}")


def _ask(question: str, answers: Sequence[str]) -> str:
    terminal.say(f"\n{question}")
    for number, answer in enumerate(answers, 1):
        terminal.say(f"  {number}. {answer}")
    own = "" if answers[1:] else " or your own answer"
    try:
        return input(f"Type a number{own}, or press Enter to answer later in the file: ")
    except EOFError:
        return ""


def built_in_example(out: Path) -> Path:
    """The example's study file. It is kept with the stage results, and rewritten when the code changes."""
    output = OutputFolder(out)
    folder = out / ".work" / "example"
    stamp = {"code": checksums.model_code(), "study": checksums.of_value(_example_text())}
    with output.lock("example.lock"):
        written = durable.read_json(folder / "stamp.json") or {}
        if not written and any(output.record(day) for day in output.valuations()):
            raise Refusal(
                f"{out} holds a study of your own. Name its study file, or give the example another --out."
            )
        if written.get("stamp") != stamp or checksums.changed_files(folder, written["files"]):
            _simulate_into(folder)
            files = {name: checksums.of_file(folder / name) for name in _EXAMPLE_FILES}
            durable.write_json(folder / "stamp.json", {"stamp": stamp, "files": files})
    return folder / _STUDY


def _example_text() -> str:
    return Path(__file__).with_name("example_study.toml").read_text(encoding="utf-8")


def _simulate_into(folder: Path) -> None:
    from rssm_model.simulation.example import example_extracts

    (folder / "extracts").mkdir(parents=True, exist_ok=True)
    for name, rows in example_extracts().items():
        rows.to_csv(folder / "extracts" / f"{name}.csv", index=False, lineterminator="\n")
    durable.write_text(folder / _STUDY, _example_text())


def _refuse_to_overwrite(folder: Path, names: tuple[str, ...] | list[str]) -> None:
    if folder.is_file():
        raise Refusal(f"{folder} is a file. Give a folder.")
    if taken := [str(folder / name) for name in names if (folder / name).exists()]:
        raise Refusal(f"{', '.join(taken)} would be overwritten. Give another folder.")
