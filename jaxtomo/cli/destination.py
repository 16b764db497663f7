"""The result folder of `invert` and `demo`, and what --force and --resume mean for it."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxtomo.core.errors import InputError
from jaxtomo.io.checkpoint_files import CHECKPOINT, PROGRESS, checkpoint_files, clear_checkpoint
from jaxtomo.io.files import write_errors
from jaxtomo.io.folder import OutputFolder, Stage
from jaxtomo.io.inputs import noting_inputs
from jaxtomo.report import DATA_FILES
from jaxtomo.report.folder import RESULT, result_folder

_PENDING = ".jaxtomo.checkpoint"
"""The checkpoint of a run that will replace a result, which keeps its own until then."""


@dataclass(frozen=True)
class Destination:
    """The options for writing the result folder of an inversion.

    Attributes:
        folder: Where the results go.
        force: Whether to replace an earlier run.
        resume: Whether to continue an earlier run.
        title: The title of the report.
        command: The command line, for the report to quote.
    """

    folder: Path
    force: bool = False
    resume: bool = False
    title: str = ""
    command: str = ""

    @contextmanager
    def opened(self, *, writes: bool = True) -> Iterator["RunFolder"]:
        """Open the folder. Of several processes, only the one that `writes` locks it."""
        if self.force and self.resume:
            raise InputError("--force starts afresh, and --resume goes on. Give one of the two.")
        with result_folder(self.folder, locks=writes) as folder:
            yield RunFolder(self, folder)


class RunFolder:
    """An open `Destination`.

    Attributes:
        checkpoint: The folder in which this run keeps its progress.
        replaces: Whether the run may replace an earlier one. A stopped run had that right already.
    """

    def __init__(self, options: Destination, folder: OutputFolder) -> None:
        self.options, self.folder = options, folder
        self._final, self._pending = folder.path / CHECKPOINT, folder.path / _PENDING
        begun = [place for place in (self._pending, self._final) if (place / PROGRESS).exists()]
        self._begun, resumes = next(iter(begun), None), options.resume and bool(begun)
        fresh = self._pending if folder.files(RESULT) else self._final
        self.checkpoint = begun[0] if resumes else fresh
        self.replaces = options.force or resumes
        self._resumes_in_place = resumes and self.checkpoint == self._final

    def check(self) -> None:
        """Refuse now what is sure to be refused at the end, so that no inversion is wasted."""
        is_stopped = self._begun == self._pending or (self._begun and not self.folder.files(RESULT))
        if is_stopped and not self.replaces:
            raise InputError(
                f"{self.folder.path} holds a run that was stopped. Add --resume to go on with it, "
                "or --force to start afresh."
            )
        self.folder.check(RESULT, DATA_FILES, force=self.replaces)
        if not self._resumes_in_place:
            self._adopt_checkpoint()
            self.folder.check(CHECKPOINT, force=True)

    def holds(self, result: Any) -> bool:
        """Say whether `result` is that of a resumed run which has been saved, and lacks no file."""
        is_whole = len(self.folder.files(RESULT)) == len(self.folder.names(RESULT))
        return is_whole and self._was_saved(result)

    def _was_saved(self, result: Any) -> bool:
        from jaxtomo.appraisal.folder import read_summary

        with suppress(InputError), noting_inputs():  # What is read here is no input.
            return self._resumes_in_place and bool(read_summary(self.folder.path, result))
        return False

    @contextmanager
    def staged(self, result: Any) -> Iterator[Stage]:
        """Yield the stage for `result`, which is moved in together with its checkpoint.

        `check` has refused any run that is not to be replaced. If the folder holds this very result
        and only lacks some files, its appraisals stay.
        """
        with self.folder.staged(force=True, adds=self._was_saved(result)) as stage:
            yield stage
            if not self._resumes_in_place and (files := checkpoint_files(self.checkpoint)):
                self._adopt_checkpoint()
                with write_errors(self._final):
                    (place := stage(CHECKPOINT) / CHECKPOINT).mkdir()
                    for path in files:  # The original serves --resume if the move fails.
                        shutil.copy(path, place)
        clear_checkpoint(self._pending)
        with suppress(OSError):
            self._pending.rmdir()

    def _adopt_checkpoint(self) -> None:
        names = (f"{CHECKPOINT}/{path.name}" for path in checkpoint_files(self._final))
        self.folder.adopt(CHECKPOINT, names)
