"""The GPS satellites' antennas, which lie metres from the centres of mass that SP3 files give.

Their offsets are applied if an ANTEX file has them. Otherwise they are considered: the filter sums
how each satellite's offset would move the estimate, and that widens the covariance.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.geometry import across, dot, norm, unit
from polhode.core.quantity import Floats
from polhode.doppler.measurements import DopplerMeasurements
from polhode.formats.gnss.antex import SatelliteAntenna, read_antex
from polhode.formats.gnss.rinex_observation import CARRIER_HZ
from polhode.formats.signatures import format_of
from polhode.formats.text import read_head
from polhode.time.instants import Instants, format_time
from polhode_engine.doppler import layout
from polhode_engine.doppler.geometry import LIGHT_SPEED

PRN_COUNT = 32
# Assumed for unknown offsets along X and Z: the mean over the satellites, and the scatter about it.
_MEAN_M, _SCATTER_M = np.array([0.15, 1.6]), np.array([0.15, 0.8])
_LAG_S = 1.0  # half the difference that gives the rate at which a satellite turns
_RELEASE = r"(IGS\w\w)_(\d{4})"  # the model and its GPS week
_SIGNALS = ("1", "2", "5", "12", "15")  # one band, or two that are free of the ionosphere
_WAVELENGTHS_M = np.array([LIGHT_SPEED / sum(CARRIER_HZ[b] for b in bands) for bands in _SIGNALS])


def split_files(paths: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The files of orbits, and the ANTEX files."""
    antex = [path for path in paths if format_of(path) == "ANTEX"]
    if antex and len(antex) == len(paths):
        raise InputError("has only ANTEX files, which hold no orbits; add SP3 files", "doppler.gps")
    return [path for path in paths if path not in antex], antex


def nominal_axes(states: Floats, instants: Instants) -> tuple[Floats, Floats]:
    """The body axes `[n, axis, 3]` under yaw steering, and their rates, from GCRS states."""
    from polhode.environment.frames import sun_position

    epochs, epoch = np.unique(instants, return_inverse=True)
    sun = sun_position(Instants(epochs))[epoch]

    def axes(lag_s: float) -> Floats:
        z = -unit(states[:, :3] + lag_s * states[:, 3:6])
        x = unit(across(sun, z))
        return np.stack([x, np.cross(z, x), z], axis=1)

    early, late = axes(-_LAG_S), axes(_LAG_S)
    return (early + late) / 2, (late - early) / (2 * _LAG_S)


def _offset_m(antenna: SatelliteAntenna, bands: str) -> Floats:
    """For one band or two. A band that the antenna lacks takes the next one up, as L5 takes L2."""

    def of(band: str) -> Floats:
        for listed in (f"G0{each}" for each in "521"["521".index(band) :]):
            if listed in antenna.offsets_m:
                return np.array(antenna.offsets_m[listed])
        raise InputError(f"has no offset of L{band} for {antenna.satellite}", "doppler.gps")

    if len(bands) == 1:
        return of(bands)
    high, low = (CARRIER_HZ[band] ** 2 for band in bands)
    return (high * of(bands[0]) - low * of(bands[1])) / (high - low)


class GpsAntennas:
    """The offsets in ANTEX files. Where records overlap, the one that starts later counts."""

    def __init__(self, paths: Sequence[Path], orbit_paths: Sequence[Path]) -> None:
        antennas = [each for path in paths for each in read_antex(path) if each.satellite[0] == "G"]
        dated = [each for each in antennas if each.start is not None]
        self._antennas = [each for each in antennas if each.start is None]
        self._antennas += sorted(dated, key=lambda each: Instants(each.start))
        for path in orbit_paths:
            self._require_model_of(path)

    def _require_model_of(self, path: Path) -> None:
        """Another model has other offsets, and an older release misses the latest launches."""
        needed = re.search(f"PCV:{_RELEASE}", read_head(path).upper())
        given = [found for each in self._antennas if (found := re.match(_RELEASE, each.model))]
        if not (needed and given):
            return
        newest = max(given, key=lambda found: found[2])
        if newest[1] != needed[1] or newest[2] < needed[2]:
            raise InputError(
                f"{path} was made with the antenna model {needed[1]}_{needed[2]}, but the ANTEX "
                f"file holds {newest[0]}; give that release or a later one of the same model",
                "doppler.gps",
            )

    def moved(
        self, states: Floats, satellite: NDArray[np.str_], instants: Instants, wavelength_m: Floats
    ) -> Floats:
        """The states of the antennas, from those of the centres of mass."""
        signal = np.abs(wavelength_m[:, None] - _WAVELENGTHS_M).argmin(axis=1)
        offsets, times = np.full((len(states), 3), np.nan), instants.tai
        for antenna in self._antennas:
            rows = satellite == antenna.satellite
            if antenna.start is not None:
                rows &= times >= antenna.start.tai
            if antenna.stop is not None:
                rows &= times <= antenna.stop.tai
            for number in np.unique(signal[rows]):
                offsets[rows & (signal == number)] = _offset_m(antenna, _SIGNALS[number])
        if (missing := np.isnan(offsets[:, 0]) & np.isfinite(states[:, 0])).any():
            which = f"{satellite[missing][0]} at {format_time(instants[missing][0])} UTC"
            problem = f"the ANTEX file has no antenna for {which}; give a later release"
            raise InputError(problem, "doppler.gps")
        shifts = [np.einsum("na,nai->ni", offsets, each) for each in nominal_axes(states, instants)]
        return np.hstack([states[:, :6] + np.hstack(shifts), states[:, 6:]])


def range_rate_per_offset(block: DopplerMeasurements) -> Floats:
    """What a metre along the satellite's X, and one along its Z, adds to each range rate."""
    sight, receiver = block.rows(layout.SIGHT, 6).T, block.rows(layout.POSITION, 6).T
    axes, rates = nominal_axes(receiver + sight, block.time)
    direction = unit(sight[:, :3])
    turning = across(sight[:, 3:], direction) / norm(sight[:, :3])[:, None]
    return np.array([dot(direction, rates[:, n]) + dot(turning, axes[:, n]) for n in (0, 2)])


def add_couplings(sums: Floats, satellite: NDArray[np.str_], per_offset: Floats, h: Floats) -> None:
    """Add to `sums[PRN, X or Z, gradient]`, in order, so that blocks may be cut anywhere."""
    products = per_offset.T[:, :, None] * h.T[:, None]
    for name in np.unique(satellite):
        own = sums[(int(name[1:]) - 1) % PRN_COUNT]
        own[:] = np.cumsum(np.concatenate([own[None], products[satellite == name]]), axis=0)[-1]


def considered_covariance(sensitivity: Floats) -> Floats:
    """From how far a metre of each offset moves the estimate, `[PRN, X or Z, 3]`."""
    common = _MEAN_M[:, None] * sensitivity.sum(axis=0)
    parts = np.vstack([common, *(_SCATTER_M[:, None] * sensitivity)])
    return np.asarray(parts.T @ parts)
