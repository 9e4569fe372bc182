"""The motion from first principles, through SciPy: an independent program to test against.

The state is the total inertial momentum, the slug's inertial momentum and a rotation matrix, so no
equation, variable or axis here is shared with the kernels.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation


def follow(inertia, slug, viscosity, rate_deg_s, times, method="DOP853", tolerance=1e-12):
    """Body rates in deg/s, and attitudes, of a torque-free body that starts at the identity."""
    rate, shell = np.radians(rate_deg_s), np.linalg.inv(inertia - slug * np.eye(3))
    total = inertia @ rate

    def body_rate(state):
        return shell @ state[3:].reshape(3, 3).T @ (total - slug * state[:3])

    def derivative(_, state):
        attitude = state[3:].reshape(3, 3)
        inertial_rate = attitude @ body_rate(state)
        turning = np.cross(inertial_rate, attitude.T).T
        return np.append(viscosity / slug * (inertial_rate - state[:3]), turning)

    start = np.append(rate, np.eye(3))
    states = solve_ivp(
        derivative, times[[0, -1]], start, method, times, rtol=tolerance, atol=tolerance
    ).y.T
    rates = np.degrees([body_rate(state) for state in states])
    return rates, Rotation.from_matrix(states[:, 3:].reshape(-1, 3, 3))
