"""The gravity gradient of a point-mass Earth."""

from polhode_engine.algebra.block import Floats, get, get_vector, put
from polhode_engine.algebra.lanes import Real, fma
from polhode_engine.algebra.vectors import Vec3, Vector, cross, dot, times, vector
from polhode_engine.attitude.bodies import rows
from polhode_engine.attitude.bodies.hinged_booms import MultibodyModel, boom_row, state_row
from polhode_engine.attitude.effectors.base import FAST_METHODS, Effector
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.layout import INERTIA
from polhode_engine.attitude.parameters import Parameters, triple
from polhode_engine.compiler.jit import kernel
from polhode_engine.mass.tensors import as_matrix


@kernel
def _on_rigid_body(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """3 mu / r^5 (r x I r)."""
    return env.gradient * cross(env.position, triple(params, INERTIA) * env.position)


@kernel
def _on_booms(
    params: Parameters,
    model: MultibodyModel,
    env: Environment,
    time: Real,
    y: Floats,
    motion: Floats,
    slopes: Floats,
    first: int,
) -> None:
    """The gravity gradient, on the whole as it now stands and on each boom about its root."""
    like, block, up = model.like, model.rows, env.position
    mass, centre = get(like, block, rows.MASS), vector(like, like, like)
    for boom in range(len(model.designs)):
        p = get(like, block, boom_row(boom) + rows.FIRST)
        centre = fma(p, get_vector(like, y, state_row(boom), 3), centre)
    centre /= mass
    # I r, but for a multiple of r.
    inertia_up = times(as_matrix(get_vector(like, block, rows.INERTIA, 6)), up)
    inertia_up += mass * dot(centre, up) * centre
    for boom in range(len(model.designs)):
        row, u = boom_row(boom), get_vector(like, y, state_row(boom), 3)
        root, p = get_vector(like, block, row + rows.ROOT, 3), get(like, block, row + rows.FIRST)
        spread = fma(p, root, get(like, block, row + rows.SECOND) * u)
        inertia_up -= dot(spread, up) * u + p * dot(u, up) * root
        spread -= p * centre
        force = env.gradient * (dot(spread, up) * up - dot(up, up) * (1.0 / 3.0) * spread)
        own = first + state_row(boom) + rows.BOOM_MOMENTUM
        put(slopes, own, get_vector(like, slopes, own, 3) + cross(u, force))
    torque = env.gradient * cross(up, inertia_up)
    put(slopes, first, get_vector(like, slopes, first, 3) + torque)


@kernel
def _on_recorded(params: Parameters, env: Environment, rate: Vec3, outputs: Floats) -> Vec3:
    inertia = as_matrix(get_vector(0.0, outputs, rows.OUTPUT_INERTIA, 6))
    return env.gradient * cross(env.position, times(inertia, env.position))


GRAVITY_GRADIENT = Effector(
    _on_rigid_body, ("orbit",), methods=FAST_METHODS, on_booms=_on_booms, on_recorded=_on_recorded
)
