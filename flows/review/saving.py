"""Writes the page's changes into the overrides file. Every other line of the file stays as it was.

Nothing is deleted. An entry from an earlier valuation gets an `until`, so that rerunning that valuation
still finds it; one that began at this valuation is turned into a comment.
"""

import codecs
import re
import shutil
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import tomlkit

from rssm_model.grid.periods import Calendar, last_day
from schemas.fractions import likely_percentages
from schemas.overrides import FORMAT_VERSION, Override
from schemas.refusal import Refusal
from schemas.study import Study
from schemas.study_file import overrides_from
from tasks.store import durable

_HEADER = re.compile(r"""^[ \t]*\[\[[ \t]*["']?override["']?[ \t]*\]\].*\n""", re.MULTILINE)
_VERSION = re.compile(r"""^([ \t]*["']?format_version["']?[ \t]*=[ \t]*)\d+""", re.MULTILINE)
_UNTIL = re.compile(r"^(?=[ \t]*until[ \t]*=)", re.MULTILINE)
_NOT_A_COMMENT = re.compile(r"^(?=[ \t]*[^#\s])", re.MULTILINE)


def contents(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def rewritten(
    raw: bytes | None,
    removed: Sequence[Override],
    added: Sequence[Override],
    why: str,
    study: Study,
    valuation: int,
) -> str:
    """The file's text after the changes. `why` is written beside each entry that is removed."""
    raw = raw or b""
    text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    newline, text = "\r\n" if "\r\n" in text else "\n", re.sub(r"\r\n?", "\n", text)
    text += "\n" * (text[-1:] not in ("", "\n"))
    entries, calendar = _entries(text, study), Calendar.of(study.study)
    starts = [found.start() for found in _HEADER.finditer(text) if _is_whole(text[: found.start()])]
    head, *blocks = (text[start:end] for start, end in zip([0, *starts], [*starts, None], strict=True))
    head, count = _VERSION.subn(rf"\g<1>{FORMAT_VERSION}", head, count=1)
    written, kept = [head if count else f"format_version = {FORMAT_VERSION}\n{head}"], []
    note = "# " + re.sub(r"[\s\x00-\x1f\x7f]+", " ", why)
    for entry, block in zip(entries, blocks, strict=False):
        began = entry.since or entry.valuation_date
        if entry in removed and began and calendar.span(began)[1] == valuation:
            written.append(f"{note}\n{_NOT_A_COMMENT.sub('# ', block)}")
            continue
        if entry in removed:
            entry = entry.model_copy(update={"until": last_day(valuation - 1).isoformat()})
            header, rest = block.split("\n", 1)
            block = f"{header}\nuntil = {entry.until}  {note}\n{_UNTIL.sub('# ', rest)}"
        written.append(block)
        kept.append(entry)
    text = "".join([*written, *(_as_toml(each, study) for each in added)])
    if len(blocks) != len(entries) or not _is_whole(text) or _entries(text, study) != (*kept, *added):
        raise Refusal(
            "The overrides file is laid out in a way that cannot be added to safely, so nothing was saved. "
            "Write each entry under an [[override]] line of its own."
        )
    return text.replace("\n", newline)


def replace_unless_edited(path: Path, seen: bytes | None, text: str) -> None:
    """Write the file whole, provided that it still holds what was `seen`."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.saving")
    try:
        durable.write_text(draft, text)
        if contents(path) != seen:
            raise Refusal(f"{path.name} was edited just now, so nothing was saved. Check, and save again.")
        if seen is not None:
            path.open("r+b").close()  # a rename would get round a file that is marked read-only
            with suppress(OSError):
                shutil.copymode(path, draft)
        durable.rename(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _entries(text: str, study: Study) -> tuple[Override, ...]:
    return overrides_from(tomllib.loads(text), "The overrides file", study)


def _is_whole(text: str) -> bool:
    """Whether the text is TOML by itself, and so does not end inside a quotation."""
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return False
    return True


def _as_toml(override: Override, study: Study) -> str:
    table, premium = tomlkit.table(), study.premium and study.premium.model_dump()
    for key, value in override.model_dump(mode="json", exclude_defaults=True).items():
        if key == "weights":
            value, weights = tomlkit.array().multiline(True), value
            for each in weights:
                value.append(inline := tomlkit.inline_table())
                inline.update(each)
        elif isinstance(value, float) and any(likely_percentages({key: value}, premium)):
            value = f"{Decimal(repr(value)).scaleb(2):f}%"  # so large a figure is meant
        table[key] = value
    return f"\n[[override]]\n{table.as_string()}"
