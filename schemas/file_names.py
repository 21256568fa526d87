"""Files whose names nearly match the one that was looked for."""

from difflib import SequenceMatcher
from pathlib import Path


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
