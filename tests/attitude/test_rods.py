"""Hysteresis rods: the loop, the law as a differential equation, and CSSWE's flight."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

import polhode
from polhode.attitude import driver, run
from tests.attitude.bodies import assert_identical
from tests.attitude.test_effectors import Interrupter, craft

MU0 = 4e-7 * math.pi
SIZE = {"count": 3, "length_m": 0.095, "diameter_m": 0.001}
VOLUME_M3 = 3 * 0.095 * math.pi * 0.0005**2
# Gerhardt and Palo, Acta Astronautica 127, 2016.
MEASURED = {"coercivity_a_m": 0.3381, "remanence_t": 6.0618e-4, "saturation_t": 0.3}
DATASHEET = {"coercivity_a_m": 1.59, "remanence_t": 0.35, "saturation_t": 0.73}
MOMENTS = np.array([0.0222, 0.0218, 0.005])  # assumed for CSSWE, like its first rate and magnet
FIRST_RATE = np.array([0.17, -0.97, 2.93])
ORBIT = {
    "epoch": "2012-09-14T00:00:00Z",
    "perigee_km": 478,
    "apogee_km": 786,
    "inclination_deg": 64.7,
}
BOTH = ["residual-dipole", "hysteresis"]


def csswe(**loop):
    return {
        "body": {"mass_kg": 3.0, "inertia_kg_m2": np.diag(MOMENTS).tolist()},
        "magnetics": {"dipole_a_m2": [0.0, 0.0, 0.55]},
        "rods": {
            "x": {"axis": [1, 0, 0], **SIZE, **MEASURED, **loop},
            "y": {"axis": [0, 2, 0], **SIZE, **MEASURED, **loop},
        },
    }


def fly(spacecraft, monitor=None, anomaly_deg=0.0, **settings):
    keys = {"rate_deg_s": FIRST_RATE, "duration_s": 600.0, "output_step_s": 60.0}
    keys |= {"torques": BOTH, "error_cases": 0} | settings
    if isinstance(spacecraft, dict):
        spacecraft = polhode.Spacecraft(**spacecraft)
    orbit = polhode.KeplerOrbit(**ORBIT, mean_anomaly_deg=anomaly_deg)
    return polhode.propagate(spacecraft, polhode.Propagation(**keys), orbit, monitor=monitor)


@pytest.mark.parametrize(("loop", "loss_j_m3"), [(MEASURED, 0.0468), (DATASHEET, 4.36)])
def test_the_loss_in_a_cycle_of_20_a_m(loop, loss_j_m3):
    """A heavy ball spins so fast that the field stands still, with 20 A/m of it across the spin."""
    ball = csswe(**loop) | {"body": {"mass_kg": 10.0, "inertia_kg_m2": np.eye(3)}}
    keys = {
        "duration_s": 0.1,
        "output_step_s": 0.01,
        "torques": ["hysteresis"],
        "anomaly_deg": 90.0,
    }
    field = fly(ball, record=["magnetometer"], **keys).magnetometer_nt[0] * 1e-9 / MU0
    tilt = math.asin(20.0 / np.linalg.norm(field))
    turn = Rotation.align_vectors([field], [[math.sin(tilt), 0.0, math.cos(tilt)]])[0]
    keys |= {"output_step_s": 1e-5, "record": ["magnetometer", "torques"]}
    found = fly(ball, rate_deg_s=[0.0, 0.0, 36000.0], quaternion=turn.as_quat(), **keys)
    work = 2 * math.pi * found.torque_n_m[-1000:, 0, 2].mean()
    assert -work / (2 * VOLUME_M3) == pytest.approx(loss_j_m3, rel=2e-3)


@pytest.mark.parametrize(
    ("loop", "rate", "error_deg_s"),
    [
        (MEASURED, [3.0, -4.0, 9.0], 1e-5),
        (MEASURED, [0.0, 0.0, 0.0], 1e-5),
        (DATASHEET, [5.0, 2.0, -3.0], 1e-3),
    ],
)
def test_the_motion_is_that_of_the_law_as_a_differential_equation(loop, rate, error_deg_s):
    spacecraft, axes = csswe(**loop), np.array([[0.6, 0.0, 0.8], [0.0, 1.0, 0.0]])
    spacecraft["rods"]["x"]["axis"] = [3, 0, 4]
    keys = {"torques": [], "record": ["magnetometer"], "duration_s": 300.0, "output_step_s": 2.0}
    still = fly(spacecraft, rate_deg_s=[0.0, 0.0, 0.0], **keys)
    field = CubicSpline(still.time_s, 1e-9 * still.magnetometer_nt)
    hc, br, bs = loop.values()
    k = math.tan(math.pi * br / (2 * bs)) / hc

    def slope(time, y):
        w, q, s = y[:3], y[3:7], y[7:]
        b, b_rate = Rotation.from_quat(q).apply([field(time), field(time, 1)], inverse=True)
        h, h_rate = axes @ b / MU0, axes @ (b_rate - np.cross(w, b)) / MU0
        f = np.clip((np.sign(h_rate) * (h - s / k) + hc) / (2 * hc), 0, 1)
        dipole = [0, 0, 0.55] + VOLUME_M3 / MU0 * 2 * bs / math.pi * np.arctan(s) @ axes
        torque = np.cross(dipole, b) - np.cross(w, MOMENTS * w)
        turning = 0.5 * np.append(q[3] * w + np.cross(q[:3], w), -q[:3] @ w)
        return np.concatenate([torque / MOMENTS, turning, k * f**2 * h_rate])

    start = np.concatenate([np.radians(rate), [0, 0, 0, 1], k * axes @ field(0.0) / MU0])
    expected = solve_ivp(slope, (0, 300), start, "DOP853", rtol=1e-10, atol=1e-12).y[:3, -1]
    found = fly(spacecraft, rate_deg_s=rate, duration_s=300.0)
    np.testing.assert_allclose(found.rate_deg_s[-1], np.degrees(expected), atol=error_deg_s, rtol=0)


def test_the_stops_of_an_idle_controller_leave_the_rods_as_they_are():
    idle = {
        "magnetorquers": {"x": {"axis": [1, 0, 0], "max_dipole_a_m2": 1e-12}},
        "b_dot": {"gain_a_m2_s_t": 5e4, "period_s": 0.7, "duty": 0.8},
    }
    spacecraft = csswe() | {"wheels": {"z": {"axis": [0, 0, 1], "momentum_n_m_s": 1e-3}}}
    keys = {"rate_deg_s": [3.0, -4.0, 9.0]}
    stopped = fly(spacecraft | idle, torques=[*BOTH, "b-dot"], **keys)
    np.testing.assert_allclose(stopped.rate_deg_s, fly(spacecraft, **keys).rate_deg_s, atol=1e-4)


def with_booms(booms, **loop):
    parts = csswe(**loop)
    return craft(booms, magnetics=parts["magnetics"], rods=parts["rods"])


def test_weightless_free_booms_leave_the_rods_as_they_are():
    keys = {"rate_deg_s": [1.0, 2.0, 17.0], "duration_s": 120.0}
    rigid = fly(with_booms(False), **keys).rate_deg_s
    free = fly(with_booms(True), booms="free", **keys).rate_deg_s
    weaker = fly(with_booms(False, coercivity_a_m=0.3381 / 2, remanence_t=3.0309e-4), **keys)
    assert np.abs(free - rigid).max() < 2e-3 * np.abs(weaker.rate_deg_s - rigid).max()


@pytest.mark.parametrize("booms", [False, True], ids=["rigid", "free booms"])
def test_a_case_has_the_same_bits_alone_on_lanes_and_resumed(booms, monkeypatch):
    keys = {"rate_deg_s": [1.0, 2.0, 17.0], "duration_s": 120.0}
    keys["booms"] = "free" if booms else "frozen"
    values = np.linspace(0.3, 0.6, 5)
    whole = fly(with_booms(booms, coercivity_a_m=values), **keys)
    assert_identical(whole.case(3), fly(with_booms(booms, coercivity_a_m=values[3]), **keys))

    monkeypatch.setattr(driver, "_DIRECT_STEPS", 7)
    monkeypatch.setattr(run, "REPORT_INTERVAL_S", 0.0)
    kept, found, stops = None, None, 0
    while found is None:
        monitor = Interrupter(kept)
        try:
            found = fly(with_booms(booms, coercivity_a_m=values), monitor, **keys)
        except KeyboardInterrupt:
            kept, stops = monitor.kept, stops + 1
    assert stops > 3
    assert_identical(found, whole)


def test_auto_integrates_a_fast_spinner_with_rods_directly():
    found = fly(csswe(), rate_deg_s=[200.0, 1.0, 1.0], duration_s=86400.0, output_step_s=8640.0)
    assert found.averaged_steps == found.split_steps == 0


def test_a_week_is_reported_as_chaotic_and_keeps_its_angle_to_the_field():
    keys = {"duration_s": 7 * 86400.0, "output_step_s": 600.0, "record": ["magnetometer"]}
    found = fly(csswe(), error_cases=None, **keys)
    assert found.predictable_until_s < 3 * 86400.0
    assert any("chaotic" in each for each in found.warnings)
    np.testing.assert_array_equal(found.libration_deg, fly(csswe(), **keys).libration_deg)


def test_the_libration_is_the_amplitude_of_a_plane_swing():
    spacecraft = csswe() | {"magnetics": {"dipole_a_m2": [0.0, 0.0, 12.0]}, "rods": {}}
    keys = {"torques": BOTH[:1], "record": ["magnetometer"], "output_step_s": 0.2}
    found = fly(spacecraft, rate_deg_s=[0.0, 0.0, 0.0], duration_s=40.0, **keys)
    assert found.field_angle_deg.min() < 3.0 < 15.0 < found.field_angle_deg[0]
    np.testing.assert_allclose(found.libration_deg, found.field_angle_deg[0], rtol=0.1)


@pytest.mark.parametrize(
    ("loop", "named"),
    [
        (MEASURED, False),
        (MEASURED | {"remanence_t": 1.2e-3}, False),
        (MEASURED | {"diameter_m": 0.005}, True),
        (DATASHEET, True),
        ({"coercivity_a_m": 12.0, "remanence_t": 0.8, "saturation_t": 1.5}, True),
    ],
)
def test_a_loop_that_the_shape_rules_out_is_named_as_a_datasheet_s(loop, named):
    assert any("datasheet" in each for each in fly(csswe(**loop)).warnings) == named


@pytest.mark.parametrize(
    "wrong",
    [{"remanence_t": 0.3}, {"saturation_t": 3000.0}, {"diameter_m": 1.0}, {"axis": [0, 0, 0]}],
)
def test_an_impossible_rod_is_refused(wrong):
    with pytest.raises(polhode.InputError, match=rf"rods\.x\.{next(iter(wrong))}"):
        polhode.Spacecraft(**csswe(**wrong))


def test_rods_and_their_torque_are_not_silent_without_each_other():
    assert any('lacks "hysteresis"' in each for each in fly(csswe(), torques=BOTH[:1]).warnings)
    with pytest.raises(polhode.InputError, match=r"spacecraft\.rods: is required"):
        fly(csswe() | {"rods": {}})


def test_a_fit_finds_the_loop_in_simulated_rates(tmp_path):
    rate = [3.0, -4.0, 9.0]
    truth = fly(csswe(coercivity_a_m=0.45), rate_deg_s=rate, output_step_s=2.0)
    noisy = truth.rate_deg_s + np.random.default_rng(1).normal(0.0, 1e-3, truth.rate_deg_s.shape)
    table, header = np.column_stack([truth.time_s, noisy]), "time_s,wx_deg_s,wy_deg_s,wz_deg_s"
    np.savetxt(tmp_path / "gyro.csv", table, delimiter=",", header=header, comments="")
    keys = [f"spacecraft.rods.{name}.coercivity_a_m" for name in "xy"]
    fit = polhode.Fit(
        telemetry=tmp_path / "gyro.csv", parameters={key: {"bounds": [0.3, 0.6]} for key in keys}
    )
    settings = polhode.Propagation(rate_deg_s=rate, duration_s=600.0, torques=BOTH)
    spacecraft, orbit = polhode.Spacecraft(**csswe()), polhode.KeplerOrbit(**ORBIT)
    found = polhode.fit_spin(spacecraft, settings, fit=fit, orbit=orbit)
    np.testing.assert_allclose(found.estimate, 0.45, rtol=0.01)


@pytest.mark.slow
def test_an_ensemble_settles_as_csswe_did(data):
    table = np.loadtxt(data / "cubesats/csswe-rod-field-envelope.csv", delimiter=",", skiprows=1)
    flown = np.abs(table[:, 2:]).max(axis=1)
    found = fly(
        csswe(),
        quaternion=Rotation.random(64, rng=1).as_quat(),
        duration_s=7 * 86400.0,
        torques=[*BOTH, "gravity-gradient"],
        record=["magnetometer"],
    )
    along_rods = np.abs(found.magnetometer_nt[:, 1:, :2]) * 1e-9 / MU0
    envelope = along_rods.reshape(64, len(flown), -1).max(axis=-1)
    low, median, high = np.percentile(envelope, [5, 50, 95], axis=0)
    error, inside = np.sqrt(np.mean((median - flown) ** 2)), (low <= flown) & (flown <= high)
    settled = (found.libration_deg < 15.0).any(axis=1)
    print(f"{error:.1f} A/m rms, {inside.sum()} of {len(flown)} inside, {settled.sum()} settled")
    assert error < 5.0
    assert inside.mean() > 0.75
    assert 0.25 < settled.mean() < 0.9
