"""An independent model for one case: booms as stacks of thin discs, and NumPy's eigenvectors."""

import numpy as np

NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)  # exact for these polynomials


def discs(design, boom):
    """Rows of (mass, distance from the root, radius squared)."""
    lengths = [getattr(s, "length_m", None) or s.diameter_m for s in design]

    def part(whole, metres, fraction):
        return metres if metres is not None else whole * (1 if fraction is None else fraction)

    deployed = part(sum(lengths), boom.deployed_m, boom.deployed_fraction)
    root = sum(lengths) - deployed
    end = root + part(deployed, boom.break_m, boom.break_fraction)
    rows = []
    for segment, length, start in zip(design, lengths, np.cumsum([0, *lengths]), strict=False):
        for low, high, out in ((0, root, 0), (root, end, 1)):
            a, b = np.clip([low - start, high - start], 0, length)
            x, dx = a + (b - a) * (NODES + 1) / 2, (b - a) * WEIGHTS / 2
            if segment.shape == "sphere":
                square = x * (length - x)
                mass = segment.mass_kg * np.pi * square * dx / (np.pi * length**3 / 6)
            else:
                square = np.full(4, getattr(segment, "radius_m", 0.0) ** 2)
                mass = dx * (getattr(segment, "density_kg_m", None) or segment.mass_kg / length)
            rows += zip(mass, out * (start + x - root), out * square, strict=True)
    return np.array(rows)


def rigid_sum(spacecraft, directions):
    """Mass, centre of mass and inertia with the booms held in the given directions."""
    body = spacecraft.body
    masses, places, own = [body.mass_kg], [body.cm_m], np.array(body.inertia_kg_m2)
    for tank in spacecraft.tanks.values():
        load = spacecraft.fuel_fraction if tank.fuel_fraction is None else tank.fuel_fraction
        masses.append(tank.capacity_kg * load)
        places.append(tank.position_m)
        own += 0.4 * masses[-1] * tank.radius_m**2 * np.eye(3)
    for boom, u in zip(spacecraft.booms.values(), directions, strict=True):
        mass, distance, square = discs(spacecraft.boom_designs[boom.design], boom).T
        masses += list(mass)
        places += list(boom.attach_m + np.outer(distance, u))
        own += mass @ square / 4 * (np.eye(3) + np.outer(u, u))
    masses, places = np.array(masses), np.array(places)
    cm = masses @ places / masses.sum()
    second = (places - cm).T * masses @ (places - cm)
    return masses.sum(), cm, own + np.trace(second) * np.eye(3) - second


def radial(spacecraft, cm, axis):
    arms = np.reshape([boom.attach_m for boom in spacecraft.booms.values()], (-1, 3)) - cm
    arms -= np.outer(arms @ axis, axis)
    return arms / np.linalg.norm(arms, axis=1, keepdims=True)
