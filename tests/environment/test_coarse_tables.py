from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

from polhode import (
    EphemerisOrbit,
    ExponentialAtmosphere,
    KeplerOrbit,
    MeanOrbit,
    MsisAtmosphere,
    TleOrbit,
)
from polhode.environment.orbits import orbit_states
from polhode.environment.tables import Tabulator
from polhode.time.instants import add_seconds, parse_time
from polhode_engine.channels import AIRSPEED, FIELD, LOG_DENSITY, SUN
from tests.environment.support import DAY, EXPONENTIAL, LAUNCH, made_up_tle, tle_lines, write_oem

MSIS = MsisAtmosphere(f107_sfu=150.0, ap=12.0)
B = slice(FIELD, FIELD + 3)


def mean(perigee_km, apogee_km, inclination_deg, ballistic=None, **keys):
    shape = {"perigee_km": perigee_km, "apogee_km": apogee_km, "inclination_deg": inclination_deg}
    return MeanOrbit(
        **LAUNCH | shape | keys, ballistic_coefficient_kg_m2=ballistic, decay=bool(ballistic)
    )


CASES = {
    "sun-synchronous": (mean(495, 505, 97.4, 55), MSIS, 3),
    "low": (mean(240, 280, 51.6, 100), MSIS, 2),
    "transfer": (mean(200, 35700, 28, 80), MSIS, 5),
    "transfer in isothermal air": (mean(200, 35700, 28), EXPONENTIAL, 5),
    "molniya": (mean(600, 39700, 63.4), MSIS, 5),
    "geostationary": (mean(35780, 35790, 8), None, 10),
    "dry transfer": (mean(260, 35700, 6), None, 5),
    # The fine table hands over at its nearest edge, so the handover is put on one.
    "element sets": (TleOrbit(lines=tle_lines() + tle_lines(day=35.21)), MSIS, 2),
}


def size(vectors):
    return np.linalg.norm(vectors, axis=0)


def along(cubics, edges, seconds):
    """The channels and their rates of change."""
    k = np.searchsorted(edges, seconds) - 1
    step = np.diff(edges)[k]
    s, (a, b, c, d) = (seconds - edges[k]) / step, cubics[..., k].swapaxes(0, 1)
    return a + s * (b + s * (c + s * d)), (b + s * (2 * c + 3 * s * d)) / step


def quadrature(edges):
    nodes, weights = np.polynomial.legendre.leggauss(5)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def fine(tabulator, seconds):
    count = int(seconds.max() / tabulator.step_s) + 1
    edges = tabulator.step_s * np.arange(count + 1)
    return along(tabulator.window(0, count), edges, seconds)


def pressure(channels):
    return np.exp(channels[LOG_DENSITY]) * size(channels[AIRSPEED : AIRSPEED + 3]) ** 2


def assert_coarse_follows_fine(tabulator):
    cubics, edges = tabulator.coarse(0)
    seconds, weights = quadrature(edges)
    (found, rate), (wanted, true_rate) = along(cubics, edges, seconds), fine(tabulator, seconds)
    assert (size(found[:3] - wanted[:3]) < 3e-5 * size(wanted[:3])).all()
    assert (size(found[B] - wanted[B]) < 0.01 * size(wanted[B])).all()
    assert size(found[SUN:] - wanted[SUN:]).max() < 1e-5 * 1.5e11
    for rows, power in ((slice(3), -3), (B, 2)):
        means = [size(each[rows]) ** power @ weights for each in (found, wanted)]
        assert means[0] / means[1] == pytest.approx(1, abs=3e-5)
    eddy, true_eddy = np.cross(found[B], rate[B], axis=0), np.cross(wanted[B], true_rate[B], axis=0)
    assert size((eddy - true_eddy) @ weights) < 1e-4 * size(true_eddy) @ weights
    assert (pressure(found) @ weights) / (pressure(wanted) @ weights) == pytest.approx(1, abs=3e-4)
    logarithms = found[LOG_DENSITY].reshape(-1, 5)
    assert np.abs(logarithms - logarithms[:, 2:3]).max() <= 2


def assert_moments_follow_fine(tabulator, span_s):
    seconds = np.sort(np.random.default_rng(1).uniform(0, span_s, 200))
    moments, (wanted, rate) = tabulator.at(seconds), fine(tabulator, seconds)
    assert (size(moments[:3, 0] - wanted[:3]) < 2e-6 * size(wanted[:3])).all()
    assert (size(moments[B, 0] - wanted[B]) < 5e-5 * size(wanted[B])).all()
    assert size(moments[B, 1] - rate[B]).max() < 1e-3 * size(rate[B]).max()
    assert size(moments[SUN:, 0] - wanted[SUN:]).max() < 3e-6 * 1.5e11
    assert np.abs(pressure(moments[:, 0]) - pressure(wanted)).max() < 5e-3 * pressure(wanted).max()
    moments[B, 1] = 0
    assert not moments[:, 1:].any()


@pytest.mark.parametrize("name", CASES)
def test_coarse_tables_and_moments_follow_the_fine_table(name):
    orbit, air, days = CASES[name]
    tabulator = Tabulator(orbit, air, None, days * DAY, field=True, sun=True)
    assert_coarse_follows_fine(tabulator)
    assert_moments_follow_fine(tabulator, days * DAY)


def test_an_ephemeris_is_followed_to_its_very_ends_and_across_a_manoeuvre(tmp_path):
    segments = []
    for start_s, apogee_km in ((0.0, 2012.0), (0.5 * DAY, 2300.0)):
        instants = add_seconds(parse_time(LAUNCH["epoch"]), start_s + 60.0 * np.arange(721))
        orbit = KeplerOrbit(**LAUNCH | {"apogee_km": apogee_km})
        segments.append((instants, *orbit_states(orbit, instants)))
    orbit = EphemerisOrbit(file=write_oem(tmp_path / "burn.oem", *segments))
    tabulator = Tabulator(orbit, MSIS, None, DAY, field=True, sun=True)
    assert 0.5 * DAY in tabulator.coarse(0)[1]
    assert_coarse_follows_fine(tabulator)
    assert_moments_follow_fine(tabulator, DAY)


def test_intervals_end_where_the_indices_step(weather_file):
    air = MsisAtmosphere(indices_file=weather_file)
    orbit = mean(400, 410, 97, epoch="2015-03-17T05:00:00Z")
    tabulator = Tabulator(orbit, air, None, 2 * DAY, field=True, sun=True)
    assert np.isin(3600.0 * np.arange(1, 48, 3), tabulator.coarse(0)[1]).all()
    assert_coarse_follows_fine(tabulator)


@pytest.mark.parametrize("scale_height_km", [1.0, 8.0])
def test_the_pulse_of_steep_air_keeps_its_integral(scale_height_km):
    air = ExponentialAtmosphere(
        density_kg_m3=1e-9, altitude_km=187, scale_height_km=scale_height_km
    )
    tabulator = Tabulator(KeplerOrbit(**LAUNCH | {"apogee_km": 35786.0}), air, None, DAY)
    cubics, edges = tabulator.coarse(0)
    seconds, weights = quadrature(edges)
    found = along(cubics, edges, seconds)[0]
    wanted = pressure(tabulator.at(seconds)[:, 0]) @ weights
    assert pressure(found) @ weights == pytest.approx(wanted, rel=1e-3)
    assert np.ptp(found[LOG_DENSITY].reshape(-1, 5), axis=1).max() <= 4


@pytest.mark.parametrize("orbit", [mean(500, 510, 60), made_up_tle(max_age_days=40)])
def test_windows_join_and_have_the_same_bits_in_any_order(orbit):
    first, second = (Tabulator(orbit, MSIS, None, 30 * DAY, field=True) for _ in range(2))
    indices = range(first.coarse_index(30 * DAY) + 1)
    windows = [first.coarse(index) for index in indices]
    with ThreadPoolExecutor(2) as pool:
        again = list(pool.map(second.coarse, indices[::-1]))[::-1]
    assert len(windows) > 2
    assert (windows[0][1][0], windows[-1][1][-1]) == (0, 30 * DAY)
    for index, (cubics, edges) in enumerate(windows):
        assert np.array_equal(cubics, again[index][0])
        assert np.diff(edges).min() > 0
        assert len(edges) < 5000
        assert first.coarse_index(edges[0]) == index
        assert first.coarse_index(np.nextafter(edges[-1], 0)) == index
    for (before, _), (after, _) in pairwise(windows):
        assert before[:3, :, -1].sum(axis=1) == pytest.approx(after[:3, 0, 0], abs=1e-6)


def test_the_last_window_ends_at_reentry():
    tabulator = Tabulator(mean(190, 200, 51, 50), MSIS, None, 30 * DAY, field=True)
    cubics, edges = tabulator.coarse(tabulator.coarse_index(30 * DAY))
    assert edges[-1] == tabulator.reentry_s < 3 * DAY
    assert np.isfinite(cubics).all()
    assert size(cubics[:3, :, -1].sum(axis=1)) == pytest.approx(6478137.0, abs=1.0)
    assert np.array_equal(tabulator.at([30 * DAY]), tabulator.at(edges[-1:]))


@pytest.mark.parametrize("duration_s", [0.0, 0.01, 100.0])
def test_the_shortest_runs_have_a_window(duration_s):
    tabulator = Tabulator(made_up_tle(), MSIS, None, duration_s, field=True, sun=True)
    cubics, edges = tabulator.coarse(tabulator.coarse_index(duration_s))
    assert edges[-1] >= duration_s
    assert cubics[:, 0, 0] == pytest.approx(tabulator.at([0.0])[:, 0, 0], rel=1e-6)
    assert np.isfinite(cubics).all()


def test_the_survey_describes_the_orbit():
    tabulator = Tabulator(KeplerOrbit(**LAUNCH | {"apogee_km": 35786.0}), None, None, 5 * DAY)
    assert tabulator.period_s == pytest.approx(37848, abs=5)
    assert tabulator.eccentricity == pytest.approx(0.7305, abs=1e-4)
    steps = np.diff(tabulator.coarse(0)[1])[2:-2]
    assert steps.min() == pytest.approx(tabulator.shortest_s, rel=0.03)
    assert steps.max() <= 3840
