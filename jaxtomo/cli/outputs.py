"""The options and checks that govern what a command writes. They apply before it computes."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from jaxtomo.core.errors import InputError

Force = Annotated[bool, Option("--force", help="Overwrite what is there already.")]
NoCache = Annotated[bool, Option("--no-cache", help="Neither read nor keep compiled programs.")]
Precision = Annotated[
    str | None, Option(metavar="single|double", help="Double, except on a TPU, by default.")
]
BlockSize = Annotated[
    int | None, Option(metavar="N", min=1, help="The most rays that a GPU or TPU traces at once.")
]


@dataclass(frozen=True)
class Destination:
    """The result folder of an inversion, and the options for writing it.

    Attributes:
        folder: Where the results go.
        force: Whether to overwrite an earlier run.
        resume: Whether to continue an earlier run.
        title: The title of the report.
        command: The command line, for the report to quote.
    """

    folder: Path
    force: bool = False
    resume: bool = False
    title: str = ""
    command: str = ""

    @property
    def checkpoint(self) -> Path:
        return self.folder / "checkpoint"

    def check(self, names: Sequence[str], inputs: Sequence[Path | None]) -> None:
        """Raise unless the files with these `names` may be written in the folder."""
        if self.force and self.resume:
            raise InputError("--force starts afresh, and --resume goes on. Give one of the two.")
        paths, progress = [self.folder / name for name in names], self.checkpoint / "progress.npz"
        check_outputs([*paths, progress], inputs)
        if not (self.resume and progress.exists()):
            refuse_overwrite(paths, self.force)
        if progress.exists() and not (self.force or self.resume):
            raise InputError(
                f"{self.folder} holds a run that was stopped. Add --resume to go on with it, or "
                "--force to start afresh."
            )


def refuse_overwrite(paths: Sequence[Path | None], force: bool) -> None:
    """Refuse to overwrite any of `paths`, unless forced."""
    for path in paths:
        if path is not None and os.path.isfile(path) and not force:
            raise InputError(f"{path} would be overwritten. Change --out, or add --force.")


def default_folder(picks: Path) -> Path:
    """Return `line-jaxtomo` in the current folder, for `line.sgt` or `line.csv.gz` anywhere."""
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
