"""What free booms did in a propagation, in words."""

from collections.abc import Iterator

import numpy as np

from polhode.core.geometry import dot
from polhode.core.units import format_duration, time_unit
from polhode_scenarios.analyses.base import Sample


def free_booms(sample: Sample) -> Iterator[str]:
    """Which booms changed, which swung farthest, and when the ringing had died."""
    if "settled_from_s" in sample and not sample["settled_from_s"].any():
        yield "The booms were settled throughout, so the spacecraft turned as a rigid body."
        return
    names = list(sample["boom_names"]) if "boom_names" in sample else []
    if names and "boom_length_m" in sample:
        lengths = sample["boom_length_m"][:, [0, -1]]
        start, end = np.median(lengths, axis=0)
        for boom in np.flatnonzero(start != end):
            if len(lengths) == 1:
                yield f"Boom {names[boom]} went from {start[boom]:.5g} to {end[boom]:.5g} m."
            else:
                before, after = map(sample.draws.median, lengths[:, :, boom].T)
                yield f"Boom {names[boom]} went from {before} to {after} m (median)."
    if names and "boom_direction" in sample:
        first, cosine = sample["boom_direction"][:, :1], np.full(len(names), np.inf)
        for window in sample.windows():
            cosine = np.minimum(cosine, dot(window["boom_direction"], first).min(axis=(0, 1)))
        angle = np.degrees(np.arccos(np.clip(cosine.min(), -1.0, 1.0)))
        which = f", on {names[cosine.argmin()]}" if angle > 1e-3 else ""
        yield f"The largest swing of a boom at any output is {angle:.3g} deg{which}."
    if "settled_from_s" in sample and np.isfinite(times := sample["settled_from_s"]).any():
        some = times[np.isfinite(times)]
        when = format_duration(float(some[0]))
        if len(times) > 1:
            unit, size = time_unit(np.median(some))
            median = sample.draws[np.isfinite(times)].median(some / size)
            when = f"{median} {unit} in {len(some):,} of {len(times):,} cases (median)"
        yield (
            f"The booms settled after {when}; from then on, the spacecraft turned as a rigid body."
        )
