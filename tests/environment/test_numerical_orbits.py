from concurrent.futures import ThreadPoolExecutor

import erfa
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import polhode
from polhode import EphemerisOrbit, InputError, KeplerOrbit, MeanOrbit, NumericalOrbit
from polhode.doppler.motion import Motion
from polhode.environment.elements import osculating
from polhode.environment.orbits import integrated, orbit_states
from polhode.environment.orbits.mean import lunisolar_rate
from polhode.environment.tables import Tabulator
from polhode.time.clock import Clock
from polhode.time.instants import add_seconds, parse_time
from polhode_engine.orbit.earth import J2, MU, RADIUS, ROTATION
from polhode_scenarios import run
from tests.environment.support import DAY, EXPONENTIAL, LAUNCH

START = parse_time(LAUNCH["epoch"])
START_TT = erfa.taitt(*erfa.utctai(*erfa.dtf2d("UTC", 2018, 2, 3, 5, 3, 0)))
HIGH = LAUNCH | {"perigee_km": 1800.0, "apogee_km": 153000.0, "mean_anomaly_deg": 180.0}
MSIS = polhode.MsisAtmosphere(f107_sfu=150.0, ap=15.0)


def states_at(orbit, seconds, air=None):
    return np.hstack(orbit_states(orbit, add_seconds(START, seconds), air))


def by_scipy(state, seconds, air=None, ballistic=None, **options):
    """Newton's law, with ERFA and the atmosphere called at every stage."""
    air = air and air.air(Clock(START))

    def motion(time, y):
        position, r = y[:3], np.linalg.norm(y[:3])
        bulge = 1.5 * J2 * (RADIUS / r) ** 2 * (np.array([1, 1, 3]) - 5 * (y[2] / r) ** 2)
        total = -MU / r**3 * position * (1 + bulge)
        date = START_TT[0], START_TT[1] + time / DAY
        sun, moon = -erfa.epv00(*date)[0]["p"], erfa.moon98(*date)["p"]
        for mu, body in ((1.32712440042e20, erfa.DAU * sun), (4.9028001e12, erfa.DAU * moon)):
            line = body - position
            total += mu * (line / np.linalg.norm(line) ** 3 - body / np.linalg.norm(body) ** 3)
        if air:
            flow, now = y[3:] - np.cross([0, 0, ROTATION], position), np.array([time])
            density = np.exp(air.log_density(now, now, position[:, None]))
            total -= 0.5 * density / ballistic * np.linalg.norm(flow) * flow
        return np.r_[y[3:], total]

    options = {"rtol": 1e-12, "atol": 1e-7} | options
    return solve_ivp(motion, (0, seconds[-1]), state, "DOP853", seconds, **options)


def distance(states, others):
    return np.linalg.norm((states - others)[:, :3], axis=1).max()


def test_the_elements_are_osculating():
    start = states_at(NumericalOrbit(**LAUNCH), [0.0])
    np.testing.assert_array_equal(start, states_at(KeplerOrbit(**LAUNCH), [0.0]))


@pytest.mark.parametrize(
    ("keys", "days", "bound_m"), [(HIGH, 20, 20.0), (HIGH, -10, 20.0), (LAUNCH, 0.5, 0.02)]
)
def test_it_follows_an_independent_integration(keys, days, bound_m):
    seconds = np.linspace(0, days * DAY, 200)
    states = states_at(NumericalOrbit(**keys), seconds)
    truth = by_scipy(states[0], seconds).y.T
    assert distance(states, truth) < bound_m
    assert np.abs(states - truth)[:, 3:].max() < 2e-3 * bound_m


@pytest.mark.parametrize(
    ("perigee_km", "apogee_km", "air", "days"),
    [
        (260.0, 260.0, EXPONENTIAL, 0.5),
        (187.0, 2012.0, MSIS, 0.2),
        (180.0, 35786.0, MSIS, 1.2),
    ],
)
def test_drag_follows_an_independent_integration(perigee_km, apogee_km, air, days):
    keys = LAUNCH | {"perigee_km": perigee_km, "apogee_km": apogee_km}
    orbit, seconds = NumericalOrbit(**keys), np.linspace(0, days * DAY, 50)
    states = states_at(orbit.replace(ballistic_coefficient_kg_m2=40.0), seconds, air)
    truth = by_scipy(states[0], seconds, air, 40.0, rtol=1e-10).y.T
    assert distance(states, truth) < 3e-3 * distance(states_at(orbit, seconds), truth)


def test_it_re_enters_when_an_independent_integration_does():
    keys = LAUNCH | {"perigee_km": 180.0, "apogee_km": 190.0}
    orbit = NumericalOrbit(**keys, ballistic_coefficient_kg_m2=10.0)
    found = Tabulator(orbit, EXPONENTIAL, None, 10 * DAY).reentry_s

    def height(_, y):
        return np.linalg.norm(y[:3]) - RADIUS - 100e3

    height.terminal = True
    start = states_at(orbit, [0.0], EXPONENTIAL)[0]
    truth = by_scipy(start, [10 * DAY], EXPONENTIAL, 10.0, rtol=1e-9, events=height).t_events[0]
    assert found == pytest.approx(truth[0], rel=2e-3)


def test_without_the_sun_and_the_moon_a_year_keeps_its_integrals(monkeypatch):
    far_away = np.zeros((6, 4, 1))
    far_away[:, 0] = 1e30
    monkeypatch.setattr(integrated, "_sun_and_moon", lambda _: far_away)
    states = states_at(NumericalOrbit(**LAUNCH), np.linspace(0, 365 * DAY, 500))
    r = np.linalg.norm(states[:, :3], axis=1)
    potential = -MU / r * (1 - J2 * (RADIUS / r) ** 2 * (1.5 * (states[:, 2] / r) ** 2 - 0.5))
    energy = (states[:, 3:] ** 2).sum(axis=1) / 2 + potential
    polar_momentum = np.cross(states[:, :3], states[:, 3:])[:, 2]
    np.testing.assert_allclose(energy, energy[0], rtol=1e-8)
    np.testing.assert_allclose(polar_momentum, polar_momentum[0], rtol=1e-8)


@pytest.mark.parametrize("air", [None, MSIS])
def test_states_have_the_same_bits_however_they_are_asked_for(monkeypatch, air):
    orbit = NumericalOrbit(**LAUNCH, ballistic_coefficient_kg_m2=air and 100.0)
    seconds, clock = np.linspace(-300.0, 20 * DAY, 60), Clock(START)

    def path(until_s):
        return orbit.trajectory(clock, air and air.air(clock), until_s)

    whole = path(30 * DAY).states(seconds)
    monkeypatch.setattr(integrated, "_KEPT_NODES", 10_000)
    short, order = path(DAY), np.random.default_rng(0).permutation(60).reshape(12, 5)
    with ThreadPoolExecutor(3) as pool:
        parts = list(pool.map(short.states, seconds[order]))
    np.testing.assert_array_equal(np.hstack(parts), whole[:, order.ravel()])
    assert sum(map(len, short._kept.values())) <= 10_000


@pytest.mark.parametrize(
    ("changes", "air"),
    [
        ({"ballistic_coefficient_kg_m2": 1e-3, "mean_anomaly_deg": 0.0}, MSIS),
        ({"perigee_km": 10.0, "apogee_km": 20.0}, MSIS),
        ({"perigee_km": 10.0, "mean_anomaly_deg": -40.0, "reentry_km": 50.0}, MSIS),
        ({}, EXPONENTIAL.replace(scale_height_km=0.01)),
        ({}, EXPONENTIAL.replace(density_kg_m3=1.0)),
    ],
)
def test_an_orbit_that_falls_at_once_leaves_a_finite_table(changes, air):
    orbit = NumericalOrbit(**LAUNCH | {"ballistic_coefficient_kg_m2": 40.0} | changes)
    tabulator = Tabulator(orbit, air, None, DAY)
    assert tabulator.reentry_s < DAY
    assert np.isfinite(tabulator.window(0, 50)).all()
    assert np.isfinite(tabulator.coarse(0)[0]).all()


def test_an_orbit_that_fell_before_the_start_ends_the_case_at_once():
    orbit = NumericalOrbit(**LAUNCH, ballistic_coefficient_kg_m2=0.5)
    tabulator = Tabulator(orbit, MSIS, "2018-06-01", DAY)
    assert tabulator.reentry_s == 0
    assert np.isfinite(tabulator.window(0, 50)).all()


def test_the_sun_and_the_moon_can_bring_a_perigee_down():
    orbit = NumericalOrbit(
        **HIGH | {"perigee_km": 400.0, "arg_perigee_deg": 160.0, "raan_deg": 320.0}
    )
    found = Tabulator(orbit, None, None, 730 * DAY).reentry_s
    seconds = np.r_[np.arange(0.0, found, 30.0), found]
    heights = np.linalg.norm(states_at(orbit, seconds)[:, :3], axis=1) - RADIUS
    assert heights[-1] == pytest.approx(100e3, abs=5.0)
    assert heights[:-1].min() > 100e3


@pytest.mark.parametrize("model", [NumericalOrbit, MeanOrbit])
def test_the_sun_and_the_moon_need_a_date(model):
    with pytest.raises(InputError, match=r"Moon.* needs a date"):
        Tabulator(model(**HIGH | {"epoch": None}), None, None, 180 * DAY)


def test_a_few_days_of_a_transfer_orbit_need_no_date():
    orbit = MeanOrbit(perigee_km=300.0, apogee_km=35786.0, inclination_deg=20.0)
    assert np.isfinite(Tabulator(orbit, None, None, 2 * DAY).window(0, 50)).all()
    with pytest.raises(InputError, match=r"decay = false.* needs a date"):
        Tabulator(orbit, None, None, 5 * DAY)


@pytest.mark.parametrize("satellite", ["G02", "G12", "G21"])
def test_it_follows_a_day_of_a_gps_orbit(data, satellite):
    flown = EphemerisOrbit(file=data / "gnss/2015/igs18360.sp3", satellite=satellite)
    times = flown.segments()[0].times[8:-8]
    truth = np.hstack(orbit_states(flown, times))
    perigee_m, apogee_m, *angles = (each.item() for each in osculating(truth[:1].T))
    a, radius = RADIUS + (perigee_m + apogee_m) / 2, np.linalg.norm(truth[0, :3])
    e_sine = truth[0, :3] @ truth[0, 3:] / np.sqrt(MU * a)
    angles.append(np.arctan2(e_sine, 1 - radius / a) - e_sine)
    names = "inclination_deg", "raan_deg", "arg_perigee_deg", "mean_anomaly_deg"
    keys = dict(zip(names, np.degrees(angles), strict=True))
    orbit = NumericalOrbit(perigee_km=perigee_m / 1e3, apogee_km=apogee_m / 1e3, **keys)
    # Sunlight and the higher harmonics, which are left out, come to some hundreds of metres.
    assert distance(np.hstack(orbit_states(orbit, times)), truth) < 600.0


@pytest.mark.parametrize("anomaly", [0.0, 180.0])
def test_a_mean_orbit_keeps_its_period_when_it_is_integrated(monkeypatch, anomaly):
    far_away = np.zeros((6, 4, 1))
    far_away[:, 0] = 1e30
    monkeypatch.setattr(integrated, "_sun_and_moon", lambda _: far_away)
    orbit = MeanOrbit(**HIGH | {"perigee_km": 300.0, "mean_anomaly_deg": anomaly})
    seconds = np.linspace(0, 60 * DAY, 3000)
    mean, whole = (states_at(orbit.replace(decay=x), seconds) for x in (False, None))
    assert 0 < distance(mean, whole) < 5e3


@pytest.mark.parametrize(
    ("perigee_km", "apogee_km", "tilt"), [(20200, 20200, 55), (1000, 39400, 63), (1800, 153e3, 28)]
)
def test_the_estimate_bounds_what_the_sun_and_the_moon_do(perigee_km, apogee_km, tilt):
    keys = {"perigee_km": perigee_km, "apogee_km": apogee_km, "inclination_deg": tilt}
    orbit, seconds = MeanOrbit(**HIGH | keys), np.linspace(0, 90 * DAY, 50)
    mean, whole = (
        np.cross(*np.hsplit(states_at(orbit.replace(decay=x), seconds), 2)) for x in (False, None)
    )
    change = distance(mean, whole) / np.linalg.norm(mean[0])
    assert 0.05 < change / (lunisolar_rate(*orbit.ellipse()) * seconds[-1]) < 1


def test_a_mean_orbit_takes_the_sun_and_the_moon_by_its_height_and_span():
    def is_integrated(keys, days):
        path = MeanOrbit(**keys).trajectory(Clock(START), None, days * DAY)
        return isinstance(path, integrated.Integrated)

    assert is_integrated(HIGH, 1)
    assert is_integrated(HIGH, np.inf)
    assert not is_integrated(HIGH, 0.01)
    assert not is_integrated(HIGH | {"decay": False}, 365)
    assert not is_integrated(LAUNCH, 36525)
    assert not is_integrated(LAUNCH, np.inf)


@pytest.mark.parametrize(
    ("perigee_km", "apogee_km", "tilt"), [(20100, 20260, 55), (600, 39750, 63.4), (200, 35786, 27)]
)
def test_a_span_too_short_for_the_sun_and_the_moon_loses_little(perigee_km, apogee_km, tilt):
    keys = {"perigee_km": perigee_km, "apogee_km": apogee_km, "inclination_deg": tilt}
    orbit, clock = MeanOrbit(**HIGH | keys), Clock(START)
    whole, span_s = orbit.trajectory(clock, None, np.inf), 30 * DAY
    while isinstance(short := orbit.trajectory(clock, None, span_s), integrated.Integrated):
        span_s *= 0.95
    seconds = np.arange(0, span_s, 10.0)
    paths = [path.states(seconds).T for path in (short, whole)]
    assert np.ptp([np.linalg.norm(path[:, :3], axis=1).min() for path in paths]) < 2e3
    normals = [np.cross(*np.hsplit(path, 2)) for path in paths]
    normals = [normal / np.linalg.norm(normal, axis=1, keepdims=True) for normal in normals]
    assert np.degrees(distance(*normals)) < 0.015


def test_a_held_mean_orbit_keeps_its_size_shape_and_inclination():
    seconds = np.linspace(0, 365 * DAY, 20)

    def changes(orbit):
        elements = orbit.trajectory(Clock(START), None, seconds[-1]).elements(seconds)
        return np.ptp(elements[:3], axis=1)

    assert not changes(MeanOrbit(**HIGH, decay=False)).any()
    assert (changes(NumericalOrbit(**HIGH, decay=False)) > [1e5, 1e5, 0.01]).all()


def test_doppler_follows_a_high_mean_orbit_with_the_sun_and_the_moon():
    orbit, seconds = MeanOrbit(**HIGH), np.linspace(0, 5 * DAY, 20)
    states = Motion(polhode.Doppler(), orbit, None).states(add_seconds(START, seconds))
    truth = by_scipy(states[0], seconds).y.T
    assert distance(states, truth) < 20.0
    assert distance(states_at(orbit.replace(decay=False), seconds), truth) > 1e5


def test_a_high_mean_orbit_moves_the_axis_as_a_numerical_one_does(tmp_path):
    orbit = {"perigee_km": 1300.0, "apogee_km": 153000.0, "mean_anomaly_deg": 180.0}

    def last_momentum(name, **keys):
        scenario = {"extends": "mms-precession", "orbit": orbit | keys}
        return run(scenario, tmp_path / name)["momentum_n_m_s"][0, -1]

    angles = {"inclination_deg": 28.82, "raan_deg": 31.91, "arg_perigee_deg": 19.09}
    truth = last_momentum("a.h5", model="numerical", epoch="2015-03-14T03:00:25Z", **angles)
    mean, without = last_momentum("b.h5"), last_momentum("c.h5", decay=False)
    assert np.linalg.norm(mean - truth) < 0.05 * np.linalg.norm(without - truth)


SPINNER = {
    "analysis": "propagate",
    "spacecraft": {"body": {"mass_kg": 90.0, "inertia_kg_m2": np.diag([30, 32, 50.0]).tolist()}},
    "orbit": LAUNCH | {"model": "numerical", "perigee_km": 400.0, "apogee_km": 30000.0},
    "propagate": {
        "spin_rate_deg_s": 10.0,
        "ra_deg": 10.0,
        "dec_deg": 50.0,
        "duration_days": 10.0,
        "output_step_s": DAY,
        "torques": ["gravity-gradient"],
    },
}


def test_the_fast_methods_agree_with_direct_integration(tmp_path):
    fast, direct = (
        run(SPINNER, tmp_path / f"{name}.h5", overrides={"propagate.method": name})[
            "momentum_n_m_s"
        ][0]
        for name in ("auto", "direct")
    )
    assert distance(fast, direct) < 5e-3 * distance(direct, direct[0])


def test_a_sweep_gives_each_case_its_own_decay(tmp_path):
    low = {"orbit.perigee_km": 220.0, "orbit.apogee_km": 230.0}
    sweep = {"grid": {"orbit.ballistic_coefficient_kg_m2": [20.0, 40.0, 4000.0]}}
    air = {"model": "nrlmsise-00", "f107_sfu": 150.0, "ap": 15.0}
    result = run(SPINNER | {"atmosphere": air, "sweep": sweep}, tmp_path / "a.h5", overrides=low)
    assert result["status"].tolist() == [5, 5, 0]
    assert result["end_time_s"][1] == pytest.approx(2 * result["end_time_s"][0], rel=0.05)


@pytest.mark.slow
def test_a_fit_finds_the_orbit_and_its_drag_from_the_spin_axis(tmp_path):
    truth = {"orbit.perigee_km": 250.0, "orbit.ballistic_coefficient_kg_m2": 5.0}
    air = {"model": "nrlmsise-00", "f107_sfu": 150.0, "ap": 15.0}
    scenario = SPINNER | {"atmosphere": air}
    short = {"propagate.duration_days": 3.0, "propagate.output_step_s": 3600.0}
    flown = run(scenario, tmp_path / "a.h5", overrides=truth | short)
    axis = np.random.default_rng(0).normal(np.c_[flown["ra_deg"][0], flown["dec_deg"][0]], 1e-4)
    path = tmp_path / "axis.csv"
    header = "time_s,ra_deg,dec_deg"
    np.savetxt(path, np.c_[flown["time_s"], axis], delimiter=",", header=header, comments="")
    bounds = dict(zip(truth, ({"bounds": [230, 290]}, {"bounds": [2, 20]}), strict=True))
    fit = {"telemetry": str(path), "parameters": bounds, "search_samples": 8}
    found = run(scenario | {"analysis": "fit", "fit": fit}, tmp_path / "b.h5", overrides=short)
    assert found["status"][0] == 0
    assert (np.abs(found["estimate"][0] - list(truth.values())) < 4 * found["sigma"][0]).all()
    assert (found["sigma"][0] < 0.5).all()


def test_doppler_finds_the_centre_of_mass_on_it(tmp_path):
    orbit = LAUNCH | {"model": "numerical", "epoch": "2015-08-13T05:00:00Z", "perigee_km": 1300.0}
    short = {"doppler.simulation.duration_s": 1800.0}
    result = run({"extends": "mms-doppler", "orbit": orbit}, tmp_path / "a.h5", overrides=short)
    error, sigma = result["cm_m"][0, :2] - [0.04, -0.04], result["cm_sigma_m"][0, :2]
    assert (np.abs(error) < 4 * sigma).all() and (sigma < 0.02).all()
