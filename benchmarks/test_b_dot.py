"""An ensemble of 3U CubeSats under B-dot, per case, beside Basilisk at equal or better accuracy.

Basilisk has no B-dot module. A controller in Python gives its answer, and its time is that of a
second run without one. Its field is an axial dipole, which Polhode is given too when the answers
are compared. Polhode is timed with its own IGRF.
"""

from functools import partial

import numpy as np
import pytest

import polhode
from benchmarks import peers, spinners
from polhode.environment import tables
from polhode_engine.orbit.earth import RADIUS

INERTIA = [[0.041, 0.0004, 0.0], [0.0004, 0.039, -0.0006], [0.0, -0.0006, 0.0075]]
LIMITS_A_M2 = [0.2, 0.2, 0.1]
START = {"rate_deg_s": [12.0, -9.0, 7.0], "quaternion": [0.0, 0.6, 0.0, 0.8]}
ORBIT = polhode.KeplerOrbit(
    epoch="2024-03-01T00:00:00Z",
    perigee_km=500.0,
    apogee_km=520.0,
    inclination_deg=97.4,
    raan_deg=100.0,
    arg_perigee_deg=40.0,
    mean_anomaly_deg=180.0,
)
G10_T = -2.94e-5
CASES = 256
GOAL = 1e-2  # in the final rate, relative, and the final attitude, in radians
# Basilisk's steps must land on the controller's switches.
STEPS_S = {0.8: (0.2, 0.1, 0.05), 1.0: (1.0, 0.5, 0.25, 0.125, 0.0625)}


def axial_dipole(instants, position_m):
    radius = np.linalg.norm(position_m, axis=-1, keepdims=True)
    up = position_m / radius
    return G10_T * (RADIUS / radius) ** 3 * (3 * up[:, 2:] * up - [0.0, 0.0, 1.0])


def detumble(controller, span_s, tolerance, cases=None):
    coils = {
        name: polhode.Magnetorquer(axis=axis, max_dipole_a_m2=limit)
        for name, axis, limit in zip("xyz", np.eye(3), LIMITS_A_M2, strict=True)
    }
    spacecraft = polhode.Spacecraft(
        body=polhode.Body(mass_kg=4.0, inertia_kg_m2=INERTIA),
        magnetorquers=coils,
        b_dot=polhode.BDot(**controller),
    )
    factors = np.linspace(1.0, 1.05, cases) if cases else 1.0
    settings = polhode.Propagation(
        rate_deg_s=np.multiply.outer(factors, START["rate_deg_s"]),
        quaternion=START["quaternion"],
        duration_s=span_s,
        output_step_s=span_s,
        torques=["b-dot"],
        tolerance=tolerance,
        error_cases=0,
    )
    return polhode.propagate(spacecraft, settings, ORBIT)


@pytest.mark.parametrize("duty", STEPS_S)
def test_a_b_dot_ensemble_against_basilisk(bench, quick, monkeypatch, duty):
    span_s = 60.0 if quick else 3000.0
    controller = {"gain_a_m2_s_t": 5e4, "period_s": 1.0, "duty": duty}
    job = {"inertia_kg_m2": INERTIA, "max_dipole_a_m2": LIMITS_A_M2, "g10_t": G10_T}
    job |= START | controller | spinners.at_apogee(ORBIT)
    job |= {"torques": ["b-dot"], "duration_s": span_s, "integrator": "RK4"}
    jobs = [job | {"step_s": step, "controlled": True} for step in STEPS_S[duty]]
    answers = peers.run("basilisk", jobs)

    run = partial(detumble, controller, span_s)
    with monkeypatch.context() as patched:
        patched.setattr(tables, "magnetic_field", axial_dipole)
        reference = spinners.final_state(run(1e-13))
        errors = [spinners.state_error(answer, reference) for answer in answers]
        # If none of its steps reaches the goal, its shortest counts, which favours it.
        chosen = next((place for place, error in enumerate(errors) if error <= GOAL), -1)
        for tolerance in 10.0 ** -np.arange(4, 13):
            own = spinners.state_error(spinners.final_state(run(tolerance)), reference)
            if own <= errors[chosen]:
                break
    assert own <= errors[chosen] < 10 * GOAL

    def basilisk_s(place):
        timed = peers.run("basilisk", [jobs[place] | {"controlled": False}] * (1 if quick else 3))
        return min(answer["seconds"] for answer in timed)

    label = f"B-dot at a duty of {duty:g}, an ensemble against Basilisk"
    seconds, ensemble = basilisk_s(chosen), partial(run, tolerance, CASES)
    ratio = bench.speedup(label, ensemble, seconds, work=CASES, baseline_work=1, at_least=300)
    bench.figure(f"{label}: Polhode's error", own, "rad")
    bench.figure(f"{label}: Basilisk's error", errors[chosen], "rad")
    bench.figure(f"{label}: Basilisk's step", STEPS_S[duty][chosen], "s")
    bench.figure(f"{label}, at its longest step", ratio * basilisk_s(0) / seconds, better="higher")
    bench.figure(f"{label}: its error at that step", errors[0], "rad")
