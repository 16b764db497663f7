"""The files of a checkpoint, told from any others in its folder."""

import re
from pathlib import Path

from jaxtomo.core.errors import InputError
from jaxtomo.io.archive import is_archive
from jaxtomo.io.files import write_errors
from jaxtomo.io.inputs import refuse_input

CHECKPOINT = "checkpoint"
"""The name of the checkpoint within a result folder of the command line."""
INPUTS, START, PROGRESS = "inputs.npz", "start.nc", "progress.npz"
_NUMBERED = re.compile(r"progress-\d+\.npz")


def progress_name(number: int) -> str:
    """Name the file of one of the structures that a run tries, which count from 0."""
    return f"progress-{number}.npz" if number else PROGRESS


def checkpoint_files(folder: Path) -> list[Path]:
    """Return the checkpoint's files, the progress first. Refuse others that have their names."""
    numbered = sorted(path for path in folder.glob("*.npz") if _NUMBERED.fullmatch(path.name))
    paths = [*numbered, *(folder / name for name in (PROGRESS, START, INPUTS))]
    found = [path for path in paths if path.exists()]
    is_complete = {INPUTS, PROGRESS} <= {path.name for path in found}  # though it may be damaged
    if found and not (is_complete or any(map(is_archive, found))):
        raise InputError(
            f"{found[0]} would be overwritten, and is not part of a checkpoint. Move it, or "
            "choose another folder."
        )
    return found


def clear_checkpoint(folder: Path) -> None:
    """Remove a checkpoint. The progress goes first, so that a kill never leaves it on its own."""
    for path in (files := checkpoint_files(folder)):
        refuse_input(path)
    with write_errors(folder):
        for path in files:
            path.unlink()
