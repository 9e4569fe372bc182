"""The path of the unit momentum l in a freely turning rigid body.

Axis 1 is the principal axis that l circles, axis 2 the intermediate one, and p = 1 / I. The energy
fixes d = sum(p l^2), which lies `depth` from p1 and `gap` from p2, the separatrix. Then

    l = (sqrt((gap + g23) / g13) dn, sqrt(depth / g12) sn, sqrt(depth / g13) cn),  gij = |pi - pj|

The variable that is integrated is u = ln(depth / gap), in which nutation grows and decays linearly.
"""

import math
from typing import NamedTuple

from polhode_engine.algebra.block import Floats, get_vector, put
from polhode_engine.algebra.lanes import maximum, minimum, sqrt
from polhode_engine.algebra.vectors import Mat3, Vec3, cross, dot, vector
from polhode_engine.compiler.jit import kernel, subroutine

LOG_LIMIT = 600.0  # at -LOG_LIMIT there is no nutation at all, and none ever grows
MOST_NODES = 32
NODE_ROWS = 3 * MOST_NODES + 8
_LANDEN = 3 * MOST_NODES  # the moduli of the Landen sequence follow the nodes


class Polhode(NamedTuple):
    """One polhode. `family` is +1 round the major axis and -1 round the minor."""

    inverse: Vec3
    family: float
    axis: Vec3
    g12: float
    g23: float
    depth: float
    gap: float


@kernel
def spacings(inverse: Vec3, family: float) -> tuple[float, float]:
    """g12 and g23."""
    floor = 1e-14 * inverse[1]  # equal moments are a limit that the formulas approach smoothly
    upper, lower = maximum(inverse[1] - inverse[0], floor), maximum(inverse[2] - inverse[1], floor)
    return (upper, lower) if family > 0.0 else (lower, upper)


@kernel
def polhode_at(inverse: Vec3, family: float, sense: float, log_nutation: float) -> Polhode:
    """The polhode with the given u, round one end of the major or minor axis."""
    g12, g23 = spacings(inverse, family)
    odds = math.exp(minimum(maximum(log_nutation, -LOG_LIMIT), 60.0))
    axis = vector(sense, 0.0, 0.0) if family > 0.0 else vector(0.0, 0.0, sense)
    return Polhode(inverse, family, axis, g12, g23, g12 * odds / (1.0 + odds), g12 / (1.0 + odds))


@kernel
def classify(inverse: Vec3, direction: Vec3) -> tuple[float, float, float]:
    """The family, the sense and u of the polhode through a unit momentum."""
    upper, lower = spacings(inverse, 1.0)
    squares = direction * direction
    gap = upper * squares[0] - lower * squares[2]
    if gap >= 0.0:
        family, along, depth = 1.0, direction[0], upper * squares[1] + (upper + lower) * squares[2]
    else:
        family, along, depth = -1.0, direction[2], lower * squares[1] + (upper + lower) * squares[0]
    log_nutation = maximum(-LOG_LIMIT, math.log(depth / maximum(abs(gap), 1e-26 * depth)))
    return family, math.copysign(1.0, along), log_nutation


@kernel
def amplitude(polhode: Polhode) -> float:
    """The sine of the largest angle between the momentum and the axis."""
    return sqrt(polhode.depth / polhode.g12)


@kernel
def modulus(polhode: Polhode) -> float:
    """The elliptic parameter m: 0 for a circle, 1 on the separatrix."""
    return polhode.depth * polhode.g23 / (polhode.g12 * (polhode.gap + polhode.g23))


@kernel
def inverse_moment(polhode: Polhode) -> float:
    """d, the rate along the momentum per unit of momentum."""
    return dot(polhode.inverse * polhode.axis, polhode.axis) + polhode.family * polhode.depth


@kernel
def transverse_rate(polhode: Polhode, direction: Vec3) -> Vec3:
    """(p - d) l, the rate across the momentum per unit of momentum, free of cancellation."""
    axial = dot(polhode.inverse * polhode.axis, polhode.axis)
    return ((polhode.inverse - axial) - polhode.family * polhode.depth) * direction


@kernel
def third_axis(polhode: Polhode) -> Vec3:
    """Completes the axis and the intermediate axis to a right-handed set."""
    return cross(polhode.axis, vector(0.0, 1.0, 0.0))


@kernel
def frame_at(polhode: Polhode, direction: Vec3) -> Mat3:
    """The momentum and two axes across it: the polhode's own axes, turned the shortest way."""
    middle, third = vector(0.0, 1.0, 0.0), third_axis(polhode)
    bisector = (polhode.axis + direction) * (1.0 / (1.0 + dot(polhode.axis, direction)))
    return direction, middle - direction[1] * bisector, third - dot(third, direction) * bisector


@kernel
def node(nodes: Floats, index: int) -> Vec3:
    """One of the unit momenta that `trace` found."""
    return get_vector(0.0, nodes, 3 * index, 3)


@subroutine
def trace(polhode: Polhode, count: int, offset: float, nodes: Floats) -> float:
    """Write l at an even `count` of equally spaced times, node i + count / 2 opposite node i.

    Returns the polhode's angular frequency per unit of momentum. Landen's transformation takes
    sines and cosines to the elliptic functions, and gives their period on the way.
    """
    g13, reach = polhode.g12 + polhode.g23, polhode.gap + polhode.g23
    complement = sqrt(polhode.gap * g13 / (polhode.g12 * reach))
    frequency, levels = sqrt(polhode.g12 * reach), 0
    while levels < NODE_ROWS - _LANDEN and complement < 1.0 - 1e-9:
        k = (1.0 - complement) / (1.0 + complement)
        nodes[_LANDEN + levels] = k
        frequency /= 1.0 + k
        complement = 2.0 * sqrt(complement) / (1.0 + complement)
        levels += 1

    along = sqrt(reach / g13) * polhode.axis
    wide = vector(0.0, amplitude(polhode), 0.0)
    narrow = sqrt(polhode.depth / g13) * third_axis(polhode)
    for index in range(count // 2):
        angle = (index + offset) * (2.0 * math.pi / count)
        sn, cn, dn = math.sin(angle), math.cos(angle), 1.0
        for level in range(levels - 1, -1, -1):
            k = nodes[_LANDEN + level]
            scale = 1.0 / (1.0 + k * sn * sn)
            sn, cn, dn = (1.0 + k) * sn * scale, cn * dn * scale, (1.0 - k * sn * sn) * scale
        across = sn * wide + cn * narrow
        put(nodes, 3 * index, dn * along + across)
        put(nodes, 3 * (index + count // 2), dn * along - across)
    return frequency
