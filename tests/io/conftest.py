import pytest

from jaxtomo import read_picks


@pytest.fixture
def read(tmp_path):
    """Reads a text as picks, from a file whose name says nothing of its format."""

    def read(text, name="line.txt", **options):
        (path := tmp_path / name).write_text(text, encoding="utf-8")
        return read_picks(path, **options)

    return read
