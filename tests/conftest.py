import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "dkmed",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("dkmed")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets, which is not part of the project."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DKMED_DATA", beside))
    if not folder.is_dir():
        pytest.skip("needs the real data sets: set DKMED_DATA to their folder")
    return folder
