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
_ALONE = r"(?!\s*(?:[-+*/|:]|at\s+time))"  # not the start of a longer expression
_PARAMETER = re.compile(r"(?<![:\w$\\]):(?=[\w$]+(?![:\w$]))")  # what SQLAlchemy would take for one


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
    return re.sub(rf"(?i)\bdate\s+{_MARK}", _MARK, code), kept


def names_the_valuation(query: str) -> bool:
    code, kept = _marked(query)
    return _MARK in code or any("{valuation_date}" in text for text in kept)


def with_parameters(query: str, valuation: date, dialect: str) -> tuple[str, dict[str, date | str]]:
    """The text for `sqlalchemy.text`, and the value of each parameter in it.

    A date compares with a timestamp as its midnight, so `<= :valuation_date` would lose the last day's
    rows. It is therefore sent as "before the next day", which means the same for a column of dates.
    """
    code, kept = _marked(query)
    code = _AS_A_DATE.sub(_MARK, _PARAMETER.sub(r"\\:", code))  # the parameter is a date already
    for pattern, replacement in (
        (rf"<=\s*{_MARK}{_ALONE}", "< :day_after"),
        (rf"(?<!<)>\s*{_MARK}{_ALONE}", ">= :day_after"),
        (rf"(?i)(\b(?:where|and|or|on)\s+){_MARK}\s*>=", r"\1:day_after >"),
        (rf"(?is)(\bbetween\b(?:(?!\band\b).)*\band\s+){_MARK}{_ALONE}", r"\1:end_of_day "),
        (rf"{_MARK}(?=\s*::)", "(:valuation_date)"),
        (_MARK, " :valuation_date "),
    ):
        code = re.sub(pattern, replacement, code)
    texts = iter(_PARAMETER.sub(r"\\:", text.replace("{valuation_date}", str(valuation))) for text in kept)
    values: dict[str, date | str] = {
        "valuation_date": valuation,
        "day_after": valuation + timedelta(days=1),
        # SQLite compares dates as text. SQL Server would round a finer time up to the next midnight.
        "end_of_day": f"{valuation}T24"
        if dialect == "sqlite"
        else datetime.combine(valuation, time(23, 59, 59, 997000)),
    }
    used = {name: value for name, value in values.items() if re.search(rf"(?<![:\\]):{name}\b", code)}
    return re.sub(_KEPT, lambda _: next(texts), code), used
