"""What a run needs to go on after it was stopped: its inputs, and how far it got.

A checkpoint is a folder that only the version of jaxtomo that wrote it reads.
"""

import os
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxtomo.errors import InputError
from jaxtomo.io.archive import digest, read_archive, write_archive
from jaxtomo.settings import Settings

if TYPE_CHECKING:
    from jaxtomo.inverse.stages import Progress
    from jaxtomo.result import Result

FOLDER = "checkpoint"
"""Its name among the command line's results."""


@dataclass(frozen=True)
class Inputs:
    """The arguments of `invert`."""

    picks: Any
    start: Any
    settings: Settings
    method: str


class Checkpoint:
    """A folder, and the inputs of the run that it is for."""

    def __init__(self, folder: str | os.PathLike[str], inputs: Inputs) -> None:
        self.folder, self.inputs = Path(folder), inputs
        start = inputs.start and _model_variables(inputs.start)
        picks = {name: value for name, value in vars(inputs.picks).items() if name != "notes"}
        self.key = digest((version("jaxtomo"), picks, start, inputs.settings, inputs.method))
        self._begun = False

    def read(self) -> "Progress | None":
        """How far an earlier run of the same inputs got, if there was one."""
        if not (self.folder / "progress.npz").exists():
            return None
        key, progress = read_archive(self.folder / "progress.npz")
        if key != self.key:
            raise InputError(
                f"{self.folder} is from other picks, settings or a start, or from another version "
                "of jaxtomo. Resume with the same ones, or start afresh (--force)."
            )
        self._begun = True
        return progress

    def write(self, progress: "Progress") -> None:
        inputs = self.inputs
        if not self._begun:
            from jaxtomo.io.netcdf import write_model

            # In this order, a kill never leaves one run's progress beside another's inputs.
            for name in ("progress.npz", "start.nc"):
                (self.folder / name).unlink(missing_ok=True)
            if inputs.start is not None:
                write_model(self.folder / "start.nc", inputs.start)
            given = inputs.picks, inputs.settings, inputs.method
            write_archive(self.folder / "inputs.npz", given)
            self._begun = True
        write_archive(self.folder / "progress.npz", (self.key, progress))


def load_result(folder: str | os.PathLike[str]) -> "Result":
    """The result of the finished run of `jaxtomo invert` in `folder`, with its `inversion`."""
    from jaxtomo.io.netcdf import read_netcdf
    from jaxtomo.workflow import invert

    kept = Path(folder, FOLDER)
    if not (kept / "progress.npz").exists():
        raise InputError(f"{folder} has no {FOLDER} folder. Give the --out of `jaxtomo invert`.")
    if not read_archive(kept / "progress.npz")[1].finished:
        raise InputError(f"The run in {folder} did not finish. Repeat its command with --resume.")
    picks, settings, method = read_archive(kept / "inputs.npz")
    start = read_netcdf(kept / "start.nc") if (kept / "start.nc").exists() else None
    return invert(picks, start, settings, method=method, checkpoint=kept, resume=True)


def _model_variables(model: Any) -> list[Any]:
    import numpy as np

    from jaxtomo.methods import part
    from jaxtomo.statics import statics_of

    statics = [(one.positions, np.asarray(one.delay)) for one in statics_of(model) if one]
    variables = part("io.models", model.method).variables(model)
    return [*(np.asarray(values) for _, _, values, _ in variables), *statics]
