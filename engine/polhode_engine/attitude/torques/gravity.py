"""The gravity gradient of a point-mass Earth."""

from polhode_engine.algebra.vectors import Vec3, cross
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.layout import INERTIA
from polhode_engine.attitude.parameters import Parameters, triple
from polhode_engine.compiler.jit import kernel


@kernel
def gravity_gradient(params: Parameters, env: Environment, rate: Vec3) -> Vec3:
    """3 mu / r^5 (r x I r)."""
    return env.gradient * cross(env.position, triple(params, INERTIA) * env.position)
