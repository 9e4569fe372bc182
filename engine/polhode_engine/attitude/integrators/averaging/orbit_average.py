"""The drift averaged over the orbit too, from samples of the environment round it.

Each sample stands for the time up to the next. Being real instants, they follow the turning
of the Earth and of the orbit's plane, and the seasons of eclipse.
"""

from polhode_engine.algebra.lanes import maximum, minimum
from polhode_engine.algebra.vectors import Vector, vector
from polhode_engine.attitude.environment import interval_index
from polhode_engine.attitude.integrators.averaging.drift import (
    Case,
    Drift,
    drift_at,
    error_budget,
)
from polhode_engine.attitude.integrators.averaging.mean_state import relative_speed
from polhode_engine.attitude.layout import COPY_NUMBER, INJECT_ERROR
from polhode_engine.attitude.progress import TIME
from polhode_engine.compiler.jit import subroutine

SAMPLES_PER_STEP = 34.0
# The momentum may change between samples by this share of the tolerance. The torque's main harmonic
# gives a ripple of a fifth of that change, and averaging leaves out that share of the drift.
_MAX_SAMPLE_CHANGE = 0.25
_RIPPLE_SHARE = 0.2


@subroutine
def drift_over_orbit(case: Case, span: float, mean: Vector, scale: float, node: int) -> Drift:
    """The mean drift of one state over the next `span` seconds."""
    edges, start = case.table.edges, case.progress[TIME]
    stride = 2 if case.constants[COPY_NUMBER] > 0.0 else 1
    last = len(edges) - 1
    sample, stop = interval_index(case.table, start) // stride * stride, start + span
    spacing = edges[sample + 1] - edges[sample]
    rates = vector(0.0, 0.0, 0.0, 0.0)
    error = violation = spin = ripple = fastest = 0.0
    while sample < last and (edges[sample] < stop or spin == 0.0):
        following = min(sample + stride, last)
        covered = minimum(edges[following], stop) - maximum(edges[sample], start)
        weight = covered / span if span > 0.0 else 1.0
        drift = drift_at(case, edges[sample], mean, scale, node + 2 * sample)
        if not drift.violation < 1.0:
            return drift
        rates, error = rates + weight * drift.rates, error + weight * drift.error
        violation, spin = maximum(violation, drift.violation), drift.spin
        fastest = maximum(fastest, relative_speed(mean, drift.rates))
        ripple, sample = maximum(ripple, drift.ripple), following

    change = fastest * spacing
    allowed = _MAX_SAMPLE_CHANGE * error_budget(case)
    violation = maximum(violation, change / allowed)
    error += _RIPPLE_SHARE * change * relative_speed(mean, rates)
    rates *= 1.0 + case.constants[INJECT_ERROR] * _RIPPLE_SHARE * change
    return Drift(rates, error, violation, spin, ripple + 0.5 * change)
