"""The slow variables: inertial momentum H, log nutation u, and the slug's mean inertial rate W.

A slug that stays out of the nutation is `free`: the polhode is then that of the shell I - J, whose
momentum is H - J W. One that moves with the body is part of it, and `free` is 0.
"""

import math

from polhode_engine.algebra.block import Floats, get_vector, put
from polhode_engine.algebra.lanes import maximum
from polhode_engine.algebra.rotations import quaternion_of, to_body, to_inertial
from polhode_engine.algebra.vectors import (
    Vec3,
    Vector,
    dot,
    norm,
    section,
    transpose_times,
    unit,
    vector,
)
from polhode_engine.attitude.integrators.averaging import flat_spin, spin_average
from polhode_engine.attitude.integrators.averaging.polhode import (
    LOG_LIMIT,
    Polhode,
    classify,
    frame_at,
    inverse_moment,
    node,
    polhode_at,
    trace,
)
from polhode_engine.attitude.layout import COPY_NUMBER, HAS_SLUG, INERTIA, RELAXATION, SLUG
from polhode_engine.attitude.progress import (
    ATTITUDE,
    AVERAGED_TIME,
    FAMILY,
    FLAT,
    FREE_SLUG,
    HANDOVERS,
    MEAN,
    RATE,
    SENSE,
    SENSE_LOST,
    SLUG_RATE,
)
from polhode_engine.compiler.jit import kernel, subroutine


@kernel
def _inverse_moments(constants: Floats, free: float) -> Vec3:
    return 1.0 / (get_vector(0.0, constants, INERTIA, 3) - free)


@kernel
def polhode_of(constants: Floats, progress: Floats, mean: Vector) -> Polhode:
    """The polhode of a mean state."""
    inverse = _inverse_moments(constants, progress[FREE_SLUG])
    if progress[FLAT]:
        return flat_spin.polhode_of_tilt(inverse, progress[SENSE], mean[3])
    return polhode_at(inverse, progress[FAMILY], progress[SENSE], mean[3])


@kernel
def polhode_momentum(progress: Floats, mean: Vector) -> Vec3:
    """The inertial momentum of the part that follows the polhode."""
    return section(mean, 0, 3) - progress[FREE_SLUG] * section(mean, 4, 3)


@subroutine
def to_mean(constants: Floats, progress: Floats) -> None:
    """Fill in the mean state from the state, taking the ripple that a torque forces as nutation."""
    rate, slug_rate = get_vector(0.0, progress, RATE, 3), get_vector(0.0, progress, SLUG_RATE, 3)
    attitude, slug = get_vector(0.0, progress, ATTITUDE, 4), constants[SLUG]
    total = get_vector(0.0, constants, INERTIA, 3) * rate + slug * slug_rate
    # The rate across the momentum turns in space at about H / I2.
    free = slug if constants[RELAXATION] * constants[INERTIA + 1] < norm(total) else 0.0
    momentum = total - free * (rate + slug_rate)
    family, sense, log_nutation = classify(_inverse_moments(constants, free), unit(momentum))
    if progress[AVERAGED_TIME] > 0.0 and family != progress[FAMILY]:
        progress[SENSE_LOST] = 1.0
    progress[FAMILY], progress[SENSE], progress[FREE_SLUG] = family, sense, free
    progress[FLAT] = 0.0
    slug_inertial = to_inertial(attitude, rate + slug_rate)
    put(progress, MEAN, vector(to_inertial(attitude, total), log_nutation, slug_inertial))


@kernel
def flatten(constants: Floats, progress: Floats) -> None:
    """Turn the mean state that `to_mean` found into that of a flat spin."""
    polhode = polhode_of(constants, progress, get_vector(0.0, progress, MEAN, 7))
    progress[MEAN + 3] = maximum(2.0 * math.log(flat_spin.tilt(polhode)), flat_spin.LEAST_LOG)
    progress[FLAT] = 1.0


@subroutine
def from_mean(constants: Floats, progress: Floats, nodes: Floats) -> None:
    """Fill in a state that has the mean state's momentum and energy, at arbitrary phases."""
    mean = get_vector(0.0, progress, MEAN, 7)
    polhode, momentum = polhode_of(constants, progress, mean), polhode_momentum(progress, mean)
    if polhode.family != progress[FAMILY]:
        progress[SENSE_LOST] = 1.0
    # Each perturbed copy and each hand-over gets other phases of spin and nutation.
    draw = progress[HANDOVERS] + constants[COPY_NUMBER]
    trace(polhode, 2, 2.0 * math.sqrt(2.0) * draw, nodes)
    direction, turn = node(nodes, 0), 2.0 * math.pi * spin_average.GOLDEN * draw
    body = spin_average.turned(frame_at(polhode, direction), math.cos(turn), math.sin(turn))
    space = spin_average.momentum_frame(unit(momentum), momentum)
    x, y, z = space
    matrix = transpose_times(body, x), transpose_times(body, y), transpose_times(body, z)
    attitude = quaternion_of(matrix)
    rate = norm(momentum) * polhode.inverse * direction
    slug_rate = to_body(attitude, section(mean, 4, 3)) - rate
    slips = constants[HAS_SLUG] if progress[FREE_SLUG] > 0.0 else 0.0
    put(progress, RATE, vector(rate, slips * slug_rate, attitude))


@kernel
def _settled_slug_rate(constants: Floats, progress: Floats, mean: Vector) -> tuple[Vec3, float]:
    """The rate that the slug tends to, and how fast."""
    d = inverse_moment(polhode_of(constants, progress, mean))
    share = 1.0 + d * progress[FREE_SLUG]
    return section(mean, 0, 3) * (d / share), constants[RELAXATION] * share


@subroutine
def advanced(
    constants: Floats, progress: Floats, mean: Vector, drift: Vector, span: float
) -> Vector:
    """The mean state `span` later. The slug's lag is integrated exactly, so it is never stiff."""
    log_nutation = mean[3]
    if log_nutation > -LOG_LIMIT:
        log_nutation = maximum(log_nutation + span * drift[3], -LOG_LIMIT)
    slug = section(mean, 4, 3)
    later = vector(section(mean, 0, 3) + span * section(drift, 0, 3), log_nutation, slug)
    if progress[FREE_SLUG] == 0.0:
        return later
    before, rate = _settled_slug_rate(constants, progress, mean)
    after, _ = _settled_slug_rate(constants, progress, later)
    exponent = maximum(rate * span, 1e-300)
    relaxed = -math.expm1(-exponent)
    slug += relaxed * (before - slug) + (1.0 - relaxed / exponent) * (after - before)
    return vector(section(later, 0, 4), slug)


@kernel
def relative_speed(mean: Vector, drift: Vector) -> float:
    """How fast the momentum moves, relative to itself."""
    momentum, torque = section(mean, 0, 3), section(drift, 0, 3)
    return math.sqrt(dot(torque, torque) / dot(momentum, momentum))
