"""What a run needs to go on after it was stopped: its inputs, and how far it got.

A checkpoint is part of a result folder, so every later version must be able to read it.
"""

import os
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxtomo.api.models import read_model, write_model
from jaxtomo.core.errors import InputError
from jaxtomo.core.settings import LayerSettings, Stage
from jaxtomo.inverse.stages import Iteration, Progress, StagePrior
from jaxtomo.inverse.statics import statics_of
from jaxtomo.io.archive import digest, read_archive, write_archive
from jaxtomo.methods import Settings, method_named, pick_kinds

FOLDER = "checkpoint"
"""Its name among the command line's results."""


class Inputs(NamedTuple):
    """The arguments of `invert`."""

    picks: Any
    start: Any
    settings: Settings
    method: str


class Checkpoint:
    """A folder, and the inputs of the run that it is for."""

    def __init__(self, folder: str | os.PathLike[str], inputs: Inputs) -> None:
        self.folder, self.inputs = Path(folder), inputs
        self.key = _key(inputs)
        self._begun = False

    def read(self) -> Progress | None:
        """How far an earlier run of the same inputs got, if there was one."""
        if not (self.folder / "progress.npz").exists():
            return None
        key, progress = _read(self.folder / "progress.npz")
        # Another version of jaxtomo may compute another key for the same inputs.
        if key != self.key and _key(_read_inputs(self.folder)) != self.key:
            raise InputError(
                f"{self.folder} is from other picks, settings or a start. Resume with the same "
                "ones, or start afresh (--force)."
            )
        self._begun = True
        return progress

    def write(self, progress: Progress) -> None:
        inputs = self.inputs
        if not self._begun:
            # In this order, a kill never leaves one run's progress beside another's inputs.
            for name in ("progress.npz", "start.nc"):
                (self.folder / name).unlink(missing_ok=True)
            if inputs.start is not None:
                write_model(self.folder / "start.nc", inputs.start)
            given = inputs.picks, inputs.settings, inputs.method
            write_archive(self.folder / "inputs.npz", given)
            self._begun = True
        write_archive(self.folder / "progress.npz", (self.key, progress))


def finished_run(folder: str | os.PathLike[str]) -> tuple[Path, Inputs]:
    """Return the checkpoint of a finished `jaxtomo invert` in `folder`, and its inputs."""
    checkpoint = Path(folder, FOLDER)
    if not (checkpoint / "progress.npz").exists():
        raise InputError(f"{folder} has no {FOLDER} folder. Give the --out of `jaxtomo invert`.")
    if not _read(checkpoint / "progress.npz")[1].finished:
        raise InputError(f"The run in {folder} did not finish. Repeat its command with --resume.")
    return checkpoint, _read_inputs(checkpoint)


def _read(path: Path) -> Any:
    tables = [type(value) for value in vars(Settings()).values() if is_dataclass(value)]
    records = Settings, LayerSettings, Stage, Progress, Iteration, StagePrior
    return read_archive(path, [*records, *tables, *(kind.container for kind in pick_kinds())])


def _read_inputs(folder: Path) -> Inputs:

    picks, settings, method = _read(folder / "inputs.npz")
    start = read_model(folder / "start.nc") if (folder / "start.nc").exists() else None
    return Inputs(picks, start, settings, method)


def _key(inputs: Inputs) -> str:
    start = inputs.start and _model_variables(inputs.start)
    picks = {name: value for name, value in vars(inputs.picks).items() if name != "notes"}
    return digest((picks, start, inputs.settings, inputs.method))


def _model_variables(model: Any) -> list[Any]:

    statics = [(one.positions, np.asarray(one.delay)) for one in statics_of(model) if one]
    variables = method_named(model.method).variables(model)
    return [*(np.asarray(values) for _, _, values, _ in variables), *statics]
