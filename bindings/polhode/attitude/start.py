"""The initial rate and attitude, whichever keys gave them."""

import numpy as np

from polhode.attitude.gyrostat import steady_rate
from polhode.attitude.settings import Propagation
from polhode.core.errors import InputError, require
from polhode.core.geometry import (
    across,
    angle_between,
    cross,
    dot,
    norm,
    rotated,
    sky_direction,
    times,
    transverse_axes,
    unit,
)
from polhode.core.quantity import Floats, floats, per_case
from polhode.mass.results import TOPPLED_DEG
from polhode.spacecraft import Spacecraft

_PARALLEL = 1e-15
_EQUAL_MOMENTS = 1e-12
_CANCELLED = 1e-9
_ALIGNED_DEG = 15.0  # a principal axis this near the nominal one is the axis that was meant
_WITH_BOOMS_DEG = 0.1  # a wheel that tilts the spin further would also move the booms


def sense_along(axis: Floats, nominal: Floats) -> Floats:
    """+1 or -1, to turn `axis` toward the nominal axis.

    Within 30 deg of square to it, as in a flat spin, the axis's largest component is made positive
    instead, so that a small product of inertia does not decide the sign.
    """
    nearness = dot(axis, nominal) / norm(nominal)
    if (square := np.abs(nearness) < 0.5).any():
        some = axis[square]
        nearness[square] = some[np.arange(len(some)), np.abs(some).argmax(axis=-1)]
    return np.sign(nearness)


def principal_axis_along(nominal: Floats, inertia: Floats) -> Floats:
    """The principal axis nearest a direction. Equal moments offer a whole plane of them."""
    moments, columns = np.linalg.eigh(np.where(np.isfinite(inertia), inertia, 0.0))
    along = dot(columns.mT, nominal[:, None])
    nearest = moments[np.arange(len(moments)), np.abs(along).argmax(axis=1), None]
    equal = np.abs(moments - nearest) <= _EQUAL_MOMENTS * nearest
    return unit(times(columns, along * equal))


def steady_axis(spacecraft: Spacecraft, inertia: Floats, major_axis: Floats) -> Floats:
    """What `spin_rate_deg_s` and `spin_period_s` spin about, unless `spin_axis` says."""
    nominal = unit(per_case(spacecraft.nominal_axis, len(major_axis), (3,)))
    axis = sense_along(major_axis, nominal)[:, None] * major_axis
    if "nominal_axis" not in spacecraft.model_fields_set:
        return axis
    limit = TOPPLED_DEG  # booms have their equilibrium about the major axis alone
    if not spacecraft.booms:
        axis = principal_axis_along(nominal, np.broadcast_to(inertia, (len(axis), 3, 3)))
        limit = _ALIGNED_DEG
    angle = np.degrees(angle_between(axis, nominal))
    require(
        ~(angle > limit),
        "spacecraft.nominal_axis",
        spacecraft.nominal_axis,
        "the nearest axis of steady spin is {angle:.3g} deg from it; say what the spacecraft spins "
        "about with propagate.spin_axis or rate_deg_s",
        angle=angle,
    )
    return axis


def _steady_with_wheels(
    spacecraft: Spacecraft, inertia: Floats, stored: Floats, rate: Floats
) -> Floats:
    """The steady spin near a `rate` about a principal axis, from which the wheels tilt it."""
    moments, columns = np.linalg.eigh(np.nan_to_num(inertia))
    steady = times(
        columns, steady_rate(moments, times(columns.mT, stored), times(columns.mT, rate))
    )
    tilted = norm(cross(rate, stored)) > 0.0
    limit = _WITH_BOOMS_DEG if spacecraft.booms else _ALIGNED_DEG
    require(
        ~tilted | (np.degrees(angle_between(steady, rate)) <= limit),
        "spacecraft.wheels",
        stored,
        f"with this momentum, in N m s, no steady spin at the given rate lies within {limit:g} deg "
        "of the principal axis; say what the spacecraft spins about with propagate.spin_axis or "
        "rate_deg_s",
    )
    return np.where(tilted[:, None], steady, rate)


def initial_rate(
    spacecraft: Spacecraft,
    settings: Propagation,
    inertia: Floats,
    major_axis: Floats,
    stored: Floats,
) -> Floats:
    """Each case's body rate, in rad/s. `stored` is the momentum of its wheels."""
    if settings.rate_deg_s is not None:
        return np.radians(per_case(settings.rate_deg_s, len(major_axis), (3,)))
    spin = np.radians(per_case(settings.given_rate_deg_s, len(major_axis)))
    if settings.spin_axis is not None:
        return spin[:, None] * unit(settings.spin_axis)
    rate = spin[:, None] * steady_axis(spacecraft, inertia, major_axis)
    return _steady_with_wheels(spacecraft, inertia, stored, rate) if stored.any() else rate


def initial_attitude(
    spacecraft: Spacecraft, settings: Propagation, inertia: Floats, rate: Floats, stored: Floats
) -> Floats:
    """`quaternion`, after the least turn that takes the momentum to `ra_deg` and `dec_deg`."""
    given = floats(settings.quaternion)
    if settings.ra_deg is None or settings.dec_deg is None:
        return given
    momentum = times(inertia, rate) + stored
    if damper := spacecraft.damper:
        slug_rate = np.radians(floats(settings.slug_rate_deg_s))
        momentum = momentum + floats(damper.inertia_kg_m2)[..., None] * slug_rate
    if not momentum.any(axis=-1).all():
        raise InputError("needs a spin, since a body at rest has no direction", "propagate.ra_deg")
    if (norm(momentum) < _CANCELLED * norm(stored)).any():
        problem = "has no meaning, since the wheels cancel the body's momentum: give quaternion"
        raise InputError(problem, "propagate.ra_deg")
    given = given / np.hypot.reduce(given, axis=-1, keepdims=True)
    return turned_onto(given, unit(momentum), sky_direction(settings.ra_deg, settings.dec_deg))


def turned_onto(given: Floats, in_body: Floats, wanted: Floats) -> Floats:
    """A unit quaternion after the least turn that takes a body direction to one in space."""
    now = rotated(given, in_body)
    normal = cross(now, wanted)
    pivot = across(normal, now)
    if not (defined := norm(pivot) > _PARALLEL).all():
        pivot = np.where(defined[:, None], pivot, transverse_axes(now)[0])
    half = 0.5 * np.arctan2(norm(normal), dot(now, wanted))[:, None]
    vector, scalar = np.sin(half) * (pivot / norm(pivot)[:, None]), np.cos(half)
    axis = scalar * given[..., :3] + given[..., 3:] * vector + cross(vector, given[..., :3])
    return np.column_stack([axis, scalar[:, 0] * given[..., 3] - dot(vector, given)])
