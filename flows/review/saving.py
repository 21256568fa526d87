"""Writes the page's changes into the overrides file. Every other line of the file stays as it was.

Nothing is deleted, and no other valuation's figures change. A withdrawn entry from an earlier valuation gets
an `until`, and one that began at this valuation becomes a comment. If a later valuation is there already, the
changes hold only until that one.
"""

import codecs
import os
import re
import shutil
import tomllib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import tomlkit

from reports_templates.review.shown import Change
from rssm_model.grid.periods import Calendar, last_day
from rssm_model.selection.precedence import as_at, is_current, made_at, target
from schemas.fractions import likely_percentages
from schemas.overrides import FORMAT_VERSION, Confirmation, Override, Withdrawal
from schemas.refusal import Refusal
from schemas.study import Study
from schemas.study_file import overrides_from
from tasks.store import durable

_HEADER = re.compile(r"""^[ \t]*\[\[[ \t]*["']?override["']?[ \t]*\]\].*\n""", re.MULTILINE)
_VERSION = re.compile(r"""^([ \t]*["']?format_version["']?[ \t]*=[ \t]*)\d+""", re.MULTILINE)
_COMMENTS_AT_THE_END = re.compile(r"(?:^[ \t]*(?:#.*)?\n)*\Z", re.MULTILINE)
_UNTIL = re.compile(r"^(?=[ \t]*until[ \t]*=)", re.MULTILINE)
_NOT_A_COMMENT = re.compile(r"^(?=[ \t]*[^#\s])", re.MULTILINE)


@dataclass(frozen=True)
class Signature:
    """Who saves, why, and for which valuations."""

    author: str
    reason: str
    valuation: int
    later: int | None  # the next valuation that is there already, and must stay as it is

    def after(self, change: Change) -> Override:
        """The entry of a change, as this valuation will know it once that is saved."""
        if change.action == "withdraw":
            return change.entry
        record = {"confirmed": (Confirmation(**self.record),)} if change.action == "confirm" else {}
        return change.entry.model_copy(update={"author": self.author, "reason": self.reason} | record)

    @property
    def record(self) -> dict[str, str]:
        return {"valuation": _day(self.valuation), "reason": self.reason, "author": self.author}


def contents(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def is_writable(path: Path) -> bool:
    """Saving replaces the file, so its folder must be writable too."""
    path = path.resolve()
    places = [each for each in (path, path.parent) if each.exists()]
    return all(each.stat().st_mode & 0o222 and os.access(each, os.W_OK) for each in places)


def next_valuation(
    entries: Sequence[Override], published: Iterable[int], calendar: Calendar, valuation: int
) -> int | None:
    """The first later valuation that has been run, or at which someone has made or looked at a pick."""
    days = [record.valuation for each in entries for record in each.confirmed or ()]
    days += [day for each in entries for gap in each.withdrawn or () for day in (gap.valuation, gap.back)]
    months = [*published, *(made_at(each, calendar) or 0 for each in entries)]
    months += [calendar.span(day)[1] for day in days]
    return min((month for month in months if month > valuation), default=None)


def rewritten(raw: bytes | None, changes: Sequence[Change], signature: Signature, study: Study) -> str:
    """The file's text after the changes."""
    raw = raw or b""
    text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    newline, text = "\r\n" if "\r\n" in text else "\n", re.sub(r"\r\n?", "\n", text)
    text += "\n" * (text[-1:] not in ("", "\n"))
    entries, calendar, valuation = _entries(text, study), Calendar.of(study.study), signature.valuation
    starts = _starts_of_entries(text)
    head, *blocks = (text[start:end] for start, end in zip([0, *starts], [*starts, None], strict=True))
    head, count = _VERSION.subn(rf"\g<1>{FORMAT_VERSION}", head, count=1)
    written, kept = [head if count else f"format_version = {FORMAT_VERSION}\n{head}"], []
    actions = {change.entry: change.action for change in changes}
    ends = {}  # a pick that takes another's place ends when that one would have
    for entry, block in zip(entries, blocks, strict=False):
        action = is_current(entry, calendar, valuation) and actions.get(as_at(entry, calendar, valuation))
        changed: Override | None = entry
        if action == "confirm":
            changed, block = _with_record(entry, block, "confirmed", Confirmation(**signature.record))
        elif action == "withdraw":
            if entry.until:
                ends[target(entry, calendar, valuation)] = calendar.span(entry.until)[1]
            changed, block = _withdrawn(entry, block, signature, calendar)
        written.append(block)
        kept += [changed] if changed else []
    for entry in (signature.after(change) for change in changes if change.action == "add"):
        last = [ends.get(target(entry, calendar, valuation)), signature.later and signature.later - 1]
        until = min(filter(None, last), default=None)
        kept.append(entry.model_copy(update={"until": until and _day(until)}))
        written.append(f"\n[[override]]\n{_as_toml(kept[-1], study)}")
    text = "".join(written)
    if len(blocks) != len(entries) or not _is_whole(text) or _entries(text, study) != tuple(kept):
        raise Refusal(
            "The overrides file is laid out in a way that cannot be added to safely, so nothing was saved. "
            "Write each entry under an [[override]] line of its own, and each of its records under "
            "[[override.confirmed]] or [[override.withdrawn]]."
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


def _withdrawn(
    entry: Override, block: str, signature: Signature, calendar: Calendar
) -> tuple[Override | None, str]:
    """The entry and its text, once it is no longer in force at this valuation."""
    last, later = entry.until or entry.valuation_date, signature.later
    if later is not None and (last is None or calendar.span(last)[1] >= later):
        return _with_record(entry, block, "withdrawn", Withdrawal(**signature.record, back=_day(later)))
    why = f"Withdrawn at {_day(signature.valuation)} by {signature.author}: {signature.reason}"
    note = "# " + re.sub(r"[\s\x00-\x1f\x7f]+", " ", why)
    if made_at(entry, calendar) == signature.valuation:
        return None, f"{note}\n{_NOT_A_COMMENT.sub('# ', block)}"
    until, (header, rest) = _day(signature.valuation - 1), block.split("\n", 1)
    block = f"{header}\nuntil = {until}  {note}\n{_UNTIL.sub('# ', rest)}"
    return entry.model_copy(update={"until": until}), block


def _with_record(
    entry: Override, block: str, key: str, record: Confirmation | Withdrawal
) -> tuple[Override, str]:
    """The record goes after the entry's last key. Comments below that are about the next entry."""
    found = _COMMENTS_AT_THE_END.search(block)
    end = found.start() if found and _is_whole(block[: found.start()]) else len(block)
    text = f"{block[:end]}[[override.{key}]]\n{tomlkit.dumps(record.model_dump())}{block[end:]}"
    return entry.model_copy(update={key: (*(getattr(entry, key) or ()), record)}), text


def _starts_of_entries(text: str) -> list[int]:
    """A header counts only outside quotation marks, and so where the text since the last one is whole."""
    starts: list[int] = []
    for found in _HEADER.finditer(text):
        if _is_whole(text[starts[-1] if starts else 0 : found.start()]):
            starts.append(found.start())
    return starts


def _day(month: int) -> str:
    return last_day(month).isoformat()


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
    return table.as_string()
