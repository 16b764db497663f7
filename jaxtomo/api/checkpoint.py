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
from jaxtomo.core.screening import Screening, Suspect
from jaxtomo.core.settings import LayerSettings, Stage
from jaxtomo.inverse.stages import Iteration, Progress, StagePrior
from jaxtomo.inverse.statics import statics_of
from jaxtomo.io.archive import digest, read_archive, write_archive
from jaxtomo.io.checkpoint_files import (
    CHECKPOINT,
    INPUTS,
    PROGRESS,
    START,
    clear_checkpoint,
    progress_name,
)
from jaxtomo.io.files import FilePath, written_together
from jaxtomo.io.inputs import noting_inputs
from jaxtomo.methods import Settings, method_named, pick_kinds


class Inputs(NamedTuple):
    """The arguments of `invert`."""

    picks: Any
    start: Any
    settings: Settings
    method: str
    other: OtherData = OtherData()
    screening: Screening = Screening()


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
        clear_checkpoint(self.folder)
        picks, start, settings, method, *rest = self.inputs
        records = picks, settings, method, *rest
        with written_together(force=True):
            write_archive(self.folder / INPUTS, records)
            if start is not None:
                write_model(self.folder / START, start)

    def _path(self, number: int) -> Path:
        return self.folder / progress_name(number)


def layer_count_in(checkpoint: Path) -> Any:
    """Return the `layer_count` with which the run in a checkpoint began."""
    return _read_inputs(checkpoint).settings.layer_count


def earlier_inputs(checkpoint: FilePath) -> Inputs | None:
    """Return the inputs with which the run in a checkpoint began, if there is one."""
    folder = Path(checkpoint)
    return _read_inputs(folder) if any(folder.glob("progress*.npz")) else None


def finished_run(folder: FilePath) -> tuple[Path, Inputs]:
    """Return the checkpoint of a finished `jaxtomo invert` in `folder`, and its inputs."""
    checkpoint = Path(folder, CHECKPOINT)
    if not (checkpoint / PROGRESS).exists():
        raise InputError(f"{folder} has no checkpoint folder. Give the --out of `jaxtomo invert`.")
    if not _read_records(checkpoint / PROGRESS)[1].finished:
        raise InputError(f"The run in {folder} did not finish. Repeat its command with --resume.")
    return checkpoint, _read_inputs(checkpoint)


def _read_records(path: Path) -> Any:
    tables = [type(value) for value in vars(Settings()).values() if is_dataclass(value)]
    records = Settings, LayerSettings, Stage, Progress, Iteration, StagePrior
    records += OtherData, Baseline, Boreholes, Screening, Suspect
    return read_archive(path, [*records, *tables, *(kind.container for kind in pick_kinds())])


def _read_inputs(folder: Path) -> Inputs:
    picks, settings, method, *other = _read_records(folder / INPUTS)
    with noting_inputs():  # The run may yet replace its own checkpoint.
        start = read_model(folder / START) if (folder / START).exists() else None
    return Inputs(picks, start, settings, method, *other)


def _key(inputs: Inputs) -> str:
    """Return a hash of everything in `inputs` that can affect the result."""
    picks, start, settings, method, other, _ = inputs
    if start is not None:
        variables = method_named(start.method).variables(start)
        statics = [(one.positions, np.asarray(one.delay)) for one in statics_of(start) if one]
        start = [*(np.asarray(values) for _, _, values, _ in variables), *statics]
    labels = "notes", "length_unit"
    columns = {name: value for name, value in vars(picks).items() if name not in labels}
    return digest((columns, start, settings, method, *[other] * bool(other)))
