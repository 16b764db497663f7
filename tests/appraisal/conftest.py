from functools import cache

import pytest

from tests.appraisal import linear


@pytest.fixture(scope="session")
def solved():
    return cache(linear.solved)
