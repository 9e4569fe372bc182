"""A momentum wheel: I w' = T - h' - w x (I w + h). The composition adds the term in h itself."""

from polhode_engine.algebra.lanes import Real
from polhode_engine.algebra.vectors import Vec3, Vector, section, vector
from polhode_engine.attitude.effectors.base import VECTOR, Effector
from polhode_engine.attitude.effectors.logs import log_row
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.compiler.jit import kernel

# After the momentum for a unit of speed: what the log adds, the state, and the held values.
_FIRST_SPEED, _FIRST_ROW, _SPEED_CHANGE, _ACCELERATION, _NEXT_SAMPLE, _ROWS_READ = range(3, 9)


@kernel
def _no_reaction(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    return vector(params.like, params.like, params.like)


@kernel
def _steady_momentum(own: Vector) -> Vec3:
    return own


@kernel
def _reaction(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    return -own[_ACCELERATION] * section(own, 0, 3)


@kernel
def _logged_momentum(own: Vector) -> Vec3:
    return (own[_FIRST_SPEED] + own[_SPEED_CHANGE]) * section(own, 0, 3)


@kernel
def _acceleration(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vector:
    return section(own, _ACCELERATION, 1)


@kernel
def _next_sample(own: Vector) -> Real:
    return own[_NEXT_SAMPLE]


@kernel
def _read_log(params: Parameters, env: Environment, rate: Vec3, own: Vector, time: Real) -> Vector:
    return vector(log_row(params, own[_FIRST_ROW] + own[_ROWS_READ]), own[_ROWS_READ] + 1.0)


WHEEL = Effector(
    _no_reaction,
    parameters={"wheels.*.momentum_scale": VECTOR},
    always=True,
    momentum=_steady_momentum,
    logged={
        "torque": _reaction,
        "momentum": _logged_momentum,
        "states": 1,
        "derivative": _acceleration,
        "held": 3,
        "next_stop": _next_sample,
        "update": _read_log,
    },
)
