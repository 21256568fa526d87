"""File names that are nearly right: a near miss, or a Windows path that TOML has misread."""

from collections.abc import Iterator
from difflib import SequenceMatcher
from pathlib import Path

_PATH_KEYS = ("path", "output", "overrides", "templates", "rate_changes")
_ESCAPES = {"\b": "b", "\f": "f", "\n": "n", "\r": "r", "\t": "t"}


def near_misses(path: Path) -> list[str]:
    """The names of files beside `path` that were probably meant to be it.

    Notepad saves overrides.toml as overrides.toml.txt, Windows hides the ending, a browser adds " (1)",
    and people mistype a letter or the case.
    """
    try:
        names = sorted(entry.name for entry in path.parent.iterdir() if entry.is_file())
    except OSError:
        return []
    stem, wanted = path.stem.casefold(), path.name.casefold()

    def is_near(name: str) -> bool:
        other = name.casefold().strip()
        if other.partition(".")[0].partition(" (")[0] == stem:
            return not other.endswith((".bak", ".old", ".lock", ".tmp", ".orig", "~"))
        return SequenceMatcher(None, other.removesuffix(".txt"), wanted).ratio() > 0.88

    return [name for name in names if name != path.name and is_near(name)]


def suggestion(path: Path) -> str:
    """A sentence to append to the news that `path` is missing, or nothing."""
    near = near_misses(path)
    return f" Did you mean {near[0]}?" if near else ""


def mangled_paths(value: object, place: str = "") -> Iterator[str]:
    """In double quotes, TOML reads the \\t of data\\transactions.csv as a tab. `value` is the whole file."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from mangled_paths(inner, f"{place}.{key}".lstrip("."))
    elif isinstance(value, list):
        for inner in value:
            yield from mangled_paths(inner, place)
    elif isinstance(value, str) and place.rpartition(".")[2] in _PATH_KEYS:
        for letter in [letter for character, letter in _ESCAPES.items() if character in value][:1]:
            yield (
                f"{place}: in double quotes, \\{letter} is not read as a backslash and a letter. "
                "Write a Windows path with / or in 'single quotes'."
            )
