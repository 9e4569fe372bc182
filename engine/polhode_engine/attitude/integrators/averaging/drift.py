"""The rates of the slow variables. With h the polhode's momentum and w' the rate across it,

H' = <T>        d' = (2 / h^2) (<T . w'> - delta <slip^2>)
"""

import math
from typing import NamedTuple

from polhode_engine.algebra.block import Floats, new_block
from polhode_engine.algebra.lanes import maximum, minimum, sqrt
from polhode_engine.algebra.vectors import Vec3, Vector, norm, times, vector
from polhode_engine.attitude.effectors.composition import members
from polhode_engine.attitude.environment import (
    INTERVAL_ROWS,
    Table,
    environment_at,
    in_frame,
    interval_index,
    load_interval,
)
from polhode_engine.attitude.integrators.averaging import flat_spin, spin_average, validity
from polhode_engine.attitude.integrators.averaging.forced_spin import (
    HARMONIC_ROWS,
    ForcedSpin,
    forced_spin,
)
from polhode_engine.attitude.integrators.averaging.free_motion import FreeMotion, free_motion, slip
from polhode_engine.attitude.integrators.averaging.mean_state import polhode_momentum, polhode_of
from polhode_engine.attitude.integrators.averaging.polhode import LOG_LIMIT, NODE_ROWS, amplitude
from polhode_engine.attitude.layout import (
    AVERAGING_TOLERANCE,
    COPY_NUMBER,
    INJECT_ERROR,
    RATE_GAIN,
    RELAXATION,
    SLUG,
    STRICT_LIMITS,
    TORQUE_FACTOR,
    VISCOSITY,
)
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.attitude.progress import AVERAGED_STEPS, FLAT, FREE_SLUG
from polhode_engine.compiler.cpu import WIDE
from polhode_engine.compiler.jit import kernel, specialised, subroutine

_FEWEST_SAMPLES = WIDE
_MOST_SAMPLES = 128
_BANDWIDTH = 2.0  # the highest frequency in the environment that matters, times its time scale
_SECOND_ORDER_SHARE = 0.2
_NEGLIGIBLE_AMPLITUDE = 1e-3  # below this amplitude, nutation does not alter the mean torque


class Workspace(NamedTuple):
    """One case's constants on every lane, and scratch."""

    constants: Floats
    interval: Floats
    nodes: Floats
    harmonics: Floats


def workspace(constant_rows: int) -> Workspace:
    """Scratch for one thread."""
    sizes = constant_rows, INTERVAL_ROWS, NODE_ROWS, HARMONIC_ROWS
    return Workspace(*(new_block(rows, WIDE) for rows in sizes))


class Case(NamedTuple):
    """All that the averaging of one case reads. `duration` is that of the whole run."""

    params: Parameters
    constants: Floats
    progress: Floats
    table: Table
    work: Workspace
    duration: float


class Drift(NamedTuple):
    """The rates of H and u; their estimated error, and the largest ratio to a validity limit."""

    rates: Vector
    error: float
    violation: float
    spin: float
    ripple: float


class _Sample(NamedTuple):
    time: float
    step: float
    h: Vec3
    amplitude: float
    offset: float


class _Forcing(NamedTuple):
    torque: Vec3
    transverse_power: float
    strength: float
    displacement: float
    error: float


@kernel
def working_tolerance(case: Case) -> float:
    """For errors that are cheap to avoid, so that a loose tolerance only keeps a case averaged."""
    return minimum(case.constants[AVERAGING_TOLERANCE], 3e-3)


@kernel
def error_budget(case: Case) -> float:
    """For the terms that averaging neglects. A flat spin is never given a loose one."""
    loose: float = case.constants[AVERAGING_TOLERANCE]
    return working_tolerance(case) if case.progress[FLAT] else loose


@kernel
def _samples(impulse: float, tolerance: float) -> int:
    """A panel's edge-on kink leaves an error of about impulse / N^2, of changing sign."""
    count = _FEWEST_SAMPLES
    while count < _MOST_SAMPLES and impulse > 0.03 * tolerance * count * count:
        count *= 2
    return count


@kernel
def _under_torque(case: Case, sample: _Sample, motion: FreeMotion, damping: float) -> _Forcing:
    params, work, polhode = case.params, case.work, motion.polhode
    time, step, h, size, offset = sample
    momentum, tolerance = norm(h), working_tolerance(case)
    load_interval(case.table, interval_index(case.table, time), work.interval, 1, 0)
    inertial = environment_at(work.interval, time)
    frame = spin_average.momentum_frame(h / momentum, inertial.airspeed)
    env = in_frame(frame, inertial)

    # A coarse average gives the torque's size, which sets the number of samples.
    flat = case.progress[FLAT] > 0.0
    used_nodes = 1 if flat or size < _NEGLIGIBLE_AMPLITUDE else motion.nodes
    mean = spin_average.average_torque(
        params, env, polhode, momentum, work.nodes, used_nodes, _FEWEST_SAMPLES, offset
    )
    strength = mean.rms / momentum
    count = _samples(step * strength, tolerance)
    stiffness = polhode.g12 + polhode.g23 if flat else polhode.g12
    # A bound on the turn that the torque forces, and so on the second order's share of it.
    displacement = strength * (1.0 / motion.spin + 1.0 / (momentum * stiffness))
    significant = strength * displacement * case.duration > 0.1 * tolerance
    on_axis = significant and size < _NEGLIGIBLE_AMPLITUDE and not flat
    power = mean.transverse_power if flat or used_nodes > 1 else 0.0
    refine = count > 2 * _FEWEST_SAMPLES and not (on_axis or flat)  # a flat spin has no kinks
    on_nutation = maximum(strength, case.constants[RATE_GAIN])
    needs_power = on_nutation > 0.1 * maximum(damping, 1.0 / case.duration)
    if refine or (used_nodes == 1 and needs_power and not flat):
        samples = count // 2 if refine else _FEWEST_SAMPLES
        mean = spin_average.average_torque(
            params, env, polhode, momentum, work.nodes, motion.nodes, samples, offset
        )
        power = mean.transverse_power

    torque, error, injected = mean.torque, 0.0, case.constants[INJECT_ERROR]
    if significant:
        # A flat spin's second order is smooth, so a share of the nodes stands for all.
        share = _SECOND_ORDER_SHARE if flat else 1.0
        if size >= 0.7 or offset >= share:
            displacement = strength / motion.spin
        else:
            samples = count if count > 16 and not flat else max(16, WIDE)
            steady = flat_spin.without_roll(polhode) if flat else polhode
            forced: ForcedSpin = forced_spin(
                params,
                env,
                steady,
                momentum,
                work.harmonics,
                samples,
                offset,
                flat and polhode.family < 0.0,
            )
            displacement = forced.displacement
            uncertainty = 2.0 * displacement + 3.0 * size * size
            weight = 1.0 - 2.0 * size * size + injected * uncertainty
            torque = (forced.first if on_axis else torque) + (weight / share) * forced.second
            error = norm(forced.second) / (momentum * share) * uncertainty
        if offset < share:
            neglected = validity.neglected_drift(motion, size, strength, _BANDWIDTH / step) / share
            torque += (injected * neglected / strength) * mean.torque
            error += neglected
    if flat:
        uneven = flat_spin.unaveraged_share(motion, _BANDWIDTH / step)
        torque += (injected * uneven) * mean.torque
        error += uneven * norm(mean.torque) / momentum
    torque *= case.constants[TORQUE_FACTOR]
    return _Forcing(times(frame, torque), power, strength, displacement, error)


@specialised
def _forcing(params: object, *args: object) -> object:
    if members(params):
        return lambda params, *args: _under_torque(*args)
    return lambda params, *args: _Forcing(vector(0.0, 0.0, 0.0), 0.0, 0.0, 0.0, 0.0)


@subroutine
def drift_at(case: Case, time: float, mean: Vector, step: float, node_index: int) -> Drift:
    """The drift at one quadrature node of a step; `step` is the environment's time scale."""
    constants, progress = case.constants, case.progress
    polhode, h = polhode_of(constants, progress, mean), polhode_momentum(progress, mean)
    momentum, tolerance, flat = norm(h), constants[AVERAGING_TOLERANCE], progress[FLAT] > 0.0
    size = flat_spin.tilt(polhode) if flat else amplitude(polhode)
    # The samples move on at every node, so that quadrature errors cancel rather than add up.
    count = 2.0 * progress[AVERAGED_STEPS] + node_index + 0.37 * constants[COPY_NUMBER]
    offset, phase = count * spin_average.GOLDEN, count * sqrt(2.0)
    sampled = flat and not constants[SLUG]  # the slip needs the whole polhode
    motion = free_motion(polhode, momentum, phase - math.floor(phase), case.work.nodes, sampled)

    traced = motion.polhode
    per_depth = traced.family * traced.g12 / (traced.depth * traced.gap)
    if flat:
        per_depth = 1.0 / flat_spin.major_depth(traced)
    per_power = 2.0 * per_depth / (momentum * momentum)
    dissipation = (
        constants[VISCOSITY] * motion.transverse_squared * slip(motion, constants[RELAXATION])
    )
    damping = per_power * dissipation
    sample = _Sample(time, step, h, size, offset - math.floor(offset))
    forcing = _forcing(case.params, case, sample, motion, damping)
    log_rate = per_power * momentum * forcing.transverse_power - damping

    violation = validity.forcing(
        polhode, motion, forcing.strength, forcing.displacement, damping < 0.0, tolerance
    )
    if mean[3] > -LOG_LIMIT:
        growing = polhode.family < 0.0 and not flat
        coupling = validity.slug_coupling(
            motion, size, constants[RELAXATION], progress[FREE_SLUG], constants[SLUG], growing
        )
        violation = maximum(violation, coupling / tolerance)
    else:
        log_rate = 0.0
    if flat:
        violation = maximum(violation, flat_spin.limits(motion))
    else:
        separatrix = validity.separatrix(motion, log_rate, forcing.strength, momentum)
        violation = maximum(separatrix, violation)
        if forcing.strength > 0.0:
            resonance = validity.resonance(motion, forcing.strength, damping, _BANDWIDTH / step)
            violation = maximum(violation, resonance)
        if size > _NEGLIGIBLE_AMPLITUDE:
            violation = maximum(violation, validity.too_few_periods(motion, case.duration))
    ripple = forcing.strength / motion.spin
    if constants[STRICT_LIMITS]:
        violation = maximum(violation, validity.strict_limits(size, ripple))
    return Drift(vector(forcing.torque, log_rate), forcing.error, violation, motion.spin, ripple)
