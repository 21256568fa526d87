"""A drafted study as TOML, with comments for the person who will check it."""

import json
import re
from collections.abc import Mapping
from datetime import date
from typing import Any

from tasks.draft.guess import Guess

_COMMENTS = {
    "valuation_date": "nothing later is used",
    "grain": 'origin periods: "year", "half-year", "quarter" or "month"',
    "development_grain": "from one age to the next",
    "year_end": "the month in which the financial year closes",
    "segments": "levels below the line, outermost first",
    "path": "relative to this file",
    "cumulative": "false if each cell is one period's movement",
    "basis": '"paid" or "reported"',
    "ignore": "columns that are no part of the study",
}


def study_text(header: Mapping[str, Any], guesses: Mapping[str, Guess]) -> str:
    lines = [
        "# Drafted from the extracts. Check every guess, then run `rssm check` on this file.",
        "",
        "[study]",
        'name = "Reserving study"',
        *([] if "valuation_date" in header else ["# valuation_date = 2025-12-31"]),
        *_keys(header, {}),
    ]
    for extract, guess in guesses.items():
        keys = {"path": guess.keys["path"], "layout": guess.layout} | guess.keys
        where = keys.pop("where", {})
        lines += [
            "",
            f"[{extract}]",
            *_keys({key: value for key, value in keys.items() if value != []}, guess.questions),
            '# date_order = "day-first"  # or "month-first", if the dates do not settle it',
            '# decimal = ","  # or ".", if the amounts do not settle it',
            "",
            f"[{extract}.columns]  # our name = their header",
            *_keys(guess.columns, guess.questions, "columns."),
            *(f'# {name} = "?"' for name in dict.fromkeys(guess.missing)),
        ]
        if where:
            lines += ["", f"[{extract}.where]  # the rows to keep", *_keys(where, guess.questions, "where.")]
    return "\n".join(lines) + "\n"


def _keys(values: Mapping[str, Any], questions: Mapping[str, str], table: str = "") -> list[str]:
    """An open question takes the place of its value, so that the study cannot run until it is answered."""
    lines = []
    for key, value in values.items():
        comment = questions.get(table + key) or _COMMENTS.get(table + key)
        written = '"?"' if table + key in questions else _toml(value)
        lines.append(f"{_key(key)} = {written}" + (f"  # {' '.join(comment.split())}" if comment else ""))
    return lines


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {_toml(each)}' for key, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
