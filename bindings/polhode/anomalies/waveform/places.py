"""Places along a boom, and the error of taking a limp wire for a straight rod."""

from typing import NamedTuple

import numpy as np

from polhode.anomalies.waveform.problem import BREAK, STUCK
from polhode.core.geometry import across, norm, unit
from polhode.core.quantity import Floats, floats
from polhode.mass.rigid import rigid_core
from polhode.spacecraft import Spacecraft, Wire
from polhode.spacecraft.booms import segment_length

_CELLS = 60  # point masses that stand for each segment of a limp wire
_KNOTS = 400  # in each segment, between which the `Coordinate` is linear
_SLIVER = 1e-4  # of the boom: a shorter piece of a segment is joined to the one before


class Chain(NamedTuple):
    """What stands out of a boom: the ends of its segments, and the mass from the root to each."""

    edges_m: Floats
    mass_kg: Floats

    @property
    def length_m(self) -> float:
        return float(self.edges_m[-1])

    def between(self, inner_m: float, outer_m: float) -> "Chain":
        """A part of it, measured from `inner_m`."""
        sliver = _SLIVER * (outer_m - inner_m)
        inside = (self.edges_m > inner_m + sliver) & (self.edges_m < outer_m - sliver)
        edges = np.concatenate([[inner_m], self.edges_m[inside], [outer_m]])
        mass = np.interp(edges, self.edges_m, self.mass_kg)
        return Chain(edges - inner_m, mass - mass[0])

    def after(self, kind: str, place_m: float) -> "Chain":
        """What stands out if it broke there, or deployed only so far."""
        if kind == STUCK:
            return self.between(self.length_m - place_m, self.length_m)
        return self.between(0.0, place_m) if kind == BREAK else self

    def cells(self, count: int) -> tuple[Floats, Floats, Floats]:
        """The edges, centres and masses of so many equal cells in each segment."""
        segments = len(self.edges_m) - 1
        steps = np.linspace(0, segments, count * segments + 1)
        edges = np.interp(steps, np.arange(segments + 1), self.edges_m)
        masses = np.diff(np.interp(edges, self.edges_m, self.mass_kg))
        return edges, (edges[1:] + edges[:-1]) / 2, masses


def chain_of(spacecraft: Spacecraft, name: str) -> Chain:
    """A boom as it is described."""
    boom = spacecraft.booms[name]
    design = spacecraft.boom_designs[boom.design]
    lengths = [segment_length(each) for each in design]
    masses = [
        floats(each.density_kg_m) * length if isinstance(each, Wire) else floats(each.mass_kg)
        for each, length in zip(design, lengths, strict=True)
    ]
    stowed, length = map(float, boom.extent(design))
    return Chain(np.cumsum([0.0, *lengths]), np.cumsum([0.0, *masses])).between(
        stowed, stowed + length
    )


def root_radius_m(spacecraft: Spacecraft, name: str) -> float:
    """About how far a boom's root is from the spin axis."""
    arm = floats(spacecraft.booms[name].attach_m) - rigid_core(spacecraft).origin
    return float(norm(across(arm, unit(spacecraft.nominal_axis))))


class Coordinate:
    """Runs from 0 at the root to 1 at the tip, about as fast as the motion changes.

    The stub's frequency follows the square root of its length. The tilt follows its first moment,
    much of which may lie within the few centimetres of a tip mass.
    """

    def __init__(self, chain: Chain, kind: str) -> None:
        self.length_m = chain.length_m
        self._place_m, centres, masses = chain.cells(_KNOTS)
        self._value = np.sqrt(self._place_m / self.length_m)
        if kind == BREAK:
            moment = np.append(0.0, np.cumsum(masses * centres))
            self._value = (2 * self._value + moment / moment[-1]) / 3
        self._coarse_m = chain.cells(8)[0]
        parts = [chain.after(kind, place).cells(4) for place in self._coarse_m[1:]]
        self._inertia = np.append(0.0, [masses @ centres**2 for _, centres, masses in parts])

    def inertia_kg_m2(self, place_m: Floats) -> Floats:
        """Roughly the second moment about its root of what stands out."""
        return floats(np.interp(place_m, self._coarse_m, np.cbrt(self._inertia)) ** 3)

    def place_m(self, value: Floats | float) -> Floats:
        return floats(np.interp(value, self._value, self._place_m))

    def of(self, place_m: Floats | float) -> Floats:
        return floats(np.interp(place_m, self._place_m, self._value))


def limpness(chain: Chain, radius_m: float) -> float:
    """The share by which a rod's squared frequency in the spin plane exceeds a limp wire's.

    The wire is a string under its centrifugal tension. The straight line is a trial shape for its
    lowest mode, so by Rayleigh's principle the rod is the faster.
    """
    from scipy.linalg import eigh_tridiagonal

    if chain.length_m <= 0 or radius_m <= 0:
        return 0.0
    _, centres, masses = chain.cells(_CELLS)
    tension = np.cumsum((masses * (radius_m + centres))[::-1])[::-1]
    springs = tension / np.diff(centres, prepend=0.0)
    diagonal = (springs + np.append(springs[1:], 0.0)) / masses
    coupling = -springs[1:] / np.sqrt(masses[1:] * masses[:-1])
    flap = eigh_tridiagonal(diagonal, coupling, eigvals_only=True, select="i", select_range=(0, 0))
    rod = radius_m * (masses @ centres) / (masses @ centres**2)
    return max(float(1 - (flap[0] - 1) / rod), 0.0)


def limp_wire_sigma_m(
    spacecraft: Spacecraft, boom: str, place_m: float, kind: str = BREAK
) -> float:
    """How much longer a rod must be to swing as slowly as what is left of a limp boom."""
    whole = chain_of(spacecraft, boom)
    if not place_m > 0:
        return 0.0
    left = whole.after(kind, min(place_m, whole.length_m))
    edges, centres, masses = left.cells(_CELLS)
    first, second = masses @ centres, masses @ centres**2
    # The squared frequency is proportional to the first moment over the second.
    if kind == STUCK:
        slope = 2 * first / second - masses.sum() / first
        slope = max(slope, 0.5 / place_m)
    else:
        density = masses[-1] / (edges[-1] - edges[-2])
        slope = density * place_m * (place_m / second - 1 / first)
    return min(limpness(left, root_radius_m(spacecraft, boom)) / float(slope), whole.length_m)
