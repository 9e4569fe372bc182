"""A user's own gravity-gradient torque beside the built-in one, outside principal axes."""

from functools import partial

import numpy as np
import pytest

import polhode
from polhode.vectors import Matrix, cross, norm

MU_M3_S2 = 3.986004418e14
INERTIA = np.array([[0.07, 0.004, 0.0], [0.004, 0.18, -0.003], [0.0, -0.003, 0.2]])
SPACECRAFT = polhode.Spacecraft(body=polhode.Body(mass_kg=9.0, inertia_kg_m2=INERTIA))
ORBIT = polhode.KeplerOrbit(perigee_km=500.0, apogee_km=700.0, inclination_deg=51.0)
# The days, the cases and the spin that bring each method into play.
RUNS = {
    "direct, one case": ("direct", 2.0, None, 60.0),
    "direct, an ensemble": ("direct", 0.25, 32, 60.0),
    "splitting": ("auto", 10.0, 8, 10.0),
    "averaging": ("auto", 100.0, 8, 300.0),
}


@polhode.torque(reads="orbit")
def gravity_gradient(state, inertia_kg_m2: Matrix):
    r = state.position_m
    return 3 * MU_M3_S2 / norm(r) ** 5 * cross(r, inertia_kg_m2 @ r)


def fly(torque, method, days, cases, spin_deg_s):
    rate = np.multiply.outer(np.linspace(1, 1.05, cases) if cases else 1.0, [0.02, 0.03, 1.0])
    settings = polhode.Propagation(
        rate_deg_s=spin_deg_s * rate,
        duration_days=days,
        output_step_s=days * 8640.0,
        torques=[torque],
        method=method,
        error_cases=0,
    )
    return polhode.propagate(SPACECRAFT, settings, ORBIT)


@pytest.mark.parametrize("name", RUNS)
def test_a_user_s_torque_costs_about_as_much_as_a_built_in_one(bench, quick, name):
    method, days, *rest = RUNS[name]
    inputs = method, 0.01 if quick else days, *rest
    built_in = partial(fly, "gravity-gradient", *inputs)
    own = partial(fly, gravity_gradient(INERTIA), *inputs)
    np.testing.assert_allclose(own().momentum_n_m_s, built_in().momentum_n_m_s, atol=1e-6)
    cost = bench.time(own, 7) / bench.time(built_in, 7)
    bench.figure(f"a user's gravity gradient over the built-in one: {name}", cost, at_most=1.2)
