"""A magnetorquer under the B-dot law, sampled and held.

Each coil keeps its reading and its dipole along its own axis, so they stay right when an event
changes the axes of the equations.
"""

from polhode_engine.algebra.lanes import Real, maximum, minimum, where
from polhode_engine.algebra.vectors import Vec3, Vector, cross, dot, section, vector
from polhode_engine.attitude.effectors.base import NUMBER, VECTOR, Effector
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.compiler.jit import kernel

_AXIS, _LIMIT, _GAIN, _PERIOD, _DUTY = 0, 3, 4, 5, 6
_DIPOLE, _READING, _SAMPLES, _SWITCHES_OFF = 7, 8, 9, 10  # the last is 1 if it does so next


@kernel
def _torque(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """m x B."""
    return cross(own[_DIPOLE] * section(own, _AXIS, 3), env.field)


@kernel
def _next_stop(own: Vector) -> Real:
    return own[_PERIOD] * (own[_SAMPLES] - own[_SWITCHES_OFF] * (1.0 - own[_DUTY]))


@kernel
def _update(params: Parameters, env: Environment, rate: Vec3, own: Vector, time: Real) -> Vector:
    """m = -gain (B_n - B_n-1) / period within the coil's limit, or 0 when the duty is over."""
    reading = dot(section(own, _AXIS, 3), env.field)
    command = own[_GAIN] * (own[_READING] - reading) / own[_PERIOD]
    dipole = where(own[_SAMPLES] > 0.0, minimum(maximum(command, -own[_LIMIT]), own[_LIMIT]), 0.0)
    switches_off = where(own[_DUTY] < 1.0, 1.0, params.like)
    sampled = vector(dipole, reading, own[_SAMPLES] + 1.0, switches_off)
    off = vector(params.like, own[_READING], own[_SAMPLES], params.like)
    return where(own[_SWITCHES_OFF] > 0.0, off, sampled)


B_DOT = Effector(
    _torque,
    ("field",),
    {
        "magnetorquers.*.direction": VECTOR,
        "magnetorquers.*.max_dipole_a_m2": NUMBER,
        "b_dot.gain_a_m2_s_t": NUMBER,
        "b_dot.period_s": NUMBER,
        "b_dot.duty": NUMBER,
    },
    held=4,
    next_stop=_next_stop,
    update=_update,
)
