"""A hub with hinged booms for `direct`, by Dormand-Prince 8(5,3). Its state lives in memory."""

from typing import NamedTuple

import numpy as np

from polhode_engine.algebra import dop853_tableau as tableau
from polhode_engine.algebra.block import Floats, Integers, get, get_vector, new_block, put
from polhode_engine.algebra.dop853_tableau import weighted
from polhode_engine.algebra.lanes import Mask, Real, any_lane, fma, sqrt, where
from polhode_engine.algebra.rotations import rotation_matrix, to_inertial
from polhode_engine.algebra.vectors import Vec3, Vector, after, dot, length, section, unit, vector
from polhode_engine.attitude.batch import FLUSH, Workspace
from polhode_engine.attitude.bodies import rows
from polhode_engine.attitude.bodies.hinged_booms import (
    MultibodyModel,
    boom_row,
    derivative,
    energy,
    has_slug,
    prepare,
    solve_boom,
    solve_hub,
    state_row,
    tidal_inertia,
)
from polhode_engine.attitude.bodies.rows import (
    ATTITUDE,
    BOOM_STATE,
    HUB_STATE,
    SLUG_RATE,
    MultibodyRows,
)
from polhode_engine.attitude.effectors.composition import (
    begin_step,
    limited_step,
    load_states,
    step_tolerance,
    stored_momentum,
)
from polhode_engine.attitude.environment import environment_at, in_frame
from polhode_engine.attitude.integrators.control import control_step, exact_step
from polhode_engine.attitude.layout import RATE_FLOOR, RATE_WEIGHT
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.attitude.progress import COLUMNS, RATE, STATE_SIZE, TIME
from polhode_engine.compiler.jit import kernel, subroutine

# Where each stage's slopes are. Stages 3 and 4 overwrite 1 and 2, which are done with, so that all
# fit the first cache.
_SLOTS = np.array([0, 1, 2, *range(1, tableau.STAGES - 2)])
# The tableau by slot and over each row's first weight, since multiplications set the pace.
_RATIOS = tableau.WEIGHTS @ np.eye(_SLOTS.max() + 1)[_SLOTS]
_RATIOS[1:] /= tableau.WEIGHTS[1:, :1]
_FIRST_SLOT = 1 + (_RATIOS[:, 1:] != 0.0).argmax(axis=1)
_END_SLOT = _FIRST_SLOT + np.count_nonzero(_RATIOS[:, 1:], axis=1)


class HingedBody(NamedTuple):
    """The cases, and scratch for one thread. `step_cost` is in steps of a rigid body."""

    cases: MultibodyRows
    designs: Integers
    own: MultibodyRows
    trial: Floats
    slopes: Floats
    outputs: Floats
    step_cost: float = 10.0


def hinged_body(cases: MultibodyRows, designs: Integers) -> HingedBody:
    """These cases, with blocks that fit them."""
    own, size = MultibodyRows._make(new_block(a.shape[1]) for a in cases), cases.state.shape[1]
    blocks = map(new_block, (size, _RATIOS.shape[1] * size, rows.HUB_OUTPUTS))
    return HingedBody(cases, designs, own, next(blocks), next(blocks), next(blocks))


@kernel
def _weighted(like: Vector, slopes: Floats, size: int, first: int, row: int) -> Vector:
    """Some rows of the slopes, summed by a row of the tableau, over the first stage's weight."""
    total = get_vector(like, slopes, first, length(like))
    for slot in range(_FIRST_SLOT[row], _END_SLOT[row]):
        slope = get_vector(like, slopes, slot * size + first, length(like))
        total = fma(get(0.0, _RATIOS[row], slot), slope, total)
    return total


@kernel
def _put_trial(body: HingedBody, y: Vector, size: int, first: int, row: int, span: Real) -> None:
    """The part `y` of the state, which starts at `first`, as this row of the tableau moves it."""
    slope = _weighted(y, body.slopes, size, first, row)
    put(body.trial, first, fma(tableau.WEIGHTS[row, 0] * span, slope, y))


@kernel
def _squared_error(model: MultibodyModel, work: HingedBody, size: int, row: int) -> Real:
    """Of a unit step, by one rule: directions as they are, momenta relative to the spin's."""
    like, motion = model.like, work.own.motion
    rate, hub = get_vector(like, motion, rows.RATE, 3), get_vector(like, work.trial, 0, SLUG_RATE)
    spin, total = dot(rate, rate) + RATE_FLOOR**2, section(hub, 0, 3)
    least = RATE_FLOOR * get(like, model.rows, rows.INERTIA)
    error = _weighted(hub, work.slopes, size, 0, row)
    squared = _squares(error, RATE_WEIGHT**2 / fma(least, least, dot(total, total)), 1.0)
    if has_slug(model):
        slip = _weighted(rate, work.slopes, size, SLUG_RATE, row)
        squared += dot(slip, slip) / spin
    for boom in range(len(model.designs)):
        inverse = get(like, model.rows, boom_row(boom) + rows.INVERSE_SECOND)
        v = get_vector(like, motion, rows.HUB_MOTION + 3 * boom, 3)
        own = _weighted(vector(v, v), work.slopes, size, state_row(boom), row)
        squared += _squares(own, 1.0, inverse * inverse / (spin + dot(v, v)))
    return tableau.WEIGHTS[row, 0] ** 2 * squared


@kernel
def _squares(error: Vector, front: Real, back: Real) -> Real:
    """Their sum, with one weight for the first three components and another for the rest."""
    first, rest = section(error, 0, 3), after(error, 3)
    return fma(front, dot(first, first), back * dot(rest, rest))


@kernel
def _error(
    model: MultibodyModel, work: HingedBody, size: int, states: Vector, slopes: Floats
) -> Real:
    """Of a unit step, with that of the effectors' `states`."""
    fifth = third = model.like
    for row in range(tableau.FIFTH_ORDER_ERROR, tableau.THIRD_ORDER_ERROR + 1):
        fifth, third = third, _squared_error(model, work, size, row)
        if length(states):
            error = vector(model.like, weighted(states, slopes, row, tableau.STAGES))
            third += dot(error, error)
    return fifth / sqrt(fma(0.01, third, fifth) + 1e-300)


@kernel
def _accept(like: Real, accepted: Mask, trial: Floats, y: Floats, size: int) -> None:
    """Take the trial state, with unit directions and no boom twisting about itself."""
    hub = (get_vector(like, trial, 0, HUB_STATE) + FLUSH) - FLUSH
    attitude = unit(section(hub, ATTITUDE, 4))
    hub = vector(section(hub, 0, 3), attitude, after(hub, SLUG_RATE))
    put(y, 0, where(accepted, hub, get_vector(like, y, 0, HUB_STATE)))
    for first in range(HUB_STATE, size, BOOM_STATE):
        boom = (get_vector(like, trial, first, BOOM_STATE) + FLUSH) - FLUSH
        u, boom_momentum = unit(section(boom, 0, 3)), section(boom, 3, 3)
        boom = vector(u, fma(-dot(u, boom_momentum), u, boom_momentum))
        put(y, first, where(accepted, boom, get_vector(like, y, first, BOOM_STATE)))


@subroutine
def _copy(body: HingedBody, case: int, stride: int, lane: int, back: bool) -> None:
    for part in range(len(body.cases)):
        values, block = body.cases[part][case], body.own[part]
        for row in range(len(values)):
            if back:
                values[row] = block[row * stride + lane]
            else:
                block[row * stride + lane] = values[row]


def load(body: HingedBody, case: int, stride: int, lane: int) -> None:
    """The model, the state and the motion."""
    _copy(body, case, stride, lane, False)


def unload(body: HingedBody, case: int, stride: int, lane: int) -> None:
    """The same, since paying out changes the model."""
    _copy(body, case, stride, lane, True)


def record(body: HingedBody, progress: Floats, block: Floats, stride: int, lane: int) -> None:
    """The hub's state as a rigid body has it, and then the outputs of `rows`."""
    own = body.own
    for column in range(STATE_SIZE):
        progress[column] = block[column * stride + lane]
    for column in range(rows.HUB_OUTPUTS):
        progress[COLUMNS + column] = body.outputs[column * stride + lane]
    for boom in range(len(body.designs)):
        first = COLUMNS + rows.HUB_OUTPUTS + boom * rows.BOOM_OUTPUTS
        for axis in range(3):
            progress[first + axis] = own.state[(state_row(boom) + axis) * stride + lane]
        row = boom_row(boom) * stride + lane
        since = progress[TIME] - own.model[row + rows.SINCE * stride]
        paid = own.model[row + rows.SPEED * stride] * since
        progress[first + rows.OUTPUT_STOWED] = own.model[row + rows.STOWED * stride] - paid
        progress[first + rows.OUTPUT_REMAINING] = own.model[row + rows.REMAINING * stride]


def resume(body: HingedBody, params: Parameters, block: Floats) -> bool:
    """Whether any boom is paying out."""
    deploying = False
    for boom in range(len(body.designs)):
        speed = get(params.like, body.own.model, boom_row(boom) + rows.SPEED)
        deploying |= any_lane(abs(speed) > 0.0)
    return deploying


def momentum(body: HingedBody, params: Parameters, deploying: bool) -> Vec3:
    """In inertial axes."""
    like, y = params.like, body.own.state
    states = load_states(params, params.rows, params.size)
    stored = stored_momentum(
        params, vector(get_vector(like, body.own.motion, rows.RATE, 3), states)
    )
    total = get_vector(like, y, rows.MOMENTUM, 3) + stored
    return to_inertial(get_vector(like, y, rows.ATTITUDE, 4), total)


def step(
    body: HingedBody,
    params: Parameters,
    work: Workspace,
    deploying: bool,
    time: Real,
    wanted: Real,
    room: Real,
) -> tuple[bool, Real, Real]:
    """One step of twelve stages, which idle lanes sit out."""
    like, own, booms = params.like, body.own, len(body.designs)
    model, size = MultibodyModel(like, own.model, body.designs), state_row(booms)
    span = where(room > 0.0, exact_step(time, wanted, room), like)
    states = trial = load_states(params, params.rows, params.size)
    for stage in range(tableau.STAGES):
        y, now = body.trial if stage else own.state, fma(tableau.NODES[stage], span, time)
        if deploying:
            prepare(model, now)
        solve_hub(like, model.rows, booms, deploying, y, own.motion)
        if stage == 0:
            attitude = rotation_matrix(get_vector(like, y, rows.ATTITUDE, 4))
            env = in_frame(attitude, environment_at(work.interval, time))
            motion = vector(get_vector(like, own.motion, rows.RATE, 3), states)
            motion, smooth = begin_step(params, env, motion, time, wanted)
            states = trial = after(motion, 3)
            span = exact_step(time, smooth, span)
        first = _SLOTS[stage] * size
        slope = derivative(
            params, model, deploying, work.interval, now, y, trial, own.motion, body.slopes, first
        )
        put(work.stages, stage * length(states), slope)
        trial = fma(span, weighted(states, work.stages, stage + 1, stage + 1), states)
        _put_trial(body, get_vector(like, own.state, 0, SLUG_RATE), size, 0, stage + 1, span)
        if has_slug(model):
            slug = get_vector(like, own.state, SLUG_RATE, 3)
            _put_trial(body, slug, size, SLUG_RATE, stage + 1, span)
        for row in range(HUB_STATE, size, BOOM_STATE):
            boom = get_vector(like, own.state, row, BOOM_STATE)
            _put_trial(body, boom, size, row, stage + 1, span)
    rate = get_vector(like, own.motion, rows.RATE, 3)
    tolerance = step_tolerance(params, work.interval, time, rate, span)
    error = span * _error(model, body, size, states, work.stages) / tolerance
    _, taken, proposed = control_step(vector(like, like), span, wanted, error)
    _accept(like, taken > 0.0, body.trial, own.state, size)
    put(params.rows, params.size - length(states), where(taken > 0.0, trial, states))
    return deploying, taken, limited_step(params, rate, proposed)


def pause(body: HingedBody, params: Parameters, block: Floats, deploying: bool, time: Real) -> None:
    """Find the velocities, and the outputs that follow from them."""
    like, (block_of_model, y, motion) = params.like, body.own
    model = MultibodyModel(like, block_of_model, body.designs)
    prepare(model, time)
    solve_hub(like, model.rows, len(body.designs), deploying, y, motion)
    hub = get_vector(like, motion, rows.RATE, 6)
    for boom in range(len(body.designs)):
        solve_boom(model.rows, boom, get_vector(like, y, state_row(boom), 3), hub, motion)
    rate, slug = get_vector(like, motion, rows.RATE, 3), get_vector(like, y, rows.SLUG_RATE, 3)
    slip = where(get(like, model.rows, rows.SLUG) > 0.0, slug - rate, like)
    put(block, RATE, vector(rate, slip, get_vector(like, y, rows.ATTITUDE, 4)))
    total = get_vector(like, y, rows.MOMENTUM, 3)
    put(body.outputs, 0, vector(total, energy(model, y, motion), tidal_inertia(model, y)))
