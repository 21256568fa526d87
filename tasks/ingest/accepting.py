"""`[checks] accept`: warnings that the actuary has looked into, and which the report then only lists."""

from collections.abc import Iterable
from dataclasses import replace

from rssm_model.notes import Note
from schemas.study import Study
from tasks.ingest.doubts import Doubt, Unanswered


def accepted(code: str, line: str | None, study: Study) -> bool:
    """Whether the study file accepts this warning, for the whole book or for this line."""
    of_line = study.for_line(line).checks.accept if line in study.lines and line else ()
    return code in (*study.checks.accept, *of_line)


def settled(notes: Iterable[Note], study: Study) -> tuple[Note, ...]:
    """Accepted warnings become plain notes. Any other that names no setting says how to accept it.

    A material doubt that has been neither answered nor accepted is refused.
    """
    notes = list(notes)
    doubts = [note for note in notes if isinstance(note, Doubt) and note.level == "warning" and note.stops]
    if doubts := [each for each in doubts if not accepted(each.code, each.line, study)]:
        refusal = Unanswered(f"Line {each.line!r}: " * bool(each.line) + each.message for each in doubts)
        refusal.doubts = tuple(doubts)
        raise refusal

    def judged(note: Note) -> Note:
        note = Note(note.code, note.message, note.level, note.line, note.amount)  # as it is stored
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
