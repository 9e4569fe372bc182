"""Digits, flags and padding that are rare in RINEX files."""

import numpy as np
import pytest

from polhode import InputError
from polhode.formats import inspect, read_rinex_observations
from polhode.time.instants import as_instants

HEADER = (
    f"{'     4.02           OBSERVATION DATA    G':60}RINEX VERSION / TYPE\n"
    f"{'G    2 L1C L2W':60}SYS / # / OBS TYPES\n{'':60}END OF HEADER\n"
)
EPOCH = "> 2025 01 01 00 00  {}.0000000  0  1"


def compact(version):
    first = f"{version:20}{'COMPACT RINEX FORMAT':40}CRINEX VERS   / TYPE\n"
    epoch = f"{EPOCH.format(0)}      G01\n\n3&1000 3&8000\n"
    return f"{first}{'':60}CRINEX PROG / DATE\n{HEADER}{epoch}"


@pytest.mark.parametrize("offset", ["", "0.250000000000"])
@pytest.mark.parametrize("digits", ["00012", "12345"])
def test_further_digits_of_the_second_are_no_clock_offset(saved, offset, digits):
    text = f"{HEADER}{EPOCH.format(1)}{offset:>21} {digits}\nG01 100000000.000\n"
    expected = "2025-01-01T00:00:00.75" if offset else "2025-01-01T00:00:01"
    assert read_rinex_observations(saved(text)).time[0] == as_instants(expected, "GPS")


def test_a_phase_that_may_be_half_a_cycle_off_is_left_out(saved):
    rows = (f"{EPOCH.format(n)}\nG01 100000000.000{n}   80000000.000\n" for n in range(8))
    path = saved(HEADER + "".join(rows))
    values = read_rinex_observations(path).values
    assert np.flatnonzero(np.isnan(values["L1C"])).tolist() == [2, 3, 6, 7]
    assert np.isfinite(values["L2W"]).all() and "half a cycle" in str(inspect(path))


def test_a_newer_compact_rinex_is_named(saved):
    with pytest.raises(InputError, match=r"compact RINEX of version '9\.1'"):
        read_rinex_observations(saved(compact("9.1")))


@pytest.mark.parametrize("start", [HEADER, compact("3.0")], ids=["plain", "compact"])
def test_endless_blank_lines_are_refused(saved, start):
    with pytest.raises(InputError, match="blank lines in a row"):
        read_rinex_observations(saved(start + "\n" * 200_000))
