"""The gyro telemetry of a search, from a file or from arrays."""

from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from polhode.anomalies.search import BreakSearch, GyroSamples
from polhode.core.errors import InputError
from polhode.core.quantity import Floats, floats
from polhode.estimation.principal_axis import sample_seconds
from polhode.estimation.ringing import Lines, find_lines
from polhode.estimation.telemetry import read_gyro

Telemetry: TypeAlias = str | PathLike[str] | tuple[ArrayLike, ArrayLike]


def as_key(telemetry: Telemetry | None) -> Any:
    """The value of `BreakSearch.telemetry` for a path, or for times and rates."""
    if not isinstance(telemetry, tuple | list):
        return telemetry
    try:
        times, rates = telemetry
        time, rate = sample_seconds(times), floats(rates)
        whole = np.isfinite(rate).all(axis=1)
        return GyroSamples(time_s=time[whole].tolist(), rate_deg_s=rate[whole].tolist())
    except (IndexError, TypeError, ValueError):
        problem = "must be a file, or a pair of times and rates, with three rates for each time"
        raise InputError(problem, "telemetry") from None


def read_ringing(search: BreakSearch) -> tuple[Floats, Floats, Lines]:
    """The times, the rates and the lines of a search that has telemetry."""
    given = search.telemetry
    assert given is not None
    time, rate = read_gyro(given) if isinstance(given, Path) else (given.time_s, given.rate_deg_s)
    try:
        time = sample_seconds(time)
        lines = find_lines(time, rate, scale_sigma=search.gyro_scale_sigma)
    except InputError as error:
        raise error.under("telemetry") from None
    return time, floats(rate), lines
