"""How drag changes an orbit: Gauss's equations, summed over points of one revolution."""

import math

from polhode_engine.algebra.block import Floats
from polhode_engine.compiler.jit import entry
from polhode_engine.orbit.earth import MU, ROTATION


@entry
def gauss_rates(
    elements: Floats, anomaly: Floats, states: Floats, density: Floats
) -> tuple[float, float, float, float]:
    """The rates of a, of the eccentricity vector toward perigee and across, and of the inclination.

    They are for a ballistic coefficient of one, and summed over points that are evenly spaced in
    eccentric `anomaly`. The `elements` and `states` of the points are those of `oblate_states`.
    """
    a, e = elements[0, 0], elements[1, 0]
    sin_i, cos_i = math.sin(elements[2, 0]), math.cos(elements[2, 0])
    sin_node, cos_node = math.sin(elements[3, 0]), math.cos(elements[3, 0])
    sin_w, cos_w = math.sin(elements[4, 0]), math.cos(elements[4, 0])
    eta, speed = math.sqrt(1.0 - e * e), math.sqrt(MU / a)
    momentum = a * speed * eta
    power = along = across = tilt = 0.0
    for k in range(len(anomaly)):
        sine, cosine = math.sin(anomaly[k]), math.cos(anomaly[k])
        dwell = 1.0 - e * cosine  # the time at this point, over the mean
        ux, uy = states[3, k] + ROTATION * states[1, k], states[4, k] - ROTATION * states[0, k]
        uz = states[5, k]
        drag = -0.5 * density[k] * math.sqrt(ux * ux + uy * uy + uz * uz) * dwell

        # The force, the position and the velocity, with x toward perigee and z along the normal.
        to_node, level = cos_node * ux + sin_node * uy, cos_node * uy - sin_node * ux
        to_apex, fz = cos_i * level + sin_i * uz, drag * (cos_i * uz - sin_i * level)
        fx = drag * (cos_w * to_node + sin_w * to_apex)
        fy = drag * (cos_w * to_apex - sin_w * to_node)
        x, y = a * (cosine - e), a * eta * sine
        vx, vy = -speed * sine / dwell, speed * eta * cosine / dwell

        torque = x * fy - y * fx
        power += vx * fx + vy * fy
        along += fy * momentum + vy * torque
        across -= fx * momentum + vx * torque
        tilt += (x * cos_w - y * sin_w) * fz
    return 2.0 * a * a / MU * power, along / MU, across / MU, tilt / momentum
