import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def test_data():
    folder = os.environ.get("HPC_CGW_TEST_DATA")
    if not folder:
        pytest.skip("set HPC_CGW_TEST_DATA to the folder of real data sets to run this test")
    return Path(folder)
