"""Permanent and induced dipoles in the geomagnetic field."""

from polhode_engine.algebra.vectors import Vec3, Vector, cross, section, times
from polhode_engine.attitude.effectors.base import FAST_METHODS, TENSOR, VECTOR, Effector
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.compiler.jit import kernel


@kernel
def _residual_dipole(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """m x B."""
    return cross(own, env.field)


@kernel
def _eddy_current(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """(M (w x B - B')) x B: a conductor answers the change of the field that it sees."""
    tensor = section(own, 0, 3), section(own, 3, 3), section(own, 6, 3)
    return cross(times(tensor, cross(rate, env.field) - env.field_rate), env.field)


RESIDUAL_DIPOLE = Effector(
    _residual_dipole, ("field",), {"magnetics.dipole_a_m2": VECTOR}, methods=FAST_METHODS
)
EDDY_CURRENT = Effector(
    _eddy_current, ("field",), {"magnetics.eddy_tensor_s_m4": TENSOR}, methods=FAST_METHODS
)
