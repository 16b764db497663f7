"""Checking where results will go, before the time is spent on them."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jaxtomo.core.errors import InputError


@dataclass(frozen=True)
class Destination:
    """An inversion's folder, what to do if it holds one already; and words for its report."""

    folder: Path
    force: bool = False
    resume: bool = False
    title: str = ""
    command: str = ""

    @property
    def checkpoint(self) -> Path:
        return self.folder / "checkpoint"

    def check(self, names: Sequence[str], inputs: Sequence[Path | None]) -> None:
        """Refuse to go on unless the files with these `names` may be written."""
        if self.force and self.resume:
            raise InputError("--force starts afresh, and --resume goes on. Give one of the two.")
        paths, progress = [self.folder / name for name in names], self.checkpoint / "progress.npz"
        check_outputs([*paths, progress], inputs)
        if not (self.resume and progress.exists()):
            spare(paths, self.force)
        if progress.exists() and not (self.force or self.resume):
            raise InputError(
                f"{self.folder} holds a run that was stopped. Add --resume to go on with it, or "
                "--force to start afresh."
            )


def spare(paths: Sequence[Path | None], force: bool) -> None:
    """Refuse to overwrite any of `paths`, unless forced."""
    for path in paths:
        if path is not None and os.path.isfile(path) and not force:
            raise InputError(f"{path} would be overwritten. Change --out, or add --force.")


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
