"""From recorded states to what an analyst reads, in the body frame.

Where the phase is lost, a quantity that oscillates is given as its mean, least and greatest value
over all the states that the recorded one stands for. Otherwise the three are equal.
The constants of a batch that is observed are those of each CONFIGURATION.
"""

import math
from typing import Any, NamedTuple

from polhode_engine.algebra.block import Fields, Floats, Integers, get_vector, put
from polhode_engine.algebra.lanes import maximum, minimum
from polhode_engine.algebra.rotations import compose, quaternion_of, rotation_matrix, to_inertial
from polhode_engine.algebra.vectors import (
    Mat3,
    Vec3,
    Vector,
    cross,
    dot,
    norm,
    section,
    times,
    transpose_times,
    unit,
    vector,
)
from polhode_engine.attitude.batch import Batch
from polhode_engine.attitude.effectors.composition import (
    load_states,
    stored_momentum,
    torque_on_recorded,
    updated,
)
from polhode_engine.attitude.environment import (
    Table,
    environment_at,
    in_frame,
    interval_index,
    load_interval,
)
from polhode_engine.attitude.integrators.averaging import mean_state, spin_average
from polhode_engine.attitude.integrators.averaging.polhode import (
    MOST_NODES,
    Polhode,
    frame_at,
    node,
    trace,
)
from polhode_engine.attitude.layout import AXES, INERTIA, SLUG
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.attitude.progress import (
    ATTITUDE,
    AVERAGED_TIME,
    CONFIGURATION,
    MEAN,
    RATE,
    RECORDED,
    SLUG_RATE,
    SWINGING,
)
from polhode_engine.compiler.jit import entry, kernel, subroutine

# Columns of `observe_motion`: three each for the mean, least and greatest of five quantities
# (the rate, its size, the nutation angle), then those that need no phase.
OSCILLATING = 5
_motion = Fields(after=3 * OSCILLATING)
MOMENTUM, ENERGY, SPIN_AXIS = _motion.add(3), _motion.add(), _motion.add(3)
QUATERNION, RELATIVE_SLUG_RATE = _motion.add(4), _motion.add(3)
MOTION_COLUMNS = _motion.size

_SPIN_PHASES = 24
_QUARTER = MOST_NODES // 4
_EQUAL = 1e-13  # moments that differ by less than this, relatively


class Scratch(NamedTuple):
    """A row of `progress`, the polhode's nodes, and an interval of the table."""

    progress: Floats
    nodes: Floats
    interval: Floats


@kernel
def _axes(constants: Floats) -> Mat3:
    """The matrix from body to principal axes."""
    first, second = get_vector(0.0, constants, AXES, 3), get_vector(0.0, constants, AXES + 3, 3)
    return first, second, get_vector(0.0, constants, AXES + 6, 3)


@entry
def turn_to_principal_axes(constants: Floats, progress: Floats) -> None:
    """Convert each case's initial state in place."""
    for case in range(len(progress)):
        axes, row = _axes(constants[case]), progress[case]
        turn = quaternion_of(axes)
        inverse = vector(-section(turn, 0, 3), turn[3])
        attitude = compose(unit(get_vector(0.0, row, ATTITUDE, 4)), inverse)
        rate, slug_rate = get_vector(0.0, row, RATE, 3), get_vector(0.0, row, SLUG_RATE, 3)
        put(row, RATE, vector(times(axes, rate), times(axes, slug_rate), attitude))


@subroutine
def _family_of(constants: Floats, state: Floats, scratch: Scratch) -> tuple[Polhode, Vec3]:
    """The polhode through a state and its inertial momentum, traced if the phase is lost."""
    for column in range(RECORDED):
        scratch.progress[column] = state[column]
    mean_state.to_mean(constants, scratch.progress)
    mean = get_vector(0.0, scratch.progress, MEAN, 7)
    polhode = mean_state.polhode_of(constants, scratch.progress, mean)
    if state[AVERAGED_TIME] > 0.0:
        trace(polhode, MOST_NODES, 0.0, scratch.nodes)
    return polhode, mean_state.polhode_momentum(scratch.progress, mean)


@kernel
def _spin_axis(polhode: Polhode, rate: Vec3) -> Vec3:
    """The polhode's axis or, where equal moments leave a choice, the one nearest the rate."""
    equal = abs(polhode.inverse - dot(polhode.inverse, abs(polhode.axis))) / polhode.inverse
    along = vector(
        rate[0] * (equal[0] < _EQUAL), rate[1] * (equal[1] < _EQUAL), rate[2] * (equal[2] < _EQUAL)
    )
    return unit(along) if equal[1] < _EQUAL and dot(along, along) > 0.0 else polhode.axis


@kernel
def _oscillating(axes: Mat3, polhode: Polhode, rate: Vec3) -> Vector:
    body_momentum, axis = rate / polhode.inverse, _spin_axis(polhode, rate)
    nutation = math.atan2(norm(cross(body_momentum, axis)), abs(dot(body_momentum, axis)))
    return vector(transpose_times(axes, rate), norm(rate), nutation)


@kernel
def _over_polhode(
    axes: Mat3, polhode: Polhode, momentum: float, scratch: Scratch, own: Vector
) -> tuple[Vector, Vector, Vector]:
    """The mean, least and greatest. A quarter of the nodes do, since the others mirror them."""
    mean, least, greatest = 0.0 * own, own, own
    for index in range(_QUARTER + 1):
        rate = momentum * polhode.inverse * node(scratch.nodes, index)
        sizes = section(_oscillating(axes, polhode, rate), 3, 2)
        weight = (1.0 if 0 < index < _QUARTER else 0.5) / MOST_NODES
        along = dot(rate, polhode.axis) * polhode.axis
        for _ in range(2):
            for _ in range(2):
                value = vector(transpose_times(axes, rate), sizes)
                mean += weight * value
                least, greatest = minimum(least, value), maximum(greatest, value)
                rate = 2.0 * along - rate
            rate = vector(rate[0], -rate[1], rate[2])
    return mean, least, greatest


@entry
def observe_motion(batch: Batch, scratch: Scratch, found: Floats) -> None:
    """Fill found[case, output, column] for every output that a rigid body reached."""
    for case in range(len(found)):
        for output in range(len(batch.times)):
            state, row = batch.history[case, output], found[case, output]
            if state[SWINGING] != 0.0:  # or NaN
                continue
            constants = batch.constants[int(state[CONFIGURATION])]
            axes, slug = _axes(constants), constants[SLUG]
            rate, slug_rate = get_vector(0.0, state, RATE, 3), get_vector(0.0, state, SLUG_RATE, 3)
            polhode, momentum = _family_of(constants, state, scratch)
            mean = least = greatest = _oscillating(axes, polhode, rate)
            if state[AVERAGED_TIME] > 0.0:
                mean, least, greatest = _over_polhode(axes, polhode, norm(momentum), scratch, mean)
            else:
                attitude = compose(get_vector(0.0, state, ATTITUDE, 4), quaternion_of(axes))
                put(row, QUATERNION, vector(attitude, transpose_times(axes, slug_rate)))
            body = dot(rate, get_vector(0.0, constants, INERTIA, 3) * rate)
            energy = 0.5 * body + slug * dot(slug_rate, rate + 0.5 * slug_rate)
            body_momentum = get_vector(0.0, scratch.progress, MEAN, 3)
            axis = transpose_times(axes, _spin_axis(polhode, rate))
            put(row, 0, vector(mean, least, greatest, body_momentum, energy, axis))


@entry
def observe_environment(
    effectors: Any,
    batch: Batch,
    queue: Integers,
    table: Table,
    outputs: Integers,
    scratch: Scratch,
    found: Floats,
) -> None:
    """Fill found[case, output] with the mean, least and greatest of the torque and the field.

    Swinging booms have no mean.
    """
    for case in queue:
        for output in outputs:
            state, time = batch.history[case, output], batch.times[output]
            if math.isnan(state[RATE]) or state[SWINGING] * state[AVERAGED_TIME] > 0.0:
                continue
            constants = batch.constants[int(state[CONFIGURATION])]
            params, axes = Parameters(0.0, constants, len(constants), effectors), _axes(constants)
            load_interval(table, interval_index(table, time), scratch.interval, 1, 0)
            env, rate = environment_at(scratch.interval, time), get_vector(0.0, state, RATE, 3)
            attitude = rotation_matrix(get_vector(0.0, state, ATTITUDE, 4))
            polhode, momentum = _family_of(constants, state, scratch)
            samples = 1
            if state[AVERAGED_TIME] > 0.0:
                env = in_frame(spin_average.momentum_frame(unit(momentum), momentum), env)
                samples = MOST_NODES * _SPIN_PHASES
            mean = vector(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            least, greatest = mean + math.inf, mean - math.inf
            for sample in range(samples):
                if samples > 1:  # each node's spin phases are offset a little
                    direction = node(scratch.nodes, sample % MOST_NODES)
                    angle = 2.0 * math.pi * sample / samples
                    frame = frame_at(polhode, direction)
                    attitude = spin_average.turned(frame, math.cos(angle), math.sin(angle))
                    rate = norm(momentum) * polhode.inverse * direction
                motion = vector(rate, load_states(params, state, len(state)))
                # An output is recorded before a command at the same time, which is what acts next.
                motion = updated(params, in_frame(attitude, env), motion, time, True)[0]
                torque = spin_average.torque_at(params, env, attitude, motion)
                if state[SWINGING]:
                    in_body = in_frame(attitude, env)
                    torque += torque_on_recorded(params, in_body, rate, state[RECORDED:])
                field = transpose_times(attitude, env.field)
                value = vector(transpose_times(axes, torque), transpose_times(axes, field))
                mean += value / samples
                least, greatest = minimum(least, value), maximum(greatest, value)
            put(found[case, output], 0, vector(mean, least, greatest))


@entry
def add_stored_momentum(effectors: Any, batch: Batch, momentum: Floats) -> None:
    """Add what the effectors store to momentum[case, output], which is in GCRS."""
    for case in range(len(momentum)):
        for output in range(len(batch.times)):
            state = batch.history[case, output]
            if not math.isnan(state[RATE]):
                constants = batch.constants[int(state[CONFIGURATION])]
                params = Parameters(0.0, constants, len(constants), effectors)
                motion = vector(
                    get_vector(0.0, state, RATE, 3), load_states(params, state, len(state))
                )
                stored = to_inertial(
                    get_vector(0.0, state, ATTITUDE, 4), stored_momentum(params, motion)
                )
                put(
                    momentum[case, output],
                    0,
                    get_vector(0.0, momentum[case, output], 0, 3) + stored,
                )
