"""Checking where results will go, before the time is spent on them."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from jaxtomo.errors import InputError


def default_folder(picks: Path) -> Path:
    """`line-jaxtomo`, in the current folder, for `line.sgt` or `line.csv.gz` anywhere."""
    name = picks.stem if picks.suffix.lower() == ".gz" else picks.name
    return Path(f"{Path(name).stem}-jaxtomo")


def check_suffix(path: Path, *suffixes: str) -> None:
    if not path.name.lower().endswith(suffixes):
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    """Refuse `outputs` that cannot be written, or that are among `inputs`. Nothing is created."""
    sources = [path for path in inputs if path is not None and os.path.exists(path)]
    for path in outputs:
        try:
            target = Path(os.path.realpath(path))
            if target.exists() and not target.is_file():
                raise InputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
            if target.exists() and any(map(target.samefile, sources)):
                raise InputError(f"{path} is an input, and would be overwritten. Change --out.")
            folder = next(parent for parent in target.parents if parent.exists())
            if not folder.is_dir():
                raise InputError(f"Cannot write {path}: {folder} is not a folder. Change --out.")
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Change --out.") from None
