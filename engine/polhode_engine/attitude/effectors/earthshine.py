"""The Earth's light and heat, as from sixteen points spread over its disc.

The ground scatters and glows alike in all directions (Knocke et al., 1988), at its global means.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from polhode_engine.algebra.lanes import fma, maximum, sqrt, where
from polhode_engine.algebra.vectors import Vec3, Vector, cross, dot, norm, unit, vector
from polhode_engine.attitude.effectors.base import Effector, Kernel
from polhode_engine.attitude.effectors.booms import boom_effector
from polhode_engine.attitude.effectors.cylinders import load_in_stream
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


def _over_the_disc(law: Kernel) -> Kernel:
    """Sums a law of (target, toward), which is for a unit of pressure, from a `total` of zero."""

    @subroutine
    def summed(
        target: Any, env: Environment, scattered: float, emitted: float, total: Vector
    ) -> Vector:
        distance = norm(env.position)
        down, sine = env.position / -distance, earth.RADIUS / distance
        depth = 1.0 - sqrt(maximum(1.0 - sine * sine, 0.0))
        # The Sun sets the points' places, so that they do not turn with the body.
        first = cross(down, env.toward_sun)
        first = unit(where(dot(first, first) > 1e-12, first, cross(down, vector(0.36, 0.48, 0.8))))
        second = cross(down, first)
        for ring in range(len(_RINGS)):
            cosine = 1.0 - depth * _RINGS[ring]
            nadir_sine = sqrt(1.0 - cosine * cosine)
            reach = cosine - sqrt(maximum(sine * sine - nadir_sine * nadir_sine, 0.0))
            for point in range(_AROUND):
                across = fma(_COSINES[ring, point], first, _SINES[ring, point] * second)
                toward = fma(cosine, down, nadir_sine * across)
                sun_cosine = maximum(dot(fma(reach, toward, -down), env.toward_sun) / sine, 0.0)
                total = fma(fma(scattered, sun_cosine, emitted), law(target, toward), total)
        return total * (depth * (2.0 * PRESSURE_AT_1_AU / (len(_RINGS) * _AROUND)))

    return summed


@kernel
def _per_pressure_on_boom(boom: tuple[Vector, Vec3], toward: Vec3) -> Vector:
    return load_in_stream(boom[0], boom[1], toward, 1.0)


_on_surface, _on_boom = _over_the_disc(per_pressure), _over_the_disc(_per_pressure_on_boom)


def _earthshine(scattered: float, emitted: float) -> Effector:
    @kernel
    def torque(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Any:
        return _on_surface(params, env, scattered, emitted, 0.0 * env.position)

    @kernel
    def load(env: Environment, moments: Vector, direction: Vec3, velocity: Vector) -> Any:
        zero = 0.0 * vector(env.position, env.position)
        return _on_boom((moments, direction), env, scattered, emitted, zero)

    return replace(
        SOLAR_PRESSURE, torque=torque, cost=5, for_booms=boom_effector(load, "sun", cost=5)
    )


ALBEDO_PRESSURE = _earthshine(ALBEDO, 0.0)  # sunlight that the day side scatters
INFRARED_PRESSURE = _earthshine(0.0, _INFRARED)  # its own heat, reflected as sunlight is
