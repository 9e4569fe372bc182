"""External torques. Each is a kernel of (params, env, rate), all in the body frame."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from polhode_engine.algebra.vectors import Vec3, vector
from polhode_engine.attitude.environment import Environment, environment_at
from polhode_engine.attitude.layout import TOLERANCE
from polhode_engine.attitude.parameters import Parameters, constant
from polhode_engine.attitude.torques import (
    aerodynamic,
    earthshine,
    gravity,
    kinks,
    magnetic,
    solar,
    tabulated,
    thin_air,
)
from polhode_engine.compiler.jit import kernel, specialised, switched_on

Law = Callable[[Parameters, Environment, Vec3], Vec3]


class Torque(NamedTuple):
    """A law, the part of the environment that it reads, and the spacecraft key that it needs."""

    law: Law
    environment: str
    spacecraft_key: str


TORQUES = {
    "aerodynamic": Torque(aerodynamic.free_molecular, "air", "surface"),
    "aerodynamic-as-printed": Torque(aerodynamic.as_printed, "air", "surface"),
    "aerodynamic-damping": Torque(aerodynamic.spin_damping, "air", "surface"),
    "gravity-gradient": Torque(gravity.gravity_gradient, "orbit", ""),
    "residual-dipole": Torque(magnetic.residual_dipole, "field", "magnetics.dipole_a_m2"),
    "eddy-current": Torque(magnetic.eddy_current, "field", "magnetics.eddy_tensor_s_m4"),
    "solar-pressure": Torque(solar.solar_pressure, "sun", "surface"),
    "earth-albedo": Torque(earthshine.albedo, "sun", "surface"),
    "earth-infrared": Torque(earthshine.infrared, "sun", "surface"),
}


@kernel
def _nothing(params: Parameters, env: Environment, rate: Vec3) -> Vec3:
    return vector(params.like, params.like, params.like)


def _plus(earlier: Law, index: int) -> Law:
    law = list(TORQUES.values())[index].law

    @kernel
    def total(params: Parameters, env: Environment, rate: Vec3) -> Vec3:
        torque = earlier(params, env, rate)
        if params.torques[index]:
            torque += law(params, env, rate)
        return torque

    return total


def _chosen(params: Any) -> Any:
    """The indices of the torques that are switched on, from the Numba type of the parameters."""
    return switched_on(params[Parameters._fields.index("torques")])


@specialised
def total_torque(params: Any, env: Any, rate: Any) -> Law:
    """The sum of the torques that are switched on."""
    nothing: Law = _nothing
    return functools.reduce(_plus, _chosen(params), nothing)


def _parts_read(params: Any) -> set[str]:
    return {list(TORQUES.values())[index].environment for index in _chosen(params)}


@specialised
def smooth_duration(params: Any, env: Any, rate: Any, next_airspeed: Any) -> Any:
    """Ready the torques for a step, and say how long they stay smooth."""
    if tabulated.is_tabulated(params):
        return tabulated.longest_step
    if "air" in _parts_read(params):
        return kinks.hold_until_kink
    return lambda params, env, rate, next_airspeed: math.inf


@specialised
def step_tolerance(params: Any, interval: Any, time: Any, rate: Any, step: Any) -> Any:
    """The error that a direct step may make."""
    if tabulated.is_tabulated(params):
        return lambda params, interval, time, rate, step: tabulated.tolerance_for(
            params, environment_at(interval, time), rate, step
        )
    return lambda params, interval, time, rate, step: constant(params, TOLERANCE)


@specialised
def torque_is_significant(params: Any, interval: Any, rate: Any, step: Any) -> Any:
    """Whether the torques matter in a step. Only the air's, acting alone, may not."""
    if _parts_read(params) == {"air"}:
        return thin_air.air_is_significant
    return lambda params, interval, rate, step: params.like == 0.0
