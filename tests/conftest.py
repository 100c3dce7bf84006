import os
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side, and their matrices are small.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture
def shared():
    """The reference material beside the checkout, which the project does not ship."""
    if not (SHARED / "logs").is_dir():
        pytest.skip("the measured logs in ../shared are absent")
    return SHARED


@pytest.fixture(scope="session")
def require():
    """require(found, name) skips when a system tool is missing; in CI it fails instead."""

    def check(found, name):
        if found:
            return found
        if os.environ.get("HILTUNE_REQUIRE_TOOLS"):
            pytest.fail(f"{name} is not installed")
        return pytest.skip(f"{name} is not installed")

    return check
