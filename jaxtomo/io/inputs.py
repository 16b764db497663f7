"""The files that a command has read, none of which it may replace.

The readers note each file as they open it. So a file that no argument names, such as the r.in
beside a v.in or the wells of a config, is as safe as the picks.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from jaxtomo.core.errors import InputError

_noted: list[set[str]] = []
"""The inputs of each open `noting_inputs`. Threads share them."""


@contextmanager
def noting_inputs() -> Iterator[None]:
    """Protect the files that are read within this block, until it ends."""
    _noted.append(set())
    try:
        yield
    finally:
        _noted.pop()


def note_inputs(*paths: str | os.PathLike[str] | None) -> None:
    """Protect those of `paths` that exist."""
    if _noted:
        _noted[-1].update(os.path.abspath(path) for path in paths if path and os.path.exists(path))


def refuse_input(path: str | os.PathLike[str]) -> None:
    """Raise if `path` is an input, under any name or link."""
    for source in set().union(*_noted) if os.path.exists(path) else ():
        with suppress(OSError):  # The input may have gone since.
            if os.path.samefile(path, source):
                raise InputError(f"{path} is an input, and would be overwritten. Change --out.")
