import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and expected figures beside the checkout."""
    if not (SHARED / "data").is_dir():
        message = "needs the reference data in ../shared"
        pytest.fail(message) if os.environ.get("CI") else pytest.skip(message)
    return SHARED
