"""NRLMSISE-00 and MSIS 2.1, through pymsis. Indices are always given, so nothing is downloaded."""

import functools
import math
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import model_validator

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.core.model import Model
from polhode.core.quantity import Floats, Positive, Quantity, floats
from polhode.environment.air import Air
from polhode.environment.atmosphere.indices import RecordedIndices
from polhode.environment.file_cache import read_cached
from polhode.time.clock import Clock
from polhode.time.instants import from_tai, to_tai

_Flux = Annotated[ArrayLike, Quantity(at_least=50, at_most=400)]
_VERSIONS = {"nrlmsise-00": "0", "msis-2.1": "2.1"}
_BLOCK_S = 32 * DAY_S  # of the calendar, which the steps of a decay and the cases of a sweep share


class MsisAtmosphere(Model):
    """An empirical atmosphere, driven by indices from a CelesTrak file or by constants."""

    model: Literal["nrlmsise-00", "msis-2.1"] = "nrlmsise-00"
    """Selects this atmosphere model, and its version. MSIS 2.1 is for non-commercial use only."""
    indices_file: Path | None = None
    """A CelesTrak space-weather file, CSV or text."""
    f107_sfu: _Flux | None = None
    """Without a file: the observed 10.7 cm flux of the day before."""
    f107_average_sfu: _Flux | None = None
    """Without a file: the flux's 81-day mean. By default it equals `f107_sfu`."""
    ap: Annotated[ArrayLike, Quantity(at_least=0, at_most=400)] | None = None
    """The daily geomagnetic index. With a file, it stands in where the file has none, as in
    monthly predictions."""
    ap_history: bool = True
    """With a file: drive the model by the last 57 hours of 3-hourly ap, not by the daily mean."""
    flux_outliers: Literal["replace", "keep"] = "replace"
    """With a file: what to do about a day's flux that a radio burst has spoiled."""
    density_factor: Positive = 1.0
    """Multiplies the density, for sweeping over the model's own error."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.indices_file is None:
            for key in ("f107_sfu", "ap"):
                if getattr(self, key) is None:
                    raise InputError("is required without an indices_file", key)
        else:
            for key in ("f107_sfu", "f107_average_sfu"):
                if getattr(self, key) is not None:
                    raise InputError("cannot be given as well as an indices_file", key)
        return self

    def air(self, clock: Clock) -> Air:
        """One case's density."""
        clock.require(f"the {self.model} atmosphere")
        return _MsisAir(self, clock)

    def indices(self) -> RecordedIndices | None:
        """One case's solar and geomagnetic indices, if they come from a file."""
        if self.indices_file is None:
            return None
        ap = None if self.ap is None else floats(self.ap).item()
        replace = self.flux_outliers == "replace"
        return read_cached(RecordedIndices, self.indices_file, ap, replace, self.ap_history)


@functools.lru_cache(maxsize=64)
def _midnights(clock: Clock, first: int, last: int) -> tuple[NDArray[np.datetime64], Floats]:
    """The UTC midnights that cover these blocks of time, as dates and as seconds from time zero."""
    start, stop = from_tai(clock.instants([first * _BLOCK_S, (last + 1) * _BLOCK_S]))
    days = np.arange(start.astype("M8[D]"), stop.astype("M8[D]") + 1).astype("M8[s]")
    return days, clock.seconds(to_tai(days))


def _whole(seconds: Floats) -> NDArray[np.int64]:
    """Rounded down, from the nearest nanosecond."""
    return np.floor(seconds + 5e-10).astype(np.int64)


class _MsisAir(Air):
    expensive = True

    def __init__(self, model: MsisAtmosphere, clock: Clock) -> None:
        self._clock, self._model, self._recorded = clock, model.model, model.indices()
        flux, average, ap = (
            None if value is None else floats(value).item()
            for value in (model.f107_sfu, model.f107_average_sfu, model.ap)
        )
        self._constants = np.array([flux, average or flux, *[ap] * 7], float)[:, None]
        self._ap_history = model.ap_history and self._recorded is not None
        self._log_factor = math.log(floats(model.density_factor).item())
        # Even on constant indices the model steps at midnight, as it counts whole days of the year.
        self._steps_s = np.arange(0.0, DAY_S, 3 * 3600 if self._ap_history else DAY_S)

    def _utc(self, seconds: ArrayLike) -> NDArray[np.datetime64]:
        return np.asarray(from_tai(self._clock.instants(seconds)))

    def _days(self, start_s: float, stop_s: float) -> tuple[NDArray[np.datetime64], Floats]:
        return _midnights(self._clock, int(start_s // _BLOCK_S), int(stop_s // _BLOCK_S))

    def scale_height_at(self, height_m: Floats) -> Floats:
        return np.maximum(0.2 * (height_m - 80e3), 6e3)  # within a factor of two up to 1,500 km

    def discontinuities(self, start_s: float, stop_s: float) -> Floats:
        starts = np.add.outer(self._days(start_s, stop_s)[1], self._steps_s).ravel()
        return starts[(starts > start_s) & (starts <= stop_s)]

    def covered_until(self, start_s: float) -> float:
        if self._recorded is None:
            return math.inf
        return float(self._clock.seconds(to_tai(self._recorded.covered_until(self._utc(start_s)))))

    def require(self, start_s: float, stop_s: float) -> None:
        # A span may end exactly at the midnight at which the indices end.
        if self._recorded is not None:
            self._recorded.require(self._utc(start_s), self._utc(max(stop_s - 1e-3, start_s)))

    def log_density(self, seconds: Floats, segment_s: Floats, position: Floats) -> Floats:
        from polhode.environment import frames

        instants = self._clock.instants(seconds)
        to_itrs = frames.rotation("ITRS", instants).swapaxes(-1, -2)
        return self._earth_fixed(seconds, segment_s, frames.rotate(to_itrs, position.T))

    def approximate(self, seconds: Floats, segment_s: Floats, position: Floats) -> Floats:
        from polhode.environment.low_precision import EarthAxes

        fixed = EarthAxes(self._clock, seconds).from_gcrs(position)
        return self._earth_fixed(seconds, segment_s, fixed.T)

    def _earth_fixed(self, seconds: Floats, segment_s: Floats, position: Floats) -> Floats:
        import pymsis

        from polhode.environment.frames import geodetic

        longitude, latitude, height = geodetic(position)
        days, midnights = self._days(segment_s.min(), segment_s.max())
        # The time of day runs on, but a segment keeps its own day of the year.
        chosen = midnights.searchsorted(segment_s, side="right") - 1
        days, midnights = days[chosen], midnights[chosen]
        dates = days + _whole(seconds - midnights) % DAY_S
        if self._recorded is None:
            rows = self._constants.repeat(len(dates), axis=1)
            indices = rows[0], rows[1], rows[2:].T
        else:
            leapless = np.minimum(_whole(segment_s - midnights), DAY_S - 1)
            indices = self._recorded.at(days + leapless)
        density = pymsis.calculate(
            dates,
            np.degrees(longitude),
            np.degrees(latitude),
            1e-3 * np.maximum(height, 0.0),
            *indices,
            version=_VERSIONS[self._model],
            geomagnetic_activity=-1 if self._ap_history else 1,
        )[:, pymsis.Variable.MASS_DENSITY].astype(np.float64)
        if not 0 < density.min() <= density.max() < math.inf:
            when = self._clock.text(seconds[np.argmin(np.isfinite(density) & (density > 0))])
            problem = f"{self._model} gives no density at {when}: its indices are too extreme"
            raise InputError(problem, "atmosphere")
        return np.log(density) + self._log_factor
