import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mdfs_admm import _estimate
from mdfs_admm._engine.quick import single

# Whatever the cache holds, two calls round alike. The tests of first calls give their own allowance.
_estimate._FIRST_CALLS.seconds = single._FIRST_CALLS.seconds = 0.0

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder that holds the public data sets `measured/` and `formats/`."""
    folder = os.environ.get("MDFS_TEST_DATA")
    if not folder or not (Path(folder) / "measured").is_dir():
        pytest.skip("set MDFS_TEST_DATA to the folder that holds measured/ and formats/")
    return Path(folder)
