import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import ppigrf
import pytest

from polhode import InputError, KeplerOrbit, MeanOrbit, MsisAtmosphere
from polhode.environment import frames
from polhode.environment.frames import sun_position
from polhode.environment.geomagnetic import magnetic_field
from polhode.environment.orbits import orbit_states
from polhode.environment.tables import Tabulator
from polhode.time.instants import add_seconds, from_tai, parse_time
from polhode_engine.channels import AIRSPEED, FIELD, LOG_DENSITY, SUN
from tests.environment.support import (
    DAY,
    ELLIPSE,
    EXPONENTIAL,
    LAUNCH,
    from_gcrs,
    made_up_tle,
    sampled,
)

QUIET = MsisAtmosphere(f107_sfu=72.0, ap=7.0)


@pytest.mark.parametrize("apogee_km", [187.0, 2012.0, 35786.0])
def test_cubics_follow_the_ellipse_and_its_air(apogee_km):
    orbit = KeplerOrbit(**LAUNCH | {"apogee_km": apogee_km})
    tabulator = Tabulator(orbit, EXPONENTIAL, None, DAY)
    seconds, table = sampled(tabulator, 0, 1400, 0.45)
    position, velocity = orbit_states(orbit, add_seconds(tabulator.epoch, seconds))
    height_km = np.linalg.norm(position, axis=1) / 1e3 - 6378.137
    wind = np.cross([0, 0, 7.292115e-5], position)
    assert np.abs(table[:3].T - position).max() < 2.0
    assert np.abs(table[AIRSPEED : AIRSPEED + 3].T - (velocity - wind)).max() < 5e-3
    assert table[LOG_DENSITY] == pytest.approx(np.log(2e-10) - (height_km - 200) / 35, abs=3e-5)
    assert not table[FIELD:].any()


def test_field_and_sun_channels_follow_their_models():
    tabulator = Tabulator(made_up_tle(), None, None, DAY, field=True, sun=True)
    seconds, table = sampled(tabulator, 5, 300, 0.5)
    instants = add_seconds(tabulator.epoch, seconds)
    assert np.abs(table[FIELD:SUN].T - magnetic_field(instants, table[:3].T)).max() < 1e-9
    assert np.abs(table[SUN:].T - sun_position(instants)).max() < 1e-7 * 1.5e11


@pytest.mark.parametrize("date", ["1987-06-01", "2018-03-05T12:00", "2029-12-01"])
def test_igrf_agrees_with_ppigrf(date):
    random = np.random.default_rng(2)
    colatitude = np.r_[1e-3, 179.999, random.uniform(0, 180, 20)]
    longitude, radius_km = random.uniform(0, 360, 22), random.uniform(6360, 9000, 22)
    instants = add_seconds(parse_time(date), np.zeros(22))
    day = from_tai(instants[0]).astype("M8[s]").item()
    expected = np.array(ppigrf.igrf_gc(radius_km, colatitude, longitude, day))[:, 0]
    theta, phi = np.radians(colatitude), np.radians(longitude)
    up = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]).T
    east = np.array([-np.sin(phi), np.cos(phi), 0 * phi]).T
    position, _ = frames.to_gcrs("ITRS", instants, 1e3 * radius_km[:, None] * up)
    field, _ = from_gcrs("ITRS", instants, 1e9 * magnetic_field(instants, position))
    found = [(field * axis).sum(axis=1) for axis in (up, np.cross(east, up), east)]
    assert np.array(found) == pytest.approx(expected, abs=0.01)


def test_an_interval_has_the_same_bits_in_any_window_thread_or_tabulator(weather_file):
    def build():
        air = MsisAtmosphere(indices_file=weather_file)
        return Tabulator(made_up_tle(), air, None, DAY, field=True, sun=True)

    whole, other = build().window(0, 1440), build()
    with ThreadPoolExecutor(2) as pool:
        parts = list(pool.map(other.window, [0, 1, 58, 237, 1001], [1, 57, 179, 764, 439]))
    assert whole.flags.c_contiguous
    assert np.array_equal(np.concatenate(list(parts), axis=2), whole)


def test_memory_does_not_grow_with_the_span():
    def peak(days):
        tracemalloc.start()
        tabulator = Tabulator(KeplerOrbit(**ELLIPSE), EXPONENTIAL, None, days * DAY)
        tabulator.window(int(days * DAY / tabulator.step_s) - 1440, 1440)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(36500) < 1.05 * peak(1)


def test_a_later_start_joins_the_orbit_where_it_has_got_to():
    orbit = MeanOrbit(**LAUNCH, ballistic_coefficient_kg_m2=50.0)
    early = Tabulator(orbit, QUIET, None, 4 * DAY).window(3 * 1440, 100)
    late = Tabulator(orbit, QUIET, "2018-02-06T05:03:00Z", DAY).window(0, 100)
    assert late[:, 0] == pytest.approx(early[:, 0], abs=1e-3)


def test_reentry_is_reported_with_its_time_and_tables_stay_finite():
    orbit = KeplerOrbit(**ELLIPSE | {"perigee_km": 60.0}, mean_anomaly_deg=180.0)
    tabulator = Tabulator(orbit, QUIET, "2018-01-01", DAY, field=True)
    a, e = orbit.ellipse()
    anomaly = np.arccos((1 - 6478137.0 / a) / e)
    expected = (np.pi - anomaly + e * np.sin(anomaly)) * np.sqrt(a**3 / 3.986004418e14)
    last = int(expected / tabulator.step_s)
    assert tabulator.reentry_s == pytest.approx(expected, abs=2e-3)
    for first in (last, last + 500):
        assert np.isfinite(tabulator.window(first, 100)).all()
    assert np.isnan(tabulator.elements([0.0, expected + 1]).perigee_m).tolist() == [False, True]


@pytest.mark.parametrize(
    ("air", "needs", "named"),
    [(QUIET, {}, "nrlmsise-00"), (None, {"field": True}, "field"), (None, {"sun": True}, "Sun")],
)
def test_a_missing_date_is_explained(air, needs, named):
    with pytest.raises(InputError, match=f"{named}.*needs a date: set propagate.epoch"):
        Tabulator(KeplerOrbit(**ELLIPSE), air, None, DAY, **needs)
