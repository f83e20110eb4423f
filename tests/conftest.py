import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def test_data():
    folder = os.environ.get("HPC_CGW_TEST_DATA")
    if not folder:
        pytest.skip("set HPC_CGW_TEST_DATA to the folder of real data sets to run this test")
    return Path(folder)


def pytest_make_parametrize_id(val, argname):
    """Bytes may hold a timestamp, as gzip's do, and parallel workers must name their tests alike."""
    return argname if isinstance(val, bytes) else None
