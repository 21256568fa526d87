"""A drafted study as TOML, with comments for the person who will check it."""

from collections.abc import Mapping
from typing import Any

from tasks.draft.trial import Draft
from tasks.ingest.doubts import as_typed

_COMMENTS = {
    "valuation_date": "nothing later is used",
    "grain": 'origin periods: "year", "half-year", "quarter" or "month"',
    "development_grain": "from one age to the next",
    "year_end": "the month in which the financial year closes",
    "segments": "levels below the line, outermost first",
    "path": "relative to this file",
    "cumulative": "false if each cell is one period's movement",
    "basis": '"paid" or "reported"',
    "by": "attributes that cross the segments and each other",
    "ignore": "columns that are no part of the study",
}


def study_text(draft: Draft) -> str:
    header, guesses = draft.header, draft.guesses
    lines = [
        "# Drafted from the extracts. Check every guess, then run `rssm check` on this file.",
        "",
        "[study]",
        'name = "Reserving study"',
        *([] if "valuation_date" in header else ["# valuation_date = 2025-12-31"]),
        *_keys(header, {}),
    ]
    for extract, guess in guesses.items():
        keys = {"path": guess.keys["path"], "layout": guess.layout} | guess.settings
        del keys["columns"]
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
    for table, keys in draft.tables.items():
        lines += ["", f"[{table}]", *_keys(keys, {})]
    return "\n".join(lines) + "\n"


def _keys(values: Mapping[str, Any], questions: Mapping[str, str], table: str = "") -> list[str]:
    """An open question takes the place of its value, so that the study cannot run until it is answered."""
    lines = []
    for key, value in values.items():
        comment = questions.get(table + key) or _COMMENTS.get(table + key)
        written = as_typed({key: "?" if table + key in questions else value})
        lines.append(written + (f"  # {_one_line(comment)}" if comment else ""))
    return lines


def _one_line(comment: str) -> str:
    return " ".join("".join(char if char.isprintable() else " " for char in comment).split())
