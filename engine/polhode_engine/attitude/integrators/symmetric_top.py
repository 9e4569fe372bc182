"""The free motion of a rigid body with two equal major moments, in closed form.

It turns about its momentum at H / A, and rolls about its long axis at (1 - C / A) w3.
"""

import math

from polhode_engine.algebra.block import Floats, Integers, get_vector, put
from polhode_engine.algebra.rotations import Quaternion, compose, to_body
from polhode_engine.algebra.vectors import Vec3, norm, unit, vector
from polhode_engine.attitude.batch import Batch
from polhode_engine.attitude.layout import INERTIA
from polhode_engine.attitude.progress import (
    ATTITUDE,
    DIRECT_STEPS,
    RATE,
    TIME,
    UNTIL,
    next_stop,
    record,
)
from polhode_engine.compiler.jit import entry, kernel


@kernel
def _turn(angle: Vec3) -> Quaternion:
    size = norm(angle) + 1e-300
    return vector((math.sin(0.5 * size) / size) * angle, math.cos(0.5 * size))


@entry
def turn_symmetric_tops(batch: Batch, queue: Integers, ends: Floats) -> None:
    """Take each queued case to its own of the `ends`, or to its UNTIL."""
    for place, index in enumerate(queue):
        progress, moments = batch.progress[index], batch.constants[index, INERTIA : INERTIA + 3]
        limit, ratio = min(ends[place], progress[UNTIL]), moments[2] / moments[0]
        record(progress, batch.times, batch.history[index])
        while progress[TIME] < limit:
            stop = next_stop(progress, batch.times, limit)
            rate, span = get_vector(0.0, progress, RATE, 3), stop - progress[TIME]
            precession = _turn(span * vector(rate[0], rate[1], ratio * rate[2]))
            roll = _turn(vector(0.0, 0.0, span * (1.0 - ratio) * rate[2]))
            attitude = compose(compose(get_vector(0.0, progress, ATTITUDE, 4), precession), roll)
            put(progress, RATE, to_body(roll, rate))
            put(progress, ATTITUDE, unit(attitude))
            progress[TIME] = stop
            progress[DIRECT_STEPS] += 1.0
            record(progress, batch.times, batch.history[index])
