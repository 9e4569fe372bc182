"""Earth-centred frames, each related to GCRS by the IAU 2006/2000A models, and the Sun's position.

Instants are those of `polhode.time.instants`. Vectors have their components on the last axis,
and their other axes broadcast against the instants. The models are expensive and change slowly, so
they are interpolated on one fixed grid.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import erfa
import numpy as np
from numpy.typing import ArrayLike

from polhode.core.constants import DAY_S
from polhode.core.quantity import Floats, floats
from polhode.formats.frame_names import frame_name
from polhode.time.instants import Instant, as_instants, julian_date
from polhode.time.scales import earth_orientation

# Linear steps of six hours follow nutation to 0.2 milliarcseconds, and the Sun to 3e-6.
_NODES_A_DAY = 4
_GRID_NS = DAY_S * 10**9 // _NODES_A_DAY
_DENSE_INSTANTS = 16  # for each node; above this, unused nodes cost less than sorting
_GRID_ZERO = julian_date(Instant(np.datetime64(0, "ns"), "TAI"), "TT")

OfJulianDate = Callable[[Any, Any], Floats]
_HALF_SECOND = np.timedelta64(500, "ms")


@functools.lru_cache(maxsize=8192)
def _at_node(function: OfJulianDate, node: int) -> Floats:
    days, rest = divmod(node, _NODES_A_DAY)
    return function(_GRID_ZERO[0] + days, _GRID_ZERO[1] + rest / _NODES_A_DAY)


def _distinct(node: Any) -> tuple[Iterable[int], Any]:
    """Nodes that include all of these, and the index of each among them."""
    first, last = (int(node.min()), int(node.max())) if node.size else (0, 0)
    if last - first <= node.size // _DENSE_INSTANTS:
        return range(first, last + 1), node - first
    nodes = np.unique(node)
    return nodes.tolist(), np.searchsorted(nodes, node)


def interpolated(function: OfJulianDate, instants: Instant) -> Floats:
    """`function` of a two-part TT Julian date; each value depends on its own instant alone."""
    node, rest = np.divmod(instants.tai.astype(np.int64), _GRID_NS)
    nodes, place = _distinct(node)
    before, after = (np.array([_at_node(function, n + k) for n in nodes]) for k in (0, 1))
    values = (after - before).take(place, axis=0)
    values *= np.reshape(rest / _GRID_NS, np.shape(node) + (1,) * (before.ndim - 1))
    values += before.take(place, axis=0)
    return values


@functools.lru_cache(maxsize=8192)  # TEME and ITRS ask for the same dates
def _intermediate(*tt: float) -> Floats:
    return floats(erfa.ufunc.c2i06a(*tt))


def _teme(*tt: Any) -> Floats:
    # The two angles turn alike, so their difference hardly depends on the time scale.
    angle = erfa.ufunc.era00(*tt) - erfa.ufunc.gmst82(*tt)
    return floats(erfa.ufunc.rz(angle, _intermediate(*tt)))


def _terrestrial(instants: Any, *, polar_motion: bool) -> Floats:
    ut1_tai, x, y = earth_orientation(instants.tai)
    midnight, fraction = julian_date(instants, "TAI")
    angle = erfa.ufunc.era00(midnight, fraction + ut1_tai / DAY_S)
    turned = erfa.ufunc.rz(angle, interpolated(_intermediate, instants))
    return floats(erfa.ufunc.rx(-y, erfa.ufunc.ry(-x, turned)) if polar_motion else turned)


def _fixed(matrix: Floats) -> Callable[[Any], Floats]:
    return lambda instants: np.broadcast_to(matrix, (*np.shape(instants), 3, 3))


_FROM_GCRS: dict[str, Callable[[Any], Floats]] = {
    "GCRS": _fixed(np.eye(3)),
    "EME2000": _fixed(erfa.bp06(erfa.DJ00, 0.0)[0]),
    "MOD": lambda instants: interpolated(erfa.pmat06, instants),
    "TOD": lambda instants: interpolated(erfa.pnm06a, instants),
    "TEME": lambda instants: interpolated(_teme, instants),
    "CIRS": lambda instants: interpolated(_intermediate, instants),
    "TIRS": lambda instants: _terrestrial(instants, polar_motion=False),
    "ITRS": lambda instants: _terrestrial(instants, polar_motion=True),
}


def rotation(frame: str, instants: Any) -> Floats:
    """Matrices `[..., 3, 3]` that turn a vector's components in `frame` into GCRS ones."""
    return _FROM_GCRS[frame_name(frame)](as_instants(instants)).swapaxes(-1, -2)


def rotate(matrices: Floats, vectors: ArrayLike) -> Floats:
    """Each matrix times its vector."""
    return floats(erfa.ufunc.rxp(matrices, floats(vectors)))


def _rotation_rate(frame: str, instants: Any) -> Floats:
    return rotation(frame, instants + _HALF_SECOND) - rotation(frame, instants - _HALF_SECOND)


def to_gcrs(
    frame: str, instants: Any, position: ArrayLike, velocity: ArrayLike = (0.0, 0.0, 0.0)
) -> tuple[Floats, Floats]:
    """The GCRS position and velocity of a point that moves, or is at rest, in `frame`."""
    instants = as_instants(instants)
    matrices = rotation(frame, instants)
    transport = rotate(_rotation_rate(frame, instants), position)
    return rotate(matrices, position), rotate(matrices, velocity) + transport


def geodetic(position_itrs: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Longitude and latitude in radians, and height in metres, on the WGS 84 ellipsoid."""
    longitude, latitude, height, _ = erfa.ufunc.gc2gd(erfa.WGS84, floats(position_itrs))
    return longitude, latitude, height


def _geocentric(*tt: Any) -> Floats:
    # The bare ufunc does not warn outside 1900 to 2100, where the error grows only slowly.
    return floats(-erfa.DAU * erfa.ufunc.epv00(*tt)[0]["p"])


def sun_position(instants: Any) -> Floats:
    """The geometric vector `[..., 3]` from the Earth to the Sun, in metres and GCRS axes."""
    return interpolated(_geocentric, as_instants(instants))
