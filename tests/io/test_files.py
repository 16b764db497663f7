import gzip

import pytest

from jaxtomo.core.errors import InputError
from jaxtomo.io.files import atomic_path, read_text

TEXT = "t (µs)\nKönigsee\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_however_saved(tmp_path, encoding, newline, pack):
    (path := tmp_path / "a").write_bytes(pack(TEXT.replace("\n", newline).encode(encoding)))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04", "workbook"),
        (gzip.compress(b"text" * 99, mtime=0)[:-9], "incomplete"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
    ],
    ids=["binary", "workbook", "cut gzip", "cut UTF-16"],
)
def test_what_is_not_text_is_refused(tmp_path, content, message):
    (path := tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        read_text(path)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "a")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


def test_atomic_path_makes_folders_and_an_ordinary_file(tmp_path):
    (plain := tmp_path / "plain").touch()
    with atomic_path(path := tmp_path / "a" / "b.png") as temporary:
        temporary.write_text("new")
        assert temporary.suffix == ".png"
        assert not path.exists()
    assert list(path.parent.iterdir()) == [path]
    assert path.stat().st_mode == plain.stat().st_mode


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("ne")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", [".", "file/a", "file/a/b"])
def test_unwritable_places(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"), atomic_path(tmp_path / name):
        pass
