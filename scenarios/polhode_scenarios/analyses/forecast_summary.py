"""A fit's forecast in words: its band, what makes up the band, and how earlier forecasts fared."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from polhode.core.display import aligned
from polhode.core.quantity import Floats
from polhode.core.units import format_duration, time_unit
from polhode.estimation.mapping import CHANNELS
from polhode.fitting.result import WIDEST_BAND_DEG
from polhode_scenarios.analyses.base import Sample
from polhode_scenarios.analyses.reliability import what_lasts

_HORIZONS = {
    "rate_predictable_until_s": "the spin rate",
    "axis_predictable_until_s": "the spin axis",
    "predictable_until_s": "the motion",
}
_LEAST_SHARE = 0.005  # a smaller one would be printed as 0 %
_TOO_NARROW = 2.5  # the rms error in sigmas


def by_quantity(sample: Sample, output: str) -> dict[str, Any]:
    """An output of the first case, for each quantity in which it holds a number."""
    stored = [name for name in CHANNELS if f"{output}_{name}" in sample]
    found = {name: sample[f"{output}_{name}"][0] for name in stored}
    return {name: value for name, value in found.items() if np.isfinite(value).any()}


def listed(names: Iterable[str]) -> str:
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def with_sigma(value: float, sigma: float) -> tuple[str, str]:
    """The value with as many digits as its sigma warrants, and the sigma."""
    if 10 <= sigma < 1e6 and abs(value) < 1e7:  # an exponent would be harder to read
        return f"{value:.0f}", f"+- {sigma:.0f}"
    if sigma == 0:
        return f"{value:z.12g}", "+- 0"
    ratio = max(abs(value), sigma) / sigma
    digits = int(np.clip(2 + np.log10(ratio), 3, 12))
    return f"{value:#.{digits}g}".rstrip("."), f"+- {sigma:.2g}"


def forecast_summary(sample: Sample) -> Iterator[str]:
    yield from _final_band(sample)
    yield from _missing_bands(sample)
    yield from _record(sample)
    yield from _held_back(sample)
    if "curve_ra_deg" in sample:
        yield "Sigmas and errors of ra_deg are multiplied by the cosine of the declination."


def _final_band(sample: Sample) -> Iterator[str]:
    """Each quantity at the last output time at which it has a band."""
    curves, parts = by_quantity(sample, "curve"), by_quantity(sample, "band_part")
    tables: dict[int, list[tuple[str, ...]]] = {}
    for name, sigmas in by_quantity(sample, "curve_sigma").items():
        last = np.flatnonzero(np.isfinite(sigmas))[-1]
        value, sigma = with_sigma(curves[name][last], sigmas[last])
        shares = _shares(sample["band_source"].astype(str), parts[name][last])
        tables.setdefault(last, []).append((name, value, sigma, shares))
    for last, rows in tables.items():
        end = format_duration(sample["curve_time_s"][last])
        yield f"The model after {end}, with 1 sigma and each source's share of the variance:"
        yield from aligned(rows)


def _shares(sources: Any, sigmas: Floats) -> str:
    shares = sigmas**2 / ((sigmas**2).sum() or 1.0)
    largest = [index for index in np.argsort(-shares) if shares[index] >= _LEAST_SHARE]
    return ", ".join(f"{sources[index]} {100 * shares[index]:.0f} %" for index in largest)


def _missing_bands(sample: Sample) -> Iterator[str]:
    """A sentence for each reason why some quantities have no band at the end of the span."""
    if np.isfinite(horizon_s := sample["predictable_until_s"][0]):
        yield f"The fitted motion is chaotic after {format_duration(horizon_s)}."
        yield from what_lasts(sample)
    names: dict[str, list[str]] = {}
    for name in CHANNELS:
        if f"curve_sigma_{name}" in sample and np.isnan(sample[f"curve_sigma_{name}"][0, -1]):
            names.setdefault(_why_no_band(sample, name), []).append(name)
    for reason, members in names.items():
        yield f"There is no band for {listed(members)} {reason}."


def _why_no_band(sample: Sample, name: str) -> str:
    known = np.isfinite(sample[f"curve_{name}"][0])
    if not known.any():
        return "between or after the sun pulses"
    until_s = sample[f"band_until_s_{name}"][0]
    if np.isfinite(until_s):
        for horizon, quantity in _HORIZONS.items():
            if sample[horizon][0] == until_s:
                return f"after {format_duration(until_s)}, when {quantity} ceases to be predictable"
        return f"after {format_duration(until_s)}, when the sigma passes {WIDEST_BAND_DEG:g} deg"
    if not known[-1]:
        end = format_duration(sample["curve_time_s"][known][-1])
        return f"after {end}, where the propagation stops, as it does at re-entry"
    return "at the end of the span, because the data leave it too uncertain"


def _record(sample: Sample) -> Iterator[str]:
    ratios = by_quantity(sample, "record_ratio")
    if not ratios:
        if any(name.startswith("record_ratio") for name in sample):
            yield "The data are too few to test the band by forecasts from earlier cuts."
        return
    yield "Forecasts from earlier cuts of the data had these rms errors, in sigmas (1 is expected):"
    cuts_s = sample["record_cut_s"][0]
    unit, seconds = time_unit(cuts_s[-1])
    rows = [["cut at", *(f"{cut_s / seconds:.4g} {unit}" for cut_s in cuts_s)]]
    for name, values in ratios.items():
        rows.append([name, *(f"{each:.1f}" if np.isfinite(each) else "-" for each in values)])
    yield from aligned(rows)
    if narrow := [name for name, values in ratios.items() if np.nanmax(values) > _TOO_NARROW]:
        yield f"An earlier band was too narrow for {listed(narrow)}, so the final one may be too."


def _held_back(sample: Sample) -> Iterator[str]:
    errors = by_quantity(sample, "forecast_rms")
    if not errors:
        return
    bands, shares = by_quantity(sample, "forecast_sigma"), by_quantity(sample, "forecast_share")
    cut = format_duration(sample["fitted_until_s"][0])
    yield f"The samples after {cut} were held back, and compare with the forecast as follows:"
    rows = []
    for name, error in errors.items():
        band = f"band +- {bands[name]:.3g}" if name in bands else "no band"
        share = ""
        if name in shares:
            share = f"{100 * shares[name]:.0f} % within 2 sigma of band and noise"
        rows.append((name, f"error {error:.3g} rms", band, share))
    yield from aligned(rows)
