import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from polhode import InputError, KeplerOrbit, MeanOrbit, MsisAtmosphere
from polhode.environment.elements import osculating
from polhode.environment.orbits import orbit_states
from polhode.environment.tables import Tabulator
from polhode.time.instants import add_seconds, parse_time
from polhode_engine.orbit.earth import J2, MU, RADIUS, ROTATION
from polhode_scenarios import run
from tests.environment.support import DAY, ELLIPSE, EXPONENTIAL, LAUNCH, made_up_tle

START = parse_time(LAUNCH["epoch"])


def states_at(orbit, seconds, air=None):
    return np.hstack(orbit_states(orbit, add_seconds(START, seconds), air))


def integrated(state, seconds, j2=J2, ballistic=np.inf):
    """Newton's law with J2 and drag in the tests' exponential air."""

    def motion(_, y):
        x, y, z, u, v, w = y.tolist()
        r = (x * x + y * y + z * z) ** 0.5
        pull, bulge, polar = -MU / r**3, 1.5 * j2 * (RADIUS / r) ** 2, 5 * (z / r) ** 2
        du, dv = u + ROTATION * y, v - ROTATION * x
        density = 2e-10 * np.exp((RADIUS + 200e3 - r) / 35e3)
        drag = -0.5 * density * (du * du + dv * dv + w * w) ** 0.5 / ballistic
        level, up = pull * (1 + bulge * (1 - polar)), pull * (1 + bulge * (3 - polar))
        return [u, v, w, level * x + drag * du, level * y + drag * dv, up * z + drag * w]

    return solve_ivp(motion, (0, seconds[-1]), state, "DOP853", seconds, rtol=1e-11, atol=1e-6).y.T


@given(st.floats(0, 1e6), st.floats(1, 179), st.floats(0, 360), st.floats(-720, 720))
def test_an_ellipse_keeps_its_elements_and_keplers_equation(rise_km, tilt, node, anomaly):
    keys = {"apogee_km": 300 + rise_km, "inclination_deg": tilt, "raan_deg": node}
    orbit = KeplerOrbit(**LAUNCH | keys, mean_anomaly_deg=anomaly)
    state = states_at(orbit, [0.0]).T
    found, (a, e) = osculating(state), orbit.ellipse()
    assert found.perigee_m == pytest.approx(187e3, abs=1e-3)
    assert found.inclination_rad == pytest.approx(np.radians(tilt))
    assert np.cos(found.raan_rad - np.radians(node)) == pytest.approx(1)
    assert found.arg_perigee_rad == pytest.approx(np.radians(105))
    e_sine = (state[:3] * state[3:]).sum() / np.sqrt(MU * a)
    mean = np.arctan2(e_sine, 1 - np.linalg.norm(state[:3]) / a) - e_sine
    assert abs(np.exp(1j * mean) - np.exp(1j * np.radians(anomaly))) < 1e-12 / e


def test_an_ellipse_follows_newtons_law():
    seconds = np.linspace(0, 7000, 20)
    states = states_at(KeplerOrbit(**LAUNCH), seconds)
    assert np.abs(integrated(states[0], seconds, j2=0.0) - states).max() < 0.01


@pytest.mark.parametrize(
    ("apogee_km", "tilt"), [(187.0, 0.0), (187.0, 97.0), (2012.0, 31.0), (20000.0, 63.4)]
)
def test_mean_elements_follow_an_integration_with_j2(apogee_km, tilt):
    keys = {"apogee_km": apogee_km, "inclination_deg": tilt, "mean_anomaly_deg": 170.0}
    orbit = MeanOrbit(**LAUNCH | keys)
    seconds = np.linspace(0, 2 * np.pi * np.sqrt(orbit.ellipse()[0] ** 3 / MU), 60)
    states = states_at(orbit, seconds)
    # The short-period terms are some 10 km; what is left is of order J2 times that, and drifts.
    assert np.abs(integrated(states[0], seconds) - states)[:, :3].max() < 600.0


@pytest.mark.parametrize(("perigee_km", "apogee_km"), [(187.0, 2012.0), (260.0, 260.0)])
def test_decay_follows_an_integration_with_drag(perigee_km, apogee_km):
    keys = {"perigee_km": perigee_km, "apogee_km": apogee_km}
    orbit = MeanOrbit(**LAUNCH | keys, ballistic_coefficient_kg_m2=40.0)
    seconds = np.r_[0.0, 3 * DAY + np.linspace(-6600, 0, 200)]
    states = states_at(orbit, seconds, EXPONENTIAL)
    truth = integrated(states[0], seconds, ballistic=40.0)
    free = states_at(orbit.replace(ballistic_coefficient_kg_m2=None), seconds)

    def apsides(path):
        return np.percentile(np.linalg.norm(path[1:, :3], axis=1), [0, 100])

    def pole(path):
        return np.cross(path[-1, :3], path[-1, 3:])

    loss = apsides(free)[1] - apsides(truth)[1]
    assert loss > 10e3
    assert apsides(states) == pytest.approx(apsides(truth), abs=0.02 * loss)
    assert np.linalg.norm(pole(states) - pole(truth)) < 0.05 * np.linalg.norm(
        pole(free) - pole(truth)
    )


@pytest.mark.parametrize(
    "orbit",
    [KeplerOrbit(**LAUNCH), MeanOrbit(**LAUNCH, ballistic_coefficient_kg_m2=40.0), made_up_tle()],
)
def test_velocity_is_the_derivative_of_position(orbit):
    seconds = np.linspace(100, 7000, 30)[:, None] + [-0.05, 0.0, 0.05]
    position, velocity = orbit_states(orbit, add_seconds(START, seconds), EXPONENTIAL)
    assert np.abs((position[:, 2] - position[:, 0]) / 0.1 - velocity[:, 1]).max() < 2e-4


def test_lifetime_is_proportional_to_the_ballistic_coefficient():
    orbit = MeanOrbit(perigee_km=300.0, apogee_km=300.0, inclination_deg=0.0)
    lives = [
        Tabulator(orbit.replace(ballistic_coefficient_kg_m2=b), EXPONENTIAL, None, 1e8).reentry_s
        for b in (50.0, 100.0)
    ]
    assert lives[1] == pytest.approx(2 * lives[0], rel=0.01)


def test_an_orbit_that_fell_before_the_start_ends_the_case_at_once(caplog):
    orbit = MeanOrbit(**LAUNCH, ballistic_coefficient_kg_m2=0.5)
    air = MsisAtmosphere(f107_sfu=150.0, ap=15.0)
    tabulator = Tabulator(orbit, air, "2018-06-01", DAY)
    assert tabulator.reentry_s == 0
    assert np.isfinite(tabulator.window(0, 50)).all()
    assert "before the run starts" in caplog.text
    with pytest.raises(InputError, match="has decayed by 2018-06-01"):
        orbit_states(orbit, parse_time("2018-06-01"), air)


@pytest.mark.parametrize(
    ("changes", "air"),
    [
        ({"ballistic_coefficient_kg_m2": 1e-6}, MsisAtmosphere(f107_sfu=150.0, ap=15.0)),
        ({"perigee_km": 10.0, "apogee_km": 20.0}, MsisAtmosphere(f107_sfu=150.0, ap=15.0)),
        ({}, EXPONENTIAL.replace(scale_height_km=0.01)),
        ({}, EXPONENTIAL.replace(density_kg_m3=1.0)),
    ],
)
def test_an_orbit_that_falls_at_once_leaves_a_finite_table(changes, air):
    orbit = MeanOrbit(**LAUNCH | {"ballistic_coefficient_kg_m2": 40.0} | changes)
    tabulator = Tabulator(orbit, air, None, DAY)
    assert tabulator.reentry_s < 600
    assert np.isfinite(tabulator.window(0, 50)).all()


def test_bad_orbits_are_explained():
    with pytest.raises(InputError, match=r"apogee_km = 100.0: must be at least perigee_km, 187"):
        KeplerOrbit(**ELLIPSE | {"apogee_km": [300.0, 100.0]})
    with pytest.raises(InputError, match="only one case"):
        Tabulator(KeplerOrbit(**ELLIPSE, raan_deg=[0.0, 1.0]), None, None, DAY)
    decaying = MeanOrbit(**LAUNCH, ballistic_coefficient_kg_m2=40.0)
    with pytest.raises(InputError, match=r"needs an \[atmosphere\]"):
        Tabulator(decaying, None, None, DAY)
    with pytest.raises(InputError, match="cannot be propagated back to 2018-01-01"):
        Tabulator(decaying, EXPONENTIAL, "2018-01-01", DAY)


@pytest.mark.parametrize(
    ("orbit", "problem"),
    [({}, "orbit.model: is required"), ({"model": "sgp4"}, "orbit.model = 'sgp4': .* 'tle'")],
)
def test_a_missing_or_unknown_model_is_named(tmp_path, orbit, problem):
    with pytest.raises(InputError, match=problem):
        run({"extends": "tricom-1r", "orbit": orbit}, tmp_path / "a.h5")
