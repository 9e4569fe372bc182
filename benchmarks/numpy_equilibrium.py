"""The accelerated iteration in batched NumPy, as a baseline, given every fair advantage.

It takes the engine's steps to the engine's tolerance and gives the same quantities. Each component
is its own contiguous array, what is not swept stays a scalar, and cases go in blocks that fit the
cache. It leaves out the fallback for cases far from a stable state.
"""

import numpy as np

from polhode_engine.mass import rows
from polhode_engine.mass.assembly import boom_row
from polhode_engine.mass.newton import LAST_STEP, LEAST_STIFFNESS


def dot(a, b):
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def scaled(factor, v):
    return [factor * x for x in v]


def plus(a, b):
    return [x + y for x, y in zip(a, b, strict=True)]


def minus(a, b):
    return [x - y for x, y in zip(a, b, strict=True)]


def inertia_product(a, b):
    xx, yy, zz = (x * y for x, y in zip(a, b, strict=True))
    mixed = [-0.5 * (a[i] * b[j] + a[j] * b[i]) for i, j in ((1, 2), (0, 2), (0, 1))]
    return [yy + zz, xx + zz, xx + yy, *mixed]


def boom_moments(values, design, reach):
    mass = first = second = radial = start = 0.0
    for row in design[:: rows.SEGMENT_ROWS]:
        sphere, length, density, radius = (values[row + i] for i in range(4))
        h = np.clip(reach - start, 0.0, length)
        if sphere:
            t = h / length
            k = density * h * t
            m, p, q = k * (3 - 2 * t), k * h * (2 - 1.5 * t), k * h * h * (1.5 - 1.2 * t)
            radial = radial + k * h * length * (0.5 - t * (0.75 - 0.3 * t))
        else:
            m = density * h
            p, q, radial = 0.5 * m * h, m * h * h / 3, radial + m * (radius * radius / 4)
        mass, first = mass + m, first + p + m * start
        second, start = second + q + (2 * p + m * start) * start, start + length
    return mass, first, second, radial


def newton_step(mass, inertia, arms, firsts, frame, shift):
    x, y, axis = frame
    matrix = [[inertia[i] for i in line] for line in ((0, 5, 4), (5, 1, 3), (4, 3, 2))]
    momentum, about_x = ([dot(line, v) for line in matrix] for v in (axis, x))
    spin, xx = dot(momentum, axis), dot(about_x, x)
    torque, force = [dot(momentum, x), dot(momentum, y)], scaled(mass, shift)
    k = [spin - xx, 2 * spin + xx - inertia[0] - inertia[1] - inertia[2], -dot(about_x, y)]
    a, b = [mass, mass, 0.0], [0.0, 0.0, 0.0]
    for arm, first in zip(arms, firsts, strict=True):
        ax, ay, height = (dot(line, arm) for line in frame)
        rx, ry = ax - shift[0], ay - shift[1]
        per_square = 1 / (rx * rx + ry * ry)
        px, py = scaled(first * np.sqrt(per_square), (rx, ry))
        tx, ty = scaled(per_square, (rx, ry))
        swing = py * ty, px * tx, -px * ty
        lifted = scaled(height, swing)
        force, torque = minus(force, (px, py)), minus(torque, scaled(height, (px, py)))
        a, b = plus(a, swing), plus(b, lifted)
        k = plus(k, minus((px * ax, py * ay, px * ay), scaled(height, lifted)))

    def solver(t):
        xx, yy, xy = scaled(1 / (t[0] * t[1] - t[2] * t[2]), t)
        return lambda u, v: (yy * u - xy * v, xx * v - xy * u)

    comply = solver(a)
    fx, fy = comply(b[0], b[2]), comply(b[2], b[1])
    k = plus(
        k, [b[0] * fx[0] + b[2] * fx[1], b[2] * fy[0] + b[1] * fy[1], b[0] * fy[0] + b[2] * fy[1]]
    )
    tilt = solver(k)(*minus(torque, [f[0] * force[0] + f[1] * force[1] for f in (fx, fy)]))
    back = plus(comply(*force), plus(scaled(tilt[0], fx), scaled(tilt[1], fy)))
    margin = LEAST_STIFFNESS * spin
    return tilt, back, (k[0] > margin) & ((k[0] - margin) * (k[1] - margin) > k[2] * k[2])


def solve_block(values, designs):
    def vector(first, count=3):
        return [values[first + i] for i in range(count)]

    origin, fuel = vector(rows.ORIGIN), values[rows.FUEL_FRACTION]
    total, roots, booms = vector(rows.FIXED_MOMENTS, 10), [], []
    for index, design in enumerate(designs):
        roots.append(minus(vector(boom_row(index) + rows.ROOT), origin))
        booms.append(boom_moments(values, design, values[boom_row(index) + rows.LENGTH]))
    # Constant parts are added first, while the sums are still scalars.
    for root, (m, _, _, w) in sorted(
        zip(roots, booms, strict=True), key=lambda b: np.ndim(b[1][0])
    ):
        own = plus(scaled(m, inertia_product(root, root)), [2 * w] * 3 + [0.0] * 3)
        total = plus(total, [m, *scaled(m, root), *own])
    total = plus(total, scaled(fuel, vector(rows.FUEL_MOMENTS, 10)))
    mass, offset = total[0], scaled(1 / total[0], total[1:4])
    inertia = minus(total[4:], inertia_product(total[1:4], offset))
    arms, firsts = [minus(root, offset) for root in roots], [boom[1] for boom in booms]

    frame, shift = list(np.eye(3)), [0.0, 0.0]
    per_square_size = mass / (inertia[0] + inertia[1] + inertia[2])
    for _ in range(16):
        tilt, back, stable = newton_step(mass, inertia, arms, firsts, frame, shift)
        (hx, hy), (x, y, axis) = scaled(0.5, tilt), frame
        half_squared = hx * hx + hy * hy
        chord = scaled(2 / (1 + half_squared), plus(plus(scaled(hx, x), scaled(hy, y)), axis))
        frame = [minus(x, scaled(hx, chord)), minus(y, scaled(hy, chord)), minus(chord, axis)]
        shift = minus(shift, back)
        step = 4 * half_squared + per_square_size * (back[0] * back[0] + back[1] * back[1])
        if step.max() <= LAST_STEP**2:
            break

    axis, shift = frame[2], plus(scaled(shift[0], frame[0]), scaled(shift[1], frame[1]))
    directions = []
    for arm, (_, p, q, w) in zip(arms, booms, strict=True):
        radial = minus(arm, shift)
        radial = minus(radial, scaled(dot(radial, axis), axis))
        directions.append(u := scaled(1 / np.sqrt(dot(radial, radial)), radial))
        inertia = plus(inertia, inertia_product(plus(scaled(2 * p, arm), scaled(q - w, u)), u))
    inertia = minus(inertia, inertia_product(scaled(mass, shift), shift))
    coning = np.degrees(np.arctan(np.sqrt(axis[0] * axis[0] + axis[1] * axis[1]) / axis[2]))
    cm = plus(plus(origin, offset), shift)
    return [*axis, mass, *cm, *inertia, coning, stable, *(x for u in directions for x in u)]


def flops_per_case(packed):
    """The arithmetic that this solution does on swept values, counted as it runs."""
    arithmetic = {np.add, np.subtract, np.multiply, np.divide, np.sqrt}
    done = []

    class Counted(np.ndarray):
        def __array_wrap__(self, array, context=None, return_scalar=False):
            done.append(context is not None and context[0] in arithmetic)
            return super().__array_wrap__(array, context, return_scalar)

    values = {row: v.view(Counted) if v.ndim else float(v) for row, v in packed.values.items()}
    solve_block(values, packed.segment_rows)
    return sum(done)


def numpy_equilibria(packed, block_cases):
    """One row for each output, the spin axis first. The nominal axis is +Z and booms are out."""
    found = np.empty((15 + 3 * len(packed.segment_rows), packed.cases))
    for first in range(0, packed.cases, block_cases):
        part = slice(first, first + block_cases)
        values = {row: v[part] if v.ndim else float(v) for row, v in packed.values.items()}
        for line, output in zip(found, solve_block(values, packed.segment_rows), strict=True):
            line[part] = output
    return found
