"""The attitude problems that Polhode and its peers all solve, and the measure of their error."""

import math
import time

import numpy as np
from scipy.spatial.transform import Rotation

import polhode
from polhode_engine.orbit.earth import MU, RADIUS

MOMENTS = [0.01166, 0.01162, 0.002722]
TILTED = [[0.0116578, 6e-7, -0.00014], [6e-7, 0.01162, 0.0], [-0.00014, 0.0, 0.0027242]]
CM, BOX, SLUG = [-0.00128, -0.00154, -0.07026], [0.116, 0.116, 0.346], 1e-4
TIP_OFF = [17.0, 11.0, 600.0]
FLAT_SPIN = {"rate_deg_s": [140.0, 2.0, -2.0], "quaternion": [0.0, 0.5**0.5, 0.0, 0.5**0.5]}
ORBIT = polhode.KeplerOrbit(
    perigee_km=188.0,
    apogee_km=1850.0,
    inclination_deg=30.8,
    raan_deg=95.0,
    arg_perigee_deg=345.0,
    mean_anomaly_deg=180.0,
)
PERIOD_S = 6320.0  # to the nearest ten seconds
AIR = polhode.ExponentialAtmosphere(density_kg_m3=2e-10, altitude_km=200.0, scale_height_km=35.0)
BASILISK_SETTINGS = [
    *({"integrator": "RK4", "step_s": step} for step in (0.05, 0.1, 0.08, 0.0625)),
    # A task step must be short whatever the integrator, since the density is held over it.
    *({"integrator": "RKF78", "step_s": step, "tolerance": 1e-4} for step in (0.5, 0.4, 0.25)),
    {"integrator": "RKF45", "step_s": 0.1, "tolerance": 1e-4},
]


def cubesat(inertia, viscosity=None, **surface):
    """TRICOM-1R; by default rigid, and with the drag-only panels that Basilisk has."""
    slug = {"inertia_kg_m2": SLUG, "viscosity_n_m_s": viscosity}
    return polhode.Spacecraft(
        body=polhode.Body(mass_kg=3.0, cm_m=CM, inertia_kg_m2=inertia),
        damper=None if viscosity is None else polhode.Damper(**slug),
        surface=polhode.Surface(
            box_m=BOX, **{"sigma_n": 1.0, "sigma_t": 1.0, "exit_ratio": 0.0} | surface
        ),
    )


def _directly(duration_s, tolerance, error_cases=0, **start):
    """Without an error estimate by default, since the peers make none either."""
    return polhode.Propagation(
        duration_s=duration_s,
        output_step_s=duration_s,
        method="direct",
        tolerance=tolerance,
        error_cases=error_cases,
        **start,
    )


def through_the_air(
    duration_s, tolerance, cases=None, torques=("aerodynamic",), start=FLAT_SPIN, error_cases=0
):
    """Polhode on a `basilisk_job`, or on an ensemble of it with spins up to 5 % faster."""
    if cases:
        start = start | {"rate_deg_s": np.outer(np.linspace(1, 1.05, cases), start["rate_deg_s"])}
    settings = _directly(duration_s, tolerance, error_cases, torques=list(torques), **start)
    return polhode.propagate(cubesat(TILTED), settings, ORBIT, AIR)


def tumbling(duration_s, viscosity, tolerance, error_cases=0):
    """Polhode on a `heyoka_job`."""
    settings = _directly(duration_s, tolerance, error_cases, rate_deg_s=TIP_OFF)
    return polhode.propagate(cubesat(np.diag(MOMENTS), viscosity), settings)


def at_apogee(orbit):
    """The position and velocity, as Basilisk takes them."""
    low, high = RADIUS + 1e3 * orbit.perigee_km, RADIUS + 1e3 * orbit.apogee_km
    angles = orbit.raan_deg, orbit.inclination_deg, orbit.arg_perigee_deg
    plane = Rotation.from_euler("ZXZ", np.ravel(angles), degrees=True)
    speed = math.sqrt(2 * MU * low / (high * (low + high)))
    return {
        "position_m": plane.apply([-high, 0, 0]).tolist(),
        "velocity_m_s": plane.apply([0, -speed, 0]).tolist(),
    }


def basilisk_job(duration_s, torques=("aerodynamic",), start=FLAT_SPIN, **settings):
    """The rigid `cubesat(TILTED)` on ORBIT, from apogee."""
    facets = [
        (math.prod(BOX) / length, normal.tolist(), (normal * length / 2 - CM).tolist())
        for length, axis in zip(BOX, np.eye(3), strict=True)
        for normal in (axis, -axis)
    ]
    thickening = math.exp(AIR.altitude_km / AIR.scale_height_km)
    return {
        "inertia_kg_m2": TILTED,
        **at_apogee(ORBIT),
        "scale_height_m": 1e3 * AIR.scale_height_km,
        "ground_density_kg_m3": AIR.density_kg_m3 * thickening,
        "facets": facets,
        "torques": list(torques),
        "duration_s": duration_s,
        **start,
        **settings,
    }


def heyoka_job(duration_s, viscosity, **settings):
    """`cubesat(diag(MOMENTS), viscosity)` from TIP_OFF."""
    return {
        "moments_kg_m2": MOMENTS,
        "slug_kg_m2": SLUG,
        "viscosity_n_m_s": list(viscosity),
        "rate_deg_s": TIP_OFF,
        "duration_s": duration_s,
        **settings,
    }


def final_state(history):
    """The last rate and attitude, as a peer gives them."""
    return {name: getattr(history, name)[..., -1, :] for name in ("rate_deg_s", "quaternion")}


def state_error(got, want):
    """The worst case's error: in its rate, relative, or in its attitude, in radians."""
    rate = np.linalg.norm(np.subtract(got["rate_deg_s"], want["rate_deg_s"]), axis=-1)
    turn = Rotation.from_quat(got["quaternion"]).inv() * Rotation.from_quat(want["quaternion"])
    return max(np.max(rate / np.linalg.norm(want["rate_deg_s"], axis=-1)), np.max(turn.magnitude()))


def slow_errors(got, want):
    """The worst relative error in the momentum and in the energy."""
    difference = np.linalg.norm(got.momentum_n_m_s - want.momentum_n_m_s, axis=-1)
    return {
        "momentum": np.max(difference / np.linalg.norm(want.momentum_n_m_s, axis=-1)),
        "energy": np.max(np.abs(got.energy_j / want.energy_j - 1)),
    }


def timed(function):
    """What a call returns, and its seconds."""
    start = time.perf_counter()
    return function(), time.perf_counter() - start
