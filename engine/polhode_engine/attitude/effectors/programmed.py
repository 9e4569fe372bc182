"""A user's own torque, as a program of arithmetic on the body rate and the environment."""

import functools
import hashlib

from polhode_engine.algebra.lanes import Real
from polhode_engine.algebra.vectors import Vec3, Vector, norm, vector
from polhode_engine.attitude.effectors.base import FAST_METHODS, Effector
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.layout import DENSITY_FACTOR
from polhode_engine.attitude.parameters import Parameters, constant
from polhode_engine.compiler.jit import kernel
from polhode_engine.compiler.program_code import Program, compiled

# A program's inputs are three components of each of the first, the second, and then its own rows.
VECTOR_INPUTS = "rate", "position", "airspeed", "field", "field_rate", "toward_sun"
NUMBER_INPUTS = "radius", "speed", "density", "sunlight"
INPUTS = 3 * len(VECTOR_INPUTS) + len(NUMBER_INPUTS)

_LONGEST_TURN = 0.1  # rad in a step, whose stages then lie under 2 deg apart
_ORDINARY_STEPS = 100  # of a program that costs as much as a built-in torque


@kernel
def _short_step(params: Parameters, env: Environment, rate: Vec3, next_airspeed: Vec3) -> Real:
    """Error control sees only the stages, so a long step could skip a narrow pulse."""
    return _LONGEST_TURN / norm(rate)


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
        smooth_for=None if smooth else _short_step,
    )
