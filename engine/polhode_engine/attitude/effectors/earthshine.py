"""The Earth's light and heat, as from sixteen points spread over its disc.

The ground scatters and glows alike in all directions (Knocke et al., 1988), at its global means.
"""

from dataclasses import replace

import numpy as np

from polhode_engine.algebra.lanes import fma, maximum, sqrt, where
from polhode_engine.algebra.vectors import Vec3, Vector, cross, dot, norm, unit, vector
from polhode_engine.attitude.effectors.solar import SOLAR_PRESSURE, per_pressure
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.attitude.sunlight import PRESSURE_AT_1_AU
from polhode_engine.compiler.jit import kernel, subroutine
from polhode_engine.orbit import earth

ALBEDO = 0.3
_INFRARED = (1.0 - ALBEDO) / 4.0  # of the Sun's flux, for a planet in balance: 238 W/m2
_RINGS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3.0)  # Gauss's nodes, in the cosine from the nadir
_AROUND = 8
_TURNS = 2 * np.pi * (np.arange(_AROUND) + np.array([[0.25], [0.75]])) / _AROUND
_COSINES, _SINES = np.cos(_TURNS), np.sin(_TURNS)


@subroutine
def _from_the_disc(params: Parameters, env: Environment, scattered: float, emitted: float) -> Vec3:
    distance = norm(env.position)
    down, sine = env.position / -distance, earth.RADIUS / distance
    depth = 1.0 - sqrt(maximum(1.0 - sine * sine, 0.0))
    # The Sun sets the points' places, so that they do not turn with the body.
    first = cross(down, env.toward_sun)
    first = unit(where(dot(first, first) > 1e-12, first, cross(down, vector(0.36, 0.48, 0.8))))
    second, total = cross(down, first), 0.0 * down
    for ring in range(len(_RINGS)):
        cosine = 1.0 - depth * _RINGS[ring]
        nadir_sine = sqrt(1.0 - cosine * cosine)
        reach = cosine - sqrt(maximum(sine * sine - nadir_sine * nadir_sine, 0.0))
        for point in range(_AROUND):
            across = fma(_COSINES[ring, point], first, _SINES[ring, point] * second)
            toward = fma(cosine, down, nadir_sine * across)
            sun_cosine = maximum(dot(fma(reach, toward, -down), env.toward_sun) / sine, 0.0)
            total = fma(fma(scattered, sun_cosine, emitted), per_pressure(params, toward), total)
    return total * (depth * (2.0 * PRESSURE_AT_1_AU / (len(_RINGS) * _AROUND)))


@kernel
def _albedo(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """Sunlight that the day side scatters."""
    return _from_the_disc(params, env, ALBEDO, 0.0)


@kernel
def _infrared(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """The Earth's own heat, which the surface is taken to reflect as it does sunlight."""
    return _from_the_disc(params, env, 0.0, _INFRARED)


ALBEDO_PRESSURE = replace(SOLAR_PRESSURE, torque=_albedo, cost=5)
INFRARED_PRESSURE = replace(SOLAR_PRESSURE, torque=_infrared, cost=5)
