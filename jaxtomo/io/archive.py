"""Picks, settings and other plain records in an .npz file, exactly, and without pickle."""

import dataclasses
import hashlib
import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import Phase
from jaxtomo.io.files import FilePath, write_bytes


def write_archive(path: FilePath, value: Any) -> None:
    arrays: list[np.ndarray] = []
    outline = json.dumps(_outline(value, arrays))
    np.savez(file := io.BytesIO(), *arrays, outline=np.frombuffer(outline.encode(), np.uint8))
    write_bytes(path, file.getbuffer())


def is_archive(path: FilePath) -> bool:
    """Say whether `write_archive` wrote this file."""
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as file:
        return "outline.npy" in file.namelist()
    return False


def read_archive(path: FilePath, classes: Iterable[type]) -> Any:
    """Read an archive, which may hold only `classes`. They are found by name, not by module."""
    known = {kind.__name__: kind for kind in classes}
    try:
        with np.load(path, allow_pickle=False) as arrays:
            return _rebuild(json.loads(arrays["outline"].tobytes()), arrays, known)
    except Exception:  # zipfile, json and the constructors raise many kinds
        raise InputError(
            f"{path} is damaged, or from a later version of jaxtomo. Start afresh (--force)."
        ) from None


def digest(value: Any) -> str:
    """Return a hash of what `write_archive` would write."""
    arrays: list[np.ndarray] = []
    total = hashlib.sha256(json.dumps(_outline(value, arrays)).encode())
    for array in arrays:
        total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()


def _outline(value: Any, arrays: list[np.ndarray]) -> Any:
    """Convert `value` to JSON in which each object names its kind. Arrays go to `arrays`."""
    if isinstance(value, Phase):
        value = str(value)
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"arr_{len(arrays) - 1}"}
    if isinstance(value, Mapping):
        return {"items": {key: _outline(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_outline(item, arrays) for item in value]
    kind = type(value)
    fields = vars(value)
    if dataclasses.is_dataclass(kind):
        fields = {one.name: fields[one.name] for one in dataclasses.fields(kind) if one.init}
    return {"class": [kind.__module__, kind.__name__], **_outline(fields, arrays)}


def _rebuild(outline: Any, arrays: Mapping[str, np.ndarray], known: Mapping[str, type]) -> Any:
    """Rebuild the value that `_outline` converted."""
    if isinstance(outline, list):
        return tuple(_rebuild(item, arrays, known) for item in outline)
    if not isinstance(outline, dict):
        return outline
    if "array" in outline:
        return arrays[outline["array"]]
    items = {key: _rebuild(item, arrays, known) for key, item in outline["items"].items()}
    return known[outline["class"][1]](**items) if "class" in outline else items
