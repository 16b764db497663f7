"""An input that is too large is refused with an estimate of its size, before memory is spent."""

import gzip
import tracemalloc

import h5py
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.api.inversion import invert
from jaxtomo.api.models import read_model
from jaxtomo.core import limits

X = np.arange(4.0, 101, 4)
PICKS = jt.Picks([0, 0], np.c_[X, 0 * X], np.sqrt(X) / 200)
CAKE = jt.LayerSettings(500, 5), jt.LayerSettings((900, 2000), 30)


def assert_refused_at_once(message, call, *arguments):
    tracemalloc.start()
    try:
        with pytest.raises(jt.InputError, match=message):
            call(*arguments)
        assert tracemalloc.get_traced_memory()[1] < 64 * 2**20
    finally:
        tracemalloc.stop()


def test_a_large_file(tmp_path):
    with open(path := tmp_path / "a.csv", "wb") as file:
        file.truncate(limits.MAX_BYTES + 2**20)  # a sparse file, which takes no space on most disks
    assert_refused_at_once("holds about 1,025 MiB, and the limit is 1,024", jt.read_picks, path)


def test_a_small_file_that_unpacks_to_a_large_one(tmp_path):
    part = gzip.compress(b"0,0,9,0,0.01\n" * (2**25 // 13))
    (path := tmp_path / "a.csv.gz").write_bytes(part * 128)  # 4 GiB
    assert_refused_at_once(r"unpacks to about [34],\d\d\d MiB", jt.read_picks, path)


def test_a_file_just_over_the_limit_and_one_just_within(tmp_path, monkeypatch):
    text = b"sx,sz,rx,rz,t\n" + b"0,0,9,0,0.01\n" * 100
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(text))
    monkeypatch.setattr(limits, "MAX_BYTES", len(text))
    assert len(jt.read_picks(path)) == 100
    monkeypatch.setattr(limits, "MAX_BYTES", len(text) - 1)
    assert_refused_at_once("unpacks to", jt.read_picks, path)


def test_too_many_picks(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(b"0\n" * 10_500_000)
    assert_refused_at_once("about 10,500,000 picks", jt.read_picks, path)


def test_large_model_files(tmp_path):
    with h5py.File(path := tmp_path / "model.nc", "w") as file:
        file.create_dataset("velocity", (2**32,), "f8", compression="gzip")
    assert_refused_at_once("unpacks to about 32,768 MiB", read_model, path)
    (path := tmp_path / "mesh").write_text("50000 800 1.5 0.33\n")
    assert_refused_at_once("line 1: .* about 40,000,000 nodes", read_model, path)


@pytest.mark.parametrize(
    ("mesh", "others", "message"),
    [
        ({"spacing": 1e-3}, {}, r"needs about 108,000 cells .*unit of the picks"),
        ({"spacing": 1e-320}, {}, "needs about inf cells"),
        ({"spacing": 1e-6}, {"layers": CAKE}, "needs about 110,000,000 cells"),
        ({"spacing": 0.02, "shape": "equilateral"}, {}, r"need about \d+,\d+,\d+ nodes"),
        ({"depth": 1e9, "shape": "equilateral"}, {}, r"need about [\d,]+ nodes"),
        ({}, {"stages": (jt.Stage(refine=True),) * 9}, r"`refine` in 9 .* about [\d,]+ nodes"),
        ({}, {"stages": (jt.Stage(refine=True),) * 999, "layers": CAKE}, "`refine` in 999"),
    ],
)
def test_settings_that_make_too_many_nodes(mesh, others, message):
    settings = jt.Settings(jt.MeshSettings(**mesh), **others)
    assert_refused_at_once(message, invert, PICKS, None, settings)


def test_large_meshes():
    side = np.arange(1e4)
    assert_refused_at_once("about 100,000,000 nodes", jt.Mesh.lattice, side, side)
    assert_refused_at_once("sides of 0.001", jt.Mesh.equilateral, (0, 100), (0, 40), 0.001)
