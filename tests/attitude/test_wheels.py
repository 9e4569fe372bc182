"""Momentum wheels, steady and logged. All the logs here are simulated."""

import hashlib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import polhode
from polhode.attitude.gyrostat import steady_momentum
from polhode.core.geometry import sky_direction, unit
from polhode_scenarios import run
from tests.attitude.bodies import assert_identical, spin

INERTIA = np.array([[0.13, 0.002, -0.001], [0.002, 0.10, 0.003], [-0.001, 0.003, 0.045]])
DIAGONAL = np.diag([0.1, 0.12, 0.15])
AXIS = np.array([0.3, 2.0, 0.5])
RATE = [2.0, 6.0, -3.0]
SECONDS = np.array([-4.0, 7.0, 15.5, 30.0, 41.0, 50.0, 63.0])
RPM = np.array([500.0, 900.0, -300.0, -300.0, 2000.0, 0.0, 100.0])
MINUTE = {"duration_s": 60.0, "output_step_s": 5.0}


def craft(inertia=INERTIA, **wheels):
    return polhode.Spacecraft(body=polhode.Body(mass_kg=10.0, inertia_kg_m2=inertia), wheels=wheels)


def steady(momentum=0.02, axis=AXIS):
    return polhode.Wheel(axis=axis, momentum_n_m_s=momentum)


def logged(folder, seconds=SECONDS, rpm=RPM, inertia=1e-4, name="wheel.csv", **keys):
    rows = "".join(f"{time},{speed}\n" for time, speed in zip(seconds, rpm, strict=True))
    (folder / name).write_text("time_s,speed\n" + rows)
    log = {"file": folder / name, "column": "speed", "unit": "rpm"} | keys
    return polhode.Wheel(axis=AXIS, inertia_kg_m2=inertia, log=log)


def with_booms(spacecraft):
    booms = {f"b{x}": polhode.Boom(attach_m=[0.0, 0.0, x / 4], design="wire") for x in (1, -1)}
    wire = [polhode.Wire(length_m=1.0, density_kg_m=0.01)]
    return spacecraft.replace(boom_designs={"wire": wire}, booms=booms, nominal_axis=[1, 0, 0])


@pytest.mark.parametrize("part", ["rigid", "slug", "locked slug", "free booms"])
def test_the_total_momentum_is_conserved(tmp_path, part):
    spacecraft = craft(a=steady(axis=[1, 0, 0]), b=logged(tmp_path))
    if "slug" in part:
        viscosity = 1e3 if "locked" in part else 1e-3
        spacecraft = spacecraft.replace(
            damper={"inertia_kg_m2": 0.01, "viscosity_n_m_s": viscosity}
        )
    if part == "free booms":
        spacecraft = with_booms(spacecraft)
    found = spin(spacecraft, rate_deg_s=[30.0, 6.0, -3.0], **MINUTE)
    momentum = found.momentum_n_m_s
    assert np.abs(momentum - momentum[0]).max() < 1e-8 * np.linalg.norm(momentum[0])
    assert np.ptp(found.rate_deg_s[:, 1]) > 5.0
    assert found.drift_deg.max() < 1e-6


def test_two_logs_and_a_steady_wheel_match_scipy(tmp_path):
    other = logged(tmp_path, [0, 33, 60], [0, 90, 30], 3e-4, "other.csv", unit="rad/s")
    spacecraft = craft(
        a=steady(axis=[1, 0, 0]), b=logged(tmp_path), c=other.replace(axis=[0, 0, 3])
    )

    def stored(time):
        first = 1e-4 * np.pi / 30 * np.interp(time, SECONDS, RPM) * unit(AXIS)
        return first + np.array([0.02, 0.0, 3e-4 * np.interp(time, [0, 33, 60], [0, 90, 30])])

    def slope(time, momentum):
        return np.cross(momentum, np.linalg.solve(INERTIA, momentum - stored(time)))

    start = INERTIA @ np.radians(RATE) + stored(0.0)
    end = solve_ivp(slope, (0, 60), start, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    found = spin(spacecraft, rate_deg_s=RATE, **MINUTE)
    np.testing.assert_allclose(found.momentum_n_m_s[0], start, atol=1e-15)
    expected = np.linalg.solve(INERTIA, end - stored(60.0))
    np.testing.assert_allclose(np.radians(found.rate_deg_s[-1]), expected, atol=1e-8)


def test_a_case_has_the_same_bits_alone_and_in_a_sweep(tmp_path):
    inertias = np.linspace(5e-5, 2e-4, 11)
    keys = {"rate_deg_s": RATE, "error_cases": 0, **MINUTE}
    whole = spin(craft(a=steady(100 * inertias), b=logged(tmp_path, inertia=inertias)), **keys)
    one = spin(craft(a=steady(100 * inertias[9]), b=logged(tmp_path, inertia=inertias[9])), **keys)
    assert_identical(whole.case(9), one)


@pytest.mark.parametrize(("rate", "stored"), [(0.2, 0.03), (0.0, 0.03), (0.2, -0.05)])
def test_the_nutation_frequency_of_a_gyrostat(rate, stored):
    a, b, c = np.diag(DIAGONAL)
    frequency = np.sqrt(((c - a) * rate + stored) * ((c - b) * rate + stored) / (a * b))
    start = np.degrees([1e-6, 0.0, rate])
    found = spin(craft(DIAGONAL, z=steady(stored, [0, 0, 5])), rate_deg_s=start, **MINUTE)
    wanted = np.cos(frequency * found.time_s)
    np.testing.assert_allclose(found.rate_deg_s[:, 0] / start[0], wanted, atol=1e-5)
    nutation = np.degrees(a * 1e-6 / abs(c * rate + stored))
    assert found.nutation_deg[0] == pytest.approx(nutation, rel=1e-6)


def test_auto_keeps_the_wheel_over_a_long_span():
    found = spin(craft(a=steady()), rate_deg_s=[100.0, 6.0, -3.0], duration_days=2, error_cases=0)
    assert found.averaged_steps == found.split_steps == 0
    np.testing.assert_allclose(found.momentum_n_m_s[-1], found.momentum_n_m_s[0], atol=1e-6)
    np.testing.assert_allclose(found.energy_j, found.energy_j[0], rtol=1e-6)


def test_a_spin_rate_starts_a_steady_spin_with_the_total_momentum_where_asked():
    keys = {"spin_rate_deg_s": 30.0, "ra_deg": 40.0, "dec_deg": -20.0, **MINUTE}
    found = spin(craft(DIAGONAL, a=steady(0.002)), **keys)
    assert np.ptp(found.rate_deg_s, axis=0).max() < 1e-7
    assert found.rate_deg_s[0, 1] > 1.0
    np.testing.assert_allclose(found.spin_rate_deg_s, 30.0)
    np.testing.assert_allclose(unit(found.momentum_n_m_s[-1]), sky_direction(40.0, -20.0))
    np.testing.assert_allclose(found.spin_axis, unit(found.rate_deg_s), atol=1e-8)
    assert found.nutation_deg.max() < 1e-6
    with pytest.raises(polhode.InputError, match=r"spacecraft\.wheels.*no steady spin"):
        spin(craft(DIAGONAL, a=steady(0.2)), **keys)


def test_steady_momenta_lie_along_their_rates_for_random_gyrostats():
    random = np.random.default_rng(1)
    moments = -np.sort(-random.uniform(1, 2, (2000, 3)))
    moments[:300, 1] = moments[:300, 0]
    stored = random.normal(size=(2000, 3)) * 10 ** random.uniform(-3, 1, (2000, 1))
    stored *= random.random((2000, 3)) < 0.6
    momentum = unit(random.normal(size=(2000, 3)))
    found = steady_momentum(moments, stored, momentum)
    np.testing.assert_allclose(np.linalg.norm(found, axis=1), 1.0, rtol=1e-12)
    assert np.abs(np.cross(found, (found - stored) / moments)).max() < 1e-9


def test_a_wheel_that_starts_from_rest_turns_the_body_back_with_small_stated_errors(tmp_path):
    wheel = logged(tmp_path, [0, 60], [0, 1000]).replace(axis=[0, 0, 1])
    found = spin(craft(DIAGONAL, z=wheel), rate_deg_s=[0, 0, 0], **MINUTE)
    angle = -1e-4 * 1000 * np.pi / 30 * 30.0 / 0.15
    assert Rotation.from_quat(found.quaternion[-1]).as_rotvec()[2] == pytest.approx(angle)
    assert np.abs(found.momentum_n_m_s).max() < 1e-14
    assert found.predictable_until_s == np.inf
    assert max(found.momentum_error.max(), found.rate_error.max()) < 1e-6
    assert not found.nutation_deg.any()


@pytest.mark.parametrize(
    ("seconds", "rpm", "message"),
    [
        ([0, 20, 40], [1, 2, 3], "logged from 0 s to 40 s, which does not cover"),
        ([5, 30, 70], [1, 2, 3], "does not cover"),
        ([0, 1, 2, 3, 59, 60], [1, 2, 3, 4, 5, 6], "gap of 56 s after 3 s"),
        ([0, 20, 20, 40, 60], [1, 2, 3, 4, 5], "line 4.*repeats the time of line 3"),
        ([0, 30, 60], [1, -9999, 3], "line 3.*fill value"),
        ([0], [1], "two times or more"),
    ],
)
def test_a_bad_log_is_refused(tmp_path, seconds, rpm, message):
    with pytest.raises(polhode.InputError, match=rf"spacecraft\.wheels\.a\.log.*{message}"):
        spin(craft(a=logged(tmp_path, seconds, rpm)), rate_deg_s=RATE, **MINUTE)


def test_dates_fills_blanks_and_row_order_change_nothing(tmp_path):
    plain = spin(craft(a=logged(tmp_path)), rate_deg_s=RATE, **MINUTE)
    seconds = 1577836800 + np.array([*SECONDS, 20.0, 21.0, SECONDS[2], 5000.0])
    order = np.argsort(-seconds)
    rpm = np.array([*RPM, -9999, "", RPM[2], 7.0])[order]
    time = {"column": "time_s", "format": "unix"}
    spacecraft = craft(a=logged(tmp_path, seconds[order], rpm, time=time, fill=-9999))
    found = spin(spacecraft, rate_deg_s=RATE, epoch="2020-01-01T00:00:00Z", **MINUTE)
    np.testing.assert_allclose(found.rate_deg_s, plain.rate_deg_s, atol=1e-9)
    with pytest.raises(polhode.InputError, match=r"needs a date: set propagate\.epoch"):
        spin(spacecraft, rate_deg_s=RATE, **MINUTE)


@pytest.mark.parametrize(
    "keys",
    [
        {"deadband": {"ra_deg": 0.0, "dec_deg": 90.0, "angle_deg": 2.0}},
        {"events": {"slew": {"time_s": 5.0, "ra_deg": 0.0, "dec_deg": 80.0}}},
        {"events": {"faster": {"time_s": 5.0, "spin_rate_deg_s": 40.0}}},
    ],
)
def test_manoeuvres_are_refused(keys):
    thrusters = {"moment_arm_m": 1.0, "specific_impulse_s": 220.0}
    tanks = {"main": {"position_m": [0.0, 0.0, 0.0], "capacity_kg": 1.0}}
    spacecraft = craft(a=steady()).replace(tanks=tanks, thrusters=thrusters)
    with pytest.raises(polhode.InputError, match="momentum of wheels"):
        spin(spacecraft, rate_deg_s=[0.0, 0.0, 18.0], **keys, **MINUTE)


def test_the_analyses_of_a_steady_spin_refuse_stored_momentum():
    spacecraft = with_booms(craft(a=steady()))
    with pytest.raises(polhode.InputError, match=r"spacecraft\.wheels\.a.*stores momentum"):
        polhode.equilibrium(spacecraft)
    with pytest.raises(polhode.InputError, match=r"spacecraft\.wheels\.a.*stores momentum"):
        polhode.modes(spacecraft, spin_rate_deg_s=18.0)
    with pytest.raises(polhode.InputError, match=r"spacecraft\.wheels\.a.*stores momentum"):
        polhode.locate_break(spacecraft, [1.0, 0.0, 0.01], 0.01)
    assert polhode.equilibrium(spacecraft.replace(wheels={"a": steady(0.0)})).status == 0


def test_simulated_breaks_refuse_stored_momentum(tmp_path):
    wheels = {"spacecraft.wheels": {"a": {"axis": [0, 0, 1], "momentum_n_m_s": 1.0}}}
    with pytest.raises(polhode.InputError, match=r"spacecraft\.wheels\.a.*stores momentum"):
        run("mms-break-uncertainty", tmp_path / "a.h5", overrides=wheels)


def test_a_fit_finds_the_inertia_of_a_logged_wheel(tmp_path):
    settings = polhode.Propagation(rate_deg_s=RATE, duration_s=60.0, output_step_s=1.0)
    truth = polhode.propagate(craft(a=logged(tmp_path)), settings)
    rates = truth.rate_deg_s + np.random.default_rng(0).normal(0, 0.01, (61, 3))
    table = np.column_stack([truth.time_s, rates])
    header = "time_s,wx_deg_s,wy_deg_s,wz_deg_s"
    np.savetxt(tmp_path / "gyro.csv", table, delimiter=",", header=header, comments="")
    parameters = {"spacecraft.wheels.a.inertia_kg_m2": {"bounds": [2e-5, 3e-4]}}
    fit = polhode.Fit(telemetry=tmp_path / "gyro.csv", parameters=parameters)
    guess = craft(a=logged(tmp_path, inertia=2e-4))
    assert polhode.fit_spin(guess, settings, fit=fit).estimate[0] == pytest.approx(1e-4, rel=2e-3)
    with pytest.raises(polhode.InputError, match=r"spacecraft\.wheels.*turn by turn"):
        polhode.fit_spin(guess, settings, fit=fit.replace(averaged=True))


def test_a_scenario_records_its_log_and_draws_no_rigid_polhode(tmp_path):
    logged(tmp_path)
    log = {"file": str(tmp_path / "wheel.csv"), "column": "speed", "unit": "rpm"}
    wheels = {"a": {"axis": [0, 1, 0], "inertia_kg_m2": 1e-4, "log": log}}
    body = {"mass_kg": 10.0, "inertia_kg_m2": INERTIA.tolist()}
    tables = {
        "spacecraft": {"body": body, "wheels": wheels},
        "propagate": {"rate_deg_s": RATE, **MINUTE},
    }
    result = run({"analysis": "propagate", **tables}, tmp_path / "a.h5")
    digest = hashlib.sha256((tmp_path / "wheel.csv").read_bytes()).hexdigest()
    assert digest in result.attrs["input_files"]
    with pytest.raises(polhode.InputError, match="polhode"):
        result.plot(figures="polhode")


def test_a_lost_attitude_gives_no_rigid_means_and_a_log_is_dated_from_the_orbit(tmp_path):
    epoch = "2020-01-01T00:00:00Z"
    orbit = polhode.KeplerOrbit(epoch=epoch, perigee_km=500, apogee_km=500, inclination_deg=50)
    time = {"column": "time_s", "format": "unix"}
    wheel = logged(tmp_path, [1577836800, 1577866800], [2000, 2000], time=time)
    keys = {"torques": [], "record": ["magnetometer"], "tolerance": 1e-3, "duration_s": 3e4}
    found = spin(craft(a=wheel), orbit, rate_deg_s=[60.0, 40.0, 30.0], **keys)
    lost = found.phase_known == 0
    assert lost.any()
    assert np.isfinite(found.magnetometer_nt).all()
    assert not np.diff(found.magnetometer_envelope_nt).any()
    rate = np.radians(found.rate_deg_s)
    np.testing.assert_allclose(0.5 * np.vecdot(rate, rate @ INERTIA), found.energy_j)
