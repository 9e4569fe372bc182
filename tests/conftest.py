from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


def shared_folder(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"../shared/{name} is absent")
    return SHARED / name


@pytest.fixture(scope="session")
def data():
    """Public files, read in place."""
    return shared_folder("data")


@pytest.fixture(scope="session")
def reference():
    """Scenarios with independently computed answers."""
    return shared_folder("reference")
