"""The laws of flat panels, integrated round a thin cylinder and over a sphere.

In a stream u, whose part across the boom is p, both air and light give a force per unit length

    f = -(k0 |p| + k3 |u|) u - (k1 |u| + k2 |p|) p

times the density or the pressure. A cylinder has k0 to k2, and a sphere k3. A boom's `moments` are
the integrals of k, k x and k x^2 along it. Its load is the integrals of f and f x.
"""

from polhode_engine.algebra.lanes import Real, fma, maximum
from polhode_engine.algebra.vectors import Vec3, Vector, dot, norm, section, vector
from polhode_engine.attitude.environment import Environment
from polhode_engine.compiler.jit import kernel


@kernel
def _force(k: Vector, u: Vec3, p: Vec3, speed: Real, cross_speed: Real) -> Vec3:
    along_stream = fma(k[0], cross_speed, k[3] * speed)
    return -fma(along_stream, u, fma(k[1], speed, k[2] * cross_speed) * p)


@kernel
def _across(v: Vec3, direction: Vec3) -> Vec3:
    return fma(-dot(v, direction), direction, v)


@kernel
def load_in_stream(moments: Vector, direction: Vec3, u: Vec3, speed: Real) -> Vector:
    """For a unit of density or pressure."""
    p = _across(u, direction)
    cross_speed = norm(p)
    force = _force(section(moments, 0, 4), u, p, speed, cross_speed)
    return vector(force, _force(section(moments, 4, 4), u, p, speed, cross_speed))


@kernel
def air_load(env: Environment, moments: Vector, direction: Vec3, velocity: Vector) -> Vector:
    """With every point moving as the centre of mass does."""
    return env.density * load_in_stream(moments, direction, env.airspeed, env.speed)


@kernel
def _load_change(moments: Vector, direction: Vec3, env: Environment, change: Vec3) -> Vector:
    """The derivative of `load_in_stream` for this change of the airspeed."""
    u, p = env.airspeed, _across(env.airspeed, direction)
    cross_speed, p_change = norm(p), _across(change, direction)
    faster = dot(u, change) / maximum(env.speed, 1e-300)
    faster_across = dot(p, p_change) / maximum(cross_speed, 1e-300)
    inner, outer = section(moments, 0, 4), section(moments, 4, 4)
    return vector(
        _force(inner, change, p_change, env.speed, cross_speed)
        + _force(inner, u, p, faster, faster_across),
        _force(outer, change, p_change, env.speed, cross_speed)
        + _force(outer, u, p, faster, faster_across),
    )


@kernel
def damping_load(env: Environment, moments: Vector, direction: Vec3, velocity: Vector) -> Vector:
    """What the boom's own motion adds: `velocity` is the root's, then its gradient outward."""
    of_root = _load_change(moments, direction, env, section(velocity, 0, 3))
    of_swing = _load_change(section(moments, 4, 8), direction, env, section(velocity, 3, 3))
    return env.density * (of_root + of_swing)


@kernel
def sunlight_load(env: Environment, moments: Vector, direction: Vec3, velocity: Vector) -> Vector:
    """Of direct sunlight."""
    return env.sunlight * load_in_stream(moments, direction, env.toward_sun, 1.0)
