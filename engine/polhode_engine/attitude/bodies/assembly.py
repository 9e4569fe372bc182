"""Sums a hub and its booms into the rows of the model, at the start and after an event."""

from polhode_engine.algebra.block import Floats, Integers, get_vector, put
from polhode_engine.algebra.vectors import cross, norm, section, times, vector
from polhode_engine.attitude.bodies import rows
from polhode_engine.attitude.bodies.hinged_booms import boom_row, deployed_moments, state_row
from polhode_engine.compiler.jit import entry, kernel
from polhode_engine.mass import assembly as mass_assembly
from polhode_engine.mass import rows as mass_rows
from polhode_engine.mass.booms import chain_moments
from polhode_engine.mass.tensors import as_matrix, inertia_product

_SHORTEST_M = 1e-3  # a shorter stub is part of the hub, as is a point mass or a flat disc
_NEGLIGIBLE_INERTIA = 1e-6  # a stub's second moment over the hub's
_MAX_DAMPING_RATE = 30.0  # times the spin rate; faster damping of such a stub would set the step


@kernel
def _sum_hub(model: Floats, y: Floats, spin: float, designs: Integers) -> None:
    """The hub holds every boom's mass at its root, and the whole of those that cannot swing."""
    given = model[boom_row(len(designs)) :]
    origin = get_vector(0.0, given, mass_rows.ORIGIN, 3)
    fuel = given[mass_rows.FUEL_FRACTION] * get_vector(0.0, given, mass_rows.FUEL_MOMENTS, 10)
    hub = get_vector(0.0, given, mass_rows.FIXED_MOMENTS, 10) + fuel
    for boom in range(len(designs)):
        own, first, segments = model[boom_row(boom) :], designs[boom, 0], designs[boom, 1]
        whole = chain_moments(model, first, segments, own[rows.REMAINING])
        inner = chain_moments(model, first, segments, own[rows.STOWED])
        out = deployed_moments(whole, inner, own[rows.STOWED])
        p, second, inverse = out[1], out[2] - out[3], 0.0
        root = get_vector(0.0, given, mass_assembly.boom_row(boom) + mass_rows.ROOT, 3) - origin
        hub += whole[0] * vector(1.0, root, inertia_product(root, root))
        if own[rows.REMAINING] - own[rows.STOWED] >= _SHORTEST_M and out[0] * second > 0.5 * p * p:
            inverse = 1.0 / second
        else:
            u = get_vector(0.0, y, state_row(boom), 3)
            hub += vector(0.0, p * u, inertia_product(2.0 * p * root + second * u, u))
            p = second = 0.0
        put(own, rows.ROOT, vector(root, p, second, out[3], out[0] * own[rows.SPEED], inverse))
        put(own, rows.WHOLE, whole)

    centre, slug = section(hub, 1, 3) / hub[0], model[rows.SLUG]
    inertia = section(hub, 4, 6) - hub[0] * inertia_product(centre, centre)
    put(model, rows.MASS, vector(hub[0], section(inertia, 0, 3) - slug, section(inertia, 3, 3)))
    put(model, rows.CENTRE, origin + centre)
    for boom in range(len(designs)):
        own = model[boom_row(boom) :]
        put(own, rows.ROOT, get_vector(0.0, own, rows.ROOT, 3) - centre)
        second, own[rows.DAMPING] = own[rows.SECOND], own[rows.GIVEN_DAMPING]
        if 0.0 < second < _NEGLIGIBLE_INERTIA * model[rows.INERTIA] and own[rows.SPEED] == 0.0:
            own[rows.DAMPING] = min(own[rows.DAMPING], _MAX_DAMPING_RATE * spin * second)


@kernel
def _set_momenta(model: Floats, y: Floats, motion: Floats, booms: int) -> None:
    """Those of the velocities in `motion`."""
    rate, velocity = get_vector(0.0, motion, rows.RATE, 3), vector(0.0, 0.0, 0.0)
    momentum = times(as_matrix(get_vector(0.0, model, rows.INERTIA, 6)), rate)
    momentum += model[rows.SLUG] * get_vector(0.0, y, rows.SLUG_RATE, 3)
    for boom in range(booms):
        own, u = model[boom_row(boom) :], get_vector(0.0, y, state_row(boom), 3)
        v = get_vector(0.0, motion, rows.HUB_MOTION + 3 * boom, 3)
        f = own[rows.FIRST] * v + own[rows.FIRST_RATE] * u
        velocity -= f / model[rows.MASS]
        momentum += cross(get_vector(0.0, own, rows.ROOT, 3), f) + 2.0 * own[rows.ISOTROPIC] * rate
    for boom in range(booms):
        own, u = model[boom_row(boom) :], get_vector(0.0, y, state_row(boom), 3)
        v = get_vector(0.0, motion, rows.HUB_MOTION + 3 * boom, 3)
        at_root = velocity + cross(rate, get_vector(0.0, own, rows.ROOT, 3))
        boom_momentum = cross(u, own[rows.FIRST] * at_root + own[rows.SECOND] * v)
        put(y, state_row(boom) + rows.BOOM_MOMENTUM, boom_momentum)
        momentum += boom_momentum
    put(y, rows.MOMENTUM, momentum)


@entry
def assemble(
    cases: rows.MultibodyRows, designs: Integers, queue: Integers, keep_velocities: bool
) -> None:
    """Take in the booms' extents and speeds. Either the velocities or the momenta are kept."""
    for case in queue:
        model, y, motion = cases.model[case], cases.state[case], cases.motion[case]
        _sum_hub(model, y, norm(get_vector(0.0, motion, rows.RATE, 3)), designs)
        if keep_velocities:
            _set_momenta(model, y, motion, len(designs))
