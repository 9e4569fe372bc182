"""States from mean elements about an oblate Earth."""

import math

from polhode_engine.algebra.block import Floats
from polhode_engine.compiler.jit import entry
from polhode_engine.orbit.earth import J2, MU, RADIUS
from polhode_engine.orbit.kepler import eccentric_anomaly


@entry
def oblate_states(elements: Floats, states: Floats) -> None:
    """Fill `states[6, n]` from rows of mean a, e, inclination, node, perigee argument and anomaly.

    Brouwer's first-order short-period terms are applied to the radius, the argument of latitude,
    the node and their momenta, where neither a circular nor an equatorial orbit is singular.
    """
    for k in range(elements.shape[1]):
        a, e, inclination = elements[0, k], elements[1, k], elements[2, k]
        sin_e, cos_e = eccentric_anomaly(elements[5, k], e)
        eta, a_over_r = math.sqrt(1.0 - e * e), 1.0 / (1.0 - e * cos_e)
        kappa, sigma = e * (cos_e - e) * a_over_r, e * eta * sin_e * a_over_r  # e (cos f, sin f)
        centre = e * sin_e + 2.0 * math.atan(e * sin_e / (1.0 + eta - e * cos_e))  # f - M
        latitude = elements[4, k] + elements[5, k] + centre
        sin_2u, cos_2u = math.sin(2.0 * latitude), math.cos(2.0 * latitude)
        s, c = math.sin(inclination), math.cos(inclination)
        s2, p, q = s * s, a * eta * eta, 1.0 + kappa
        momentum, small = math.sqrt(MU * p), -0.25 * J2 * (RADIUS / p) ** 2

        zonal = 2.0 - 3.0 * s2
        radius = p / q + small * p * (
            zonal * (kappa / (1.0 + eta) + 2.0 * eta / q + 1.0) - s2 * cos_2u
        )
        radial_speed = (momentum / p) * (
            sigma
            + small * (2.0 * q * q * s2 * sin_2u - zonal * sigma * (eta + q * q / (1.0 + eta)))
        )
        lag = 5.0 - 6.0 * s2 + 0.5 * zonal * (1.0 + q) / (1.0 + eta) + (1.0 - 2.0 * s2) * cos_2u
        latitude += small * (
            (15.0 * s2 - 12.0) * centre
            + (3.0 - 3.5 * s2 + (4.0 - 6.0 * s2) * kappa) * sin_2u
            - 2.0 * sigma * lag
        )
        node = elements[3, k] + small * c * (
            6.0 * centre - (3.0 + 4.0 * kappa) * sin_2u + 2.0 * sigma * (3.0 + cos_2u)
        )
        tilt = -small * s * ((3.0 + 4.0 * kappa) * cos_2u + 2.0 * sigma * sin_2u)
        speed = momentum * (1.0 + s * tilt) / radius
        s, c = math.sin(inclination + c * tilt), math.cos(inclination + c * tilt)

        sin_u, cos_u = math.sin(latitude), math.cos(latitude)
        sin_node, cos_node = math.sin(node), math.cos(node)
        line, apex = (cos_node, sin_node, 0.0), (-sin_node * c, cos_node * c, s)
        for axis in range(3):
            outward = cos_u * line[axis] + sin_u * apex[axis]
            onward = cos_u * apex[axis] - sin_u * line[axis]
            states[axis, k] = radius * outward
            states[3 + axis, k] = radial_speed * outward + speed * onward
