"""How long an averaged step may be, and whether its error is within the tolerance."""

import math

from polhode_engine.algebra.lanes import maximum, minimum, sqrt
from polhode_engine.algebra.vectors import Vector, cross, dot, norm, vector
from polhode_engine.attitude.environment import Table, interval_index
from polhode_engine.attitude.integrators.averaging.drift import Case, Drift, error_budget
from polhode_engine.attitude.integrators.averaging.mean_state import relative_speed
from polhode_engine.attitude.layout import CONE_CHORD
from polhode_engine.attitude.progress import AVERAGED_TIME, AVERAGING_ERROR, FLAT, PATH, TIME
from polhode_engine.channels import LOG_DENSITY, POSITION
from polhode_engine.compiler.jit import kernel, subroutine
from polhode_engine.orbit import earth

MAX_CHANGE = 0.04  # of the state in a step; a larger one could skip a resonance
_MIN_SPIN_ANGLE = 10.0  # of spin in a step; a shorter one neither averages nor saves time
_NEAR_CIRCULAR = 0.05  # the eccentricity below which the torques have only low harmonics
_LONGEST_STRETCH = 3.0  # keeps the steps clear of resonance with those harmonics
_STRETCHED_SECOND_ORDER = 4.0  # over the stretch^4: fitted, for an error of about 1e-3
_RIPPLE_IN_CONE = 0.01  # of its radius: the true momentum touches the boundary before the mean
_INITIAL_ERROR_SHARE = 0.1  # of the tolerance, allowed from the start


@subroutine
def time_scale(table: Table, time: float, orbit_angle: float) -> float:
    """A step that resolves the orbit and the density peak at perigee."""
    if not len(table.edges):
        return math.inf
    if table.samples:
        return table.perigee_step
    cubics, column = table.coefficients, interval_index(table, time)
    length, radius, speed = table.edges[column + 1] - table.edges[column], 0.0, 0.0
    for axis in range(POSITION, POSITION + 3):
        radius += cubics[axis, 0, column] ** 2
        speed += (cubics[axis, 1, column] / length) ** 2
    orbit_rate = sqrt(maximum(speed, earth.MU / sqrt(radius)) / radius)
    density_rate = sqrt(2.0 * abs(cubics[LOG_DENSITY, 2, column])) / length
    return maximum(1.0 / maximum(orbit_rate / orbit_angle, density_rate / 1.3), 0.3 * length)


@kernel
def _is_near_circular(table: Table, time: float) -> bool:
    """Whether the orbit's osculating eccentricity is small."""
    cubics, column = table.coefficients, interval_index(table, time)
    x, y, z = cubics[POSITION], cubics[POSITION + 1], cubics[POSITION + 2]
    position = vector(x[0, column], y[0, column], z[0, column])
    length = table.edges[column + 1] - table.edges[column]
    velocity = vector(x[1, column], y[1, column], z[1, column]) / length
    eccentricity = cross(velocity, cross(position, velocity)) / earth.MU - position / norm(position)
    return dot(eccentricity, eccentricity) < _NEAR_CIRCULAR**2


@kernel
def whole_path(case: Case) -> float:
    """How far the momentum moves in the whole run, at the pace that it has kept so far."""
    return case.progress[PATH] * case.duration / maximum(case.progress[AVERAGED_TIME], 1.0)


@kernel
def stretch(case: Case, scale: float) -> float:
    """How many times `scale` a step may be, where a flat spin's torques are smooth round the orbit.

    The steps then err only in the second-order effect of the momentum's ripple.
    """
    if not (case.progress[FLAT] and _is_near_circular(case.table, case.progress[TIME])):
        return 1.0
    second_order = whole_path(case) ** 2 * scale / case.duration
    factor = sqrt(sqrt(_STRETCHED_SECOND_ORDER / (second_order + 1e-300)))
    return minimum(maximum(factor, 1.0), _LONGEST_STRETCH)


@kernel
def state_speed(mean: Vector, rates: Vector) -> float:
    """How fast the slow variables move. Small nutation has a steady rate, so it counts less."""
    weight = minimum(100.0 * math.exp(minimum(mean[3], 0.0)), 1.0)
    if rates[3] > 0.0:
        weight = maximum(weight, MAX_CHANGE)
    return maximum(relative_speed(mean, rates), weight * abs(rates[3]))


@kernel
def worst_violation(case: Case, mean: Vector, drift: Drift, scale: float) -> float:
    """The largest ratio to a limit. The allowed error grows with time and with path length."""
    progress, span = case.progress, minimum(scale, MAX_CHANGE / state_speed(mean, drift.rates))
    share = _INITIAL_ERROR_SHARE + progress[TIME] / case.duration + math.log1p(progress[PATH])
    left = error_budget(case) * share - progress[AVERAGING_ERROR]
    violation = maximum(drift.violation, _MIN_SPIN_ANGLE / (drift.spin * span))
    if case.constants[CONE_CHORD]:
        violation = maximum(
            violation, drift.ripple / (_RIPPLE_IN_CONE * case.constants[CONE_CHORD])
        )
    if drift.error > 0.0:
        violation = maximum(violation, span * drift.error / maximum(left, 1e-300))
    return violation if math.isfinite(dot(drift.rates, drift.rates) + drift.error) else math.inf
