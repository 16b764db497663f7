"""Exporting a layered model to RAYINVR or to tomo2d."""

from pathlib import Path
from typing import Any

from jaxtomo.api.models import read_model
from jaxtomo.core.errors import InputError
from jaxtomo.io.files import write_text
from jaxtomo.layered.files.export.common import Export
from jaxtomo.layered.files.export.compare import describe, time_differences
from jaxtomo.layered.files.export.rayinvr import as_rayinvr
from jaxtomo.layered.files.export.tomo2d import as_tomo2d
from jaxtomo.layered.model.layer import LayeredModel


def convert(path: Path, model: Any, layers: int | None) -> Export:
    """Make the files of RAYINVR if `path` ends in .in, and otherwise those of tomo2d."""
    if not isinstance(model, LayeredModel):
        raise InputError(
            f"{path}: only a layered model goes to RAYINVR or tomo2d, and this one is of the "
            f"{model.method} method. Export it to .nc, .csv or .vtu."
        )
    if path.name.lower() in ("r.in", "f.in", "tx.in"):
        raise InputError(f"{path} is the name of another of RAYINVR's files. Call the model v.in.")
    if path.suffix.lower() == ".in":
        return as_rayinvr(path, model, layers)
    return as_tomo2d(path, model)


def write(export: Export) -> None:
    for path, text in export.files.items():
        write_text(path, text)


def time_error(model: LayeredModel, export: Export) -> str:
    """Read the written files back, and say by how much their times differ from the model's."""
    return describe(time_differences(model, read_model(next(iter(export.files))), export.phases))
