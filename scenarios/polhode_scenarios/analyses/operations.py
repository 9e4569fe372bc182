"""The slews, the fuel, the Sun angle and the eclipses of a propagation, in words."""

from collections.abc import Iterator

import numpy as np

from polhode.attitude.settings import Propagation
from polhode.core.display import aligned
from polhode.core.quantity import Floats
from polhode.core.units import format_duration, time_unit
from polhode.statistics.spread import spread_in_words, spread_of_durations, varies
from polhode.time.instants import add_seconds, format_time, parse_time
from polhode_scenarios.analyses.base import Sample

_MOST_SLEWS_LISTED = 30
_MOST_COUNTS_LISTED = 5


def _last(sample: Sample, name: str) -> Floats | None:
    """The last value that each case has of a history, or of its reduction if that was kept."""
    if name not in sample:
        reduced: Floats | None = sample.get(f"{name}_last", None)
        return reduced
    values = sample[name]
    return values[np.arange(len(values)), -1 - np.isnan(values[:, ::-1]).argmin(axis=1)]


def _schedule(sample: Sample, settings: Propagation) -> Iterator[str]:
    columns = [sample[f"slew_{name}"][0] for name in ("time_s", "angle_deg", "fuel_kg")]
    slews = np.column_stack(columns)[np.isfinite(columns[0])]
    if not len(slews):
        yield "No slew is made."
        return
    _, angle, fuel = slews.sum(axis=0)
    count = "1 slew turns" if len(slews) == 1 else f"{len(slews):,} slews turn"
    yield f"{count} the axis through {angle:.4g} deg, with {fuel:.4g} kg of fuel:"
    planned = [(float(np.ravel(e.time_s)[0]), n) for n, e in settings.slews.items()]
    unit, size = time_unit(settings.span_s)
    rows = [["slew", f"time ({unit})", "date (UTC)", "angle (deg)", "fuel (kg)", "cause"]]
    for number, (time, angle, fuel) in enumerate(slews[:_MOST_SLEWS_LISTED], 1):
        date, cause = "", "deadband"
        if "epoch" in sample:
            date = format_time(add_seconds(parse_time(str(sample["epoch"])), round(time)))[:16]
        if event := next((each for each in planned if each[0] == time), None):
            planned.remove(event)
            cause = f"events.{event[1]}"
        rows.append([f"{number}", f"{time / size:.2f}", date, f"{angle:.3f}", f"{fuel:.4g}", cause])
    yield from aligned(rows if "epoch" in sample else [row[:2] + row[3:] for row in rows])
    if (more := len(slews) - _MOST_SLEWS_LISTED) > 0:
        yield f"  and {more:,} more, which `polhode export --along slew` lists"


def _sun_angle(sample: Sample) -> Iterator[str]:
    least, greatest = sample["sun_angle_range_deg"][0]
    if np.isfinite(least):
        yield f"The Sun angle stays between {least:.2f} and {greatest:.2f} deg."
    elif "sun_angle_deg" in sample and np.isfinite(sample["sun_angle_deg"]).any():
        yield "The Sun angle swings too quickly for its range between the outputs to be found."


def operations(sample: Sample, settings: Propagation) -> Iterator[str]:
    """The slews, fuel, Sun angle and eclipses of one case, as far as it got."""
    if all(f"slew_{name}" in sample for name in ("time_s", "angle_deg", "fuel_kg")):
        yield from _schedule(sample, settings)
    used, left = _last(sample, "fuel_used_kg"), _last(sample, "fuel_kg")
    if used is not None and left is not None and not sample["status"][0]:
        yield f"The manoeuvres use {used[0]:.5g} kg of fuel in all, and leave {left[0]:.6g} kg."
    if "sun_angle_range_deg" in sample:
        yield from _sun_angle(sample)
    names = "eclipse_count", "shadow_time_s", "longest_eclipse_s"
    count, shadow, longest = (_last(sample, name) for name in names)
    if count is None or shadow is None or longest is None or np.isnan(count[0]):
        return
    if count[0] > 1:
        yield (
            f"{count[0]:,.0f} eclipses take {format_duration(shadow[0])} in all, "
            f"and the longest lasts {format_duration(longest[0])}."
        )
    elif count[0]:
        yield f"One eclipse lasts {format_duration(longest[0])}."
    else:
        yield "There is no eclipse."


def _counts(counts: Floats, sample: Sample) -> str:
    distinct = np.unique(counts)
    if sample.draws.exact or not 1 < len(distinct) <= _MOST_COUNTS_LISTED:
        return spread_in_words(counts, sample.draws, "1")
    shares = [f"{each:.0f} in {sample.draws.percent(counts == each)} %" for each in distinct]
    return f"is {', '.join(shares[:-1])} and {shares[-1]} of the cases"


def _first_slew(sample: Sample) -> Iterator[str]:
    first = sample["slew_time_s"][:, 0]
    if (slewed := np.isfinite(first)).any():
        spread = spread_of_durations(first[slewed], sample.draws[slewed])
        among = "The" if slewed.all() else "Among the cases that slew, the"
        yield f"{among} time to the first slew {spread}."


def spread_of_operations(sample: Sample) -> Iterator[str]:
    """The spread of the slews, fuel, Sun angle and eclipses over many cases."""
    draws = sample.draws
    if (used := _last(sample, "fuel_used_kg")) is not None:
        tail = ""
        if varies(used) and not draws.exact:
            tail = f" Its 99th percentile is {draws.percentiles(used, [99])[0]} kg."
        # Those that ran dry needed more, so the percentiles are not those of the whole run.
        among = "The" if sample.is_whole_run else "Among the cases that reach the end, the"
        yield f"{among} fuel used {spread_in_words(used, draws, 'kg')}.{tail}"
    if (counts := _last(sample, "slew_count")) is not None:
        yield f"The number of slews {_counts(counts, sample)}."
    if "slew_time_s" in sample and sample["slew_time_s"].size:
        yield from _first_slew(sample)
    if "sun_angle_range_deg" in sample:
        for end, angles in zip(("least", "greatest"), sample["sun_angle_range_deg"].T, strict=True):
            yield f"The {end} Sun angle {spread_in_words(angles, draws, 'deg')}."
    if (eclipses := _last(sample, "eclipse_count")) is not None:
        yield f"The number of eclipses {_counts(eclipses, sample)}."
    if (longest := _last(sample, "longest_eclipse_s")) is not None and longest.any():
        yield f"The longest eclipse {spread_of_durations(longest, draws)}."


def ran_dry(sample: Sample) -> Iterator[str]:
    """When the fuel ran out, in the cases in which it did."""
    ends = sample["end_time_s"]
    if len(ends) == 1:
        who = "The" if sample.is_whole_run else "In one case, the"
        yield f"{who} fuel runs out after {format_duration(ends[0])}."
    else:
        spread = spread_of_durations(ends, sample.draws)
        yield f"Among the cases that run out of fuel, the time until then {spread}."
