"""Finds cases that averaging's strict limits refuse at time zero, without compiling the averaging.

The conditions here need no torque. A case that meets them still has the whole rule to pass.
"""

import numpy as np

from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress
from polhode_engine.attitude.batch import Batch
from polhode_engine.attitude.environment import Table
from polhode_engine.attitude.integrators.averaging import mean_state, step_limits, validity
from polhode_engine.attitude.integrators.averaging.stepping import BREAK_EVEN_ANGLE, ENTRY_MARGIN
from polhode_engine.compiler.jit import entry

# With any nutation that the strict limits allow, the spin's frequency is below this times the rate.
_SPIN_OVER_RATE = 1.1

_record, _to_mean = entry(progress.record), entry(mean_state.to_mean)
_time_scale, _strict_limits = entry(step_limits.time_scale), entry(validity.strict_limits)


def _nutates_too_far(constants: Floats, state: Floats) -> bool:
    _to_mean(constants, state)
    amplitude = np.sqrt(1.0 / (1.0 + np.exp(-state[progress.MEAN + 3])))
    return _strict_limits(amplitude, 0.0) > ENTRY_MARGIN


def without_refused(batch: Batch, queue: Integers, table: Table, orbit_angle: float) -> Integers:
    """Hand over the rows that spin too slowly or nutate too far, and give the rest."""
    state, constants = batch.progress, batch.constants
    rows = queue[(state[queue, progress.TIME] == 0.0) & (state[queue, progress.UNTIL] > 0.0)]
    rows = rows[constants[rows, layout.STRICT_LIMITS] > 0.0]
    rows = rows[constants[rows, layout.ROLL_IGNORED] == 0.0]  # a flat spin has other limits
    if not len(rows):
        return queue
    rate, slip = (state[rows, first : first + 3] for first in (progress.RATE, progress.SLUG_RATE))
    fastest = _SPIN_OVER_RATE * (norm(rate) + norm(slip))
    slow = fastest * _time_scale(table, 0.0, orbit_angle) < BREAK_EVEN_ANGLE
    refused = [
        row
        for row, is_slow in zip(rows, slow, strict=True)
        if is_slow or _nutates_too_far(constants[row], state[row])
    ]
    for row in refused:
        _record(state[row], batch.times, batch.history[row])
        if table.samples:
            state[row, progress.OVER_ORBIT] = 0.0
            continue
        state[row, progress.RESOLVE_UNTIL] = np.inf
        for copy in state[row + 1 : row + 1 + int(constants[row, layout.DEFERRED_COPIES])]:
            if copy[progress.STATUS] == progress.DEFERRED:
                copy[progress.STATUS], copy[progress.RESOLVE_UNTIL] = 0.0, np.inf
    return queue[~np.isin(queue, refused)]
