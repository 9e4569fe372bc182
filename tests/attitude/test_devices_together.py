"""Wheels, hysteresis rods and B-dot on one invented spacecraft, against SciPy."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

import polhode
from tests.attitude.bodies import spin

MU0 = 4e-7 * np.pi
INERTIA = np.array([[0.041, 0.0004, 0.0], [0.0004, 0.039, -0.0006], [0.0, -0.0006, 0.0075]])
BODY = polhode.Body(mass_kg=4.0, inertia_kg_m2=INERTIA)
ORBIT = polhode.KeplerOrbit(
    epoch="2024-03-01T00:00:00Z", perigee_km=500.0, apogee_km=520.0, inclination_deg=97.4
)
RATE, QUATERNION = np.array([7.0, -9.0, 5.0]), np.array([0.1, 0.2, -0.3, 0.9])
SPAN_S, PERIOD_S, DUTY, GAIN = 60.0, 2.0, 0.7, 5e4
MAGNET, LIMITS = np.array([0.0, 0.0, 0.1]), np.array([0.2, 0.2, 0.1])
ROD_AXES = np.array([[1.0, 0.0, 0.0], [0.0, 0.8, 0.6]])
COERCIVITY, REMANENCE, SATURATION = 1.0, 0.02, 0.5
VOLUME = 3 * 0.095 * np.pi * 0.0005**2
STEADY = np.array([0.0, 0.002, 0.0])
SECONDS, SPEEDS, ROTOR = [0.0, 13.3, 30.0, 60.0], [50.0, 150.0, -20.0, 10.0], 1e-5


def equipped(log):
    loop = {"coercivity_a_m": COERCIVITY, "remanence_t": REMANENCE, "saturation_t": SATURATION}
    rod = {"count": 3, "length_m": 0.095, "diameter_m": 0.001, **loop}
    wheels = {"pitch": {"axis": STEADY, "momentum_n_m_s": STEADY[1]}}
    if log:
        rows = "".join(f"{time},{speed}\n" for time, speed in zip(SECONDS, SPEEDS, strict=True))
        log.write_text("time_s,speed\n" + rows)
        speed = {"file": log, "column": "speed", "unit": "rad/s"}
        wheels["yaw"] = {"axis": [0, 0, 1], "inertia_kg_m2": ROTOR, "log": speed}
    return polhode.Spacecraft(
        body=BODY,
        wheels=wheels,
        magnetics={"dipole_a_m2": MAGNET},
        rods={name: {"axis": axis, **rod} for name, axis in zip("ab", ROD_AXES, strict=True)},
        magnetorquers={
            name: {"axis": axis, "max_dipole_a_m2": limit}
            for name, axis, limit in zip("xyz", np.eye(3), LIMITS, strict=True)
        },
        b_dot={"gain_a_m2_s_t": GAIN, "period_s": PERIOD_S, "duty": DUTY},
    )


def field_in_space():
    """What the magnetometer of a body at rest reads."""
    keys = {"rate_deg_s": [0, 0, 0], "torques": [], "record": ["magnetometer"]}
    still = spin(polhode.Spacecraft(body=BODY), ORBIT, duration_s=SPAN_S, output_step_s=2, **keys)
    return CubicSpline(still.time_s, 1e-9 * still.magnetometer_nt)


def by_scipy(rotor):
    """The last rate and momentum. The state is the total momentum, the attitude, and each S."""
    field, k = field_in_space(), np.tan(np.pi * REMANENCE / (2 * SATURATION)) / COERCIVITY

    def stored(time):
        return STEADY + np.array([0.0, 0.0, rotor * np.interp(time, SECONDS, SPEEDS)])

    def slope(time, y, coils):
        momentum, q, s = y[:3], y[3:7], y[7:]
        rate, to_body = (
            np.linalg.solve(INERTIA, momentum - stored(time)),
            Rotation.from_quat(q).as_matrix().T,
        )
        b = to_body @ field(time)
        along = ROD_AXES @ b / MU0
        change = ROD_AXES @ (to_body @ field(time, 1) - np.cross(rate, b)) / MU0
        f = np.clip((np.sign(change) * (along - s / k) + COERCIVITY) / (2 * COERCIVITY), 0, 1)
        rods = VOLUME / MU0 * (2 * SATURATION / np.pi * np.arctan(s)) @ ROD_AXES
        torque = np.cross(MAGNET + rods + coils, b) - np.cross(rate, momentum)
        turning = 0.5 * np.append(q[3] * rate + np.cross(q[:3], rate), -q[:3] @ rate)
        return np.concatenate([torque, turning, k * f**2 * change])

    q = QUATERNION / np.linalg.norm(QUATERNION)
    before = Rotation.from_quat(q).inv().apply(field(0.0))
    y = np.concatenate([INERTIA @ np.radians(RATE) + stored(0.0), q, k * ROD_AXES @ before / MU0])
    for start in np.arange(0.0, SPAN_S, PERIOD_S):
        now = Rotation.from_quat(y[3:7]).inv().apply(field(start))
        coils, before = np.clip(-GAIN * (now - before) / PERIOD_S, -LIMITS, LIMITS), now
        spans = itertools.pairwise(start + PERIOD_S * np.array([0.0, DUTY, 1.0]))
        for span, held in zip(spans, (coils, 0.0), strict=True):
            y = solve_ivp(slope, span, y, "DOP853", args=(held,), rtol=1e-10, atol=1e-12).y[:, -1]
    rate = np.linalg.solve(INERTIA, y[:3] - stored(SPAN_S))
    return np.degrees(rate), Rotation.from_quat(y[3:7]).apply(y[:3])


@pytest.mark.parametrize("logged", [False, True], ids=["steady", "logged"])
def test_all_three_devices_match_scipy(tmp_path, logged):
    found = spin(
        equipped(tmp_path / "wheel.csv" if logged else None),
        ORBIT,
        rate_deg_s=RATE,
        quaternion=QUATERNION,
        duration_s=SPAN_S,
        output_step_s=7.0,
        torques=["residual-dipole", "hysteresis", "b-dot"],
    )
    rate, momentum = by_scipy(ROTOR if logged else 0.0)
    np.testing.assert_allclose(found.rate_deg_s[-1], rate, rtol=0, atol=1e-5)
    np.testing.assert_allclose(found.momentum_n_m_s[-1], momentum, rtol=0, atol=1e-9)
