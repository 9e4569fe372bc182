"""Earth-centred frames, each related to GCRS by the IAU 2006/2000A models.

Instants are those of `polhode.time.instants`. Vectors have their components on the last axis,
and their other axes broadcast against the instants.
"""

import functools
from collections.abc import Callable
from typing import Any

import erfa
import numpy as np
from numpy.typing import ArrayLike

from polhode.core.constants import DAY_S
from polhode.core.quantity import Floats, floats
from polhode.environment.time_grid import interpolated
from polhode.formats.frame_names import frame_name
from polhode.time.iers import earth_orientation
from polhode.time.instants import as_instants, julian_date

_HALF_SECOND = np.timedelta64(500, "ms")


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


def from_gcrs(
    frame: str, instants: Any, position: ArrayLike, velocity: ArrayLike = (0.0, 0.0, 0.0)
) -> tuple[Floats, Floats]:
    """The inverse of `to_gcrs`."""
    instants = as_instants(instants)
    inverse = rotation(frame, instants).swapaxes(-1, -2)
    local = rotate(inverse, position)
    return local, rotate(inverse, floats(velocity) - rotate(_rotation_rate(frame, instants), local))


def geodetic(position_itrs: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Longitude and latitude in radians, and height in metres, on the WGS 84 ellipsoid."""
    longitude, latitude, height, _ = erfa.ufunc.gc2gd(erfa.WGS84, floats(position_itrs))
    return longitude, latitude, height
