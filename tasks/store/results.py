"""The store of stage results.

A result is kept under the checksum of its recipe, and its files are checked before every use.
The store is a cache: deleting it costs time and nothing else.
"""

import shutil
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from tasks.store import checksums, durable

_MANIFEST = "manifest.json"


class DamagedResult(RuntimeError):
    """A stored file changed between the stage that wrote it and one that reads it."""


@dataclass(frozen=True)
class Recipe:
    """All that a stage's result depends on. Each ingredient is named as a user would know it."""

    stage: str
    line: str | None
    ingredients: dict[str, str]

    @property
    def key(self) -> str:
        return checksums.of_value([self.stage, self.line, self.ingredients])

    def changes_since(self, earlier: Mapping[str, str]) -> str:
        names = [
            name
            for name in {**earlier, **self.ingredients}
            if earlier.get(name) != self.ingredients.get(name)
        ]
        # New code changes nearly every other ingredient too, and listing those would tell nothing.
        return f"{', '.join(['the code'] if 'the code' in names else names)} changed"


@dataclass(frozen=True)
class Stored:
    """A reference to one output of a stage."""

    folder: Path
    files: dict[str, str]

    @property
    def digest(self) -> str:
        return checksums.of_value(self.files)

    def load(self) -> Any:
        from tasks.store import codec

        if damaged := checksums.changed_files(self.folder, self.files):
            raise DamagedResult(
                f"{self.folder / damaged[0]} changed during the run. Run again to rebuild it."
            )
        return codec.load(self.folder)

    @cached_property
    def shared(self) -> Any:
        """Loaded once, for all the stages of a run that read it. None of them may change it."""
        return self.load()

    def __reduce__(self) -> tuple[type, tuple[Path, dict[str, str]]]:
        """Only the reference goes to another process."""
        return Stored, (self.folder, self.files)


Outputs = dict[str, Stored]


@dataclass(frozen=True)
class Store:
    root: Path

    def find(self, recipe: Recipe) -> Outputs | str:
        """The recipe's intact outputs, or the reason why the stage must run."""
        folder = self._folder(recipe)
        if not folder.exists():
            earlier = [durable.read_json(path) for path in folder.parent.glob(f"[!.]*/{_MANIFEST}")]
            if earlier and earlier[0] and "ingredients" in earlier[0]:
                return recipe.changes_since(earlier[0]["ingredients"])
            return "no stored result"
        manifest = durable.read_json(folder / _MANIFEST) or {}
        if manifest.get("seal") == checksums.of_value([recipe.key, manifest.get("outputs")]):
            outputs = _outputs(folder, manifest["outputs"])
            if not any(checksums.changed_files(output.folder, output.files) for output in outputs.values()):
                return outputs
        return "its stored result is damaged or incomplete"

    def put(self, recipe: Recipe, values: Mapping[str, object]) -> Outputs:
        from tasks.store import codec

        folder = self._folder(recipe)
        draft = folder.with_name(f".{uuid.uuid4().hex[:8]}")
        try:
            # Folders are numbered because an output may be named after a line, and names are not paths.
            for number, value in enumerate(values.values()):
                codec.save(value, draft / str(number))
            listed = [
                [name, checksums.of_files_in(draft / str(number))] for number, name in enumerate(values)
            ]
            seal = checksums.of_value([recipe.key, listed])
            durable.write_json(
                draft / _MANIFEST, {"ingredients": recipe.ingredients, "outputs": listed, "seal": seal}
            )
            for outdated in folder.parent.iterdir():
                if outdated != draft:
                    shutil.rmtree(outdated, ignore_errors=True)
            durable.rename(draft, folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return _outputs(folder, listed)

    def _folder(self, recipe: Recipe) -> Path:
        suffix = "" if recipe.line is None else "-" + checksums.of_value(recipe.line)[:10]
        return self.root / f"{recipe.stage}{suffix}" / recipe.key[:16]


def _outputs(folder: Path, listed: list[Any]) -> Outputs:
    return {name: Stored(folder / str(number), files) for number, (name, files) in enumerate(listed)}
