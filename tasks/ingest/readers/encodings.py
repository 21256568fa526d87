"""A text file's encoding, proved on all of its bytes."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from schemas.refusal import Refusal
from tasks.ingest.findings import Findings, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 1 << 20


@dataclass(frozen=True)
class Text:
    """What one pass over a file's bytes shows."""

    encoding: str
    head: str
    tail: str
    has_quotes: bool


def blocks(path: Path) -> Iterator[bytes]:
    with pa.input_stream(path) as stream:
        while block := stream.read(_BLOCK):
            yield block


def decode(path: Path, name: str, given: str | None, findings: Findings) -> Text:
    start = next(blocks(path), b"")
    known = next((encoding for mark, encoding in _MARKS if start.startswith(mark)), given)
    if not known and start[:400].count(0) > len(start[:400]) / 4:
        known = "utf-16-le" if start[1:400:2].count(0) > start[:400:2].count(0) else "utf-16-be"
    try:
        return _scan(path, known or "utf-8")
    except UnicodeError as error:
        if "unexpected end" in str(error) or "truncated" in str(error):
            raise Refusal(f"{name} is cut off in the middle of a character; copy it again.") from None
    fix = 'Give its encoding, such as encoding = "cp1250", "cp1251" or "cp932", or save it as UTF-8.'
    if not known and any(
        re.search(rb"[\xc2\xc3][\xa1-\xba]|\xe2[\x80\x82][\x80-\xbf]", block) for block in blocks(path)
    ):
        raise Refusal(
            f"{name}, line {_first_undecodable(path)} is not UTF-8, though other lines are. Retype it."
        )
    # Western European text has the odd accent; in other scripts whole words lie outside ASCII.
    if known or any(re.search(rb"[\x80-\xff]{4}", block) for block in blocks(path)):
        raise Refusal(f"{name} is not {known or 'UTF-8 or Western European'} text. {fix}")
    try:
        text = _scan(path, "cp1252")
    except UnicodeError:
        raise Refusal(f"{name} is not UTF-8 or Western European text. {fix}") from None
    word = re.search(r"\w*[^\x00-\x7f]\w*", text.head + text.tail)
    example = f", giving {quoted(word[0])} for example" if word else ""
    findings.warn(
        "code_page", f"{name} is not UTF-8 and was read as Windows-1252{example}. Is that wrong? {fix}"
    )
    return text


def _first_undecodable(path: Path) -> int:
    with io.TextIOWrapper(pa.input_stream(path), "utf-8", errors="replace") as lines:
        return next(number for number, line in enumerate(lines, 1) if "\ufffd" in line)


def _scan(path: Path, encoding: str) -> Text:
    decoder = codecs.getincrementaldecoder(encoding)()
    head, tail, has_quotes = "", "", False
    for block in blocks(path):
        text = decoder.decode(block)
        head, tail = head or text, (tail + text[-10_000:])[-10_000:]
        has_quotes = has_quotes or '"' in text
    decoder.decode(b"", final=True)
    return Text(encoding, head.removeprefix("\ufeff"), tail, has_quotes)
