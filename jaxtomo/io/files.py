"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import gzip
import os
import re
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxtomo.errors import InputError

MAX_BYTES = 256 * 2**20
"""The largest text file, unpacked: some five million picks."""

LEGACY_ENCODING = "cp1252"

_MARKS = (  # UTF-32 comes first, because its little-endian mark starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a plain or gzipped file, without byte-order mark and with `\\n` line ends."""
    return read_text_and_encoding(path)[0]


def read_text_and_encoding(path: str | os.PathLike[str]) -> tuple[str, str]:
    """As `read_text`, with the encoding. `LEGACY_ENCODING` is a guess; the others are certain."""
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
        raise InputError(f"{path}, line {line}: this is binary data. Give a text file.")
    return text, encoding


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 atomically, gzipped if the name ends in `.gz`."""
    data = text.encode()
    if Path(path).suffix.lower() == ".gz":
        data = gzip.compress(data, compresslevel=6, mtime=0)
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, which replaces `path` only if the block ends without an error.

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


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        with open(path, "rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            data = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a damaged or incomplete gzip file. Copy it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} holds over {MAX_BYTES // 2**20} MiB of text. Split or thin it.")
    return data


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS:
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
