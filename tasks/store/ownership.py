"""An output folder belongs to one study. OUT/study.json names its study file."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from schemas.refusal import Refusal
from schemas.study import Study
from schemas.study_file import load_study
from tasks.store import durable
from tasks.store.output_folder import FORMAT_VERSION, OutputFolder, read_record

_OWNER = "study.json"
_EXTRACT_KEYS = ("path", "query", "sheet", "columns", "where", "line")


def refuse_another_study(out: OutputFolder, study: Study, path: Path) -> None:
    """Raises a `Refusal` unless the folder is new, or is that of the study file at `path`."""
    if other := other_owner(out, study, path):
        raise Refusal(
            f"{out.root} holds the results of another study, {other}. Give {path.name} a folder of its own, "
            f"with output under [study] or with --out. If it is the same study, renamed or moved, run "
            f'`rssm adopt "{path}" --out "{out.root}"` once.'
        )


def other_owner(out: OutputFolder, study: Study, path: Path) -> str | None:
    """The study that the folder belongs to, if it is not this one."""
    owner = read_record(out.root / _OWNER, FORMAT_VERSION)
    if owner is None:
        return _owner_by_results(out, study, path)
    places = _places(out, owner)
    if any(_same_file(place, path) for place in places):
        return None
    if places[0].parent == path.parent:
        places = places[:1]  # the folder moved along with its study, and what is at the old place is a copy
    if existing := [place for place in places if place.is_file()]:
        return str(existing[0])
    # The file is gone. One with its name and its claims extract is that file, renamed or moved.
    return None if _identity(owner) == _identity(_described(study)) else str(places[0])


def names_another_file(out: OutputFolder, path: Path) -> bool:
    """For a study file that cannot be read: whether the folder is known to be another file's."""
    owner = durable.read_json(out.root / _OWNER)
    return owner is not None and not any(_same_file(place, path) for place in _places(out, owner))


def claim(out: OutputFolder, study: Study, path: Path) -> None:
    """Makes the folder this study's. The caller holds the folder's lock."""
    places = [path.as_posix()]
    with suppress(ValueError):  # on another drive
        places.insert(0, Path(os.path.relpath(path, out.root)).as_posix())
    owner = {"format_version": FORMAT_VERSION, "study_file": places, **_described(study)}
    if durable.read_json(out.root / _OWNER) != owner:
        durable.write_json(out.root / _OWNER, owner)


def _owner_by_results(out: OutputFolder, study: Study, path: Path) -> str | None:
    """A folder that rssm 0.1 wrote names no file, so its latest results say whose it is."""
    record = next(filter(None, map(out.record, reversed(out.valuations()))), None)
    if record is None or "settings" not in record:
        return None
    (name, claims), (own_name, own_claims) = _identity(record["settings"]), _identity(_described(study))
    if (name, claims) == (own_name, own_claims):
        return None
    for sibling in sorted(path.parent.glob("*.toml")):
        with suppress(Refusal, OSError):
            if _identity(_described(load_study(sibling))) == (name, claims):
                return str(sibling)
    # A study may change its name, or its extract's, from one quarter to the next; hardly both.
    return repr(name) if name != own_name and claims != own_claims else None


def _described(study: Study) -> dict[str, Any]:
    return study.model_dump(mode="json", include={"study": {"name"}, "claims": set(_EXTRACT_KEYS)})


def _identity(settings: dict[str, Any]) -> tuple[str, list[Any]]:
    return settings["study"]["name"], [settings["claims"].get(key) or None for key in _EXTRACT_KEYS]


def _places(out: OutputFolder, owner: dict[str, Any]) -> list[Path]:
    """Where the study file is if it moved along with the folder, and if the folder moved alone."""
    return [(out.root / place).resolve() for place in owner["study_file"]]


def _same_file(first: Path, second: Path) -> bool:
    return first.is_file() and second.is_file() and first.samefile(second)
