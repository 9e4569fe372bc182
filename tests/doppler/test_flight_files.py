import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import polhode
from polhode.doppler.table import KNOWN
from polhode.time.instants import from_tai
from tests.doppler.support import (
    CRAFT,
    MMS,
    arrays,
    assert_same,
    estimate,
    measurements,
    settings,
    simulate,
    simulated,
    write_table,
)

TRUTH = {"nutation_deg": 2, "duration_s": 300}
PRECISE = {"measurement_model": "precise"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path, doppler = tmp_path_factory.mktemp("flight"), simulated(TRUTH, **PRECISE)
    polhode.write_simulated_doppler(path, CRAFT, doppler, orbit=MMS.orbit, form="rinex")
    return path


def flown(folder, orbit=None, **changes):
    files = {"observations": sorted(folder.glob("*.rnx")), "gps": folder / "gps.sp3"}
    doppler = settings(**files | {"attitude": folder / "attitude.aem"} | PRECISE | changes)
    return estimate(doppler, orbit=orbit or polhode.EphemerisOrbit(file=folder / "orbit.oem"))


def without(source, target, *words):
    lines = source.read_text().splitlines(keepends=True)
    target.write_text("".join(line for line in lines if not any(word in line for word in words)))
    return target


def test_rinex_sp3_oem_and_aem_give_the_simulated_estimate_back(folder):
    """RINEX rounds to 0.19 mm/s, which leaves some 5e-6 m in an estimate from 2,100 values."""
    direct, found = estimate(simulated(TRUTH, **PRECISE)), flown(folder)
    assert_allclose(found.cm_m, direct.cm_m, atol=2e-5, rtol=0)
    assert_allclose(found.cm_sigma_m, direct.cm_sigma_m, rtol=1e-5)
    assert found.measurements_used == direct.measurements_used == 2100
    assert found.residual_rms_m_s == pytest.approx(direct.residual_rms_m_s, abs=1e-5)


def test_a_table_gives_the_simulated_estimate_back(tmp_path):
    doppler, path = simulated(TRUTH, **PRECISE), tmp_path / "doppler.csv"
    polhode.write_simulated_doppler(path, CRAFT, doppler, orbit=MMS.orbit)
    found = estimate(settings(observations=path, **PRECISE), orbit=None)
    assert_allclose(found.cm_m, estimate(doppler).cm_m, atol=1e-11, rtol=0)


def test_a_bare_table_is_joined_with_the_other_files_and_handed_off(folder, tmp_path):
    doppler = simulated(TRUTH, **PRECISE)
    table = write_table(tmp_path / "bare.csv", simulate(doppler), ["time", "sv", "doppler"])
    found = flown(folder, observations=table, hand_off=True)
    assert_allclose(found.cm_m, estimate(doppler).cm_m, atol=5e-6, rtol=0)
    with pytest.raises(polhode.InputError, match=r"bare\.csv.*hand_off"):
        flown(folder, observations=table)


def test_the_order_of_the_files_does_not_matter_and_overlap_counts_once(folder):
    files = sorted(folder.glob("*.rnx"))
    assert_same(flown(folder, observations=files[::-1]), flown(folder))
    assert_same(flown(folder, observations=[*files, files[0]]), flown(folder))


def test_mms_attitude_and_orbit_files(data, tmp_path):
    """Simulated rows, to the mission's decimals, under the headers of real files."""
    start = {"start": "2015-03-14T04:00:00Z", "channels": 1}
    given = arrays(measurements(**start, duration_s=610))
    utc = np.datetime_as_string(from_tai(given["time"], "UTC"), "ms")
    days = [f"2015-073{text[10:]}" for text in utc]
    elapsed = (given["time"].tai - np.datetime64("1958-01-01")) / np.timedelta64(1, "s")
    attitude = [
        f"{day} {s:.3f} {' '.join(f'{x:.5f}' for x in q)} 0.000 0.000 18.600{' 0.000' * 11} EKF"
        for day, s, q in zip(days, elapsed, given["quaternion"], strict=True)
    ]
    states = np.hstack([given["position_km"], given["velocity_km_s"]])
    orbit = [
        f"{day.replace('T', '/')} {s / 86400:.9f} {' '.join(f'{x:.9f}' for x in state)} 1353.6"
        for day, s, state in zip(days, elapsed, states, strict=True)
    ]
    for kind, rows in (("DEFATT", attitude), ("DEFEPH", orbit[::30])):
        real = next((data / "mms").glob(f"*{kind}*")).read_text().splitlines()
        header = [line for line in real if not line.startswith("2015-")]
        (tmp_path / kind).write_text("\n".join(header + rows) + "\n")
    doppler = simulated(start | {"channels": 7})
    table = write_table(tmp_path / "shifts.csv", simulate(doppler), KNOWN[:4] + KNOWN[17:])
    found = estimate(
        settings(observations=table, attitude=tmp_path / "DEFATT"),
        orbit=polhode.EphemerisOrbit(file=tmp_path / "DEFEPH"),
    )
    assert_allclose(found.cm_m, estimate(doppler).cm_m, atol=2e-5, rtol=0)


def test_an_orbit_from_element_sets(data, tmp_path):
    orbit = polhode.TleOrbit(file=data / "tle/mms_2015_2016.tle", satellite=40482)
    doppler = simulated({"start": "2015-05-27T00:00:00Z"})
    polhode.write_simulated_doppler(tmp_path, CRAFT, doppler, orbit=orbit, form="rinex")
    found = flown(tmp_path, orbit, measurement_model="paper")
    assert_allclose(found.cm_m, estimate(doppler, orbit=orbit).cm_m, atol=2e-5, rtol=0)


def test_a_gap_in_the_attitude_is_refused_or_counted(folder, tmp_path):
    holed = without(folder / "attitude.aem", tmp_path / "holed.aem", "T04:02:")
    with pytest.raises(polhode.InputError, match=r"doppler\.attitude.*04:02:00.*skip"):
        flown(folder, attitude=holed)
    found = flown(folder, attitude=holed, gaps="skip")
    assert (found.rejected["no_attitude"], found.measurements_used) == (420, 1680)
    assert found.noise_estimate < 1.05e-10


def test_attitude_files_are_taken_up_in_turn(tmp_path):
    arcs = [{"start": f"2015-08-1{n}T04:00:00Z", "stop": f"2015-08-1{n}T04:01:00Z"} for n in (3, 4)]
    doppler = simulated(arcs=arcs, **PRECISE)
    polhode.write_simulated_doppler(tmp_path, CRAFT, doppler, orbit=MMS.orbit, form="rinex")
    header, *segments = (tmp_path / "attitude.aem").read_text().split("META_START")
    days = [tmp_path / "first.aem", tmp_path / "second.aem"]
    for path, segment in zip(days, segments, strict=True):
        path.write_text(f"{header}META_START{segment}")
    assert_same(flown(tmp_path, arcs=arcs, attitude=days), flown(tmp_path, arcs=arcs))
    with pytest.raises(polhode.InputError, match=r"08-14T04:00:00.*outside the span"):
        flown(tmp_path, arcs=arcs, attitude=days[:1])
    days[1].write_text(days[1].read_text().replace("= SIMULATED", "= ANOTHER"))
    with pytest.raises(polhode.InputError, match=r"second\.aem.*one body"):
        flown(tmp_path, arcs=arcs, attitude=days)


def test_nothing_is_extrapolated(folder, tmp_path):
    longer = simulate(simulated(TRUTH | {"duration_s": 400}, **PRECISE))
    table = write_table(tmp_path / "longer.csv", longer, KNOWN[:11])
    with pytest.raises(polhode.InputError, match=r"04:05:01.*skip"):
        flown(folder, observations=table, attitude=[])
    found = flown(folder, observations=table, attitude=[], gaps="skip")
    assert (found.rejected["no_orbit"], found.measurements_used) == (99 * 7, 301 * 7)


def test_a_satellite_without_an_orbit_is_counted(folder, tmp_path):
    seen = simulate(simulated(TRUTH)).satellite
    found = flown(folder, gps=without(folder / "gps.sp3", tmp_path / "gps.sp3", f"P{seen[0]}"))
    assert found.rejected["no_satellite"] == np.count_nonzero(seen == seen[0])
    assert found.noise_estimate < 1.05e-10


def test_rinex_is_written_in_gps_time(folder):
    first = min(polhode.formats.read_rinex_observations(f).time[0] for f in folder.glob("*.rnx"))
    assert from_tai(first, "UTC") == np.datetime64("2015-08-13T04:00:00")
    assert any("> 2015 08 13 04 00 17.0000000" in f.read_text() for f in folder.glob("*.rnx"))


def test_a_receiver_clock_that_is_fast_and_says_so_moves_no_estimate(folder, tmp_path):
    for path in folder.glob("*.rnx"):
        fast = r"\1.0010000\2       0.001000000000"
        text, count = re.subn(r"(?m)^(>.{20})\.0000000(  0...)$", fast, path.read_text())
        assert count
        (tmp_path / path.name).write_text(text)
    assert_same(flown(folder, observations=sorted(tmp_path.glob("*.rnx"))), flown(folder))


def spreadsheet(text):
    return text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig")


def reordered(text):
    rows = ["\t".join(line.split(",")[::-1]) for line in text.upper().splitlines()]
    return "\n".join(["GPS Doppler, 13 August", "", *rows]).replace("G0", "PRN ").encode("utf-16")


@pytest.mark.parametrize("save", [spreadsheet, reordered])
def test_a_table_as_people_save_it(tmp_path, save):
    clean = write_table(tmp_path / "clean.csv", measurements()[:50])
    (tmp_path / "saved.csv").write_bytes(save(clean.read_text()))
    assert_same(*(estimate(settings(observations=path)) for path in tmp_path.iterdir()))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("doppler", "2350.1", "fractional shift"),
        ("doppler", "inf", "doppler"),
        ("antenna", "a9", "a1, a2, a3, a4"),
        ("q4", "3", "length 1"),
        ("sv_x_km", "1.7e7", "km from the spacecraft"),
        ("time", "soon", "time"),
    ],
)
def test_a_bad_cell_is_named_with_its_line(tmp_path, column, value, message):
    path = write_table(tmp_path / "bad.csv", measurements()[:9])
    rows = [line.split(",") for line in path.read_text().splitlines()]
    rows[4][KNOWN.index(column)] = value
    path.write_text("\n".join(map(",".join, rows)))
    with pytest.raises(polhode.InputError, match=rf"bad\.csv\D+5\b.*{message}"):
        estimate(settings(observations=path))


def test_half_a_group_of_columns_is_refused(tmp_path):
    path = write_table(tmp_path / "half.csv", measurements()[:9], KNOWN[:8])
    with pytest.raises(polhode.InputError, match="wx_deg_s"):
        estimate(settings(observations=path))
