import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from jaxtomo import InputError
from jaxtomo.runtime.cache.upkeep import prune, size_limit, with_checksum

OLD, NEW = "programs/" + "a" * 32, "programs/" + "b" * 32
PROGRAM = with_checksum(bytes(968))


def write(folder, name, content=PROGRAM, days=0.0):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    for one in (path, path.parent):
        os.utime(one, (time.time() - 86400 * days,) * 2)
    return path


def test_only_programs_that_jaxtomo_wrote_are_removed(tmp_path):
    cache = tmp_path / "cache"
    users = [
        write(cache, "programs/thesis/chapter.tex", b"Mine.", 400),
        write(cache, "programs/notes.txt", b"Mine.", 400),
        write(cache, f"programs/copies/{'1' * 64}", days=400),
        write(cache, f"{NEW}/{'2' * 64}", b"Mine, under a name like a program's.", 400),
        write(cache, f"jit_mine-{'3' * 64}-cache", b"From another JAX program.", 400),
        write(tmp_path, f"elsewhere/{'4' * 64}", days=400),
    ]
    (cache / "programs" / ("c" * 32)).symlink_to(tmp_path / "elsewhere")
    write(cache, f"{OLD}/recent", b"5" * 64, 31)
    ours = [write(cache, f"{version}/{'5' * 64}", days=31) for version in (OLD, NEW)]
    recent = write(cache, f"{NEW}/{'6' * 64}", days=29)
    prune(cache, 1e9, jax_entries=False)
    assert recent.exists() and not any(path.exists() for path in [*ours, cache / OLD])
    prune(cache, 0, jax_entries=False)
    assert all(path.exists() for path in users) and not recent.exists()


def test_the_least_recently_used_go_until_the_cache_is_within_its_limit(tmp_path):
    names = [f"{NEW}/{'1' * 64}", f"jit_f-{'2' * 64}-cache"] * 2
    paths = [
        write(tmp_path, name.replace("1", str(n)).replace("2" * 64, str(n) * 64), days=n)
        for n, name in enumerate(names)
    ]
    prune(tmp_path, 2500, jax_entries=True)
    assert [path.exists() for path in paths] == [True, True, False, False]


def test_the_limit_is_set_in_megabytes(monkeypatch):
    monkeypatch.setenv("JAXTOMO_CACHE_MB", "2.5")
    assert size_limit() == 2_500_000
    monkeypatch.setenv("JAXTOMO_CACHE_MB", "2 GB")
    with pytest.raises(InputError, match="JAXTOMO_CACHE_MB"):
        size_limit()


SCRIPT = """
import jax
from jaxtomo.runtime.startup import start_jax

start_jax(cache=True)
print(jax.jit(lambda x: 2 * x)(21))
"""


@pytest.mark.parametrize("length", [0, 100])
def test_a_truncated_entry_of_jaxs_own_cache_is_replaced_without_a_warning(tmp_path, length):
    paths = {
        "JAX_COMPILATION_CACHE_DIR": tmp_path,
        "PYTHONPATH": Path(sys.modules["jaxtomo"].__file__).parents[1],
    }
    options = {"env": os.environ | paths, "capture_output": True, "text": True, "check": True}
    subprocess.run([sys.executable, "-c", SCRIPT], **options)
    (entry,) = tmp_path.glob("*lambda*-cache")
    entry.write_bytes(entry.read_bytes()[:length])
    again = subprocess.run([sys.executable, "-c", SCRIPT], **options)
    assert again.stdout == "42\n" and "Error reading" not in again.stderr
    assert entry.stat().st_size > 100
