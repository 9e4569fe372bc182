"""What a break anywhere would show, as a Chebyshev series along each segment of each boom."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.damage import candidates, segment_spans
from polhode.anomalies.search import BreakSearch
from polhode.core.geometry import transverse_axes, unit
from polhode.core.model import case_count
from polhode.core.quantity import Floats, floats
from polhode.mass.packing import Packed, pack
from polhode.mass.solver import solve
from polhode.spacecraft import Spacecraft
from polhode_engine.mass import rows
from polhode_engine.mass.assembly import boom_row

_FAR_SIGMAS = 10.0


@dataclass(frozen=True)
class Prediction:
    """For each case, or for all at once if they share a spacecraft."""

    series: Floats
    """`[case, observed component, segment, order]`, as the engine's `likelihood` has it."""
    values: Floats
    """`[case, observed component, segment, node]`: at the `nodes`; NaN without an equilibrium."""
    spans_m: Floats
    """`[case, segment, end]`. The last segment, for no break, has no length."""
    reference: Floats
    """`[case, xyz]`: the axis before the event. Other axes count by their components across it."""
    status: NDArray[np.int8]
    """Not 0 if some break within the segments leaves no stable equilibrium."""


def nodes(orders: int) -> Floats:
    """Chebyshev's nodes as shares of a segment's length, from its outer end inward."""
    return (1 + np.cos(_angles(orders))) / 2


def _angles(orders: int) -> Floats:
    return np.pi * (np.arange(orders) + 0.5) / orders


def predict(
    spacecraft: Spacecraft, search: BreakSearch, orders: int, windows: Floats | None = None
) -> Prediction:
    """Solve for the equilibrium at `orders` breaks along every segment, or along its window."""
    cases = (case_count(spacecraft) or 1) if windows is None else len(windows)
    possible, spans = candidates(spacecraft, search), segment_spans(spacecraft, cases)
    tips = spans[:, :, -1:, 1:]
    if windows is not None:
        spans = windows[:, :-1].reshape(spans.shape)
    lengths = np.diff(spans)
    places = np.where(lengths > 0, spans[..., :1], tips) + lengths * nodes(orders)
    packed = pack(spacecraft, cases)
    reference = unit(np.nan_to_num(solve(packed)["spin_axis"], nan=1.0))

    size = 2 if search.cm_shift_m is None else 5
    values = np.zeros((cases, size, spans[0].size // 2 + 1, orders))
    status = _observe(packed, places, possible, reference, values.reshape(cases, size, -1))
    changes = slice(2 if search.spin_axis_before is None else 0, None)
    values[:, changes] -= values[:, changes, -1:].copy()

    transform = np.cos(np.arange(orders)[:, None] * _angles(orders)) * (2 / orders)
    transform[0] /= 2
    series = values @ transform.T
    spans = np.concatenate([spans.reshape(cases, -1, 2), np.zeros((cases, 1, 2))], axis=1)
    return Prediction(series, values, spans, reference, status.astype(np.int8))


def _observe(
    packed: Packed, places: Floats, possible: Sequence[bool], reference: Floats, out: Floats
) -> Floats:
    """Fill `out[case, component, place]` boom by boom, then for no break; return the status."""
    cases, per_boom = packed.cases, places[0, 0].size
    wanted = ["cm_m"] if out.shape[1] > 2 else []
    frame = np.stack([*transverse_axes(reference), reference], axis=-2)
    repeated = packed.take(np.repeat(np.arange(cases), per_boom))
    trials = {
        boom: repeated.with_rows({boom_row(boom) + rows.LENGTH: floats(places[:, boom].ravel())})
        for boom in np.flatnonzero(possible).tolist()
    }
    status = np.zeros(cases)
    for boom, trial in (trials | {len(possible): packed}).items():
        found = {k: v.reshape(cases, -1, *v.shape[1:]) for k, v in solve(trial, *wanted).items()}
        part = out[:, :, boom * per_boom : (boom + 1) * per_boom]
        axes = frame @ found["spin_axis"].mT
        part[:, :2] = axes[:, :2]
        if (opposed := axes[:, 2:] < 0).any():
            part[:, :2] *= np.where(opposed, -1.0, 1.0)
        if wanted:
            part[:, 2:] = found["cm_m"].mT
        status = np.maximum(status, found["status"].max(axis=1))
    return status


def plausible_windows(
    prediction: Prediction, inaccurate: NDArray[np.bool_], observed: Floats, noise: Floats
) -> Floats:
    """The spans, with each `inaccurate` one cut down to what could fit the observation.

    No series can follow the axis across a break that topples the spacecraft, but the observation
    usually rules that break out.
    """
    axes, spans = prediction.values[:, :2], prediction.spans_m
    sigma = np.sqrt(noise[:, 0, 0] + noise[:, 1, 1])[:, None, None]
    # Between two nodes the axis may come nearer. The shorter step is the one without a jump.
    steps = np.linalg.norm(np.diff(axes, prepend=np.nan, append=np.nan), axis=1)
    slack = 2 * np.fmin(steps[..., :-1], steps[..., 1:])
    distance = np.linalg.norm(axes - observed[:, :2, None, None], axis=1)
    near = distance <= _FAR_SIGMAS * sigma + slack

    shares = np.r_[1.0, nodes(near.shape[-1]), 0.0]
    outer = np.where(near, shares[:-2], 0.0).max(axis=-1)
    inner = np.where(near, shares[2:], outer[..., None]).min(axis=-1)
    windows = spans[..., :1] + np.diff(spans) * np.stack([inner, outer], axis=-1)
    return np.where(inaccurate[..., None], windows, spans)
