"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import gzip
import os
import re
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from jaxtomo.core import limits
from jaxtomo.core.errors import InputError

FilePath = str | os.PathLike[str]
LEGACY_ENCODING = "cp1252"

_BYTE_ORDER_MARKS = (  # UTF-32 comes first, because its little-endian mark starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_CHUNK = 2**24
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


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


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 atomically, gzipped if the name ends in `.gz`."""
    data = text.encode()
    if Path(path).suffix.lower() == ".gz":
        data = gzip.compress(data, compresslevel=6, mtime=0)
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` only if the block ends without an error.

    It keeps the suffix, for libraries that choose a format by it. Missing folders are made.
    """
    target = Path(os.path.realpath(path))  # so that a link is written through, not replaced
    temporary = target.parent / f".{secrets.token_hex(6)}.part{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(target)
    except OSError as error:
        reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot write {path}: {reason or error}. Choose another place.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _read_bytes(path: FilePath) -> bytes:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name a file in it.")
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
