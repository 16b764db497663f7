"""A folder of outputs, which one run writes at a time, and whole or not at all.

A run writes into a hidden folder within it. Whatever turns up there is checked against the folder's
own files and then moved in, so nobody keeps a list of outputs. A record in the folder says which
files jaxtomo wrote, and to which part each belongs, such as a result or a demo's survey.
"""

import hashlib
import json
import logging
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from jaxtomo.core.errors import InputError
from jaxtomo.io.files import FilePath, refuse_overwrite, write_errors, write_text
from jaxtomo.io.inputs import refuse_input

_log = logging.getLogger("jaxtomo")

RECORD, _LOCK, _WORK = ".jaxtomo.json", ".jaxtomo.lock", ".jaxtomo.part"
_RESCUED = "jaxtomo-rescued"
"""The folder that takes new files which cannot be moved in."""

Stage = Callable[[str], Path]
"""Gives the place in which to write the new files of a part."""


class OutputFolder:
    """A folder, and the files in it that jaxtomo wrote. Writing needs the folder to be `locked`."""

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        self._work = self.path / _WORK
        self._new, self._old, self._ready = (self._work / n for n in ("new", "old", "ready"))
        self._written = _read_record(self.path)

    @contextmanager
    def locked(self) -> Iterator["OutputFolder"]:
        """Keep other runs out. A folder that is made for this is removed if it stays empty."""
        from filelock import FileLock, Timeout  # It would slow the commands that need no folder.

        lock = FileLock(self.path / _LOCK, timeout=0)
        made = [one for one in (self.path, *self.path.parents) if not os.path.lexists(one)]
        if os.path.isfile(nearest := made[-1].parent if made else self.path):
            raise InputError(f"Cannot write {self.path}: {nearest} is not a folder. Change --out.")
        with write_errors(self.path):
            try:
                lock.acquire()
            except Timeout:
                raise InputError(
                    f"Another run is writing to {self.path}. Wait for it, or change --out."
                ) from None
        try:
            self._settle()
            yield self
        finally:
            with suppress(OSError):  # While it is held, so that no other run can have it yet.
                (self.path / _LOCK).unlink()
            lock.release()
            with suppress(OSError):
                for one in made:
                    one.rmdir()

    def names(self, part: str) -> list[str]:
        """Return the names of the files that were written for `part`, even if some have gone."""
        return [name for name, (own, _) in self._written.items() if own == part]

    def files(self, part: str) -> list[Path]:
        """Return the files of `part` that are still there."""
        return [path for name in self.names(part) if os.path.isfile(path := self.path / name)]

    def adopt(self, part: str, names: Iterable[str]) -> None:
        """Count files as jaxtomo's, as they are now, because their content shows that they are."""
        for name in filter(_is_within, names):
            if self._written.get(name, (part,))[0] == part:
                self._written[name] = part, _checksum(self.path / name)

    def check(self, part: str, names: Iterable[str] = (), *, force: bool) -> None:
        """Raise unless files with these `names` may take the place of the earlier `part`."""
        self._check([*(self.path / name for name in names), *self.files(part)], force)

    def _check(self, paths: list[Path], force: bool) -> None:
        for path in paths:
            refuse_input(path)
        for path in filter(os.path.lexists, paths):
            if path.is_dir() or path.relative_to(self.path).as_posix() not in self._written:
                raise InputError(
                    f"{path} would be overwritten, and jaxtomo has no record of writing it. Move "
                    "it, or choose another folder."
                )
        refuse_overwrite(paths, force)

    @contextmanager
    def staged(self, *, force: bool, adds: bool = False) -> Iterator[Stage]:
        """Yield a `Stage`, whose files are moved in together if the block ends without an error.

        Args:
            force: Whether files that jaxtomo wrote may be replaced.
            adds: Whether the new files join the earlier ones of their part, or replace them all.
        """

        def stage(part: str) -> Path:
            with write_errors(self.path):
                (self._new / part).mkdir(parents=True, exist_ok=True)
            return self._new / part

        try:
            try:
                yield stage
            except InputError as error:  # The user knows the files by their final names.
                message = str(error)
                for place in self._new.glob("*"):
                    message = message.replace(str(place), str(self.path))
                raise InputError(message) from None
            except Exception as error:  # A failure to draw must not lose the numbers.
                error.add_note(self._rescue())
                raise
            with write_errors(self.path):
                self._commit(force, adds)
            self._settle()
        finally:  # This also finishes the move if Ctrl-C has stopped the call above.
            self._settle()

    def _commit(self, force: bool, adds: bool) -> None:
        """Move the earlier files out, and then declare the new ones ready to be moved in."""
        new = {name: (part, _checksum(path)) for part, name, path in _staged(self._new)}
        parts = () if adds else {part for part, _ in new.values()}
        earlier = [path for part in parts for path in self.files(part)]
        paths = list(dict.fromkeys([*(self.path / name for name in new), *earlier]))
        try:
            self._check(paths, force)
        except InputError as error:
            raise InputError(f"{error} {self._rescue()}") from None
        leaving = [one.relative_to(self.path).as_posix() for one in filter(os.path.lexists, paths)]
        record = {name: entry for name, entry in self._written.items() if entry[0] not in parts}
        write_text(self._new / RECORD / RECORD, json.dumps(record | new, indent=1) + "\n")
        changed = filter(self._has_changed, leaving)
        kept = {name: _free(self.path / f"changed-{Path(name).name}") for name in changed}
        for name, copy in kept.items():
            shutil.copy2(self.path / name, self._new / RECORD / copy.name)
        for name in [*leaving, *[RECORD] * (self.path / RECORD).exists()]:
            _move(self.path / name, self._old / RECORD / name)
        self._new.rename(self._ready)
        for name, copy in kept.items():
            _log.warning(f"{name} had changed since jaxtomo wrote it, so it is kept as {copy}.")

    def _has_changed(self, name: str) -> bool:
        path = self.path / name
        return path.exists() and _checksum(path) != self._written[name][1]  # A link may dangle.

    def _settle(self) -> None:
        """Finish a move that was declared ready, or else undo it, even if its run was killed."""
        if self._work.exists():
            with write_errors(self.path):
                if self._ready.exists():
                    _move_in(self._ready, self.path)
                    if self._old.exists():  # If `ready` were removed first, they would move back.
                        self._old.rename(_free(self._work / "spent"))
                else:
                    _move_in(self._old, self.path)
            shutil.rmtree(self._work, ignore_errors=True)
        self._written = _read_record(self.path)

    def _rescue(self) -> str:
        """Move the new files to a folder of their own, and return a sentence that says where."""
        if not _staged(self._new):
            return "Nothing was written."
        _move_in(self._new, place := _free(self.path / _RESCUED))
        return f"Nothing was replaced, and the new files are in {place}."


def names_in(place: Path) -> list[str]:
    """Return the names of the files in `place`, with those of one kind together."""
    return [path.name for path in sorted(place.iterdir(), key=lambda one: (one.suffix, one.name))]


def _read_record(folder: Path) -> dict[str, tuple[str, str]]:
    """Return the part and the checksum of each file, by name. A damaged record vouches for none."""
    with suppress(OSError, ValueError, TypeError, AttributeError):
        record = json.loads((folder / RECORD).read_bytes())
        return {name: (part, mark) for name, (part, mark) in record.items() if _is_within(name)}
    return {}


def _is_within(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts


def _checksum(path: Path) -> str:
    with suppress(OSError), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def _staged(place: Path) -> list[tuple[str, str, Path]]:
    """Return the part, the name and the path of each file in the parts below `place`."""
    return [
        (part.name, path.relative_to(part).as_posix(), path)
        for part in sorted(place.glob("*"))
        for path in sorted(part.rglob("*"))
        if not path.is_dir()
    ]


def _move_in(place: Path, folder: Path) -> None:
    for _, name, path in _staged(place):
        _move(path, _free(folder / name))  # After a kill, the user may have taken the name.


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)


def _free(path: Path) -> Path:
    """Return `path`, or if that is taken the first free one with a number."""
    names = (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in count(1))
    return next(name for name in names if not os.path.lexists(name))
