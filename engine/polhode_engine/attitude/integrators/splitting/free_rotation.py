"""The turn of a free rigid body in a given time, on either side of the separatrix or on it.

With p = 1 / I, momentum m of size G, d = m . p m / G^2 and q = p - d, the squares of m's components
follow one Weierstrass function of time. Its addition theorem gives a Cayley rotation that carries
m along its polhode, and what is left is a turn about m. Cutting the series short only changes the
time a little: momentum and energy are kept exactly.
"""

from polhode_engine.algebra.lanes import Real, fma, sqrt
from polhode_engine.algebra.rotations import Quaternion, compose
from polhode_engine.algebra.vectors import Vec3, dot, pair_products, vector
from polhode_engine.compiler.jit import kernel


@kernel
def _inverse_moment(inverse: Vec3, momentum: Vec3) -> tuple[Real, Real]:
    """G^2 and d."""
    squared = dot(momentum, momentum)
    return squared, dot(inverse * momentum, momentum) / (squared + 1e-300)


@kernel
def greatest_rate_squared(inverse: Vec3, momentum: Vec3) -> Real:
    """Of the body rate on the polhode, so that it does not depend on the phase."""
    squared, d = _inverse_moment(inverse, momentum)
    return squared * (d * d - (inverse[0] - d) * (inverse[2] - d))


@kernel
def free_rotation(inverse: Vec3, momentum: Vec3, half: Real) -> tuple[Quaternion, Real]:
    """The turn in body axes over twice `half` seconds, up to about 1.5 rad, and 1 / its length."""
    squared, d = _inverse_moment(inverse, momentum)
    q, scale = inverse - d, squared * (half * half)
    products = scale * pair_products(q)
    a = (products[0] + products[1] + products[2]) * (1.0 / 3.0)
    roots = products - a
    b, c = dot(roots, roots) * 0.1, roots[0] * roots[1] * roots[2] * (1.0 / 7.0)
    # The Weierstrass function times half^2, less each root.
    gaps = ((1.0 + b) + fma(b, fma(c, 3.0 / 11.0, b * (1.0 / 3.0)), c)) - roots

    spacing = half * vector(
        inverse[2] - inverse[1], inverse[0] - inverse[2], inverse[1] - inverse[0]
    )
    root = sqrt(gaps[0] * gaps[1] * gaps[2])
    middle = fma(momentum, pair_products(gaps), spacing * pair_products(momentum) * root)
    divisor = gaps[0] - spacing[1] * spacing[2] * (momentum[0] * momentum[0])
    along_polhode = vector(half * q * middle, divisor * root)

    # The integral of s^2 / (1 + a s^2 + b s^4 + c s^6) from 0 to 1.
    second = a * a - b
    third = a * (b - second) - c
    integral = fma(a, -1.0 / 5.0, 1.0 / 3.0) + fma(second, 1.0 / 7.0, third * (1.0 / 9.0))
    integral -= (a * (third + c) + b * second + b * b * (1.0 / 3.0)) * (1.0 / 11.0)
    twist = half * products[0] * q[0]
    # Half the angle about m is G turn - atan(G twist / root). Pade's form gives its tangent.
    turn = fma(twist, integral, half * d)
    x = turn * turn * squared
    sine, cosine = turn * fma(x, x - 105.0, 945.0), fma(x, fma(x, 15.0, -420.0), 945.0)
    along, scalar = sine * root - twist * cosine, fma(twist * squared, sine, cosine * root)
    # The length is found beside the product rather than from it, which shortens the wait.
    length = sqrt(fma(along * along, squared, scalar * scalar) * dot(along_polhode, along_polhode))
    return compose(vector(along * momentum, scalar), along_polhode), 1.0 / length
