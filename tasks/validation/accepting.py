"""`[checks] accept`: warnings that the actuary has looked into, and which the report then only lists."""

from collections.abc import Iterable
from dataclasses import replace

from rssm_model.notes import Note
from schemas.study import Study


def accepted(code: str, line: str | None, study: Study) -> bool:
    """Whether the study file accepts this warning, for the whole book or for this line."""
    of_line = study.for_line(line).checks.accept if line in study.lines and line else ()
    return code in (*study.checks.accept, *of_line)


def settled(notes: Iterable[Note], study: Study) -> tuple[Note, ...]:
    """Accepted warnings become plain notes. Any other that names no setting says how to accept it."""

    def judged(note: Note) -> Note:
        if note.level != "warning":
            return note
        if accepted(note.code, note.line, study):
            message = f"{note.message} Accepted in the study file."
            return replace(note, code=f"settled_{note.code}", message=message, level="info")
        if " = " in note.message:
            return note
        return replace(
            note, message=f'{note.message} If that is right, set accept = ["{note.code}"] under [checks].'
        )

    return tuple(map(judged, notes))
