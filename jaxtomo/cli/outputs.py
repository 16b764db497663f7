"""The options and checks that govern what a command writes. They apply before it computes."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Option

from jaxtomo.core.errors import InputError
from jaxtomo.io.files import refuse_overwrite, writable_file, write_errors, written_together
from jaxtomo.io.inputs import note_inputs

Force = Annotated[bool, Option("--force", help="Replace an earlier output, but never an input.")]
NoCache = Annotated[bool, Option("--no-cache", help="Neither read nor keep compiled programs.")]
Precision = Annotated[
    str | None, Option(metavar="single|double", help="Double, except on a TPU, by default.")
]
Accelerator = Annotated[
    bool, Option("--accelerator", help="Compute on a GPU or a TPU, and not on the CPU.")
]
BlockSize = Annotated[
    int | None, Option(metavar="N", min=1, help="The most rays that a GPU or TPU traces at once.")
]


@contextmanager
def writing(
    named: Sequence[Path | None], inputs: Sequence[Path | None], force: bool
) -> Iterator[None]:
    """Check the `named` outputs now. At its end, check and move in all that the block wrote."""
    outputs = [path for path in named if path is not None]
    check_outputs(outputs, inputs)
    refuse_overwrite(outputs, force)
    with written_together(force=force):
        yield


def default_folder(picks: Path) -> Path:
    """Return `line-jaxtomo` in the current folder, for `line.sgt` or `line.csv.gz` anywhere."""
    name = picks.stem if picks.suffix.lower() == ".gz" else picks.name
    return Path(f"{Path(name).stem}-jaxtomo")


def check_suffix(path: Path, *suffixes: str) -> None:
    if not path.name.lower().endswith(suffixes):
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    """Refuse `outputs` that cannot be written, or that are among `inputs`. Nothing is created."""
    note_inputs(*inputs)
    for path in outputs:
        with write_errors(path):
            folder = next(parent for parent in writable_file(path).parents if parent.exists())
            if not folder.is_dir():
                raise InputError(f"Cannot write {path}: {folder} is not a folder. Change --out.")
            tempfile.TemporaryFile(dir=folder).close()
