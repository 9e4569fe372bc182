"""Permanent and induced dipoles in the geomagnetic field."""

from polhode_engine.algebra.vectors import Vec3, cross, times
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.layout import DIPOLE, EDDY
from polhode_engine.attitude.parameters import Parameters, triple
from polhode_engine.compiler.jit import kernel


@kernel
def residual_dipole(params: Parameters, env: Environment, rate: Vec3) -> Vec3:
    """m x B."""
    return cross(triple(params, DIPOLE), env.field)


@kernel
def eddy_current(params: Parameters, env: Environment, rate: Vec3) -> Vec3:
    """(M (w x B - B')) x B: a conductor answers the change of the field that it sees."""
    tensor = (triple(params, EDDY), triple(params, EDDY + 3), triple(params, EDDY + 6))
    return cross(times(tensor, cross(rate, env.field) - env.field_rate), env.field)
