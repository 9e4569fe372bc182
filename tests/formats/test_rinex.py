import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from polhode import InputError
from polhode.doppler.gps import earth_fixed_position, load_constellation
from polhode.formats import inspect, read_rinex_navigation, read_rinex_observations
from polhode.time.instants import parse_time, seconds_since

STATION = "gnss/esbc_2020-06-25/ESBC00DNK_R_20201770000_{}.rnx"
OBSERVATIONS, NAVIGATION = STATION.format("02H_30S_MO"), STATION.format("01D_MN")
NAVIGATION_2 = "gnss/2015/brdc2800.15n"


def labelled(*pairs):
    return "".join(f"{text:60}{label}\n" for text, label in pairs)


VERSION_3 = (
    labelled(
        ("     3.04           OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        ("G    2 C1C D1C", "SYS / # / OBS TYPES"),
        ("E    1 D1C", "SYS / # / OBS TYPES"),
        ("", "END OF HEADER"),
    )
    + """\
> 2020 06 25 00 00 00.0000000  0  3
G01  20000000.125 7     -1000.50017
E02       200.250
G03                       300.750
> 2020 06 25 00 00 10.0000000  5  0
> 2020 06 25 00 00 00.0000000  6  1
G01         1.000           1.000
>                              4  3
"""
    + labelled(
        ("> a comment that looks like an epoch", "COMMENT"),
        ("G    2 D1C C1C", "SYS / # / OBS TYPES"),
        ("G   10   1 D1C", "SYS / SCALE FACTOR"),
    )
    + """\
> 2020 06 25 00 00 30.5000000  1  1
G01    -10010.000    20000001.000
"""
)


def test_events_blanks_and_changed_observables(saved):
    seen = read_rinex_observations(saved(VERSION_3))
    assert seen.satellite.tolist() == ["G01", "E02", "G03", "G01"]
    assert_array_equal(seen.values["D1C"], [-1000.5, 200.25, 300.75, -1001])
    assert_array_equal(seen.values["C1C"], [20000000.125, np.nan, np.nan, 20000001])
    assert_array_equal(
        seconds_since(parse_time("2020-06-24T23:59:42Z"), seen.time), [0, 0, 0, 30.5]
    )
    assert inspect(saved(VERSION_3)).details["event records"] == 3


@pytest.mark.parametrize(
    "content",
    [gzip.compress(VERSION_3.encode()), VERSION_3.replace("\n", " \r\n").encode("utf-16")],
    ids=["gzip", "windows"],
)
def test_other_forms_read_alike(saved, content):
    found, clean = (read_rinex_observations(saved(each)) for each in (content, VERSION_3))
    assert_array_equal(found.values["D1C"], clean.values["D1C"])


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("G    2 C1C", "G    3 C1C", 4, "counts 3 observables"),
        ("  0  3", "  0  4", 9, "fewer satellites"),
        ("  0  3", "  0  2", 8, "an epoch must start here"),
        ("E02       200", "E02      200", 7, "D1C"),
        ("E02", "R02", 7, "no observables for system R"),
        ("00 30.5", "00 00.0", 16, "not later"),
        ("20000001.000\n", "20000001.0", 17, "C1C"),
        ("  1  1", "  1  2", 17, "cut short"),
        ("     3.04", "     1.00", 1, "not supported"),
    ],
)
def test_damaged_observations_are_named_with_their_line(saved, old, new, line, cause):
    with pytest.raises(InputError, match=rf"input\.txt\D+{line}\b.*{cause}"):
        read_rinex_observations(saved(VERSION_3.replace(old, new)))


@pytest.fixture(scope="module")
def real(data):
    return read_rinex_observations(data / OBSERVATIONS, ["C1C", "L1C", "D1C", "S1C", "D5Q", "S5Q"])


def test_real_doppler_is_the_rate_of_the_carrier_phase(real):
    for name in ("G05", "G30", "E24", "R02"):
        phase, doppler = (real.values[code][real.satellite == name][:60] for code in ("L1C", "D1C"))
        assert np.ptp(doppler) > 100
        # The receiver's clock alone jitters by 0.5 Hz.
        assert_allclose(doppler[1:-1], (phase[:-2] - phase[2:]) / 60, atol=2)


def version_2(seen):
    """Two lines to a satellite, and more than twelve satellites to an epoch."""
    text = labelled(
        ("     2.11           OBSERVATION DATA    M (MIXED)", "RINEX VERSION / TYPE"),
        (f"{6:6}" + "".join(f"{code[:2]:>6}" for code in seen.values), "# / TYPES OF OBSERV"),
        ("  2020     6    25     0     0    0.0000000     GPS", "TIME OF FIRST OBS"),
        ("", "END OF HEADER"),
    )
    for number, time in enumerate(np.unique(seen.time)[:4]):
        rows = np.flatnonzero(seen.time == time)
        names = ["".join(seen.satellite[rows[at : at + 12]]) for at in range(0, len(rows), 12)]
        text += f" 20  6 25  0{number // 2:3}{number % 2 * 30:11.7f}  0{len(rows):3}"
        text += f"\n{'':32}".join(names) + "\n"
        for row in rows:
            line = "".join(f"{v[row]:14.3f}  ".replace("nan", "   ") for v in seen.values.values())
            text += f"{line[:80].rstrip()}\n{line[80:].rstrip()}\n"
        text += f"{4:29}  1\n" + labelled(("between epochs", "COMMENT"))
    return text


def test_version_2_gives_what_version_3_gives(real, saved):
    old = read_rinex_observations(saved(version_2(real)))
    count = len(old.time)
    assert count > 160 and (old.satellite == real.satellite[:count]).all()
    assert_array_equal(old.time, real.time[:count])
    for code, values in real.values.items():
        assert_array_equal(old.values[code[:2]], values[:count])


def test_a_trimmed_file_is_noted(data):
    assert "before the stated last epoch" in inspect(data / OBSERVATIONS).details["note"]


@pytest.mark.parametrize("name", [NAVIGATION_2, NAVIGATION])
def test_successive_ephemerides_meet(data, name):
    """Each is a fit of its own, so a misread field would part them by kilometres."""
    orbits, apart = read_rinex_navigation(data / name), []
    for satellite in set(orbits.satellite):
        own = np.flatnonzero((orbits.satellite == satellite) & (orbits.parameters["health"] == 0))
        step = seconds_since(orbits.orbit_epoch[own[:-1]], orbits.orbit_epoch[own[1:]])
        early, late = (
            earth_fixed_position({k: v[rows] for k, v in orbits.parameters.items()}, age)
            for rows, age in ((own[:-1], step / 2), (own[1:], -step / 2))
        )
        apart += list(np.linalg.norm(early - late, axis=1)[np.abs(step) < 7300])
    assert len(apart) > 150 and np.median(apart) < 0.5 and max(apart) < 10


@pytest.fixture
def first_ephemeris(data):
    lines = (data / NAVIGATION_2).read_text().splitlines(keepends=True)
    return "".join(lines[: next(n for n, text in enumerate(lines) if "END OF HEADER" in text) + 9])


def test_an_ephemeris_serves_only_its_fit_interval_and_only_if_healthy(first_ephemeris, saved):
    times = np.array([parse_time(f"2015-10-07T0{hour}:30:00Z") for hour in (1, 2)])
    states = load_constellation([saved(first_ephemeris)]).states(times)
    assert np.isfinite(states[:, 0, 0]).tolist() == [True, False]
    lines = first_ephemeris.splitlines(keepends=True)
    lines[-2] = f"{lines[-2][:22]} 0.630000000000D+02{lines[-2][41:]}"
    assert np.isnan(load_constellation([saved("".join(lines))]).states(times)).all()


def test_a_time_of_ephemeris_in_the_next_week(first_ephemeris, saved):
    lines = first_ephemeris.splitlines(keepends=True)
    lines[-8] = f" 1 15 10 10 23 59 44.0{lines[-8][22:]}"
    lines[-5] = f"    0.000000000000D+00{lines[-5][22:]}"
    orbits = read_rinex_navigation(saved("".join(lines)))
    assert seconds_since(orbits.clock_epoch, orbits.orbit_epoch) == [16]


def test_a_cut_ephemeris_is_refused(first_ephemeris, saved):
    with pytest.raises(InputError, match="cut short inside an ephemeris"):
        read_rinex_navigation(saved(first_ephemeris[:-160]))
