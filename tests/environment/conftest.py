import pytest

from polhode.core.warn import process_log


@pytest.fixture(autouse=True)
def _forget_warnings():
    process_log.messages.clear()


@pytest.fixture(scope="session")
def weather_file(data):
    return data / "spaceweather/SW-All_2014-2019.csv"
