"""Keeping the cache folder small and its entries readable.

The user may keep other things in that folder, so nothing is removed for its age or its place alone.
"""

import hashlib
import os
import re
import stat
import time
from contextlib import suppress
from pathlib import Path

from jaxtomo.core.errors import InputError

_DEFAULT_MEGABYTES = 1000
_UNUSED_SECONDS = 30 * 86400
_PROGRAM = re.compile(r"programs/[0-9a-f]{32}/[0-9a-f]{64}")
_JAX_ENTRY = re.compile(r"[^/]+-[0-9a-f]{64}-cache")
_CHECKED = "jaxtomo-checked"
"""An empty file whose time is that at which JAX's entries were last checked."""


def size_limit() -> float:
    """Return the most bytes that the cache may hold."""
    text = os.environ.get("JAXTOMO_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    if not re.fullmatch(r"\d+(\.\d*)?", text.strip()):
        raise InputError(f"JAXTOMO_CACHE_MB must be a number of megabytes, not {text!r}.")
    return 1e6 * float(text)


def is_private(status: os.stat_result) -> bool:
    """Say whether no other user can write to a file or a folder. Windows has no such bits."""
    if os.name == "nt":
        return True
    by_group = status.st_mode & stat.S_IWGRP and not _is_own_group(status.st_gid)
    return status.st_uid == os.geteuid() and not (by_group or status.st_mode & stat.S_IWOTH)


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group of their own, and let it write all their new files."""
    import grp
    import pwd

    with suppress(KeyError):
        group, user = grp.getgrgid(number), pwd.getpwuid(os.geteuid()).pw_name
        return {group.gr_name, *group.gr_mem} == {user}
    return False


def with_checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest() + content


def read_checked(path: Path) -> bytes | None:
    """Return what this user gave to `with_checksum`; None if the file is missing or is not that."""
    with suppress(OSError), open(path, "rb") as file:
        stored = file.read()
        if is_private(os.fstat(file.fileno())) and with_checksum(stored[32:]) == stored:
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
                found.append(((status := path.stat()).st_mtime, status.st_size, path))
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


def remove_truncated_entries(folder: Path) -> None:
    """Remove the entries of JAX's own cache that a kill or a full disk has cut short.

    JAX never overwrites an entry, so it would warn of such a one and compile its program for ever.
    Only entries that were written since the last call are read.
    """
    checked = folder / _CHECKED
    with suppress(ImportError, OSError):
        from jax._src.compilation_cache import compress_executable, decompress_executable

        since = checked.stat().st_mtime if checked.exists() else 0
        checked.touch()
        for entry in os.scandir(folder):
            if _JAX_ENTRY.fullmatch(entry.name) and entry.stat().st_mtime >= since:
                packed = Path(entry).read_bytes()
                try:
                    decompress_executable(packed)
                except Exception:  # zlib and zstd each have errors of their own.
                    # Another Python may have packed it in the other of those two formats.
                    if compress_executable(b"").startswith(packed[:1]):
                        os.unlink(entry)
