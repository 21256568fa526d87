"""A query as it was typed, made ready for SQLAlchemy with the valuation date as a parameter."""

import re
from datetime import date, datetime, time, timedelta

# Comments, strings and quoted names, in which a colon or our placeholder's name means nothing.
_VERBATIM = re.compile(
    r"""--[^\n]*|/\*.*?\*/|'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`|\$(\w*)\$.*?\$\1\$""", re.DOTALL
)
_PLACEHOLDERS = ("'{valuation_date}'", "':valuation_date'")
_MARK = "\0"  # stands for the valuation date while the query is worked on
_KEPT = "\1"  # stands for a string or a quoted name
_AS_A_DATE = re.compile(
    rf"(?i)cast\s*\(\s*{_MARK}\s+as\s+date\s*\)|{_MARK}\s*::\s*date\b|\bdate\s*\({_MARK}\)"
)
_ALONE = r"(?!\s*(?:[-+*/|:(]|at\s+time|with(?:out)?\s))"  # not the start of a longer expression
_PARAMETER = re.compile(r"(?<![:\w$\\]):(?=[\w$]+(?![:\w$]))")  # what SQLAlchemy would take for one
_TYPE = r"(?:timestamp\w*|(?:small)?datetime\w*|date)\b(?:\s*\(\d\))?(?:\s+with(?:out)?\s+time\s+zone)?"
_CONVERSIONS = (
    r"cast|try_cast|convert|julianday|unixepoch|unix_timestamp|datetime|timestamp|to_timestamp\w*|to_date"
)


def _the_day(depth: int = 3) -> str:
    """A pattern for the valuation date in brackets, casts and functions that leave it the same moment."""
    inner = _MARK
    if depth:
        call = (
            rf"(?:{_CONVERSIONS})?\s*\(\s*(?:{_TYPE}\s*,\s*)?{_the_day(depth - 1)}(?:\s+as\s+{_TYPE})?\s*\)"
        )
        inner = rf"(?:{_MARK}|{call})"
    return rf"{inner}(?:\s*::\s*{_TYPE})*(?:\s+at\s+time\s+zone\s+{_KEPT})?"


_DAY = rf"(?P<day>{_the_day()})"
_BEFORE = r"(?P<before>(?:\b(?:where|and|or|on|not|when|having)\b|\()\s*)"
# Each comparison that ends at the valuation date, how it is written instead, and with which parameter.
_UP_TO = (
    (rf"<=\s*{_DAY}{_ALONE}", "< {day}", "day_after"),
    (rf"(?<![<=-])>\s*{_DAY}{_ALONE}", ">= {day}", "day_after"),
    (rf"{_BEFORE}{_DAY}\s*>=", "{before}{day} >", "day_after"),
    (rf"{_BEFORE}{_DAY}\s*<(?![=>])", "{before}{day} <=", "day_after"),
    (rf"(?P<before>\bbetween\b(?:(?!\band\b).)*\band\s+){_DAY}{_ALONE}", "{before}{day} ", "end_of_day"),
)
_CLAUSES = re.compile(r"(?i)\b(?:select|from|where|and|or|on|when|then|else|end|having|group|order|union)\b")


def _marked(query: str) -> tuple[str, list[str]]:
    kept: list[str] = []

    def take(match: re.Match[str]) -> str:
        if match[0] in _PLACEHOLDERS:
            return _MARK
        if match[0].startswith(("--", "/*")) and not match[0].startswith("/*+"):  # /*+ is a hint
            return " "
        kept.append(match[0])
        return _KEPT

    code = re.sub(r"(?<!:):valuation_date\b|\{valuation_date\}", _MARK, _VERBATIM.sub(take, query))
    code = re.sub(rf"(?i)\btimestamp\s+{_MARK}", f"cast({_MARK} as timestamp)", code)
    return re.sub(rf"(?i)\bdate\s+{_MARK}", _MARK, code), kept


def _whole_last_day(code: str) -> str:
    """A date compares with a timestamp as its midnight, so `<= :valuation_date` would lose the last day's
    rows. It is therefore sent as "before the next day", which means the same for a column of dates.
    """
    code = _AS_A_DATE.sub(_MARK, _PARAMETER.sub(r"\\:", code))  # the parameter is a date already
    for pattern, written, parameter in _UP_TO:
        for match in reversed(list(re.finditer(pattern, code, re.IGNORECASE | re.DOTALL))):
            parts = match.groupdict() | {"day": _bound(match["day"], parameter)}
            code = code[: match.start()] + written.format(**parts) + code[match.end() :]
    return code


def _bound(code: str, parameter: str) -> str:
    return re.sub(rf"{_MARK}(?=\s*::)", f"(:{parameter})", code).replace(_MARK, f" :{parameter} ")


def names_the_valuation(query: str) -> bool:
    code, kept = _marked(query)
    return _MARK in code or any("{valuation_date}" in text for text in kept)


def may_lose_the_last_day(query: str) -> bool:
    """Whether it ends at the valuation date in a way that could not be made to count all of that day."""
    code, kept = _marked(query)
    texts = iter(kept)
    code = re.sub(_KEPT, lambda _: _in_short(next(texts)), _whole_last_day(code))
    for clause in _CLAUSES.split(re.sub(r"(?is)\bbetween\b(?:(?!\band\b).)*\band\b", "<=", code)):
        if len(sides := re.split(r"(<=|>=|<>|<|>)", clause, maxsplit=1)) == 3 and sides[1] != "<>":
            upper = sides[2] if "<" in sides[1] else sides[0]
            if _MARK in upper and not re.search(r"(?i)[-+]|add", upper):  # a day added or taken off is meant
                return True
    return False


def _in_short(text: str) -> str:
    """Of a string, what bears on the last day: that it holds midnight of that date, or moves a date."""
    if re.fullmatch(r"'\{valuation_date\}[ T]00:00(:00)?'", text):
        return _MARK
    return "+" if re.match(r"'[-+]| ?'[ T]?23:59", text) else ""


def with_parameters(query: str, valuation: date, dialect: str) -> tuple[str, dict[str, date | str]]:
    """The text for `sqlalchemy.text`, and the value of each parameter in it."""
    code, kept = _marked(query)
    code = _bound(_whole_last_day(code), "valuation_date")
    texts = iter(_PARAMETER.sub(r"\\:", text.replace("{valuation_date}", str(valuation))) for text in kept)
    values: dict[str, date | str] = {
        "valuation_date": valuation,
        "day_after": valuation + timedelta(days=1),
        # SQLite compares dates as text. SQL Server would round a finer time up to the next midnight.
        "end_of_day": f"{valuation}T23:59:59.9994"
        if dialect == "sqlite"
        else datetime.combine(valuation, time(23, 59, 59, 997000)),
    }
    used = {name: value for name, value in values.items() if re.search(rf"(?<![:\\]):{name}\b", code)}
    return re.sub(_KEPT, lambda _: next(texts), code), used
