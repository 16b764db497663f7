"""The package's source files, as they were when it was imported.

Modules load on first use, so a process whose files are upgraded runs old code, or a mixture that no
version ever was. `jaxtomo/__init__.py` imports this module first, to tell when that has happened.
"""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any


def _stamp(path: str) -> tuple[int, ...] | None:
    """Return numbers that change when the file does, or None if it has gone."""
    with suppress(OSError):
        status = os.stat(path)
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return None


_AT_IMPORT = {
    path: _stamp(path)
    for folder, _, names in os.walk(os.path.dirname(os.path.dirname(__file__)))
    for path in (os.path.join(folder, name) for name in names if name.endswith(".py"))
}
_verified: dict[str, Any] = {}
"""The `__spec__` of each module known to come from those files. A reload makes a new one."""


def source_hash() -> str | None:
    """Hash the files as they were at the import. Return None if they have changed since."""
    total = hashlib.sha256()
    with suppress(OSError):
        for path in sorted(_AT_IMPORT):
            total.update(hashlib.sha256(Path(path).read_bytes()).digest())
        if _AT_IMPORT and all(map(_is_unchanged, _AT_IMPORT)):
            return total.hexdigest()
    return None


def runs_hashed_source() -> bool:
    """Say whether every module that has been loaded comes from the files of `source_hash`."""
    for name, module in sys.modules.copy().items():
        if name.startswith("jaxtomo.") and _verified.get(name) is not (spec := module.__spec__):
            if not (spec and spec.origin and _is_unchanged(spec.origin)):
                return False
            _verified[name] = spec
    return True


def _is_unchanged(path: str) -> bool:
    return path in _AT_IMPORT and _stamp(path) == _AT_IMPORT[path]
