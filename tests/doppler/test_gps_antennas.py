"""ANTEX, the GPS antennas' offsets, and the Earth's orientation that joins the orbits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import polhode
from polhode.doppler import flight
from polhode.doppler.gps_antennas import GpsAntennas
from polhode.environment.frames import sun_position
from polhode.formats import inspect, read_antex
from polhode.time.instants import add_seconds, as_instants, format_time
from polhode.time.scales import last_measured_day
from tests.doppler.support import CRAFT, MMS, estimate, settings, simulated

LIGHT, L1, L2 = 299_792_458.0, 1575.42e6, 1227.6e6


def antex(*antennas, model="IGS14_2108"):
    """Made-up antennas: a name, a first year, and millimetres along X and Z by frequency."""
    rows = [("     1.4            G", "ANTEX VERSION / SYST"), ("", "END OF HEADER")]
    for name, year, offsets in antennas:
        rows += [("", "START OF ANTENNA"), (f"{'BLOCK IIF':20}{name:20}G063", "TYPE / SERIAL NO")]
        rows += [(f"{year:6}     1     1     0     0    0.0000000", "VALID FROM")]
        rows += [(model, "SINEX CODE")]
        for frequency, (x, z) in offsets.items():
            for kind, numbers in (("FREQUENCY", (x, 0, z)), ("FREQ RMS", (1, 1, 1))):
                rows += [(f"   {frequency}", f"START OF {kind}")]
                rows += [("".join(f"{n:10.2f}" for n in numbers), "NORTH / EAST / UP")]
                rows += [(f"   {frequency}", f"END OF {kind}")]
        rows += [("", "END OF ANTENNA")]
    return "".join(f"{text:60}{label}\n" for text, label in rows)


def test_the_igs_file_is_read(data):
    path = data / "gnss/antex/igs05-gps.atx"
    first, *others = read_antex(path)
    assert len(others) == 54 and (first.satellite, first.model) == ("G01", "IGS05_1627")
    assert first.offsets_m["G02"] == pytest.approx((0.279, 0, 2.201))
    assert first.start == as_instants("1992-11-22", "GPS")
    assert len(inspect(path).objects) == 32


def test_offsets_follow_the_date_the_signal_and_the_sun(tmp_path):
    later = "G01", 2015, {"G01": (400, 1500), "G02": (400, 1000)}
    (path := tmp_path / "a.atx").write_text(antex(later, ("G01", 2000, {"G01": (0, 2500)})))
    antennas, times = GpsAntennas([path], []), as_instants(["2010-03-01", *["2016-03-01"] * 3])
    states = np.tile([0, 0, 26.56e6, 3874.0, 0, 0, 0], (4, 1))
    wavelengths = LIGHT / np.array([L1, L1, L2, L1 + L2])
    moved = antennas.moved(states, np.full(4, "G01"), times, wavelengths) - states
    assert_allclose(moved[:, 2], [-2.5, -1.5, -1.0, -1.5 - 0.5 * 1.5457], atol=1e-4)
    sunward = sun_position(times[1])[:2]
    assert_allclose(moved[1, :2], 0.4 * sunward / np.linalg.norm(sunward), atol=1e-4)
    assert moved[0, 3] == pytest.approx(-2.5 * 3874 / 26.56e6, rel=1e-4)
    with pytest.raises(polhode.InputError, match="no antenna for G02 at 2010-03-01"):
        antennas.moved(states, np.full(4, "G02"), times, wavelengths)


@pytest.mark.parametrize("model", ["IGS08_2200", "IGS14_2000"])
def test_another_model_or_an_older_release_is_refused(tmp_path, model):
    (path := tmp_path / "a.atx").write_text(antex(("G01", 2000, {"G01": (0, 1)}), model=model))
    (orbits := tmp_path / "a.sp3").write_text("/* PCV:IGS14_2108 OL/AL:FES2004\n")
    with pytest.raises(polhode.InputError, match=f"IGS14_2108.*{model}"):
        GpsAntennas([path], [orbits])


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    (path := tmp_path / "a.atx").write_text(antex(("G01", 2000, {"G01": (0, 1)}))[:-100])
    with pytest.raises(polhode.InputError, match="cut short"):
        read_antex(path)


def test_predictions_start_where_the_iers_says():
    from astropy_iers_data import IERS_A_FILE

    with open(IERS_A_FILE) as table:
        first = next(row for row in table if row[57] == "P")
    date = f"20{first[:2]}-{first[2:4]}-{first[4:6]}".replace(" ", "0")
    assert last_measured_day() + 1 == np.datetime64(date)


def test_predictions_are_refused_where_they_part_the_orbits(tmp_path, monkeypatch):
    doppler = simulated({"duration_s": 30}, measurement_model="precise")
    polhode.write_simulated_doppler(tmp_path, CRAFT, doppler, orbit=MMS.orbit, form="rinex")
    files = {"observations": sorted(tmp_path.glob("*.rnx")), "gps": tmp_path / "gps.sp3"}
    files["attitude"] = tmp_path / "attitude.aem"
    orbit = polhode.EphemerisOrbit(file=tmp_path / "orbit.oem")
    monkeypatch.setattr(flight, "last_measured_day", lambda: np.datetime64("2015-08-01"))
    with pytest.raises(polhode.InputError, match=r"until 2015-08-01.*predictions.*13 days old"):
        estimate(settings(**files), orbit=orbit)
    found = estimate(settings(**files, accept_predicted_ut1=True), orbit=orbit)
    assert "13 days old" in " ".join(found.warnings)


def test_unknown_offsets_widen_a_continued_filter_as_an_unbroken_one(tmp_path):
    doppler = simulated({"duration_s": 120}, measurement_model="precise")
    polhode.write_simulated_doppler(tmp_path, CRAFT, doppler, orbit=MMS.orbit, form="rinex")
    orbits = tmp_path / "gps.sp3"
    orbits.write_text(orbits.read_text().replace("SIMULATED data", "as if of centres of mass"))
    files = {"observations": sorted(tmp_path.glob("*.rnx")), "gps": orbits}
    files |= {"attitude": tmp_path / "attitude.aem", "keep_state": True}
    files["measurement_model"] = "precise"
    orbit = polhode.EphemerisOrbit(file=tmp_path / "orbit.oem")
    whole = estimate(settings(**files), orbit=orbit)
    start = as_instants(str(whole.epoch))
    arc = {"start": str(whole.epoch), "stop": format_time(add_seconds(start, 50)) + "Z"}
    first = estimate(settings(**files, arcs=[arc]), orbit=orbit)
    continued = estimate(settings(**files), orbit=orbit, resume=first)
    assert (whole.gps_antenna_sigma_m[:2] > 0).all()
    assert np.array_equal(continued.gps_antenna_sigma_m, whole.gps_antenna_sigma_m)
    exact = estimate(settings(**files, ignore_gps_antennas=True), orbit=orbit)
    assert not exact.gps_antenna_sigma_m.any()
