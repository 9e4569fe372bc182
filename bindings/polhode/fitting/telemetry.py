"""All of a fit's files as one stack, on the propagation's clock."""

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.fitting.measurements import Measurements
from polhode.fitting.readings import Series, read_file
from polhode.fitting.settings import Fit
from polhode.fitting.stack import Stack, stack
from polhode.time.instants import Instant, format_time, seconds_since

_ROUNDING_S = 1e-3  # files round their times


def read_measurements(fit: Fit, epoch: Instant | None, span_s: float) -> Stack:
    """The samples within the span. Without an epoch, dates count from the earliest."""
    files = [(entry.file.name, *read_file(entry, fit)) for entry in fit.files]
    firsts = [times.min() for _, times, _ in files if isinstance(times, Instant)]
    if epoch is None and 0 < len(firsts) < len(files):
        problem = (
            "is required, since one telemetry file has dates and another counts from the start"
        )
        raise InputError(problem, "propagate.epoch")
    span = f"the span of 0 to {span_s:g} s"
    span += "" if epoch is None else f" from {format_time(epoch)}"
    parts: list[tuple[str, Measurements]] = []
    for name, times, all_series in files:
        if isinstance(times, Instant):
            times = seconds_since(min(firsts) if epoch is None else epoch, times)
        present = np.any([np.isfinite(each.values).any(axis=1) for each in all_series], axis=0)
        inside = present & (times >= -_ROUNDING_S) & (times <= span_s + _ROUNDING_S)
        if not (inside & ((times > 0) | (len(files) > 1))).any():
            found = f"the times of {name} run from {times.min():g} to {times.max():g} s"
            problem = f"has no samples after the start within {span}; {found}"
            raise InputError(problem, "fit.telemetry")
        if outside := int((present & ~inside).sum()):
            warn_once(f"{name}: {outside:,} samples outside {span} are left out.")
        for series in all_series:
            kept = _in_order(series, np.where(inside, np.clip(times, 0.0, span_s), np.nan))
            if any(kind == series.kind and _same(kept, other) for kind, other in parts):
                problem = f"holds the {series.kind} of {name} twice, which would halve its variance"
                raise InputError(problem, "fit.telemetry")
            parts += [(series.kind, kept)] * bool(len(kept.time_s))
    return stack([(kind, _binned(kind, part, fit.bin_s)) for kind, part in parts])


def _in_order(series: Series, times: Floats) -> Measurements:
    sigma = np.ones_like(series.values) if series.sigma is None else series.sigma
    everything = Measurements(times, series.values, sigma, series.sigma is not None)
    order = np.argsort(times, kind="stable")
    return everything.rows(order[(np.isfinite(times) & np.isfinite(series.values).any(1))[order]])


def _same(one: Measurements, other: Measurements) -> bool:
    pairs = (one.time_s, other.time_s), (one.rate_deg_s, other.rate_deg_s)
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def _binned(kind: str, part: Measurements, bin_s: float | None) -> Measurements:
    """Directions stay as they are: they hardly nutate, and a mean of angles fails at a pole."""
    return part.binned(bin_s) if bin_s and kind != "axis" else part
