"""Applies a load of `cylinders` to every boom, whether frozen or swinging.

The booms' rows follow the panels. Their number, and the rows of each, are `params.effectors[3]`.
"""

from typing import Any

import numba

from polhode_engine.algebra.block import Fields, Floats, get, get_vector, put
from polhode_engine.algebra.lanes import Real, fma, maximum, minimum, where
from polhode_engine.algebra.vectors import Vec3, Vector, cross, section, vector
from polhode_engine.attitude.bodies import rows
from polhode_engine.attitude.bodies.hinged_booms import MultibodyModel, boom_row, state_row
from polhode_engine.attitude.effectors.base import FAST_METHODS, Effector, Kernel
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.parameters import Parameters, constant, panel_end, triple
from polhode_engine.compiler.jit import kernel, specialised

_boom = Fields()
ROOT = _boom.add(3)  # from the centre of mass
DIRECTION = _boom.add(3)  # while it is frozen
AREA_MOMENT = _boom.add()  # bounds the air's torque, as a panel's does
MOMENTS = {"air": _boom.add(12), "sun": _boom.add(12)}  # zero while it swings
SEGMENTS = _boom.size  # then SEGMENT_ROWS for each segment of the design

_segment = Fields()
LENGTH = _segment.add()
COEFFICIENTS = {"air": _segment.add(4), "sun": _segment.add(4)}  # k
SEGMENT_ROWS = _segment.size


@kernel
def _first_row(params: Parameters, boom: int) -> int:
    size: int = params.effectors[3][1]
    return panel_end(params) + boom * size


@kernel
def _summed_area_moment(params: Parameters) -> Real:
    total = params.like
    for boom in range(params.effectors[3][0]):
        total += constant(params, _first_row(params, boom) + AREA_MOMENT)
    return total


@specialised
def plus_area_moment(params: Any, of_panels: Any) -> Any:
    """Add that of the booms, if the air or the light acts on any."""
    argument = params[Parameters._fields.index("effectors")]
    if len(argument) > 3 and isinstance(argument[3], numba.types.BaseTuple):
        return lambda params, of_panels: of_panels + _summed_area_moment(params)
    return lambda params, of_panels: of_panels


@kernel
def _moments(params: Parameters, boom: int, medium: int, stowed: Real, remaining: Real) -> Vector:
    """Of what stands out, about the root."""
    zero = vector(params.like, params.like, params.like, params.like)
    total, start = vector(zero, zero, zero), -stowed
    for row in range(
        _first_row(params, boom) + SEGMENTS, _first_row(params, boom + 1), SEGMENT_ROWS
    ):
        end = start + constant(params, row + LENGTH)
        inner = maximum(start, 0.0)
        length = maximum(minimum(end, remaining - stowed) - inner, 0.0)
        k = length * get_vector(params.like, params.rows, row + medium, 4)
        middle = fma(0.5, length, inner)
        total += vector(k, middle * k, fma(middle, middle, length * length * (1 / 12)) * k)
        start = end
    return total


@kernel
def _torque(root: Vec3, direction: Vec3, load: Vector) -> Vec3:
    return cross(root, section(load, 0, 3)) + cross(direction, section(load, 3, 3))


@kernel
def _add(like: Real, slopes: Floats, row: int, torque: Vec3) -> None:
    put(slopes, row, get_vector(like, slopes, row, 3) + torque)


def _on_frozen(law: Kernel, medium: str) -> Kernel:
    first_moment = MOMENTS[medium]

    @kernel
    def torque(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
        total = vector(params.like, params.like, params.like)
        for boom in range(params.effectors[3][0]):
            row = _first_row(params, boom)
            root, u = triple(params, row + ROOT), triple(params, row + DIRECTION)
            moments = get_vector(params.like, params.rows, row + first_moment, 12)
            load = law(env, moments, u, vector(cross(rate, root), cross(rate, u)))
            total += _torque(root, u, load)
        return total

    return torque


def _on_swinging(law: Kernel, medium: str) -> Kernel:
    coefficients = COEFFICIENTS[medium]

    @kernel
    def act(
        params: Parameters,
        model: MultibodyModel,
        env: Environment,
        time: Real,
        y: Floats,
        motion: Floats,
        slopes: Floats,
        first: int,
    ) -> None:
        like, block = model.like, model.rows
        rate = get_vector(like, motion, rows.RATE, 3)
        velocity = get_vector(like, motion, rows.VELOCITY, 3)
        force = torque = first_moment = vector(like, like, like)
        for boom in range(len(model.designs)):
            row, u = boom_row(boom), get_vector(like, y, state_row(boom), 3)
            root = get_vector(like, block, row + rows.ROOT, 3)
            since = time - get(like, block, row + rows.SINCE)
            paid_out = get(like, block, row + rows.SPEED) * since
            stowed = get(like, block, row + rows.STOWED) - paid_out
            remaining = get(like, block, row + rows.REMAINING)
            moments = _moments(params, boom, coefficients, stowed, remaining)
            hinged = get(like, block, row + rows.SECOND) > 0.0
            swing = get_vector(like, motion, rows.HUB_MOTION + 3 * boom, 3)
            swing = where(hinged, swing, cross(rate, u))
            load = law(env, moments, u, vector(velocity + cross(rate, root), swing))
            about_root = where(hinged, cross(u, section(load, 3, 3)), like)
            _add(like, slopes, first + state_row(boom) + rows.BOOM_MOMENTUM, about_root)
            force += section(load, 0, 3)
            torque += _torque(root, u, load)
            first_moment = fma(get(like, block, row + rows.FIRST), u, first_moment)
        # The force accelerates the centre of mass, from which the motion is seen.
        acceleration = force / get(like, block, rows.MASS)
        _add(like, slopes, first + rows.MOMENTUM, torque - cross(first_moment, acceleration))
        for boom in range(len(model.designs)):
            p, own = get(like, block, boom_row(boom) + rows.FIRST), state_row(boom)
            inertial = p * cross(acceleration, get_vector(like, y, own, 3))
            _add(like, slopes, first + own + rows.BOOM_MOMENTUM, inertial)

    return act


def _on_recorded(law: Kernel, medium: str) -> Kernel:
    coefficients = COEFFICIENTS[medium]

    @kernel
    def torque(params: Parameters, env: Environment, rate: Vec3, outputs: Floats) -> Vec3:
        total = vector(0.0, 0.0, 0.0)
        for boom in range(params.effectors[3][0]):
            own = rows.HUB_OUTPUTS + boom * rows.BOOM_OUTPUTS
            root, u = (
                triple(params, _first_row(params, boom) + ROOT),
                get_vector(0.0, outputs, own, 3),
            )
            stowed, remaining = (
                outputs[own + rows.OUTPUT_STOWED],
                outputs[own + rows.OUTPUT_REMAINING],
            )
            moments = _moments(params, boom, coefficients, stowed, remaining)
            load = law(env, moments, u, vector(cross(rate, root), cross(rate, u)))
            total += _torque(root, u, load)
        return total

    return torque


def boom_effector(law: Kernel, medium: str, **fields: Any) -> Effector:
    """From a load of (env, moments, direction, velocity), in the "air" or the "sun"."""
    return Effector(
        _on_frozen(law, medium),
        (medium,),
        methods=FAST_METHODS,
        fingerprint="on booms",
        on_booms=_on_swinging(law, medium),
        on_recorded=_on_recorded(law, medium),
        **fields,
    )
