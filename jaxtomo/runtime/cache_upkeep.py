"""Keeping the cache folder small and its entries readable.

The user may keep other things in that folder, so nothing is removed for its age or its place alone.
"""

import glob
import hashlib
import os
import re
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxtomo.core.errors import InputError

_DEFAULT_MEGABYTES = 1000
_UNUSED_SECONDS = 30 * 86400
_PROGRAM = re.compile(r"programs/[0-9a-f]{32}/[0-9a-f]{64}")
_JAX_ENTRY = re.compile(r"[^/]+-[0-9a-f]{64}-cache")
_READ_ERROR = re.compile(r"Error reading persistent compilation cache entry for '(.+?)'")


def size_limit() -> float:
    """Return the most bytes that the cache may hold."""
    text = os.environ.get("JAXTOMO_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    if not re.fullmatch(r"\d+(\.\d*)?", text.strip()):
        raise InputError(f"JAXTOMO_CACHE_MB must be a number of megabytes, not {text!r}.")
    return 1e6 * float(text)


def with_checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest() + content


def read_checked(path: Path) -> bytes | None:
    """Return what was given to `with_checksum`, or None if the file is missing or is not that."""
    with suppress(OSError):
        stored = path.read_bytes()
        if with_checksum(stored[32:]) == stored:
            return stored[32:]
    return None


def prune(folder: Path, limit: float, *, jax_entries: bool) -> None:
    """Remove the programs that have long been unused, then the oldest until `limit` bytes are left.

    A program is removed only if its checksum shows that jaxtomo wrote it. The entries of JAX's own
    cache bear no such mark, so they count only if `jax_entries` says that the folder is jaxtomo's.
    """
    found = []
    for path in [*folder.glob("programs/*/*"), *(folder.glob("*-cache") if jax_entries else ())]:
        name = path.relative_to(folder).as_posix()
        linked = path.is_symlink() or (path.parent != folder and path.parent.is_symlink())
        if (_PROGRAM.fullmatch(name) or _JAX_ENTRY.fullmatch(name)) and not linked:
            with suppress(OSError):  # Another process may have removed it.
                found.append(((stat := path.stat()).st_mtime, stat.st_size, path))
    total = 0
    for used, size, path in sorted(found, reverse=True):
        total += size
        if total > limit or used < time.time() - _UNUSED_SECONDS:
            with suppress(OSError):
                if path.parent == folder:
                    path.unlink()
                elif read_checked(path) is not None:
                    path.unlink()
                    if os.listdir(path.parent) == ["recent"]:
                        (path.parent / "recent").unlink()
                    path.parent.rmdir()  # This fails if anything else is in there.


def repair_jax_entries(folder: Path) -> None:
    """From now on, replace a truncated entry of JAX's own cache when JAX meets it.

    JAX warns of such an entry and compiles the program again, but it never overwrites a file.
    Removing the entry at the warning lets JAX store the new program in its place.
    """
    show = warnings.showwarning

    def repair(message: Any, *arguments: Any, **options: Any) -> None:
        program = _READ_ERROR.match(str(message))
        if not (program and _remove_truncated(folder, program[1])):
            show(message, *arguments, **options)

    warnings.filterwarnings("always", _READ_ERROR.pattern, append=True)
    warnings.showwarning = repair


def _remove_truncated(folder: Path, program: str) -> bool:
    """Remove the entries of `program` that cannot be unpacked, and say whether there were any."""
    removed = False
    with suppress(ImportError, OSError):
        from jax._src.compilation_cache import decompress_executable

        for path in folder.glob(f"{glob.escape(program)}-{'[0-9a-f]' * 64}-cache"):
            packed = path.read_bytes()
            try:
                decompress_executable(packed)
            except Exception:  # zlib and zstd each have errors of their own.
                path.unlink()
                removed = True
    return removed
