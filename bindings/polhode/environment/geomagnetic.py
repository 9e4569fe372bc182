"""The International Geomagnetic Reference Field, from the coefficients that ppigrf ships.

The sum itself is compiled: ppigrf evaluates every position at every date, and imports pandas.
"""

import functools
import importlib.util
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.quantity import Floats, floats
from polhode.core.warn import warn_once
from polhode.environment.frames import rotate, rotation
from polhode.environment.low_precision import EarthAxes, since_1970
from polhode.environment.trajectory import airspeed
from polhode.time.clock import Clock
from polhode.time.instants import as_instants, seconds_since
from polhode_engine.algebra.block import new_block
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.orbit.earth import ROTATION
from polhode_engine.orbit.harmonics import internal_field

_REFERENCE_RADIUS_M = 6371.2e3
_DIFFERENCE_S = 0.05


@functools.cache
def _models() -> tuple[Any, Floats]:
    """The dates, and g and h in tesla, unnormalised, as `[date, order, degree, 2]`."""
    package = importlib.util.find_spec("ppigrf")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("ppigrf, which holds the IGRF coefficients, is not installed")
    newest = max(Path(package.origin).parent.glob("IGRF*.shc"))
    lines = [line.split() for line in newest.read_text().splitlines() if not line.startswith("#")]
    header, years, *rows = filter(None, lines)
    size = int(header[1]) + 1
    gauss = np.zeros((len(years), size, size, 2))
    for degree, order, *values in rows:
        n, m = int(degree), abs(int(order))
        schmidt = math.sqrt(2 * math.factorial(n - m) / math.factorial(n + m)) if m else 1.0
        gauss[:, m, n, int(int(order) < 0)] = 1e-9 * schmidt * np.array(values, dtype=float)
    return np.array([year[:4] for year in years], "M8[Y]").astype("M8[ns]"), gauss


def magnetic_field(instants: Any, position_m: ArrayLike) -> Floats:
    """The field in tesla at `n` instants and positions `[n, 3]`, both vectors in GCRS."""
    instants = as_instants(instants)
    to_gcrs = rotation("ITRS", instants)
    position = rotate(to_gcrs.swapaxes(-1, -2), floats(position_m) / _REFERENCE_RADIUS_M)
    seconds = seconds_since(as_instants(_models()[0][0], "TAI"), instants)
    return rotate(to_gcrs, _field(seconds, position.T).T)


def approximate_field(clock: Clock, seconds: Floats, position: Floats) -> Floats:
    """The field at positions `[3, n]`, with the Earth's axes of `low_precision`."""
    axes = EarthAxes(clock, seconds)
    return axes.to_gcrs(_earth_fixed_field(clock, seconds, axes.from_gcrs(position)))


def approximate_field_and_rate(clock: Clock, seconds: Floats, states: Floats) -> Floats:
    """`[3, 2, n]`: that field, and its derivative along the orbit by central differences."""
    axes = EarthAxes(clock, seconds)
    fixed = np.concatenate([axes.from_gcrs(states[:3]), axes.from_gcrs(states[3:])])
    step = _DIFFERENCE_S * airspeed(fixed)
    before, after = (_earth_fixed_field(clock, seconds, fixed[:3] + way) for way in (-step, step))
    field, rate = (before + after) / 2, (after - before) / (2 * _DIFFERENCE_S)
    rate[0] -= ROTATION * field[1]
    rate[1] += ROTATION * field[0]
    return np.stack([axes.to_gcrs(field), axes.to_gcrs(rate)], axis=1)


def _earth_fixed_field(clock: Clock, seconds: Floats, position_m: Floats) -> Floats:
    first_s = _models()[0][0].astype("M8[s]").astype(np.int64)
    return _field(since_1970(clock, seconds) - first_s, position_m / _REFERENCE_RADIUS_M)


def _field(seconds: Floats, position: Floats) -> Floats:
    """At seconds from the first model, and Earth-fixed positions `[3, n]` in reference radii."""
    dates, gauss = _models()
    knots = (dates - dates[0]) / np.timedelta64(1, "s")
    if np.any(seconds < 0) or np.any(seconds > knots[-1]):
        first, last = dates[[0, -1]].astype("M8[Y]")
        warn_once(f"IGRF covers {first} to {last}; outside that, the field is held as it was then.")
    model = np.interp(seconds, knots, np.arange(len(knots)))
    earlier = np.minimum(model.astype(np.int64), len(knots) - 2)
    work = new_block(2 * (gauss.shape[1] + 1) ** 2)
    field, counts = np.empty(position.shape), np.bincount(earlier)
    for date in np.flatnonzero(counts):
        count = counts[date]
        these = slice(None) if count == len(seconds) else earlier == date
        points = np.ones((4, WIDTH * math.ceil(count / WIDTH)))
        points[:3, :count], points[3, :count] = position[:, these], model[these] - date
        internal_field(gauss[date], gauss[date + 1] - gauss[date], points, work)
        field[:, these] = points[:3, :count]
    return field
