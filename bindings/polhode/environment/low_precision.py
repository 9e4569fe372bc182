"""The Earth's axes, the Sun and the Moon for coarse tables and orbits, faster than full models.

The pole and the Sun are within 2e-6 rad. UTC stands in for UT1, so a longitude may be 7e-5 rad off.
"""

import functools
import math
from collections.abc import Callable

import erfa
import numpy as np

from polhode.core.constants import DAY_S
from polhode.core.quantity import Floats, floats
from polhode.time.clock import Clock
from polhode.time.instant import Instant
from polhode.time.scales import tai_minus_utc
from polhode_engine.orbit.earth_axes import earth_axes

_NODE_DAYS = 8
_NODE_S = _NODE_DAYS * DAY_S
_UNIX_JD, _TT_TAI_S = 2440587.5, 32.184


def since_1970(clock: Clock, seconds: Floats) -> Floats:
    """Seconds from time zero, as seconds of TAI since 1970."""
    return floats(1e-9 * int(Instant(clock.zero).tai.view(np.int64)) + seconds)


def _tt(node: int) -> tuple[float, float]:
    return _UNIX_JD + _NODE_DAYS * node, _TT_TAI_S / DAY_S


@functools.lru_cache(maxsize=4096)
def _teme_at(node: int) -> Floats:
    angle = erfa.ufunc.era00(*_tt(node)) - erfa.ufunc.gmst82(*_tt(node))
    return floats(erfa.ufunc.rz(angle, erfa.ufunc.c2i00b(*_tt(node)))).ravel()


def _earth_at(node: int) -> Floats:
    """The matrix from GCRS to the equator of date, and the Earth's rotation angle."""
    tai_utc = tai_minus_utc(np.array(int(node * _NODE_S), "M8[s]").astype("M8[ns]"), on_tai=True)
    angle = erfa.ufunc.era00(_tt(node)[0], -tai_utc / DAY_S)
    return np.append(erfa.ufunc.c2i00b(*_tt(node)), angle)


@functools.lru_cache(maxsize=4096)
def _earth_from(node: int) -> Floats:
    """The same, and then its change up to the next node."""
    start = _earth_at(node)
    change = _earth_at(node + 1) - start
    change[9] = change[9] % math.tau + _NODE_DAYS * math.tau
    return np.concatenate([start, change])


@functools.lru_cache(maxsize=4096)
def _sun_at(node: int) -> Floats:
    """The position, and the velocity times the spacing of the nodes."""
    earth = erfa.ufunc.epv00(*_tt(node))[0]
    return floats(-erfa.DAU * np.concatenate([earth["p"], _NODE_DAYS * earth["v"]]))


def _around(function: Callable[[int], Floats], times: Floats) -> tuple[Floats, Floats, Floats]:
    """The values at the node before each time, their change to the next, and the fraction to it."""
    nodes = np.floor(times / _NODE_S)
    first = int(nodes.min())
    values = np.array([function(node) for node in range(first, int(nodes.max()) + 2)]).T
    places = (nodes - first).astype(np.intp)
    return values.take(places, 1), np.diff(values).take(places, 1), times / _NODE_S - nodes


def _linear(function: Callable[[int], Floats], times: Floats) -> Floats:
    values, change, fraction = _around(function, times)
    change *= fraction
    values += change
    return values


def teme_to_gcrs(clock: Clock, seconds: Floats, vectors: Floats) -> Floats:
    """Rotate `vectors[..., 3, n]`."""
    matrices = _linear(_teme_at, since_1970(clock, seconds)).reshape(3, 3, -1)
    return floats(np.einsum("jin,...jn->...in", matrices, vectors))


def sun_position(clock: Clock, seconds: Floats) -> Floats:
    """The vector `[3, n]` from the Earth to the Sun, in metres and GCRS axes."""
    return _sun(since_1970(clock, seconds))


def sun_and_moon(times: Floats) -> Floats:
    """The vectors `[6, n]` to the Sun and to the Moon, at seconds of TAI since 1970."""
    moon = erfa.ufunc.moon98(_UNIX_JD, (times + _TT_TAI_S) / DAY_S)["p"]
    return np.vstack([_sun(times), erfa.DAU * moon.T])


def _sun(times: Floats) -> Floats:
    values, change, s = _around(_sun_at, times)
    cubic = 2 * (values[3:] - change[:3]) + change[3:]
    return values[:3] + s * (values[3:] + s * (change[:3] - values[3:] + (s - 1) * cubic))


class EarthAxes:
    """Rotates vectors `[3, n]` between GCRS and the Earth's own axes at `n` times."""

    def __init__(self, clock: Clock, seconds: Floats) -> None:
        places = since_1970(clock, seconds) / _NODE_S
        first, last = math.floor(places.min()), math.floor(places.max())
        nodes = np.array([_earth_from(node) for node in range(first, last + 1)])
        self._matrices = np.empty((3, 3, len(places)))
        earth_axes(nodes, first, places, self._matrices)

    def from_gcrs(self, vectors: Floats) -> Floats:
        """The Earth-fixed components."""
        return floats(np.einsum("ijn,jn->in", self._matrices, vectors))

    def to_gcrs(self, vectors: Floats) -> Floats:
        """The GCRS components."""
        return floats(np.einsum("jin,jn->in", self._matrices, vectors))
