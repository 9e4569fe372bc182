"""The list of each case's slews, and what a deadband's slews mean for its stated error."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from polhode.attitude import perturbed
from polhode.attitude.bodies import SLEWS, Bodies
from polhode.attitude.body_outputs import expended
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.core.reach import Level, Reach
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout
from polhode_engine.attitude.batch import Batch

COUNTERS = ("fuel_kg", "fuel_used_kg", "slew_count")
LASTING_ERROR = "lasting error"  # `momentum_error` without the width of the deadband
_AT_THE_EDGE = 1e-3  # of the deadband's angle


def listed(bodies: Bodies) -> dict[str, Floats]:
    """Each case's slews so far, padded to the most that its settings allow."""
    table = np.full((3, bodies.count, bodies.settings.most_slews), np.nan)
    own = bodies.slews[bodies.slews[:, 0] < bodies.count]
    table[:, own[:, 0].astype(int), own[:, 1].astype(int)] = own[:, 2:].T
    return dict(zip(("slew_time_s", "slew_angle_deg", "slew_fuel_kg"), table, strict=True))


def counted(bodies: Bodies, name: str, levels: Collection[Level]) -> Reach:
    """How far one of the `COUNTERS` reaches. It changes only at the moment of a manoeuvre."""
    log = bodies.slews[:, [0, 2, 1]] + [0, 0, 1] if name == "slew_count" else bodies.firings
    log = log[(log[:, 0] < bodies.count) & (log[:, 1] < bodies.settings.span_s)]
    start = np.arange(bodies.count)[:, None] * [1.0, 0.0, 0.0]
    rows, times, values = np.vstack([start, log]).T
    rows = rows.astype(int)
    if name == "fuel_kg":
        values = bodies.values(bodies.loaded_fuel_kg, rows) - values
    reach = Reach(bodies.count, levels)
    for sign, greatest in reach.greatest.items():
        np.fmax.at(greatest, rows, sign * values)
    for (sign, level), crossing in reach.crossing_s.items():
        np.minimum.at(crossing, rows, np.where(sign * values > level, times, np.inf))
    return reach


def errors_with_deadband(bodies: Bodies, batch: Batch, cases: Integers) -> dict[str, Floats]:
    """`perturbed.measure`, for runs that slew at slightly different moments.

    Between those moments two runs are a whole slew apart, which neither lasts nor shows chaos. So
    a copy is compared only while it has made as many slews as its case. At an output that may lie
    on the wrong side of a slew, the deadband's width is added to the error.
    """
    made = expended(bodies, batch.history)[..., SLEWS]
    apart = np.abs(made - made[bodies.owners]) > 0.0
    if apart.any():
        batch = batch._replace(history=np.where(apart[..., None], np.nan, batch.history))
    found = perturbed.measure(batch, cases, bodies.checked, bodies.count, bodies.window)
    found[LASTING_ERROR] = found["momentum_error"].copy()

    measured = np.isin(cases, bodies.checked)
    rows, error = cases[measured], found["momentum_error"][measured]
    by_method = bodies.constants[:, layout.INJECT_ERROR] > 0.0
    disputed = np.zeros((bodies.count, len(batch.times)), bool)
    np.logical_or.at(disputed, bodies.owners[by_method], apart[by_method])
    width = 2.0 * bodies.constants[rows, layout.CONE_CHORD, None]
    width = width * (disputed[rows] | _near_a_slew(bodies, batch, rows, made[rows], error))
    found["momentum_error"][measured] += width
    # The phase of the spin is as well known as before, so this alone must not count as lost.
    turn = np.minimum(np.degrees(width), perturbed.LOST_ATTITUDE_DEG)
    found["attitude_error_deg"][measured] = np.maximum(found["attitude_error_deg"][measured], turn)
    return found


def _near_a_slew(
    bodies: Bodies, batch: Batch, rows: Integers, made: Floats, error: Floats
) -> NDArray[np.bool_]:
    """Where the axis is within its error of the edge, or of the centre after a slew from there."""
    constants = bodies.constants[rows, None]
    momentum = perturbed.inertial_momentum(batch.constants, batch.history[rows])
    direction = momentum / (norm(momentum)[..., None] + np.finfo(float).tiny)
    offset = norm(direction - constants[..., layout.CONE_AXIS : layout.CONE_AXIS + 3])
    chord, last = constants[..., layout.CONE_CHORD], np.nan_to_num(made).astype(int) - 1
    angle = np.radians(np.take_along_axis(listed(bodies)["slew_angle_deg"][rows], last, axis=1))
    from_edge = (last >= 0) & (np.abs(2.0 * np.sin(0.5 * angle) / chord - 1.0) < _AT_THE_EDGE)
    return np.asarray((np.abs(chord - offset) < error) | (from_edge & (offset < error)))
