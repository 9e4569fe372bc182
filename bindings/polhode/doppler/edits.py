"""The rejections that depend on geometry alone, and so are made before the filter."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from polhode.core.geometry import dot, norm
from polhode.core.quantity import Floats, floats
from polhode.doppler.measurements import DopplerMeasurements
from polhode.doppler.settings import Doppler
from polhode_engine.doppler import layout
from polhode_engine.orbit.earth import MU

# A measurement is counted under the first cause that applies.
REJECTIONS = {
    "repeated": "already in the saved state",
    "no_orbit": "at times that the orbit does not cover",
    "no_attitude": "at times that the attitude does not cover",
    "no_satellite": "from a satellite that doppler.gps does not cover at that time",
    "range": "beyond max_range_km",
    "perigee": "within perigee_window_s",
    "elevation": "below min_elevation_deg",
    "slip": "across a cycle slip or a change of antenna",
    "sigma": "beyond sigma_edit",
    "outlier": "outliers, or too few to estimate the noise",
    "alone": "alone in their epoch, where they determine only the receiver's clock",
}
CAUSES = tuple(REJECTIONS)[:8]  # those before the filter, in the order that saved states hold
EDIT_KEYS = ("max_range_km", "perigee_window_s", "min_elevation_deg")


def seconds_from_perigee(position: Floats, velocity: Floats) -> Floats:
    """How long before or after the nearest perigee of the osculating orbit, unsigned."""
    radius = norm(position)
    inverse_axis = 2 / radius - dot(velocity, velocity) / MU
    size = np.abs(inverse_axis)
    # e cos E and e sin E, or for a hyperbola e cosh H and e sinh H.
    cosine, sine = 1 - radius * inverse_axis, dot(position, velocity) * np.sqrt(size / MU)
    with np.errstate(all="ignore"):
        anomaly = np.where(inverse_axis > 0, np.arctan2(sine, cosine), np.arctanh(sine / cosine))
        return floats(np.abs(anomaly - sine) / np.sqrt(MU * size**3))


def _rejections(
    block: DopplerMeasurements, doppler: Doppler
) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    position, sight = block.rows(layout.POSITION).T, block.rows(layout.SIGHT).T
    if block.has_gaps:
        yield "no_orbit", np.isnan(position[:, 0])
        yield "no_attitude", np.isnan(block.rows(layout.QUATERNION)[0])
        yield "no_satellite", np.isnan(sight[:, 0])
        if doppler.measurement_model == "precise":
            yield "no_satellite", np.isnan(block.rows(layout.SATELLITE_DRIFT)[0])
    if doppler.max_range_km is not None:
        yield "range", norm(sight) > 1e3 * floats(doppler.max_range_km)
    if doppler.perigee_window_s is not None:
        apart = seconds_from_perigee(position, block.rows(layout.VELOCITY).T)
        yield "perigee", apart < floats(doppler.perigee_window_s) / 2
    if doppler.min_elevation_deg is not None:
        sine = dot(sight, position) / (norm(sight) * norm(position))
        yield "elevation", sine < np.sin(np.radians(floats(doppler.min_elevation_deg)))
    if block.slipped is not None:
        yield "slip", block.slipped


def edit(
    block: DopplerMeasurements, doppler: Doppler, repeated: NDArray[np.bool_] | None
) -> tuple[NDArray[np.bool_] | None, Floats]:
    """Which measurements to keep, or None for all, and how many were rejected for each cause."""
    counts = np.zeros(len(CAUSES))
    keep = None if repeated is None else ~repeated
    counts[0] = 0 if repeated is None else np.count_nonzero(repeated)
    for cause, rejected in _rejections(block, doppler):
        counts[CAUSES.index(cause)] += np.count_nonzero(
            rejected if keep is None else rejected & keep
        )
        keep = ~rejected if keep is None else keep & ~rejected
    return keep if counts.any() else None, counts
