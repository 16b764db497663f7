import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)


@pytest.fixture(scope="session")
def data():
    """The folder of field data, which is not part of the project."""
    folder = os.environ.get("JAXTOMO_DATA")
    if not folder:
        pytest.skip("set JAXTOMO_DATA to the folder of field data")
    return Path(folder)
