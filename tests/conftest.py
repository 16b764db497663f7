import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)

# Compiling is most of the tests' work, and without LLVM's optimisations it takes half as long.
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
# A test's own `jax.jit` compiles as the library's programs do. Set XLA_FLAGS, even empty, to see
# the defaults that a user's gets. An XLA that does not know a flag aborts.
if jax.__version_info__[:2] == (0, 10):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

QUICK = (
    "appraisal/test_checks.py",
    "appraisal/test_posterior.py",
    "appraisal/test_sampled.py",
    "cli/test_commands.py",
    "cli/test_picks_command.py",
    "core/",
    "inverse/test_solver.py",
    "geometry/test_recognise.py",
    "io/picks/",
    "io/test_folder.py",
    "io/tables/",
    "layered/test_geometry.py",
    "layered/test_times.py",
    "plot/test_figures.py",
    "quality/",
    "release/test_interface.py",
    "runtime/test_undocumented.py",
    "test_docs.py",
    "test_fifth_method.py",
    "test_layout.py",
)
"""The tests that `pytest -m quick` runs. They compile few programs."""


def pytest_itemcollected(item):
    if item.path.relative_to(Path(__file__).parent).as_posix().startswith(QUICK):
        item.add_marker("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--released",
        action="append",
        default=[],
        help="Result folders, in place of tests/release's.",
    )


@pytest.fixture(scope="session", autouse=True)
def compiled(tmp_path_factory):
    """A folder of compiled programs, which the workers of one run and their processes share."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(base / "compiled")
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    return folder


@pytest.fixture(scope="session")
def data():
    """The folder of field data, which is not part of the project."""
    folder = os.environ.get("JAXTOMO_DATA")
    if not folder:
        pytest.skip("set JAXTOMO_DATA to the folder of field data")
    return Path(folder)
