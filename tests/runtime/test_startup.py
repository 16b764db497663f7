import os
import subprocess
import sys
from pathlib import Path

import pytest

from jaxtomo.runtime.startup import cache_folder, device_count


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch):
    for name in ("XLA_FLAGS", "JAX_NUM_CPU_DEVICES", "JAX_COMPILATION_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(("cores", "devices"), [(3, 3), (64, 16)])
def test_one_device_for_each_usable_core(monkeypatch, cores, devices):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)), raising=False)
    assert device_count() == devices


@pytest.mark.parametrize(
    "setting",
    [("JAX_NUM_CPU_DEVICES", "1"), ("XLA_FLAGS", "--xla_force_host_platform_device_count=3")],
)
def test_the_users_number_of_devices_is_kept(monkeypatch, setting):
    monkeypatch.setenv(*setting)
    assert device_count() is None


def test_a_cache_that_cannot_be_made_is_no_error(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "jaxtomo").touch()
    assert cache_folder() is None
    (tmp_path / "jaxtomo").unlink()
    assert cache_folder() == tmp_path / "jaxtomo"


def test_one_call_lets_a_second_python_process_compile_nothing(tmp_path):
    script = """
import jaxtomo as jt
jt.use_cache("kept")
model = jt.crosswell.CrosswellModel(jt.crosswell.Box((5, 0), (6, 3)), [0, 10], [1 / 2000])
print(round(float(jt.traveltimes(model, jt.Picks((0, 0, 5), (10, 0, 5)))[0]), 6))
"""
    environment, stored = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}, []
    for _ in range(2):
        command = sys.executable, "-c", script
        assert subprocess.check_output(command, cwd=tmp_path, env=environment).strip() == b"0.005"
        stored.append(set((tmp_path / "kept").rglob("*")))
    assert stored[0] == stored[1] and len(list(tmp_path.glob("kept/programs/*/*"))) > 1
