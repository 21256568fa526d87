"""Results as JSON and Parquet. Nothing is pickled, and reading builds only our own dataclasses."""

import dataclasses
import importlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

_OUR_PACKAGES = ("rssm_model", "tasks")
# A signed version keeps these types in `rebuild/` for years. Each is found by its name alone, so its
# module may move. None may be renamed, and a new field needs a default.
_LASTING_TYPES = {
    **dict.fromkeys(("Extracts", "LineExtract", "Peers", "Reach", "Validation"), "tasks.extracts"),
    "History": "rssm_model.movement.position",
    "Note": "rssm_model.notes",
    "Portfolio": "rssm_model.portfolio.portfolio",
    "Rating": "rssm_model.portfolio.rating",
}


def save(value: object, folder: Path) -> None:
    folder.mkdir(parents=True)
    arrays: dict[str, pa.Array] = {}
    frames: list[pd.DataFrame] = []

    def encode(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            name = str(len(arrays))
            arrays[name] = pa.LargeListArray.from_arrays([0, item.size], pa.array(item.ravel()))
            return {"array": name, "shape": item.shape}
        if isinstance(item, pd.DataFrame):
            frames.append(item)
            return {"frame": len(frames) - 1}
        if dataclasses.is_dataclass(item):
            fields = {field.name: encode(getattr(item, field.name)) for field in dataclasses.fields(item)}
            return {"class": [type(item).__module__, type(item).__name__], "fields": fields}
        if isinstance(item, dict):
            return {"items": [[encode(key), encode(entry)] for key, entry in item.items()]}
        if isinstance(item, tuple | list):
            return [encode(entry) for entry in item]
        return item.item() if isinstance(item, np.generic) else item

    (folder / "value.json").write_text(json.dumps(encode(value)), encoding="utf-8")
    if arrays:
        _write(pa.table(arrays), folder / "arrays.parquet", use_dictionary=False)
    for number, frame in enumerate(frames):
        _write(pa.Table.from_pandas(frame, preserve_index=False, nthreads=1), folder / f"{number}.parquet")


def load(folder: Path) -> Any:
    packed = folder / "arrays.parquet"
    arrays = _read(packed) if packed.exists() else None

    def decode(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(decode(entry) for entry in item)
        if not isinstance(item, dict):
            return item
        if "array" in item and arrays is not None:
            values = arrays[item["array"]].combine_chunks().flatten()
            return values.to_numpy(zero_copy_only=False, writable=True).reshape(item["shape"])
        if "frame" in item:
            return _read(folder / f"{item['frame']}.parquet").to_pandas(use_threads=False)
        if "class" in item:
            return _dataclass(*item["class"])(
                **{name: decode(field) for name, field in item["fields"].items()}
            )
        return {decode(key): decode(entry) for key, entry in item["items"]}

    return decode(json.loads((folder / "value.json").read_text(encoding="utf-8")))


def _write(table: pa.Table, file: Path, *, use_dictionary: bool = True) -> None:
    """A file is always read whole, so it needs no statistics."""
    with file.open("wb") as opened:
        pq.write_table(table, opened, use_dictionary=use_dictionary, write_statistics=False)


def _read(file: Path) -> pa.Table:
    """Most tables are small, so Arrow's threads and its reader of data sets cost more than they save."""
    return pq.ParquetFile(pa.BufferReader(file.read_bytes())).read(use_threads=False)


def _dataclass(module: str, name: str) -> Any:
    module = _LASTING_TYPES.get(name, module)
    if module.partition(".")[0] in _OUR_PACKAGES:
        found = getattr(importlib.import_module(module), name)
        if dataclasses.is_dataclass(found) and found.__module__ == module:
            return found
    raise ValueError(f"A stored result names {module}.{name}, which is not a result of rssm.")
