"""A cached program serves only the code, the settings and the user that it was compiled for."""

import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import equinox
import jax
import jax.numpy as jnp
import lineax
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.runtime import programs, startup
from jaxtomo.runtime.cache import store

PACKAGE = Path(__file__).parents[2] / "jaxtomo"
TRACED = []


def third(x):
    TRACED.append(True)
    return (x @ x).astype(float) / 3


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Return a function that calls `third` as a new process would, and says if it was traced."""
    monkeypatch.setattr(programs, "_cache", None)

    def call():
        programs.keep_programs_in(None)
        programs.keep_programs_in(tmp_path)
        TRACED.clear()
        assert programs.program(third)(np.ones(3, np.float32)) == 1
        return bool(TRACED)

    assert call() and not call()
    return call


def test_the_settings_of_jax_are_part_of_the_key(call):
    for setting in jax.enable_x64(False), jax.default_matmul_precision("bfloat16"):
        with setting:
            assert call() and not call()
    assert not call()


def test_one_process_gets_the_precision_that_is_set_at_each_call(call):
    cached, x = programs.program(third), np.ones(3, np.float32)
    for double in True, False, True:
        with jax.enable_x64(double):
            assert cached(x).dtype == (jnp.float64 if double else jnp.float32)


@pytest.mark.parametrize("library", [equinox, lineax, jax], ids=lambda one: one.__name__)
def test_the_imported_version_of_a_library_is_part_of_the_key(call, monkeypatch, library):
    monkeypatch.setattr(library, "__version__", "99")
    assert call()


def test_the_flags_of_xla_are_part_of_the_key(call, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_min_max=true")
    assert call()


def test_the_kind_of_device_and_the_version_of_its_backend_are_part_of_the_key(monkeypatch):
    def fingerprint(kind, version):
        client = SimpleNamespace(platform_version=version)
        device = SimpleNamespace(platform="gpu", device_kind=kind, client=client)
        monkeypatch.setattr(jax, "devices", lambda: [device])
        return store._fingerprint("source")

    found = [fingerprint(*one) for one in [("A", "12"), ("B", "12"), ("A", "13"), ("A", "12")]]
    assert len(set(found)) == 3


NOTEBOOK = """
import sys
from pathlib import Path
import jaxtomo as jt

def upgrade(when):
    if when == sys.argv[1]:
        Path("jaxtomo/answer.py").write_text("def answer(x): return x + 2000")

from jaxtomo.runtime.programs import program
if sys.argv[1] != "before a lazy import":
    from jaxtomo.answer import answer
upgrade("before the cache is opened")
jt.use_cache("cache")
upgrade("before a lazy import")
upgrade("before the call")
from jaxtomo.answer import answer
print(program(answer)(0))
"""


@pytest.mark.parametrize(
    ("when", "runs"),
    [("before the cache is opened", 1), ("before the call", 1), ("before a lazy import", 2000)],
)
def test_an_upgrade_under_a_running_process_leaves_no_program_under_the_wrong_key(
    tmp_path, when, runs
):
    def run(when):
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        command = sys.executable, "-c", NOTEBOOK, when
        return int(subprocess.check_output(command, cwd=tmp_path, env=environment))

    old, answer = "def answer(x): return x + 1", tmp_path / "jaxtomo/answer.py"
    shutil.copytree(PACKAGE, answer.parent, ignore=shutil.ignore_patterns("__pycache__"))
    answer.write_text(old)
    assert run(when) == runs
    if runs != 1:
        answer.write_text(old)
    assert run("never") == 2001 - runs  # The other version must not get that program.


def test_a_program_that_others_can_write_is_not_unpickled(call, tmp_path):
    for path in tmp_path.glob("programs/*/*"):
        path.chmod(0o666)
    assert call() and not call()


def test_a_program_of_another_user_is_not_unpickled(call, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda real=os.geteuid: real() + 1)
    assert call()


@pytest.fixture
def settings(tmp_path, monkeypatch):
    """The settings that are given to JAX. They are only recorded, so no cache is ever opened."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(programs, "_cache", None)
    monkeypatch.setattr(jax.config, "update", (given := {}).__setitem__)
    monkeypatch.setattr(startup.atexit, "register", lambda _: None)
    return given


@pytest.mark.parametrize("mode", [0o777, 0o1777])
def test_a_folder_that_anyone_can_write_is_not_used(settings, tmp_path, monkeypatch, caplog, mode):
    tmp_path.chmod(mode)
    with pytest.raises(jt.InputError, match="Another user can write"):
        jt.use_cache(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    startup.start_jax(cache=True)
    assert programs._cache is None and settings["jax_enable_compilation_cache"] is False
    assert "without a cache" in caplog.text


def test_a_url_is_left_to_jax_and_makes_no_folder(settings, tmp_path, monkeypatch):
    for url in "gs://bucket/cache", Path("gs://bucket/cache"):
        with pytest.raises(jt.InputError, match="is a URL"):
            jt.use_cache(url)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "gs://bucket/cache")
    startup.start_jax(cache=True)
    assert jt.use_cache() == tmp_path / "home/jaxtomo"
    assert os.listdir() == ["home"] and "jax_compilation_cache_dir" not in settings


def test_the_library_leaves_the_handling_of_warnings_alone(settings):
    before = warnings.showwarning, list(warnings.filters)
    jt.use_cache("kept")
    assert (warnings.showwarning, warnings.filters) == before
