import os
from pathlib import Path

import pytest
from hypothesis import settings

REFERENCE = Path(__file__).parent / "reference"
GIVEN_DATA = os.environ.get("POLHODE_DATA_DIR")
DATA = Path(GIVEN_DATA or Path(__file__).parents[2] / "shared/data").expanduser().absolute()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--refresh-docs", action="store_true", help="write real outputs into the manual"
    )


def pytest_configure():
    if GIVEN_DATA and not DATA.is_dir():
        raise pytest.UsageError(f"POLHODE_DATA_DIR = {GIVEN_DATA}: no such folder")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker("public_data")


@pytest.fixture(scope="session")
def data():
    """The public files that public-data.csv lists, read in place."""
    if not DATA.is_dir():
        pytest.skip("needs public data: set POLHODE_DATA_DIR (see docs/methods/contributing.md)")
    return DATA


@pytest.fixture(scope="session")
def reference():
    """Scenarios with independently computed answers."""
    return REFERENCE
