"""The times of RINEX and SP3 records, as receivers and programs write them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from polhode import InputError
from polhode.doppler.gps import load_constellation
from polhode.formats import inspect, read_rinex_navigation, read_rinex_observations, read_sp3
from polhode.time.instants import format_times

pytestmark = pytest.mark.filterwarnings("error")
both_versions = pytest.mark.parametrize("version", [2, 3])
FIRST = "  2021     1     1     0     0    0.0000000     "


def rinex(version, records, header=()):
    types = (
        ("     1    D1", "# / TYPES OF OBSERV"),
        ("G    1 D1C", "SYS / # / OBS TYPES"),
    )[version - 2]
    first = (f"{version:9.2f}           OBSERVATION DATA    G", "RINEX VERSION / TYPE")
    pairs = [first, types, *header, ("", "END OF HEADER")]
    return "".join(f"{text:60}{label}\n" for text, label in pairs) + records


def epoch(version, hour=0, minute=0, second=0.0, flag=0, offset=None, value="-590.950"):
    time = f"  1  1{hour:3}{minute:3}{second:11.7f}  {flag}  1"
    if version == 2:
        line = f" 21{time}G07".ljust(68) + ("" if offset is None else f"{offset:12.9f}")
        return f"{line}\n{value:>14}\n"
    return f"> 2021{time}{'' if offset is None else f'{offset:21.12f}'}\nG07{value:>14}\n"


def gps_times(seen):
    return format_times(seen.time, "GPS", 3).tolist()


def sp3(*epochs, system="UTC", frame="ITRF"):
    record = "PG01  12000.000000   1000.000000   1000.000000 999999.999999\n"
    return (
        f"#cP2021  1  1  0 58  0.00000000{len(epochs):8} ORBIT {frame:5} FIT TEST\n"
        "## 2138 435480.00000000   120.00000000 59215 0.0402777777778\n"
        f"+    1   G01\n%c G  cc {system} ccc\n"
        + "".join(f"*  {text}.00000000\n{record}" for text in epochs)
        + "EOF\n"
    )


@both_versions
@pytest.mark.parametrize(("applied", "second"), [(None, "30.000"), (0, "30.000"), (1, "29.999")])
def test_a_stated_clock_offset_is_taken_off_once(saved, version, applied, second):
    header = [] if applied is None else [(f"{applied:6}", "RCV CLOCK OFFS APPL")]
    record = epoch(version, second=29.999, offset=-0.001)
    seen = read_rinex_observations(saved(rinex(version, record, header)))
    assert gps_times(seen) == [f"2021-01-01T00:00:{second}"]
    assert_allclose(seen.clock_offset_s, 0 if applied else -0.001)


def test_a_clock_offset_at_only_some_epochs_is_refused_unless_negligible(saved):
    with pytest.raises(InputError, match="only some epochs state the receiver's clock offset"):
        read_rinex_observations(saved(rinex(3, epoch(3, offset=0.001) + epoch(3, second=1))))
    seen = read_rinex_observations(saved(rinex(3, epoch(3, offset=1e-8) + epoch(3, second=1))))
    assert_allclose(seen.clock_offset_s, [1e-8, 0])


@both_versions
def test_cycle_slips_in_any_number_format_are_no_epoch(saved, version):
    path = saved(rinex(version, epoch(version) + epoch(version, flag=6, value="1.0  ")))
    (values,) = read_rinex_observations(path).values.values()
    assert values.tolist() == [-590.95]
    assert inspect(path).details["epochs"] == 1


@both_versions
@pytest.mark.parametrize(("system", "second"), [("GPS", "00.000"), ("GLO", "18.000")])
@pytest.mark.parametrize(("text", "label"), [(1, 0), (-1, 0), (1, 1), (-2, -2)])
def test_a_shifted_header_keeps_its_time_system(saved, version, system, second, text, label):
    whole = rinex(version, epoch(version), [(FIRST + system, "TIME OF FIRST OBS")])
    shifted = (" " * (2 + text) + FIRST.lstrip() + system).ljust(60 + label)
    seen = read_rinex_observations(saved(whole.replace(f"{FIRST + system:60}", shifted)))
    assert gps_times(seen) == [f"2021-01-01T00:00:{second}"]


@pytest.mark.parametrize("spaces", [2, 3, 4])
@both_versions
def test_a_shifted_scale_factor_keeps_its_digits(saved, version, spaces):
    scale = (
        (" " * spaces + "100     1    D1", "OBS SCALE FACTOR"),
        ("G" + " " * (spaces - 1) + "100   1 D1C", "SYS / SCALE FACTOR"),
    )[version - 2]
    seen = read_rinex_observations(saved(rinex(version, epoch(version), [scale])))
    assert_allclose(list(seen.values.values()), [[-5.9095]])


@both_versions
def test_labels_may_all_be_out_of_place(saved, version):
    *header, last = rinex(version, "").splitlines()
    text = "".join(f"{line[:58]}{line[60:]}\n" for line in [*header, last]) + epoch(version)
    assert gps_times(read_rinex_observations(saved(text))) == ["2021-01-01T00:00:00.000"]


@both_versions
def test_rinex_times_that_were_rounded_up_carry_over(saved, version):
    records = epoch(version, second=60) + epoch(version, minute=60) + epoch(version, hour=24)
    assert gps_times(read_rinex_observations(saved(rinex(version, records)))) == [
        "2021-01-01T00:01:00.000",
        "2021-01-01T01:00:00.000",
        "2021-01-02T00:00:00.000",
    ]


def test_minute_60_and_a_shifted_label_in_navigation(data, saved):
    path = data / "gnss/2015/brdc2800.15n"
    text = path.read_text().replace("  END OF HEADER", "END OF HEADER")
    assert "15 10  7  2  0  0.0" in text
    found = read_rinex_navigation(saved(text.replace("15 10  7  2  0  0.0", "15 10  7  1 60  0.0")))
    assert (found.clock_epoch == read_rinex_navigation(path).clock_epoch).all()


def test_minute_60_in_sp3_is_the_next_hour(saved):
    orbits = read_sp3(saved(sp3("2021  1  1  0 58  0", "2021  1  1  0 60  0")))
    assert format_times(orbits.times).tolist() == ["2021-01-01T00:58:00", "2021-01-01T01:00:00"]


@pytest.mark.parametrize("time", [" 0 61  0", " 0 60 30", "24  1  0", "25  0  0"])
def test_times_that_no_rounding_gives_are_refused(saved, time):
    with pytest.raises(InputError, match=r"line 5.*a date and time"):
        read_sp3(saved(sp3(f"2021  1  1 {time}")))


def test_a_leap_second_is_an_epoch_of_its_own(saved):
    text = sp3("2016 12 31 23 59 59", "2016 12 31 23 59 60", "2017  1  1  0  0  0")
    assert (np.diff(read_sp3(saved(text)).times) == np.timedelta64(1, "s")).all()


def test_a_shifted_sp3_header_keeps_its_time_system(saved):
    assert read_sp3(saved(sp3("2021  1  1  0 58  0", system=" UTC"))).time_system == "UTC"


def test_a_celestial_sp3_is_not_taken_as_earth_fixed(saved):
    path = saved(sp3(*(f"2021  1  1  0 {minute:2}  0" for minute in range(12)), frame="GCRF"))
    assert inspect(path).frame == "GCRF (celestial)"
    with pytest.raises(InputError, match="an Earth-fixed frame, not in GCRF"):
        load_constellation([path])
