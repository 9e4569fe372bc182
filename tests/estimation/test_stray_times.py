"""A mistyped time is left out of telemetry, and true samples that come late are not."""

import numpy as np
import pytest

from polhode.formats import read_gyro
from tests.fitting.support import GYRO, write

HOUR, DAY = np.arange(3600.0), 86400.0


def read(tmp_path, times):
    return read_gyro(write(tmp_path / "gyro.csv", GYRO, times, np.ones((len(times), 3))))[0]


@pytest.mark.parametrize(("row", "shift"), [(3599, 365 * DAY), (100, -DAY), (3700, 30 * DAY)])
def test_a_stray_time_is_named_and_left_out(tmp_path, caplog, row, shift):
    true = np.append(HOUR, 10 * DAY + HOUR[:600])
    typed = true + shift * (np.arange(len(true)) == row)
    assert np.array_equal(read(tmp_path, typed), np.delete(true, row))
    assert "the time of 1 of 4,200 rows" in caplog.text and f"line {row + 2}," in caplog.text


@pytest.mark.parametrize("later", [10 * DAY + HOUR[:10], DAY * np.arange(1, 9), [5400.0]])
def test_a_second_pass_and_beacons_are_kept(tmp_path, later):
    times = np.append(HOUR, later)
    assert np.array_equal(read(tmp_path, times), times)
