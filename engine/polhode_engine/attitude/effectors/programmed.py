"""A user's own torque, as a program of arithmetic on the body rate and the environment."""

import functools
import hashlib
import math

from polhode_engine.algebra.block import Floats
from polhode_engine.algebra.lanes import Real, maximum, minimum, where
from polhode_engine.algebra.vectors import Vec3, Vector, norm, vector
from polhode_engine.attitude.effectors.base import FAST_METHODS, Effector
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.layout import DENSITY_FACTOR, TOLERANCE
from polhode_engine.attitude.parameters import Parameters, constant
from polhode_engine.compiler.jit import kernel
from polhode_engine.compiler.program_code import Program, compiled

# A program's inputs are three components of each of the first, the second, and then its own rows.
VECTOR_INPUTS = "rate", "position", "airspeed", "field", "field_rate", "toward_sun"
NUMBER_INPUTS = "radius", "speed", "density", "sunlight"
INPUTS = 3 * len(VECTOR_INPUTS) + len(NUMBER_INPUTS)

# Error control sees only the stages, so a long step could skip a pulse. These lie 1.5 deg apart.
_LONGEST_TURN = 0.1
# A jump is timed to this many tolerances of a radian's time, or of a share of the time so far.
_TIMING, _COARSEST_TIMING = 1e6, 0.01
_SHARE_OF_TIME, _ORBIT_RATE = 0.01, 1e-3
_ORDINARY_STEPS = 100  # of a program that costs as much as a built-in torque


@kernel
def _tolerance(params: Parameters, interval: Floats, time: Real, rate: Vec3, step: Real) -> Real:
    """A very short step may cross a jump, or a torque that chatters about one would stall."""
    tolerance = constant(params, TOLERANCE)
    scale = minimum(maximum(_SHARE_OF_TIME * time, 1.0), 1.0 / maximum(norm(rate), _ORBIT_RATE))
    shortest = minimum(_TIMING * tolerance, _COARSEST_TIMING) * scale
    return where(step < shortest, math.inf, tolerance)


@functools.cache
def programmed(program: Program, reads: tuple[str, ...], smooth: bool) -> Effector:
    """The effector whose torque is the program's three results."""
    run = compiled(program)

    @kernel
    def torque(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
        vectors = vector(
            rate, env.position, env.airspeed, env.field, env.field_rate, env.toward_sun
        )
        density = env.density * constant(params, DENSITY_FACTOR)
        found: Vec3 = run(vector(vectors, env.radius, env.speed, density, env.sunlight, own))
        return found

    return Effector(
        torque,
        reads,
        methods=FAST_METHODS if smooth else (),
        cost=1 + len(program.steps) // _ORDINARY_STEPS,
        fingerprint=hashlib.sha256(repr((program, smooth)).encode()).hexdigest(),
        longest_turn=math.inf if smooth else _LONGEST_TURN,
        tolerance=None if smooth else _tolerance,
    )
