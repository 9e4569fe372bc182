"""Solar and geomagnetic indices from a space-weather file, at readings of UTC."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.formats.space_weather import read_space_weather

_SLOTS = 8  # 3-hourly values in a day
_HISTORY = 20  # slots in the 57 hours before now, with the present one
_LONGEST_GAP_DAYS = 3
_LONGEST_FORECAST_GAP_DAYS = 62
_BURST = 1.3  # a day's flux this many times the median of the week around it is a radio burst
_GREATEST_FLUX, _GREATEST_AP = 400.0, 400.0
_LEAST_FLUX = 40.0  # the quietest Sun gives over 60


def _interpolated(values: Floats, longest: Any) -> Floats:
    """`values` with each gap of at most `longest` entries filled by a straight line."""
    known, places = np.flatnonzero(np.isfinite(values)), np.arange(len(values))
    if len(known) < 2:
        return values
    lengths = np.diff(known, prepend=-np.inf, append=np.inf)[np.searchsorted(known, places)] - 1
    return np.where(lengths <= longest, np.interp(places, known, values[known]), values)


def _weekly_median(flux: Floats) -> Floats:
    """The median of the seven known values around each known day."""
    known, median = np.isfinite(flux), flux.copy()
    if known.any():
        week = sliding_window_view(np.pad(flux[known], 3, mode="reflect"), 7)
        median[known] = np.median(week, axis=1)
    return median


def _listed(days: Any) -> str:
    more = f" and {len(days) - 4} more days" if len(days) > 4 else ""
    return ", ".join(map(str, days[:4])) + more


class RecordedIndices:
    """A table of what MSIS takes, with one row for every three hours of the file."""

    def __init__(self, path: Path, default_ap: float | None, replace: bool, history: bool) -> None:
        weather = read_space_weather(path)
        self._name, self._first = path.name, weather.days[0]
        rows = (weather.days - self._first).astype(np.int64)
        self._days = self._first + np.arange(rows[-1] + 1)

        def by_day(values: NDArray[Any], least: float, most: float = np.inf) -> Floats:
            dense = np.full((len(self._days), *values.shape[1:]), np.nan)
            dense[rows] = np.where((values >= least) & (values <= most), values, np.nan)
            return dense

        flux = by_day(weather.f107, _LEAST_FLUX)
        mean = by_day(weather.f107_mean, _LEAST_FLUX, _GREATEST_FLUX)
        # No burst lasts for most of a week: that is a fill value.
        flux[(flux > _GREATEST_FLUX) & (_weekly_median(flux) > _GREATEST_FLUX)] = np.nan
        ap, daily_ap = (by_day(each, 0.0, _GREATEST_AP) for each in (weather.ap, weather.ap_daily))
        kinds = weather.kind[np.searchsorted(rows, np.arange(len(self._days)))]
        monthly = kinds == "PRM"
        missing = np.isnan(flux + mean + daily_ap + ap.sum(axis=1)) & ~monthly

        median = _weekly_median(flux)
        burst = (flux > _BURST * median) | (flux > _GREATEST_FLUX)
        if replace:
            flux = np.where(burst, np.minimum(median, _GREATEST_FLUX), flux)
        longest = np.where(monthly, _LONGEST_FORECAST_GAP_DAYS, _LONGEST_GAP_DAYS)
        flux, mean = _interpolated(flux, longest), _interpolated(mean, longest)
        ap = np.where(np.isnan(ap), daily_ap[:, None], ap).ravel()
        ap = _interpolated(ap, _SLOTS * _LONGEST_GAP_DAYS)
        self._lacks_only_ap = np.isfinite(flux + mean) & np.isnan(ap[::_SLOTS])
        if default_ap is not None:
            ap = np.nan_to_num(ap, nan=default_ap)
        daily_ap = np.where(np.isnan(daily_ap), ap.reshape(-1, _SLOTS).mean(axis=1), daily_ap)

        past = sliding_window_view(np.r_[np.full(_HISTORY - 1, np.nan), ap], _HISTORY)[:, ::-1]
        daily = np.repeat([np.r_[np.nan, flux[:-1]], mean, daily_ap], _SLOTS, axis=1).T
        recent = [past[:, :4], past[:, 4:12].mean(axis=1), past[:, 12:].mean(axis=1)]
        self._table = np.column_stack([daily, *(recent if history else [daily[:, 2]] * 6)])
        self._gaps = np.r_[-1, np.flatnonzero(np.isnan(self._table).any(axis=1)), len(self._table)]
        handled = "the week's median is used instead" if replace else "it is kept, as asked"
        self._warnings = {
            "has values missing on {days}; they are filled in": missing,
            f"has a flux far above its neighbours' on {{days}} (a radio burst?); {handled}": burst,
            "holds only forecasts for {days}": monthly | (kinds == "PRD"),
        }

    def _slot(self, utc: Any) -> Any:
        return (utc - self._first) // np.timedelta64(24 // _SLOTS, "h")

    def _next_gap(self, slot: int) -> int:
        inside = 0 <= slot < len(self._table)
        return int(self._gaps[np.searchsorted(self._gaps, slot)]) if inside else slot

    def at(self, utc: Any) -> tuple[Floats, Floats, Floats]:
        """The flux of the day before, its centred 81-day mean, and MSIS's seven ap values."""
        slots = self._slot(utc)
        rows = self._table.take(slots, axis=0, mode="clip")
        edge = np.isnan(rows[:, 0] + rows[:, 1] + rows[:, 2] + rows[:, -1])
        if edge.any():  # within rounding of the edge of a span that `require` has passed
            good = np.flatnonzero(np.isfinite(self._table).all(axis=1))
            nearest = np.searchsorted((good[:-1] + good[1:]) / 2, slots[edge])
            rows[edge] = self._table[good[nearest]]
        return rows[:, 0], rows[:, 1], rows[:, 2:]

    def covered_until(self, utc: Any) -> np.datetime64:
        """Where the first gap after `utc` begins."""
        gap = self._next_gap(int(self._slot(utc)))
        return self._first + np.timedelta64(gap * 24 // _SLOTS, "h")

    def require(self, start: Any, stop: Any) -> None:
        """Raise InputError if the span is not covered, and warn of what was filled in."""
        first, last = int(self._slot(start)), int(self._slot(stop))
        gap = self._next_gap(first)
        if gap <= last:
            raise InputError(self._why_missing(gap // _SLOTS), "atmosphere.indices_file")
        used = slice(max(first // _SLOTS - 1, 0), last // _SLOTS + 1)
        for warning, marked in self._warnings.items():
            if len(days := self._days[used][marked[used]]):
                warn_once(f"{self._name} {warning.format(days=_listed(days))}.")

    def _why_missing(self, day: int) -> str:
        problem = f"{self._name} lacks the indices for {self._first + day}"
        if not 3 <= day < len(self._days):
            span = f"{self._days[0]} to {self._days[-1]}"
            return f"{problem}: it runs from {span}, and a day needs up to three before it"
        if self._lacks_only_ap[day - 3 : day + 1].any():
            return f"{problem}: it has no ap there; give atmosphere.ap for those days"
        gap = f"a gap of more than {_LONGEST_GAP_DAYS} days is not filled in"
        return f"{problem}: {gap}, and fill values such as 999.9 count as gaps"
