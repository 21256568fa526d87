"""What the data cannot settle: asked at a terminal, or else left in the study file."""

import tomllib
from collections.abc import Callable, Sequence
from typing import Any

from tasks.draft.guess import Guess, Option
from tasks.ingest.doubts import Doubt, as_typed, in_toml, shown

# Shows a question and its numbered answers, and returns what was typed. Nothing leaves the question open.
Ask = Callable[[str, Sequence[str]], str]


def add_doubt(doubt: Doubt, guess: Guess) -> None:
    """Make it a question. The reading that passes the test stands in until it is answered."""
    other, as_read = (_by_place(choice.keys, guess) for choice in (doubt.other, doubt.as_read))
    key = list(other)[-1]
    undone = {place: guess.value(place) for place in other} | (as_read or {"accept": doubt.code})
    otherwise = f"answer {in_toml(undone[key])}" if undone[key] is not None else "delete this line"
    if rest := {name: value for name, value in (doubt.as_read.keys or {}).items() if name != key}:
        otherwise += f" and set {as_typed(rest)}"
    elif not as_read:
        otherwise += f" and set {as_typed({'accept': [doubt.code]})} under [checks]"
    guess.take(other)
    guess.questions[key] = (
        f"{doubt.found}. If {doubt.condition} ({shown(doubt.other.totals)}), answer {in_toml(other[key])}. "
        f"If it is right as read ({shown(doubt.as_read.totals)}), {otherwise}. Which is it?"
    )
    guess.options[key] = [
        Option(other, f"{doubt.condition[0].upper()}{doubt.condition[1:]}: {shown(doubt.other.totals)}"),
        Option(undone, f"It is right as read: {shown(doubt.as_read.totals)}"),
    ]
    guess.briefly[key] = f"{doubt.found}. Which is right?"


def _by_place(keys: Any, guess: Guess) -> dict[str, Any]:
    """The settings that would change, with those of `columns` and `where` one by one, as "columns.paid"."""
    places = {}
    for key, value in keys.items():
        if key not in ("columns", "where"):
            places[key] = value
            continue
        held = guess.columns if key == "columns" else guess.keys.get(key, {})
        places |= {f"{key}.{name}": None for name in held if name not in value}
        places |= {
            f"{key}.{name}": each
            for name, each in value.items()
            if in_toml(each) != in_toml(held.get(name, 0))
        }
    return places


def put(key: str, guess: Guess, ask: Ask, totals: Callable[[], str]) -> None:
    """Ask one question. `totals` says what the extracts come to with the settings as they then stand."""
    options, labels = guess.options[key], []
    for option in options:
        guess.take({} if option.label else option.keys)
        labels.append(option.label or f"{in_toml(option.keys[key])}: {totals()}")
    guess.take(options[0].keys)
    while typed := ask(guess.briefly.get(key, guess.questions[key]), labels).strip():
        if typed.isdecimal() and 0 < int(typed) <= len(options):
            guess.settle(key, options[int(typed) - 1].keys)
            return
        if len(options) == 1:  # a date, a year or a header of the user's own
            guess.settle(key, {key: _value(typed)})
            return


def _value(typed: str) -> Any:
    try:
        return tomllib.loads(f"answer = {typed}")["answer"]
    except tomllib.TOMLDecodeError:
        return typed
