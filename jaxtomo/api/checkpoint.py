"""Checkpoints, which hold the inputs and the progress of a run so that it can be resumed.

A checkpoint is part of a result folder, so every later version must be able to read it.
"""

import threading
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxtomo.api.models import read_model, write_model
from jaxtomo.core.boreholes import Boreholes
from jaxtomo.core.errors import InputError
from jaxtomo.core.other_data import Baseline, OtherData
from jaxtomo.core.settings import LayerSettings, Stage
from jaxtomo.inverse.stages import Iteration, Progress, StagePrior
from jaxtomo.inverse.statics import statics_of
from jaxtomo.io.archive import digest, read_archive, write_archive
from jaxtomo.io.files import FilePath
from jaxtomo.methods import Settings, method_named, pick_kinds

FOLDER = "checkpoint"
"""The name of the checkpoint within a result folder of the command line."""


class Inputs(NamedTuple):
    """The arguments of `invert`."""

    picks: Any
    start: Any
    settings: Settings
    method: str
    other: OtherData = OtherData()


class Checkpoint:
    """The checkpoint folder of a run with the given inputs.

    A run that tries several structures has a file of progress for each, numbered from 0.
    """

    def __init__(self, folder: FilePath, inputs: Inputs) -> None:
        self.folder, self.inputs = Path(folder), inputs
        self.key = _key(inputs)
        self._inputs_saved, self._lock = False, threading.Lock()

    def read(self, number: int = 0) -> Progress | None:
        """Return the progress of an earlier run of the same inputs, or None if there was none."""
        if not self._path(number).exists():
            return None
        key, progress = _read_records(self._path(number))
        # Another version of jaxtomo may compute another key for the same inputs.
        if key != self.key and _key(_read_inputs(self.folder)) != self.key:
            raise InputError(
                f"{self.folder} is from other picks, settings or a start. Resume with the same "
                "ones, or start afresh (--force)."
            )
        self._inputs_saved = True
        return progress

    def write(self, progress: Progress, number: int = 0) -> None:
        """Save `progress`, and on the first call the inputs too."""
        with self._lock:  # Several structures may be running side by side.
            if not self._inputs_saved:
                self._write_inputs()
                self._inputs_saved = True
        write_archive(self._path(number), (self.key, progress))

    def _write_inputs(self) -> None:
        # Old progress goes first, so that a kill never leaves it beside the new inputs.
        for path in (*self.folder.glob("progress-*.npz"), self._path(0)):
            path.unlink(missing_ok=True)
        (self.folder / "start.nc").unlink(missing_ok=True)
        picks, start, settings, method, other = self.inputs
        if start is not None:
            write_model(self.folder / "start.nc", start)
        # Without other data, every release can read the inputs.
        records = picks, settings, method, *[other] * bool(other)
        write_archive(self.folder / "inputs.npz", records)

    def _path(self, number: int) -> Path:
        return self.folder / (f"progress-{number}.npz" if number else "progress.npz")


def layer_count_in(checkpoint: Path) -> Any:
    """Return the `layer_count` with which the run in a checkpoint began."""
    return _read_inputs(checkpoint).settings.layer_count


def finished_run(folder: FilePath) -> tuple[Path, Inputs]:
    """Return the checkpoint of a finished `jaxtomo invert` in `folder`, and its inputs."""
    checkpoint = Path(folder, FOLDER)
    if not (checkpoint / "progress.npz").exists():
        raise InputError(f"{folder} has no {FOLDER} folder. Give the --out of `jaxtomo invert`.")
    if not _read_records(checkpoint / "progress.npz")[1].finished:
        raise InputError(f"The run in {folder} did not finish. Repeat its command with --resume.")
    return checkpoint, _read_inputs(checkpoint)


def _read_records(path: Path) -> Any:
    tables = [type(value) for value in vars(Settings()).values() if is_dataclass(value)]
    records = Settings, LayerSettings, Stage, Progress, Iteration, StagePrior
    records += OtherData, Baseline, Boreholes
    return read_archive(path, [*records, *tables, *(kind.container for kind in pick_kinds())])


def _read_inputs(folder: Path) -> Inputs:
    picks, settings, method, *other = _read_records(folder / "inputs.npz")
    start = read_model(folder / "start.nc") if (folder / "start.nc").exists() else None
    return Inputs(picks, start, settings, method, *other)


def _key(inputs: Inputs) -> str:
    """Return a hash of everything in `inputs` that can affect the result."""
    picks, start, settings, method, other = inputs
    if start is not None:
        variables = method_named(start.method).variables(start)
        statics = [(one.positions, np.asarray(one.delay)) for one in statics_of(start) if one]
        start = [*(np.asarray(values) for _, _, values, _ in variables), *statics]
    labels = "notes", "length_unit"
    columns = {name: value for name, value in vars(picks).items() if name not in labels}
    return digest((columns, start, settings, method, *[other] * bool(other)))
