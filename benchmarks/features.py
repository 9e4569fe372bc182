"""A scenario for each feature, on invented spacecraft that no constant was tuned to."""

import tomllib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import polhode
from polhode_scenarios import run

# Three unequal booms on a small hub, and a tumbling 12U CubeSat.
SPINNER = tomllib.loads("""
[spacecraft]
fuel_fraction = 0.7
hinge_damping_n_m_s = 0.002
body = { mass_kg = 210, cm_m = [0, 0, 0.3], inertia_kg_m2 = [[61, 0, 0], [0, 66, 0], [0, 0, 104]] }
tanks.main = { capacity_kg = 40, position_m = [0, 0, 0.25], radius_m = 0.22 }
antennas_m = { a = [0.8, 0, 0.6], b = [-0.4, 0.7, 0.6], c = [-0.4, -0.7, 0.6] }
boom_designs.wire = [
  { shape = "wire", length_m = 24, density_kg_m = 0.004 },
  { shape = "sphere", diameter_m = 0.09, mass_kg = 0.15 },
]
booms.a = { design = "wire", attach_m = [0.9, 0, 0.4] }
booms.b = { design = "wire", attach_m = [-0.45, 0.78, 0.4] }
booms.c = { design = "wire", attach_m = [-0.45, -0.78, 0.4] }
""")
CUBESAT = tomllib.loads("""
[spacecraft]
body = { mass_kg = 17, inertia_kg_m2 = [[0.21, 0, 0], [0, 0.26, 0], [0, 0, 0.33]] }
magnetics.dipole_a_m2 = [0.02, -0.01, 0.05]
[propagate]
rate_deg_s = [1.5, -2.0, 9.0]
torques = ["gravity-gradient", "residual-dipole"]
output_step_s = 60
""")
ORBIT = tomllib.loads("""
[orbit]
model = "kepler"
epoch = "2025-05-01T00:00:00Z"
perigee_km = 610
apogee_km = 740
inclination_deg = 71
""")
ROD = {"count": 4, "length_m": 0.15, "diameter_m": 0.001}
LOOP = {"coercivity_a_m": 0.4, "remanence_t": 7e-4, "saturation_t": 0.3}
AXES = dict(zip("xyz", np.eye(3).tolist(), strict=True))
BREAK, RATE = "spacecraft.booms.a.break_m", "propagate.rate_deg_s[2]"
FUEL, DIPOLE = "spacecraft.fuel_fraction", "spacecraft.magnetics.dipole_a_m2[2]"


def tables(analysis, *bases, **more):
    """The bases and the further tables, merged one level deep."""
    merged = {}
    for source in (*bases, more):
        for name, table in source.items():
            merged[name] = merged.get(name, {}) | table
    return {"analysis": analysis, **merged}


def tumbling(spacecraft=(), **propagate):
    return tables("propagate", CUBESAT, ORBIT, spacecraft=dict(spacecraft), propagate=propagate)


def ringing(duration_s):
    cut = {"cut": {"time_s": 0.2 * duration_s, "boom": "b", "break_m": 15.0}}
    settings = {"booms": "free", "spin_rate_deg_s": 30.0, "events": cut, "output_step_s": 1.0}
    return tables("propagate", SPINNER, propagate=settings | {"duration_s": duration_s})


def telemetry(scenario, noise_deg_s):
    """Write the simulated gyro record of a propagation, and give its name."""
    truth = run(scenario, "truth.h5", overwrite=True)
    rates = np.random.default_rng(0).normal(truth.rate_deg_s, noise_deg_s)
    name, header = f"gyro-{len(rates)}.csv", "time_s,wx_deg_s,wy_deg_s,wz_deg_s"
    np.savetxt(name, np.c_[truth.time_s, rates], delimiter=",", header=header, comments="")
    return name


def from_axis(size):
    axis = {"spin_axis": [0.004, 0.0, 1.0], "spin_axis_sigma_deg": 0.01}
    return tables("locate-break", SPINNER, locate_break=axis)


def from_gyro(size):
    record = ringing(300.0)
    record["propagate"]["output_step_s"] = 1.0 / size
    search = {"telemetry": telemetry(record, 0.002), "spin_rate_deg_s": 30.0}
    return tables("locate-break", SPINNER, locate_break=search)


def doppler(size):
    simulation = {"start": "2025-05-01T00:00:00Z", "duration_s": 300.0 * size, "step_s": 1.0}
    simulation |= {"cm_m": [0.02, 0.01, 0.3], "spin_rate_deg_s": 30.0, "noise": 1e-10}
    simulation |= {"momentum_direction": [0.0, 0.6, 0.8]}
    return tables("doppler", SPINNER, ORBIT, doppler={"simulation": simulation})


def operations(size):
    settings = {"spin_rate_deg_s": 30.0, "ra_deg": 40.0, "dec_deg": 55.0, "record": ["sun"]}
    settings |= {"deadband": {"ra_deg": 40.0, "dec_deg": 55.0, "angle_deg": 1.0}}
    settings |= {"torques": ["gravity-gradient"], "duration_days": size, "output_step_s": 3600}
    thrusters = {"thrusters": {"moment_arm_m": 0.8, "specific_impulse_s": 210.0}}
    return tables("propagate", SPINNER, ORBIT, spacecraft=thrusters, propagate=settings)


def wheels(size):
    wheel = {"pitch": {"axis": AXES["y"], "momentum_n_m_s": 0.03}}
    return tumbling({"wheels": wheel}, duration_s=3600 * size)


def rods(size):
    parts = {"rods": {name: {"axis": AXES[name], **ROD, **LOOP} for name in "xy"}}
    return tumbling(parts, duration_s=1200 * size, torques=["residual-dipole", "hysteresis"])


def b_dot(size):
    coils = {name: {"axis": axis, "max_dipole_a_m2": 0.6} for name, axis in AXES.items()}
    parts = {"magnetorquers": coils, "b_dot": {"gain_a_m2_s_t": 1e5, "period_s": 0.5}}
    return tumbling(parts, duration_s=600 * size, torques=["b-dot", "residual-dipole"])


def fit(size):
    record = telemetry(tumbling(duration_s=1800, output_step_s=10.0 / size), 0.01)
    bounds = {RATE: [8.5, 9.5], "spacecraft.body.inertia_kg_m2[0][0]": [0.2, 0.22]}
    parameters = {key: {"bounds": each} for key, each in bounds.items()}
    settings = {"telemetry": record, "sigma_deg_s": 0.01, "parameters": parameters}
    return tumbling(duration_s=3600) | {"analysis": "fit", "fit": settings}


def limits(size):
    allowed = {"nutation": {"dataset": "nutation_deg", "max": 14.0}}
    return tumbling(duration_s=3600 * size, output_step_s=2.0) | {"limits": allowed}


def uncertain(size):
    keys = {"spacecraft.body.inertia_kg_m2": {"relative_sigma": 0.01, "factor": True}}
    return tables("equilibrium", SPINNER, uncertain=keys)


def propagate(s):
    return polhode.propagate(s.spacecraft, s.propagate, s.orbit, s.atmosphere)


def equilibrium(s):
    return polhode.equilibrium(s.spacecraft)


def modes(s):
    return polhode.modes(s.spacecraft, spin_rate_deg_s=s.modes.spin_rate_deg_s)


def locate_break(s):
    given = s.locate_break.model_fields_set
    return polhode.locate_break(s.spacecraft, **{k: v for k, v in s.locate_break if k in given})


def estimate_cm(s):
    return polhode.estimate_cm(s.spacecraft, s.doppler, orbit=s.orbit)


def fit_spin(s):
    return polhode.fit_spin(s.spacecraft, s.propagate, s.fit, s.orbit)


class Feature(NamedTuple):
    scenario: Callable
    """Gives the tables for a size of 1 or 100."""
    function: Callable
    """Calls the Python API on the scenario's validated tables."""
    grows: str
    """What the size multiplies. If that is the cases, the function gets them as arrays."""
    swept: dict
    """The range of the key that a sweep draws."""
    cases: int
    """How many a small sweep has."""


FEATURES = {
    "equilibrium": Feature(
        lambda size: tables("equilibrium", SPINNER), equilibrium, "cases", {BREAK: [0, 24]}, 2000
    ),
    "modes": Feature(
        lambda size: tables("modes", SPINNER, modes={"spin_rate_deg_s": 30.0}),
        modes, "cases", {BREAK: [5, 24]}, 100,
    ),
    "break from an axis": Feature(from_axis, locate_break, "cases", {FUEL: [0.2, 0.9]}, 1),
    "break from a gyro": Feature(from_gyro, locate_break, "samples", {FUEL: [0.69, 0.71]}, 2),
    "Doppler": Feature(doppler, estimate_cm, "span", {"doppler.simulation.cm_m[0]": [0, 0.1]}, 4),
    "direct": Feature(
        lambda size: tumbling(duration_s=3600 * size, method="direct"),
        propagate, "span", {RATE: [8, 10]}, 8,
    ),
    "long span": Feature(
        lambda size: tumbling(duration_days=size, output_step_s=3600, rate_deg_s=[4, -5, 40]),
        propagate, "span", {RATE: [35, 45]}, 2,
    ),
    "free booms": Feature(
        lambda size: ringing(100.0 * size), propagate, "span", {FUEL: [0.2, 0.9]}, 4
    ),
    "deadband": Feature(operations, propagate, "span", {FUEL: [0.2, 0.9]}, 2),
    "wheels": Feature(wheels, propagate, "span", {RATE: [8, 10]}, 8),
    "rods": Feature(rods, propagate, "span", {RATE: [8, 10]}, 8),
    "B-dot": Feature(b_dot, propagate, "span", {RATE: [8, 10]}, 8),
    "fit with its band": Feature(fit, fit_spin, "samples", {DIPOLE: [0.04, 0.06]}, 2),
    "limits": Feature(limits, propagate, "span", {RATE: [8, 10]}, 2),
    "`[uncertain]`": Feature(uncertain, equilibrium, "cases", {}, 2000),
}  # fmt: skip
