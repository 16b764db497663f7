"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import gzip
import os
import re
import secrets
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from io import BufferedReader
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from jaxtomo.core import limits
from jaxtomo.core.errors import InputError
from jaxtomo.io.inputs import note_inputs, refuse_input

FilePath = str | os.PathLike[str]
LEGACY_ENCODING = "cp1252"

_BYTE_ORDER_MARKS = (  # UTF-32 comes first, because its little-endian mark starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_CHUNK = 2**24
_MOST_NAMED = 3
"""So many files fit a message of one line, and an export writes no more."""
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


class _Written(NamedTuple):
    """A file under a temporary name, the file that it will replace, and the name given for it."""

    temporary: Path
    target: Path
    path: FilePath


_waiting: ContextVar[list[_Written] | None] = ContextVar("waiting", default=None)
"""The files that have been written within `written_together`."""


def read_text(path: FilePath) -> str:
    """Read a plain or gzipped text file, without byte-order mark and with `\\n` line ends."""
    return read_text_and_encoding(path)[0]


def read_text_and_encoding(path: FilePath) -> tuple[str, str]:
    """Return `read_text` and the encoding. `LEGACY_ENCODING` is a guess; the others are certain."""
    data = _read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive. Save it as CSV, or unpack it.")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "replace" if encoding == LEGACY_ENCODING else "strict")
    except UnicodeDecodeError:
        raise InputError(
            f"{path} starts as {encoding.upper()} text but is damaged. Save it again as UTF-8."
        ) from None
    # Joined files have marks in the middle, and DOS programs end theirs with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path}, line {line}: the control character {control[0]!r} marks binary data. Give a "
            "text file, or remove the character."
        )
    return text, encoding


def begins_with(path: FilePath, text: str) -> bool:
    """Say whether a file begins with `text`. Looking at it does not make it an input."""
    with suppress(OSError), open(path, "rb") as file:
        return file.read(len(text.encode())) == text.encode()
    return False


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 atomically, gzipped if the name ends in `.gz`."""
    data = text.encode()
    if Path(path).suffix.lower() == ".gz":
        data = gzip.compress(data, compresslevel=6, mtime=0)
    write_bytes(path, data)


def write_bytes(path: FilePath, data: bytes | memoryview) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` only if the block ends without an error.

    It keeps the suffix, for libraries that choose a format by it. Missing folders are made.
    """
    target = writable_file(path)
    with written_together(force=True) as waiting, write_errors(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = _beside(target)
        try:
            yield temporary
        except BaseException:
            _discard(temporary)
            raise
        waiting.append(_Written(temporary, target, path))


@contextmanager
def written_together(*, force: bool) -> Iterator[list[_Written]]:
    """Hold back the files that are written within this block, and then move in all or none.

    Without `force`, none replaces a file. Within another such block, the outer one decides.
    """
    if (waiting := _waiting.get()) is not None:
        yield waiting
        return
    token = _waiting.set(waiting := [])
    try:
        yield waiting
        refuse_overwrite([one.path for one in waiting], force)
        _move_in(waiting, force)
    finally:
        _waiting.reset(token)
        for one in waiting:
            _discard(one.temporary)


def writable_file(path: FilePath) -> Path:
    """Return the file that a write to `path` replaces, unless it is an input or not a file."""
    refuse_input(path)
    target = Path(os.path.realpath(path))  # so that a link is written through, not replaced
    if os.path.exists(target) and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
    return target


def refuse_overwrite(paths: Iterable[FilePath], force: bool) -> None:
    """Refuse to overwrite any of `paths`, unless forced."""
    if (taken := list(dict.fromkeys(map(str, filter(os.path.isfile, paths))))) and not force:
        more = f" and {len(taken) - _MOST_NAMED} more" * (len(taken) > _MOST_NAMED)
        names = ", ".join(taken[:_MOST_NAMED]) + more
        raise InputError(f"{names} would be overwritten. Change --out, or add --force.")


@contextmanager
def write_errors(path: FilePath) -> Iterator[None]:
    """Turn the system's refusal to write `path` into one message."""
    try:
        yield
    except OSError as error:
        reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot write {path}: {reason or error}. Choose another place.") from None


def _move_in(files: list[_Written], force: bool) -> None:
    """Rename `files`. If one fails, put back what the others have replaced."""
    replaced = []
    with ExitStack() as undo:
        for number, (temporary, target, path) in enumerate(files, 1):
            with write_errors(path):
                if not force:
                    target.touch(exist_ok=False)  # Of two runs at once, only one can make it.
                if not (force and target.exists()):
                    undo.callback(_discard, target)
                elif number < len(files):  # After the last, nothing can fail.
                    target.replace(earlier := _beside(target))
                    undo.callback(earlier.replace, target)
                    replaced.append(earlier)
                temporary.replace(target)
        undo.pop_all()
    for earlier in replaced:
        _discard(earlier)


def _beside(target: Path) -> Path:
    return target.parent / f".{secrets.token_hex(6)}.part{target.suffix}"


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _read_bytes(path: FilePath) -> bytes:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name a file in it.")
    note_inputs(path)
    try:
        with open(path, "rb") as file:
            return _within_limit(path, file)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a damaged or incomplete gzip file. Copy it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def _within_limit(path: FilePath, file: BufferedReader) -> bytes:
    """Read and unpack all of `file`. One that is far too large is refused after its first chunk."""
    size, packed = os.fstat(file.fileno()).st_size, file.peek(2)[:2] == b"\x1f\x8b"
    limits.check_bytes(path, size)
    # Short reads stop gzip from reading far ahead, so that `file.tell()` shows its progress.
    small_reads: Any = SimpleNamespace(read=lambda count: file.read(min(count, 8192)))
    stream = gzip.GzipFile(fileobj=small_reads, mode="rb") if packed else file
    chunks, count = [], 0
    while chunk := stream.read(_CHUNK):
        chunks.append(chunk)
        count += len(chunk)
        # A pipe has no size, and the length that a gzip file records wraps at 4 GiB.
        estimate = count * size / file.tell() if packed and size else count
        if count > limits.MAX_BYTES or estimate > 1.25 * limits.MAX_BYTES:
            limits.check_bytes(path, max(count, estimate), packed=packed)
    return b"".join(chunks)


def _encoding(data: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(marks):
            return encoding
    # Unmarked UTF-16 shows by the zero half of each ASCII character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"
